"""A scrolling plot of a capture that is being recorded.

A program, not a module: python -m subnyq.views.live CAPTURE METHOD [PROFILE]. In a process of its own it
can be slow, or be closed, at no cost to the recorder. It prints a line for each marker key, and ends
when its standard input closes.
"""

import html
import os
import sys
import threading
from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui

from subnyq.capture.file import Capture
from subnyq.recovery.pieces import live_stretch, recovered
from subnyq.signal import GAP, Marker
from subnyq.workflows.profiles import read_profile
from subnyq.workflows.reading import open_capture

_LEAST_SHOWN, _SHOWN_S = 1500, 3.0


class Window(pg.GraphicsLayoutWidget):
    def __init__(self, capture: Capture) -> None:
        super().__init__(title=f"subnyq: {capture.reader.path.name}", size=(1000, 120 + 200 * len(capture.labels)))
        self._capture, self._points = capture, max(round(_SHOWN_S * capture.rate), _LEAST_SHOWN)
        self._latest = 0, np.empty((0, len(capture.labels)))  # the end, and the points before it
        self._drawn: dict[Marker, list[Any]] = {}
        self.addLabel("M or Space sets a marker. Closing this window does not stop the recording.", row=0, col=0)
        self._plots = [self.addPlot(row=1 + c, col=0) for c in range(len(capture.labels))]
        self._curves = [plot.plot(pen="#0072b2", autoDownsample=True, downsampleMethod="peak") for plot in self._plots]
        for plot, label, unit in zip(self._plots, capture.labels, capture.units, strict=True):
            plot.setLabel("left", html.escape(f"{label} ({unit})" if unit else label))
            plot.getAxis("left").enableAutoSIPrefix(False)
            plot.getAxis("left").setWidth(60)
        self._plots[-1].setLabel("bottom", "time (s)")
        for key in ("M", "Space"):
            QtGui.QShortcut(QtGui.QKeySequence(key), self, lambda: print("key", flush=True))
        self._timer = QtCore.QTimer(self, interval=100, timeout=self._draw)
        self._timer.start()

    def follow(self, settings: dict[str, Any]) -> None:
        for piece in recovered(self._capture.grid(lambda: True), stretch=live_stretch(self._capture.rate), **settings):
            self._latest = piece.start + len(piece.data), np.concatenate([self._latest[1], piece.data])[-self._points :]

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
        for plot, curve, channel in zip(self._plots, self._curves, data.T, strict=True):
            curve.setData(np.arange(end - len(data), end) / rate, channel)
            plot.setXRange(first, first + self._points / rate, padding=0)
        shown = {
            m for m in self._capture.markers if m.time + m.duration >= first and m.time <= first + self._points / rate
        }
        for marker in self._drawn.keys() - shown:
            for plot, item in zip(self._plots, self._drawn.pop(marker), strict=True):
                plot.removeItem(item)
        self._drawn |= {marker: self._show_marker(marker) for marker in shown - self._drawn.keys()}


def _end_with_recorder() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    path, method, *profile = sys.argv[1:]
    threading.Thread(target=_end_with_recorder, daemon=True).start()
    pg.setConfigOptions(background="w", foreground="k")
    application, window = pg.mkQApp("subnyq"), Window(open_capture(Path(path)))
    chosen = {"method": method, "profile": read_profile(profile[0]) if profile else None, "jobs": 1}
    threading.Thread(target=window.follow, args=(chosen,), daemon=True).start()
    window.show()
    os._exit(application.exec())
