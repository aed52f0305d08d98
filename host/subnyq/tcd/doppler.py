"""The maximum-velocity envelope of raw Doppler audio or I/Q, at the full rate or from kept samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from subnyq import condition
from subnyq.capture.kept import Kept
from subnyq.model.description import Description, Sampling
from subnyq.model.markers import Clipped, Marker, Span
from subnyq.model.recording import Recording, measured
from subnyq.model.signal import Signal, complex_parts, stated, with_samplings
from subnyq.support.errors import SubnyqError, warn
from subnyq.tcd.audio.frames import FRAME_HZ
from subnyq.tcd.audio.streaming import trace_stream
from subnyq.tcd.audio.trace import REASONS, QualityFlag, Trace, concatenate
from subnyq.tcd.probe import DEFAULT_WALL_HZ, Probe
from subnyq.tcd.uncertainty import Envelope

DIRECTIONS = ("stronger", "forward", "reverse", "both")
SPECTROGRAM_S = 10  # the spectrogram is kept for only this long, at the start of the recording
_LEAST_SHARE_FOR_A_NOTE = 0.002  # of the frames, that have one flag


@dataclass(frozen=True)
class EnvelopeOptions:
    """How to trace an envelope. `envelope` describes each field."""

    probe_hz: float | None = None
    angle_deg: float = 0.0
    iq: bool = False
    wall_hz: float = DEFAULT_WALL_HZ
    direction: str | None = None

    def probe_for(self, audio: Description) -> Probe:
        """Returns the probe, with what the options leave out taken from the audio, and checks that it fits."""
        probe = Probe(
            hz=audio.carrier if self.probe_hz is None else self.probe_hz,
            angle_deg=self.angle_deg,
            iq=self.iq or complex_parts(audio.labels),
            wall_hz=self.wall_hz,
        )
        probe.check(audio.rate, len(audio.labels))
        return probe

    def direction_for(self, audio: Description, probe: Probe) -> str:
        """Returns the one of DIRECTIONS to trace."""
        if self.direction is None:
            return "both" if complex_parts(audio.labels) else "stronger"
        allowed = DIRECTIONS if probe.iq else ("stronger",)
        if self.direction not in allowed:
            raise SubnyqError(
                f"the direction is {self.direction!r}; for I/Q, and only then, use one of {', '.join(DIRECTIONS)}"
            )
        return self.direction


@dataclass(frozen=True)
class Sonogram:
    """A traced envelope, with its quality and the spectrogram that it was traced in."""

    envelope: Envelope
    quality: np.ndarray  # (frames, channels), from 0 to 1
    spectrogram: np.ndarray  # (frames in SPECTROGRAM_S, channels, bins from 0 to the Nyquist frequency)
    probe: Probe
    notes: list[str]  # on what was flagged, and why

    def with_quality(self) -> Signal:
        """Returns the envelope's channels, followed by a channel for the quality of each."""
        traced = self.envelope
        count = len(traced.labels)
        quality_labels = [f"{label.removesuffix(' envelope')} quality" for label in traced.labels]
        draws = traced._draws
        if draws is not None:
            quality_draws = np.broadcast_to(self.quality[:, :, None], draws.shape)
            draws = np.hstack([draws, quality_draws])
        joined = replace(
            traced,
            data=np.hstack([traced.data, self.quality]),
            labels=[*traced.labels, *quality_labels],
            units=list(traced.units) + [""] * count,
            _draws=draws,
        )
        return with_samplings(joined, list(stated(traced).samplings) + [Sampling()] * count)


class _Selection(NamedTuple):
    """The directions of a trace that become the envelope's channels."""

    positions: list[int]
    labels: list[str]


def _warn_of_uniform_sampling(audio: Description, probe: Probe) -> None:
    """Warns once for each ratio at which a channel was thinned uniformly."""
    aliased = [channel for channel in audio.channels if channel.sampling.aliased]
    for ratio in {channel.sampling.ratio for channel in aliased}:
        labels = [channel.label for channel in aliased if channel.sampling.ratio == ratio]
        whose = f" of {labels[0]}" if len(labels) < len(audio.channels) else ""
        highest = probe.scale * ratio * audio.rate / 2
        warn(
            f"the sampling{whose} is uniform, so flow above {highest:.4g} {probe.unit} "
            "aliases to a lower speed; record with another scheme"
        )


def _clipped_frames(audio: Description, probe: Probe, frame_count: int) -> np.ndarray:
    """Returns a mask (frames, directions) of where any channel of a probe has a clipped span."""
    clipped = np.zeros((frame_count, len(audio.channels)), bool)
    for position in range(len(audio.channels)):
        spans_in_frames = audio.spans(Clipped, position) * FRAME_HZ / audio.rate
        for start, stop in spans_in_frames:
            if stop - start >= 1:  # a shorter one is a click, which cannot move the trace
                clipped[math.floor(start) : math.ceil(stop) + 1, probe.channels_with(position)] = True
    return clipped


def _trace_all_directions(recording: Recording, probe: Probe) -> Trace:
    """Traces every direction of every probe. The spectrogram is of the first SPECTROGRAM_S alone."""
    audio = recording.about
    stream = trace_stream(
        measured(recording), audio.rate, iq=probe.iq, wall_hz=probe.wall_hz, samplings=audio.samplings
    )
    pieces: list[Trace] = []
    for piece in stream:
        spectrogram_frames = 0 if pieces else round(SPECTROGRAM_S * FRAME_HZ)
        # The copy lets the rest of the piece's spectrogram be freed.
        pieces.append(piece._replace(spectrogram=piece.spectrogram[:spectrogram_frames].copy()))
    trace = concatenate(pieces, axis=0)
    return trace.with_flag(QualityFlag.CLIPPED, _clipped_frames(audio, probe, len(trace.hz)))


def _select_directions(trace: Trace, audio_labels: Sequence[str], probe: Probe, direction: str) -> _Selection:
    """Picks one of DIRECTIONS from a trace that has them all."""
    names = probe.names(audio_labels)
    if not probe.iq or direction == "both":
        return _Selection(positions=list(range(len(names))), labels=names)

    forward = np.arange(0, len(names), 2)
    if direction == "stronger":
        total_flow = np.nansum(trace.hz, axis=0).reshape(-1, 2)  # (probes, directions)
        stronger = forward + total_flow.argmax(axis=1)
        return _Selection(positions=stronger.tolist(), labels=[f"{label} envelope" for label in audio_labels[::2]])
    positions = forward if direction == "forward" else forward + 1
    return _Selection(positions=positions.tolist(), labels=[names[position] for position in positions])


def _flag_notes(trace: Trace, labels: Sequence[str]) -> list[str]:
    """Returns a note on each flag that a channel has for more than a moment."""
    notes = []
    for label, flags in zip(labels, trace.flags.T, strict=True):
        for flag, reason in REASONS.items():
            share = np.mean(flags == flag)
            if share > _LEAST_SHARE_FOR_A_NOTE:
                outcome = " (flagged and left out)" if flag >= QualityFlag.LOW_SNR else ""
                notes.append(f"for {100 * share:.3g}% of the time{outcome}, {label} {reason}")
    return notes


def _no_flow_notes(trace: Trace, labels: Sequence[str], *, both_directions: bool) -> list[str]:
    """Returns a note on each channel that was traced and never shows flow."""
    no_flow = (trace.hz == 0).any(axis=0) & ~(trace.hz > 0).any(axis=0)
    if both_directions and not no_flow.all():  # one direction of I/Q often has none
        return []
    return [
        f"{label} shows no flow; aim the probe, or check that this is Doppler audio"
        for label in compress(labels, no_flow)
    ]


def _envelope_markers(audio: Description, probe: Probe, selection: _Selection) -> list[Marker]:
    """Returns the audio's markers. A span of one channel is given to the envelopes that came from that channel."""
    markers: list[Marker] = []
    for marker in audio.markers:
        channel = audio.position_of(marker) if isinstance(marker, Span) else None
        if not isinstance(marker, Span) or channel is None:
            markers.append(marker)
            continue
        for position, label in zip(selection.positions, selection.labels, strict=True):
            if position in probe.channels_with(channel):
                markers.append(marker.of(label))
    return markers


def _envelope_sampling(audio_sampling: Sampling, draws: np.ndarray) -> Sampling:
    """Marks an envelope as an estimate if its audio was not exact, or if its draws (frames, draws) differ."""
    draws_differ = (np.ptp(draws, axis=1) > 0).any()
    if not (audio_sampling.thinned or audio_sampling.estimated or audio_sampling.max_error or draws_differ):
        return Sampling()
    scheme = audio_sampling.scheme if audio_sampling.thinned else "random"
    return Sampling(scheme=scheme, ratio=audio_sampling.ratio, recovered=True)


def _as_envelope(trace: Trace, audio: Description, probe: Probe, selection: _Selection) -> Envelope:
    """Turns a trace of the selected directions into a signal in the probe's unit."""
    samplings = []
    for column, position in enumerate(selection.positions):
        samplings.append(_envelope_sampling(audio.samplings[position], trace.draws[:, column]))
    is_aliased = any(sampling.aliased for sampling in audio.samplings)
    traced = Envelope(
        probe.scale * trace.hz,
        rate=FRAME_HZ,
        labels=selection.labels,
        units=[probe.unit] * len(selection.labels),
        markers=_envelope_markers(audio, probe, selection),
        carrier=probe.hz,
        start=audio.start,
        _draws=None if is_aliased else probe.scale * trace.draws,
        _ceiling=probe.scale * audio.rate / 2,
    )
    return with_samplings(traced, samplings)


def trace_recording(recording: Recording, options: EnvelopeOptions) -> Sonogram:
    """Traces the envelope of any recording of Doppler audio or I/Q, and warns with each of the result's notes."""
    probe = options.probe_for(recording.about)
    direction = options.direction_for(recording.about, probe)
    if recording.about.duration < 0.1:
        raise SubnyqError(f"{recording.about.duration:.3g} s is not raw Doppler audio; give a beat or more")
    _warn_of_uniform_sampling(recording.about, probe)

    recording = condition.examined(recording)
    trace = _trace_all_directions(recording, probe)
    audio = recording.about
    selection = _select_directions(trace, audio.labels, probe, direction)
    trace = trace.of_directions(selection.positions)

    notes = condition.notes(audio) + _flag_notes(trace, selection.labels)
    notes += _no_flow_notes(trace, selection.labels, both_directions=direction == "both")
    for note in notes:
        warn(note)
    return Sonogram(
        envelope=_as_envelope(trace, audio, probe, selection),
        quality=trace.quality,
        spectrogram=trace.spectrogram,
        probe=probe,
        notes=notes,
    )


def envelope(
    doppler: Signal | Kept,
    probe_hz: float | None = None,
    angle_deg: float = 0.0,
    *,
    iq: bool = False,
    wall_hz: float = DEFAULT_WALL_HZ,
    direction: str | None = None,
    quality: bool = False,
) -> Signal:
    """Traces the maximum speed of flow in raw Doppler audio or I/Q.

    Parameters
    ----------
    doppler : Signal or Kept
        At the full rate, or with missing samples.
    probe_hz : float, optional
        The probe's frequency; by default the recording's `carrier`. None is ever assumed.
    angle_deg : float
        Between the beam and the flow.
    iq : bool
        Whether each pair of channels is the I and Q of one probe. A complex signal always is.
    wall_hz : float
        The cut-off of the wall filter.
    direction : {"stronger", "forward", "reverse", "both"}, optional
        For I/Q. It is by default both for a complex signal, and otherwise the stronger.
    quality : bool
        Whether to add a channel for each envelope, from 0 (flagged) to 1.

    Returns
    -------
    Signal
        100 points a second: zero where there is no flow, and NaN where it cannot be told. It is in cm/s, or is the
        Doppler shift in Hz if the probe's frequency is not known. From kept samples it is an estimate, which carries
        its uncertainty to `beats` and `features`.

    Examples
    --------
    >>> subnyq.tcd.envelope(subnyq.read("doppler.wav"), probe_hz=2e6, iq=True).units
    ('cm/s',)
    """
    if not isinstance(doppler, Signal | Kept):
        raise SubnyqError("the envelope needs a Signal or kept samples; get them from subnyq.read or subnyq.read_kept")
    options = EnvelopeOptions(probe_hz=probe_hz, angle_deg=angle_deg, iq=iq, wall_hz=wall_hz, direction=direction)
    sonogram = trace_recording(doppler, options)
    return sonogram.with_quality() if quality else sonogram.envelope
