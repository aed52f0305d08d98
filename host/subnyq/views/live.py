"""A scrolling plot of a capture that is being recorded."""

import html
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui

from subnyq.capture.file import Capture
from subnyq.recovery.stream import Recovery
from subnyq.signal import GAP, Marker
from subnyq.views.density import local_rate

_LEAST_SHOWN, _SHOWN_S, _RATES_SHOWN = 1500, 3.0, 500


class Window(pg.GraphicsLayoutWidget):
    def __init__(self, capture: Capture, grid: Iterator[np.ndarray], mark: Callable[[], object]) -> None:
        super().__init__(title=f"subnyq: {capture.reader.path.name}", size=(1000, 120 + 280 * len(capture.labels)))
        self._capture, self._points = capture, max(round(_SHOWN_S * capture.rate), _LEAST_SHOWN)
        self._latest = 0, np.empty((0, 2, len(capture.labels)))  # the end, and before it the data and what was kept
        self._grid, self._unused = grid, np.empty((0, len(capture.labels)), bool)
        self._drawn: dict[Marker, list[Any]] = {}
        self.addLabel("M or Space sets a marker. Closing this window does not stop the recording.", row=0, col=0)
        self._plots = [self.addPlot(row=1 + 2 * c, col=0) for c in range(len(capture.labels))]
        self._curves = [plot.plot(pen="#0072b2", autoDownsample=True, downsampleMethod="peak") for plot in self._plots]
        for plot, label, unit in zip(self._plots, capture.labels, capture.units, strict=True):
            plot.setLabel("left", html.escape(f"{label} ({unit})" if unit else label))
            plot.getAxis("left").enableAutoSIPrefix(False)
            plot.getAxis("left").setWidth(60)
        self._rate_plots = [self.addPlot(row=2 + 2 * c, col=0) for c in range(len(capture.labels))]
        self._rates = [plot.plot(pen=None, fillLevel=0, brush="#009e73") for plot in self._rate_plots]
        for plot in self._rate_plots:
            plot.setLabel("left", "samples/s")
            plot.getAxis("left").enableAutoSIPrefix(False)
            plot.getAxis("left").setWidth(60)
            plot.setYRange(0, capture.rate)
            plot.setMaximumHeight(110)
        self._rate_plots[-1].setLabel("bottom", "time (s)")
        for key in ("M", "Space"):
            QtGui.QShortcut(QtGui.QKeySequence(key), self, mark)
        self._timer = QtCore.QTimer(self, interval=100, timeout=self._draw)
        self._timer.start()

    def _kept(self, piece: Recovery) -> np.ndarray:
        """From the capture, since a pursuit's fit replaces the kept samples. A codec converts every point."""
        while len(self._unused) < len(piece.data):
            self._unused = np.concatenate([self._unused, ~np.isnan(next(self._grid))])
        kept, self._unused = np.split(self._unused, [len(piece.data)])
        return kept

    def follow(self, pieces: Iterable[Recovery]) -> None:
        for piece in pieces:
            rows = np.stack([piece.data, self._kept(piece)], axis=1)
            self._latest = piece.start + len(rows), np.concatenate([self._latest[1], rows])[-self._points :]

    def _show_marker(self, marker: Marker) -> list[Any]:
        if marker.text == GAP:
            span = marker.time, marker.time + marker.duration
            items = [pg.LinearRegionItem(span, movable=False, brush=(214, 39, 40, 50)) for _ in self._plots]
        else:
            text, style = marker.text.replace("{", "{{").replace("}", "}}"), {"position": 0.95, "color": "#7b3294"}
            items = [pg.InfiniteLine(marker.time, pen="#7b3294", label=text, labelOpts=style) for _ in self._plots]
        for plot, item in zip(self._plots, items, strict=True):
            plot.addItem(item, ignoreBounds=True)
        return items

    def _draw(self) -> None:
        (end, data), rate = self._latest, self._capture.rate
        first = max(end - self._points, 0) / rate
        time, every = np.arange(end - len(data), end) / rate, self._points // _RATES_SHOWN
        rates = local_rate(data[:, 1], rate, max(2 * every, 40))
        for c, (curve, below) in enumerate(zip(self._curves, self._rates, strict=True)):
            curve.setData(time, data[:, 0, c])
            below.setData(time[::every], rates[::every, c])
        for plot in self._plots + self._rate_plots:
            plot.setXRange(first, first + self._points / rate, padding=0)
        shown = {
            m for m in self._capture.markers if m.time + m.duration >= first and m.time <= first + self._points / rate
        }
        for marker in self._drawn.keys() - shown:
            for plot, item in zip(self._plots, self._drawn.pop(marker), strict=True):
                plot.removeItem(item)
        self._drawn |= {marker: self._show_marker(marker) for marker in shown - self._drawn.keys()}


def show(capture: Capture, grid: Iterator[np.ndarray], pieces: Iterable[Recovery], mark: Callable[[], object]) -> int:
    """Plots `pieces` over the rate of samples in `grid`, until the window is closed. A marker key calls `mark`."""
    pg.setConfigOptions(background="w", foreground="k")
    application, window = pg.mkQApp("subnyq"), Window(capture, grid, mark)
    threading.Thread(target=window.follow, args=(pieces,), daemon=True).start()
    window.show()
    return application.exec()
