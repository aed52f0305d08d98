"""Tells which channels of a recording are velocity envelopes, and whether it is raw Doppler audio."""

import re

import numpy as np

from subnyq.model.recording import Recording, regrouped
from subnyq.model.signal import Signal, complex_parts
from subnyq.support.errors import SubnyqError
from subnyq.tcd.probe import LOWEST_AUDIO_RATE_HZ
from subnyq.tcd.uncertainty import select_with_draws

_ENVELOPE_LABEL = re.compile(r"\benv|mcav|cbfv", re.IGNORECASE)
_DERIVED_LABEL = re.compile(r"\b(mean|pi|ri)$", re.IGNORECASE)  # an instrument's own mean velocity and indices
_HIGHEST_ENVELOPE_RATE_HZ = 2000
_LEAST_AUDIO_ROUGHNESS = 0.2  # the variance of the steps between samples, over that of the samples
_EXAMINED_S = 5


def is_envelope(label: str, unit: str) -> bool:
    """Tells whether a channel's label or unit says that it is a velocity envelope."""
    if _DERIVED_LABEL.search(label):
        return False
    is_traced_direction = unit == "Hz" and label.endswith((" forward", " reverse"))
    return unit == "cm/s" or is_traced_direction or bool(_ENVELOPE_LABEL.search(label))


def is_audio(recording: Recording) -> bool:
    """Tells Doppler audio from an envelope, which is smooth even where it is stored at a kilohertz or two."""
    about = recording.about
    if about.rate < LOWEST_AUDIO_RATE_HZ or any(map(is_envelope, about.labels, about.units)):
        return False
    if about.rate > _HIGHEST_ENVELOPE_RATE_HZ or about.carrier or complex_parts(about.labels):
        return True
    first_piece = next(regrouped(recording.grid(), round(_EXAMINED_S * about.rate)))
    first_channel = first_piece[:, 0]
    samples = first_channel[~np.isnan(first_channel)]
    if len(samples) <= 2:
        return False
    return bool(np.var(np.diff(samples)) > _LEAST_AUDIO_ROUGHNESS * np.var(samples))


def envelope_channels(signal: Signal) -> Signal:
    """Returns the channels that are in cm/s or are named as envelopes, or the whole signal if there are none."""
    positions = []
    for position, (label, unit) in enumerate(zip(signal.labels, signal.units, strict=True)):
        if is_envelope(label, unit):
            positions.append(position)
    if not positions:
        return signal
    return select_with_draws(signal, positions)


def left_and_right(signal: Signal) -> Signal:
    """Returns the signal's two envelopes, and refuses any other number of them."""
    pair = envelope_channels(signal)
    if len(pair.labels) != 2:
        raise SubnyqError(
            f"this needs two channels, left then right, and has {len(pair.labels)}; choose two with `channels`"
        )
    return pair
