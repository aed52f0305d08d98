"""A scrolling sonogram of Doppler audio, with its envelope."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg

from subnyq.capture.file import Capture
from subnyq.live.scrolling import Scrolling
from subnyq.tcd.probe import Probe

_SHOWN_FRAMES = 600
_RANGE_DB = 32
_HEADROOM = 1.4  # of the speed axis, over the highest speed
_AXIS_STEPS = 8  # the axis grows in so many steps, so that it seldom jumps
_LOW_BINS = 4  # which do not count towards the brightest level


class _Latest(NamedTuple):
    """The last frames of the trace. It is replaced whole, since two threads share it."""

    end: int  # the count of frames so far
    speeds: np.ndarray  # (frames, envelopes), in the probe's unit
    power: np.ndarray  # (frames, envelopes, bins)


class Sonogram(Scrolling):
    """Plots the sonogram and the envelope of each probe's directions. `grid` yields the capture's samples."""

    def __init__(self, capture: Capture, grid: Iterator[np.ndarray], probe: Probe, mark: Callable[[], object]) -> None:
        names = probe.names(capture.labels)
        super().__init__(capture, len(names), mark)
        self._traces = probe.live(capture, grid)
        self._nyquist_speed = probe.scale * capture.rate / 2
        self._latest: _Latest | None = None
        self._images = []
        self._curves = []
        for name in names:
            plot = self.add_plot(f"{name} ({probe.unit})")
            image = pg.ImageItem(colorMap=pg.colormap.get("magma"))
            plot.addItem(image)
            self._images.append(image)
            self._curves.append(plot.plot(pen=pg.mkPen("#4de3ff", width=2), connect="finite"))

    def follow(self) -> None:
        for trace in self._traces:
            before = self._latest or _Latest(end=0, speeds=trace.hz[:0], power=trace.spectrogram[:0])
            speeds = np.concatenate([before.speeds, trace.hz])
            power = np.concatenate([before.power, trace.spectrogram])
            self._latest = _Latest(before.end + len(trace.hz), speeds[-_SHOWN_FRAMES:], power[-_SHOWN_FRAMES:])

    def _axis_top(self, speeds: np.ndarray) -> float:
        """Returns the top of the speed axis. With no speed known, that is the Nyquist frequency's."""
        steps = np.ceil(_HEADROOM * np.nan_to_num(speeds).max() / self._nyquist_speed * _AXIS_STEPS) or _AXIS_STEPS
        return self._nyquist_speed * min(steps / _AXIS_STEPS, 1)

    def _draw_frames(self, latest: _Latest, first_s: float) -> None:
        frames = len(latest.speeds)
        times = first_s + np.arange(frames) / Probe.RATE
        rectangle = (first_s, 0, frames / Probe.RATE, self._nyquist_speed)
        brightest = np.quantile(latest.power[:, :, _LOW_BINS:], 0.998) + 1e-30
        top = self._axis_top(latest.speeds)
        for index, plot in enumerate(self._marked_plots):
            decibels = 10 * np.log10(np.maximum(latest.power[:, index] / brightest, 1e-9))
            self._images[index].setImage(decibels, levels=(-_RANGE_DB, 0), rect=rectangle)
            self._curves[index].setData(times, latest.speeds[:, index])
            plot.setYRange(0, top, padding=0)

    def draw(self) -> None:
        latest = self._latest
        first_s = 0.0
        if latest is not None and latest.end > 0:
            first_s = (latest.end - len(latest.speeds)) / Probe.RATE
            self._draw_frames(latest, first_s)
        self.scroll_to(first_s, first_s + _SHOWN_FRAMES / Probe.RATE)
