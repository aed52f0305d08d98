"""Notices a channel that clips or is flat, and a pin that is no input, from a histogram of each channel's codes.

A real ADC's codes never quite reach the ends of its range and never stay quite still, so each test has a margin.
"""

from typing import Self

import numpy as np

from subnyq.capture.file import Capture
from subnyq.capture.layout import Header

_CLIPPED_SHARE = 0.001
_MOST_STRAY_SAMPLES = 2  # at the rails or far from the mean, that are put down to chance
_FLAT_RMS_CODES = 1.5  # a steady input has 0.5, and more on a noisy supply
_FLAT_PEAK_CODES = 12  # from the mean
_FLAT_AFTER_S = 5.0  # before which a recording that is still running is not called flat
_FEWEST_FLAT_SAMPLES = 9
_SUPPLY_PIN = 29  # of a Pico


class Health:
    """Takes a board's uncorrected samples as they come, and tells of each problem once."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._histograms = np.zeros((len(header.channels), 1 << max(channel.bits for channel in header.channels)), int)
        self._points = 0
        self._reported: set[tuple[int, str]] = set()  # each problem's channel and kind

    @classmethod
    def of(cls, capture: Capture) -> Self:
        """Counts the whole of a capture, which is opened without the ADC's correction."""
        health = cls(capture.header)
        for piece in capture.grid():
            health.add(piece)
        return health

    def add(self, grid: np.ndarray) -> None:
        """Counts a piece of the grid: (points, channels) in their units, NaN where there is no sample."""
        if not self._header.has_codes:
            return
        for histogram, values, channel in zip(self._histograms, grid.T, self._header.channels, strict=True):
            codes = np.rint(values[~np.isnan(values)] / channel.gain + channel.zero)
            codes = np.clip(np.nan_to_num(codes), 0, channel.highest_code)
            histogram += np.bincount(codes.astype(int), minlength=len(histogram))
        self._points += len(grid)

    def samples(self) -> np.ndarray:
        """Gives how many samples each channel has had: (channels,)."""
        return self._histograms.sum(axis=1)

    def levels(self) -> np.ndarray:
        """Gives each channel's mean code and its standard deviation: (channels, 2)."""
        codes = np.arange(self._histograms.shape[1])
        shares = self._histograms / np.maximum(self.samples()[:, None], 1)
        means = shares @ codes
        variances = np.sum(shares * (codes - means[:, None]) ** 2, axis=1)
        return np.column_stack([means, np.sqrt(variances)])

    def problems(self, *, final: bool) -> list[str]:
        """Gives a message for each problem that no earlier call gave. `final` says that no more samples will come."""
        may_be_flat = final or self._points > _FLAT_AFTER_S * self._header.rate
        found = {}
        for index, (mean, deviation) in enumerate(self.levels()):
            label = self._header.channels[index].label
            if self._reads_the_supply(index):
                found[index, "pin"] = (
                    f"{label} is not an input: on a Pico, GP29 reads a third of the supply; "
                    "use at most three channels, or a board that brings GP29 out"
                )
                continue
            histogram = self._histograms[index]
            total = histogram.sum()
            clipped = self._count_at_rails(index)
            if clipped > max(_CLIPPED_SHARE * total, _MOST_STRAY_SAMPLES):
                found[index, "clipping"] = self._clipping(label, clipped / total)
            # A digital sensor that fails gives a gap instead, and a sound one may be as quiet as this.
            if may_be_flat and not self._header.sensor and _is_flat(histogram, mean, deviation):
                found[index, "flat"] = self._flat(index)
        messages = [message for key, message in found.items() if key not in self._reported]
        self._reported.update(found)
        return messages

    def _reads_the_supply(self, channel: int) -> bool:
        """Tells whether the channel is on the pin that a Pico wires to its supply."""
        source = self._header.source
        if not str(source.get("machine", "")).startswith("Raspberry Pi Pico"):
            return False
        pins = source.get("pins")
        return isinstance(pins, list | tuple) and channel < len(pins) and pins[channel] == _SUPPLY_PIN

    def _count_at_rails(self, channel: int) -> int:
        low, high = self._header.roundings[channel].span or self._header.code_span
        histogram = self._histograms[channel]
        return int(histogram[: round(low) + 1].sum() + histogram[round(high) :].sum())

    def _clipping(self, label: str, share: float) -> str:
        sensor = self._header.sensor
        if sensor:
            return f"{label} is clipping at {sensor.get('range_g')} g ({share:.1%} of its samples); use a wider `range`"
        return f"{label} is clipping ({share:.1%} of its samples); lower the gain or centre the signal"

    def _flat(self, channel: int) -> str:
        """Says that a channel is flat. A bound that is wider than the ADC's noise may have made it so."""
        label = self._header.channels[channel].label
        if self._header.roundings[channel].bound > _FLAT_RMS_CODES:
            return f"{label} is flat, to within `max_error`; check the sensor's power and wiring, or lower that"
        return f"{label} is flat; check the sensor's power and wiring"


def _is_flat(histogram: np.ndarray, mean: float, deviation: float) -> bool:
    """Tells whether a channel's codes show nothing but the ADC's noise."""
    if histogram.sum() < _FEWEST_FLAT_SAMPLES or deviation >= _FLAT_RMS_CODES:
        return False
    # A rare spike must not hide a dead channel, nor a rare event pass for one.
    is_far = np.abs(np.arange(len(histogram)) - mean) > _FLAT_PEAK_CODES
    return bool(histogram[is_far].sum() <= _MOST_STRAY_SAMPLES)
