"""What every picture shares. Figures are drawn off screen, with no global state left behind."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.category import StrCategoryFormatter
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import Formatter, FuncFormatter, LogLocator, NullFormatter

from subnyq.support.errors import SubnyqError, printable
from subnyq.support.outputs import Name, Output, Outputs

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
GREY = "#9a9a9a"
_STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "font.size": 9,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "text.parse_math": False,  # a label is text, whatever it holds
    "axes.formatter.use_mathtext": False,
}


def reserve_picture(outputs: Outputs, name: Name | None) -> Output | None:
    """Reserves a picture's file. Returns None if no picture was asked for."""
    if not name:
        return None
    if Path(name).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise SubnyqError(f"subnyq cannot draw into {Path(name)}; end the name with .png, .svg or .pdf")
    return outputs.reserve(name)


def _drawable(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def _drawable_tick(names: Formatter, value: float, position: int | None) -> str:
    return _drawable(names(value, position))


def _replace_control_characters(figure: Figure) -> None:
    """Replaces the control characters of every text, since XML cannot hold them and fonts have no glyphs for them."""
    for text in figure.findobj(Text):
        text.set_text(_drawable(text.get_text()))
    for plot in figure.axes:
        for axis in (plot.xaxis, plot.yaxis):
            names = axis.get_major_formatter()
            if isinstance(names, FuncFormatter | StrCategoryFormatter):  # named ticks get their text as they are drawn
                axis.set_major_formatter(partial(_drawable_tick, names))


def _label_log_axis_plainly(plot: Axes) -> None:
    """Writes the ticks of a logarithmic y axis as plain numbers. Matplotlib's own labels would need math text."""
    decades = np.ptp(np.log10(plot.get_ylim()))
    plot.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 3.5 else (1,)))
    plot.yaxis.set_major_formatter("{x:g}")
    plot.yaxis.set_minor_formatter(NullFormatter())


@contextmanager
def picture(
    output: Output, rows: int, columns: int, size: tuple[float, float], title: str, **sharing: Any
) -> Iterator[Any]:
    """Yields axes (rows, columns), and saves them at the end of the block. `size` is in inches."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=size, layout="constrained")
        figure.suptitle(title, fontsize=11)
        yield figure.subplots(rows, columns, squeeze=False, **sharing)
        for plot in figure.axes:
            if plot.get_yscale() == "log":
                _label_log_axis_plainly(plot)
        _replace_control_characters(figure)
        with output.writing() as temporary:
            figure.savefig(temporary, dpi=110)


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label
