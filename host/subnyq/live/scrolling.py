"""What the live windows share: plots that scroll with a capture, its markers, and the marker keys."""

import html
import threading
from collections.abc import Callable
from typing import Any

import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui

from subnyq.capture.file import Capture
from subnyq.model.markers import Gap, Marker

_REDRAW_MS = 100
_MARKER_COLOUR = "#7b3294"
_GAP_COLOUR = (214, 39, 40, 50)


def _item_for(marker: Marker) -> Any:
    """Returns a shaded span for a gap, or a labelled line for any other marker."""
    if isinstance(marker, Gap):
        return pg.LinearRegionItem((marker.time, marker.time + marker.duration), movable=False, brush=_GAP_COLOUR)
    label = marker.text.replace("{", "{{").replace("}", "}}")  # pyqtgraph takes it as a format string
    label_style = {"position": 0.95, "color": _MARKER_COLOUR}
    return pg.InfiniteLine(marker.time, pen=_MARKER_COLOUR, label=label, labelOpts=label_style)


class Scrolling(pg.GraphicsLayoutWidget):
    """A window, tall enough for `rows` plots, that calls `mark` at a marker key. A subclass adds the plots."""

    def __init__(self, capture: Capture, rows: int, mark: Callable[[], object]) -> None:
        pg.setConfigOptions(background="w", foreground="k")
        application = pg.mkQApp("subnyq")  # which must exist before any widget
        super().__init__(title=f"subnyq: {capture.reader.path.name}", size=(1000, 120 + 280 * rows))
        self._application = application
        self._capture = capture
        self._all_plots: list[Any] = []
        self._marked_plots: list[Any] = []
        self._marker_items: dict[Marker, list[Any]] = {}  # one for each of the marked plots
        self.addLabel("M or Space sets a marker. Closing this window does not stop the recording.", row=0, col=0)
        for key in ("M", "Space"):
            QtGui.QShortcut(QtGui.QKeySequence(key), self, mark)
        self._timer = QtCore.QTimer(self, interval=_REDRAW_MS, timeout=self.draw)

    def add_plot(self, label: str, *, marked: bool = True) -> Any:
        """Adds a plot below the others, and returns it. If it is `marked`, it shows the capture's markers."""
        plot = self.addPlot(row=1 + len(self._all_plots), col=0)
        plot.setLabel("left", html.escape(label))
        plot.getAxis("left").enableAutoSIPrefix(False)
        plot.getAxis("left").setWidth(60)
        self._all_plots.append(plot)
        if marked:
            self._marked_plots.append(plot)
        return plot

    def follow(self) -> None:
        """Takes in data for as long as it comes. It has a thread of its own, and must not touch a widget."""
        raise NotImplementedError

    def draw(self) -> None:
        """Shows the latest data. A timer calls it."""
        raise NotImplementedError

    def _show_marker(self, marker: Marker) -> None:
        self._marker_items[marker] = []
        for plot in self._marked_plots:
            item = _item_for(marker)
            plot.addItem(item, ignoreBounds=True)
            self._marker_items[marker].append(item)

    def _remove_marker(self, marker: Marker) -> None:
        for plot, item in zip(self._marked_plots, self._marker_items.pop(marker), strict=True):
            plot.removeItem(item)

    def scroll_to(self, first_s: float, last_s: float) -> None:
        """Shows this span of time on every plot, with the markers in it."""
        for plot in self._all_plots:
            plot.setXRange(first_s, last_s, padding=0)
        in_view = set()
        for marker in self._capture.markers:
            if marker.time + marker.duration >= first_s and marker.time <= last_s:
                in_view.add(marker)
        for marker in self._marker_items.keys() - in_view:
            self._remove_marker(marker)
        for marker in in_view - self._marker_items.keys():
            self._show_marker(marker)

    def run(self) -> int:
        """Shows the window until it is closed, and returns Qt's exit status."""
        self._all_plots[-1].setLabel("bottom", "time (s)")
        threading.Thread(target=self.follow, daemon=True).start()
        self._timer.start()
        self.show()
        return self._application.exec()
