"""The spectrum of a capture, of kept samples or of any signal."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from subnyq.capture.file import Capture
from subnyq.capture.kept import Kept
from subnyq.errors import SubnyqError, warn
from subnyq.progress import Progress, ignore
from subnyq.recovery.blocks import scheme_of
from subnyq.signal import Signal, without_gaps
from subnyq.vibration.bearings import Bearing
from subnyq.vibration.spectrum import Spectrum, of_grid, segment_for
from subnyq.workflows.reading import as_signal, is_capture, open_capture


def _faults(rpm: float | None, bearing: Sequence[float] | None) -> dict[str, float]:
    if rpm is None:
        if bearing is not None:
            raise SubnyqError("a bearing's fault frequencies depend on its speed; add --rpm")
        return {}
    if not 0 < rpm < math.inf:
        raise SubnyqError(f"the shaft's speed is {rpm:g}; give a positive number of revolutions a minute")
    if bearing is not None and len(bearing) not in (3, 4):
        raise SubnyqError("a bearing takes 3 or 4 numbers; give elements, element diameter, pitch diameter, angle")
    return {"shaft": rpm / 60} | ({} if bearing is None else Bearing(*bearing).faults(rpm))


def _counted(grid: Iterable[np.ndarray], length: int, progress: Progress) -> Iterator[np.ndarray]:
    done = 0
    for piece in grid:
        yield piece
        progress(done := done + len(piece), length)


def spectrum(
    source: Kept | Signal | str | os.PathLike[str],
    resolution: float | None = None,
    *,
    envelope: bool = False,
    rpm: float | None = None,
    bearing: Sequence[float] | None = None,
    plot: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Spectrum:
    """The power density that Welch's method would give on every point, from the kept samples alone.

    `resolution` is the spacing of the frequencies in Hz. `envelope` gives the spectrum of the signal's
    square, where a fault's repetition shows. With the shaft's `rpm` and a `bearing` (the count of rolling
    elements, their diameter, the pitch diameter, and optionally the contact angle in degrees), lines
    are named after the faults that they match. A capture of any length is read in flat memory.
    """
    faults, path = _faults(rpm, bearing), Path(source) if isinstance(source, str | os.PathLike) else None
    about: Capture | Kept | Signal
    if path and is_capture(path):
        about = open_capture(path)
        plan, length, grid = about.header.schedule, about.reader.scan().length, about.grid()
        scheme, ratio = plan.scheme, plan.ratio
    elif isinstance(source, Kept):
        about, length, grid, scheme, ratio = source, source.length, source.grid(), source.scheme, source.ratio
    else:
        about = as_signal(source)
        length, grid = len(about.data), iter([data := without_gaps(about)])
        scheme, ratio = scheme_of(data[:, 0])
    segment = segment_for(resolution, about.rate, length, envelope)
    pieces, names = _counted(grid, length, progress or ignore), (about.labels, about.units)
    result = of_grid(pieces, about.rate, segment, *names, scheme=scheme, ratio=ratio, envelope=envelope, faults=faults)
    if isinstance(about, Capture):
        about.warn_of_damage(filled=False)
    for note in result.notes:
        warn(note)
    if plot:
        from subnyq.vibration.plots import draw_spectrum

        draw_spectrum(Path(plot), path.name if path else "", result, envelope)
    return result
