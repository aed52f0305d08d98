"""Prepares a signal to be played into a board's ADC: its channels, its rate, its calibration and its codes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from subnyq.board.presets import Preset
from subnyq.capture import adc
from subnyq.capture.calibration import digitise, fit_channels, in_codes
from subnyq.capture.layout import Channel
from subnyq.model import units
from subnyq.model.markers import Marker, stretched
from subnyq.model.signal import Signal, select
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn

_LARGEST_NUMERATOR = 200_000  # of a resampling factor
_LARGEST_DENOMINATOR = 10_000

# Takes a signal and its channels' calibrations, and returns other calibrations to play it with.
Rescale = Callable[[Signal, tuple[Channel, ...]], tuple[Channel, ...]]


@dataclass(frozen=True)
class Playback:
    """A signal, and what an ADC reads of it."""

    signal: Signal  # at the grid's rate, and in the units of `channels`
    channels: tuple[Channel, ...]  # the calibrations, which turn the codes back into the signal
    codes: np.ndarray  # (points, channels)


def resampled(signal: Signal, rate: float) -> Signal:
    """Resamples a signal to `rate` Hz with a polyphase filter, in bounded memory."""
    from scipy.signal import resample_poly

    factor = rate / signal.rate
    if not 1 / limits.MOST_RESAMPLING <= factor <= limits.MOST_RESAMPLING:
        raise SubnyqError(
            f"the file is at {signal.rate:g} Hz and the grid at {rate:g} Hz, over the limit of "
            f"{limits.MOST_RESAMPLING} times apart; give a `rate` nearer the file's"
        )
    limits.check_grid(f"at {rate:g} Hz the file has", signal.duration * rate, len(signal.labels), "play a shorter one")
    # The filter has 20 taps for each unit of the larger term, so the numerator is bounded too.
    largest_denominator = int(min(_LARGEST_DENOMINATOR, _LARGEST_NUMERATOR / factor))
    fraction = Fraction(factor).limit_denominator(largest_denominator)
    data = resample_poly(signal.data, fraction.numerator, fraction.denominator, padtype="mean")
    return replace(signal, rate=rate, data=data)


def on_the_grid(signal: Signal, count: int | None, rate: float | None) -> Signal:
    """Returns the signal's first `count` channels at `rate` Hz. None keeps all its channels, or its own rate."""
    if count is not None:
        if count > len(signal.labels):
            raise SubnyqError(
                f"{count} channels are wanted but the file has {len(signal.labels)}; "
                f"ask for fewer with `channels={len(signal.labels)}`, or name them there"
            )
        signal = select(signal, range(count))
    if np.isnan(signal.data).any():
        raise SubnyqError(
            "the file has missing (NaN) samples, which an ADC cannot read; repair it first with subnyq recover"
        )
    if rate is None or rate == signal.rate:
        return signal
    return resampled(signal, rate)


def _in_units_of(signal: Signal, channels: Sequence[Channel]) -> tuple[Signal, tuple[Channel, ...]]:
    """Converts a signal into the units of a preset's channels, and returns it with their calibrations.

    A channel with no unit is taken to be in the preset's. One whose unit cannot be converted keeps it.
    """
    factors = []
    calibrations = []
    for label, unit, channel in zip(signal.labels, signal.units, channels, strict=True):
        factor = units.factor_or_assumed(unit, channel.unit)
        if factor is None:
            warn(f"{label} is in {unit}, which is not the preset's {channel.unit}, so it is recorded in {unit}")
            factor = 1.0
            channel = replace(channel, unit=unit)
        factors.append(factor)
        calibrations.append(channel)
    return replace(signal, data=signal.data * factors), tuple(calibrations)


def digitised(signal: Signal, preset: Preset | None, chip: str | None, rescale: Rescale | None) -> Playback:
    """Turns a signal into the codes of an ideal ADC, or into an imitation of those of `chip`.

    The calibration is the preset's. With no preset, or one with too few channels, it fits the signal into the ADC's
    range.
    """
    count = len(signal.labels)
    if preset and count <= len(preset.channels):
        signal, channels = _in_units_of(signal, preset.channels[:count])
    else:
        channels = fit_channels(signal, margin=1 if chip is None else 32)
    if rescale:
        channels = rescale(signal, channels)
    if chip is None:
        return Playback(signal, channels, digitise(signal.data, channels))
    return Playback(signal, channels, adc.imitate(in_codes(signal.data, channels)))


def sensed(signal: Signal, preset: Preset, clock: float) -> Playback:
    """Samples a signal as the preset's digital sensor would, with a clock of `clock` times its nominal rate.

    The channels have the preset's labels. Any that the signal lacks are at 0 g.
    """
    assert preset.digital is not None
    count = min(len(preset.channels), len(signal.labels))
    signal = on_the_grid(signal, count, preset.digital.rate * clock)
    signal, channels = _in_units_of(signal, preset.channels[:count])
    channels += preset.channels[count:]
    still = preset.labels[count:]
    if still:
        warn(f"the file has {count} channel(s), so the sensor's {' and '.join(still)} read 0 g")
    data = np.pad(signal.data, ((0, 0), (0, len(still))))
    signal = Signal(data, signal.rate, preset.labels, [channel.unit for channel in channels], signal.markers)
    return Playback(signal, channels, digitise(data, channels))


def timed_as(played: Playback, rate: float) -> Playback:
    """Gives the same samples at a sensor's measured rate, with each marker still on its own sample."""
    factor = played.signal.rate / rate
    markers = stretched(played.signal.markers, factor)
    return replace(played, signal=replace(played.signal, rate=rate, markers=markers))


def repeated_markers(markers: Iterable[Marker], length: int, rate: float, points: int) -> Iterator[Marker]:
    """Yields in order the markers of a signal of `length` that is played in a loop for `points` grid points."""
    within = [marker for marker in markers if marker.time < length / rate]
    yield from within
    repeated = [marker for marker in within if marker.time >= 0]
    if not repeated:
        return
    for start in range(length, points, length):
        for marker in repeated:
            yield marker._replace(time=marker.time + start / rate)


def markers_from(markers: Iterable[Marker], length: int, rate: float, start: int, points: int) -> list[Marker]:
    """Lists the markers of the same loop in a recording that begins at its point `start`, by that recording's time."""
    looped = repeated_markers(markers, length, rate, start + points)
    if not start:
        return list(looped)
    start_s = start / rate
    return [marker._replace(time=marker.time - start_s) for marker in looped if marker.time >= start_s]
