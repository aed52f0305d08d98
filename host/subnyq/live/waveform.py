"""A scrolling plot of a recovery, over its local sampling rate."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from subnyq.accuracy.local_rate import local_rate
from subnyq.capture.file import Capture
from subnyq.live.scrolling import Scrolling
from subnyq.recovery.result import Recovery

_SHOWN_S = 3.0
_FEWEST_SHOWN_POINTS = 1500
_RATES_SHOWN = 500  # points of the curve of the local sampling rate
_SHORTEST_RATE_WINDOW = 40  # grid points


class _Latest(NamedTuple):
    """The last points of the recovery. It is replaced whole, since two threads share it."""

    end: int  # the grid position after them
    data: np.ndarray  # (points, channels)
    kept: np.ndarray  # (points, channels): 1 where the board converted the point, and otherwise 0


class Waveform(Scrolling):
    """Plots each channel of the recovered `pieces`. `grid` yields the capture's samples, with NaN between them."""

    def __init__(
        self, capture: Capture, grid: Iterator[np.ndarray], pieces: Iterable[Recovery], mark: Callable[[], object]
    ) -> None:
        channels = len(capture.labels)
        super().__init__(capture, channels, mark)
        self._pieces = pieces
        self._grid = grid
        self._shown_points = max(round(_SHOWN_S * capture.rate), _FEWEST_SHOWN_POINTS)
        self._latest = _Latest(end=0, data=np.empty((0, channels)), kept=np.empty((0, channels)))
        self._kept_ahead = np.empty((0, channels), bool)  # read from the grid, and not yet recovered
        self._signal_curves = []
        self._rate_curves = []
        for label, unit in zip(capture.labels, capture.units, strict=True):
            signal_plot = self.add_plot(f"{label} ({unit})" if unit else label)
            self._signal_curves.append(signal_plot.plot(pen="#0072b2", autoDownsample=True, downsampleMethod="peak"))
            rate_plot = self.add_plot("samples/s", marked=False)
            rate_plot.setYRange(0, capture.rate)
            rate_plot.setMaximumHeight(110)
            self._rate_curves.append(rate_plot.plot(pen=None, fillLevel=0, brush="#009e73"))

    def _next_kept(self, points: int) -> np.ndarray:
        """Returns which of the next grid points were converted: (points, channels). A codec converts them all.

        The capture tells this, and not the recovery, since a pursuit's fit replaces the kept samples.
        """
        while len(self._kept_ahead) < points:
            converted = ~np.isnan(next(self._grid))
            self._kept_ahead = np.concatenate([self._kept_ahead, converted])
        kept, self._kept_ahead = np.split(self._kept_ahead, [points])
        return kept

    def follow(self) -> None:
        for piece in self._pieces:
            data = np.concatenate([self._latest.data, piece.data])
            kept = np.concatenate([self._latest.kept, self._next_kept(len(piece.data))])
            end = piece.start + len(piece.data)
            self._latest = _Latest(end, data[-self._shown_points :], kept[-self._shown_points :])

    def draw(self) -> None:
        end, data, kept = self._latest
        rate = self._capture.rate
        times = np.arange(end - len(data), end) / rate
        step = self._shown_points // _RATES_SHOWN
        local_rates = local_rate(kept, rate, max(2 * step, _SHORTEST_RATE_WINDOW))
        for channel in range(data.shape[1]):
            self._signal_curves[channel].setData(times, data[:, channel])
            self._rate_curves[channel].setData(times[::step], local_rates[::step, channel])
        first_s = max(end - self._shown_points, 0) / rate
        self.scroll_to(first_s, first_s + self._shown_points / rate)
