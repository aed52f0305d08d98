"""A scrolling plot of a recovery, over its local sampling rate."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from subnyq.accuracy.local_rate import local_rate
from subnyq.capture.file import Capture
from subnyq.live.scrolling import Scrolling
from subnyq.recovery.result import Recovery

_LEAST_SHOWN, _SHOWN_S, _RATES_SHOWN = 1500, 3.0, 500


class Waveform(Scrolling):
    def __init__(
        self, capture: Capture, grid: Iterator[np.ndarray], pieces: Iterable[Recovery], mark: Callable[[], object]
    ) -> None:
        super().__init__(capture, len(capture.labels), mark)
        self._points, self._pieces = max(round(_SHOWN_S * capture.rate), _LEAST_SHOWN), pieces
        self._latest = 0, np.empty((0, 2, len(capture.labels)))  # the end, and before it the data and what was kept
        self._grid, self._unused = grid, np.empty((0, len(capture.labels)), bool)
        self._curves, self._rates = [], []
        for label, unit in zip(capture.labels, capture.units, strict=True):
            plot, below = (
                self.add_plot(f"{label} ({unit})" if unit else label),
                self.add_plot("samples/s", marked=False),
            )
            self._curves.append(plot.plot(pen="#0072b2", autoDownsample=True, downsampleMethod="peak"))
            self._rates.append(below.plot(pen=None, fillLevel=0, brush="#009e73"))
            below.setYRange(0, capture.rate)
            below.setMaximumHeight(110)

    def _kept(self, piece: Recovery) -> np.ndarray:
        """From the capture, since a pursuit's fit replaces the kept samples. A codec converts every point."""
        while len(self._unused) < len(piece.data):
            self._unused = np.concatenate([self._unused, ~np.isnan(next(self._grid))])
        kept, self._unused = np.split(self._unused, [len(piece.data)])
        return kept

    def follow(self) -> None:
        for piece in self._pieces:
            rows = np.stack([piece.data, self._kept(piece)], axis=1)
            self._latest = piece.start + len(rows), np.concatenate([self._latest[1], rows])[-self._points :]

    def draw(self) -> None:
        (end, data), rate = self._latest, self._capture.rate
        first = max(end - self._points, 0) / rate
        time, every = np.arange(end - len(data), end) / rate, self._points // _RATES_SHOWN
        rates = local_rate(data[:, 1], rate, max(2 * every, 40))
        for c, (curve, below) in enumerate(zip(self._curves, self._rates, strict=True)):
            curve.setData(time, data[:, 0, c])
            below.setData(time[::every], rates[::every, c])
        self.scroll_to(first, first + self._points / rate)
