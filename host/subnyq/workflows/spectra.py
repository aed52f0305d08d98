"""The spectrum of a capture, of kept samples or of any signal."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from subnyq.arguments import explained
from subnyq.capture.kept import Kept
from subnyq.errors import SubnyqError, warn
from subnyq.progress import Progress, ignore
from subnyq.recordings import Streamed, measured
from subnyq.recovery.result import Recovery
from subnyq.signal import Signal
from subnyq.vibration.bearings import Bearing
from subnyq.vibration.spectrum import Spectrum, of_grid, segment_for
from subnyq.workflows.reading import as_samples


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


@explained
def spectrum(
    source: Kept | Signal | Recovery | Streamed | str | os.PathLike[str],
    resolution: float | None = None,
    *,
    envelope: bool = False,
    rpm: float | None = None,
    bearing: Sequence[float] | None = None,
    plot: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Spectrum:
    """Estimates the power density that Welch's method would give on every point, from the kept samples alone.

    Parameters
    ----------
    source : path, Kept or Signal
        A capture or a WAV file of any length is read in flat memory. Gaps are left out.
    resolution : float, optional
        The spacing of the frequencies, in Hz: by default the rate over 1024, or 0.5 for an envelope.
    envelope : bool
        Whether to give the spectrum of the signal's square, where a fault's repetition shows.
    rpm : float, optional
        The shaft's speed, in revolutions a minute.
    bearing : sequence of float, optional
        The count of rolling elements, their diameter, the pitch diameter, and optionally the contact angle
        in degrees. Lines are then named after the faults that they match.
    plot : path, optional
        A PNG, SVG or PDF file to draw into.
    progress : callable, optional
        Called with the points done and the total.

    Returns
    -------
    Spectrum
        `frequencies` in Hz; the one-sided `density` (frequencies, channels) in `units`, with its 95% band
        from `low` to `high`; the strongest `lines`; the `faults` in Hz; and `notes` on what is NaN, and why.

    Examples
    --------
    >>> subnyq.spectrum("x.snq", resolution=50).density.shape
    (101, 2)
    """
    faults, path = _faults(rpm, bearing), Path(source) if isinstance(source, str | os.PathLike) else None
    opened = as_samples(source)
    about = opened.about
    segment = segment_for(resolution, about.rate, about.length, envelope)
    pieces = _counted(measured(opened), about.length, progress or ignore)
    result = of_grid(pieces, about, segment, envelope=envelope, faults=faults)
    for note in result.notes:
        warn(note)
    if plot:
        from subnyq.vibration.plots import draw_spectrum

        draw_spectrum(Path(plot), path.name if path else "", result, envelope)
    return result
