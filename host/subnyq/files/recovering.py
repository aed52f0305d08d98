"""`subnyq.recover_file`: recovery into a file, in memory that does not grow with a capture's length."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from subnyq import condition, formats
from subnyq.capture.file import FILLED
from subnyq.capture.kept import Kept
from subnyq.files.off_grid import OffGrid
from subnyq.files.profiles import profile_for
from subnyq.files.recovery_input import RecoveryInput, open_for_recovery
from subnyq.files.spooling import spooled, trust_warnings
from subnyq.formats.options import ReadOptions
from subnyq.formats.spool import Spool
from subnyq.model.description import Description
from subnyq.model.recording import Recording, Streamed, between
from subnyq.model.signal import Signal
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.options import STRETCH, RecoveryOptions
from subnyq.recovery.pieces import recover_pieces
from subnyq.recovery.result import Recovery
from subnyq.recovery.stretches import LONG_FADE
from subnyq.recovery.whole import recover_scattered
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Output, Outputs
from subnyq.support.progress import Progress, ignore


@dataclass(frozen=True)
class Recovered:
    """What was written. A codec's error is not known, so its capture has no `estimated_prdn`."""

    path: Path
    length: int
    rate: float
    labels: tuple[str, ...]
    estimated_prdn: np.ndarray | None  # of each channel, in percent; NaN where the samples cannot tell it
    uniform: bool = False  # whether any channel was sampled evenly, so that an alias cannot be ruled out


def recover_file(
    path: str | os.PathLike[str],
    source: str | os.PathLike[str] | Signal | Kept,
    *,
    start_s: float = 0.0,
    stop_s: float | None = None,
    method: str = "auto",
    profile: Profile | str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    std: str | os.PathLike[str] | None = None,
    linearise: bool = True,
    progress: Progress | None = None,
    force: bool = False,
    **options: Any,
) -> Recovered:
    """Recovers a recording of any length into a file.

    Parameters
    ----------
    path : path
        The file to write, in any format that `write` takes.
    source : path, Kept or Signal
        A capture, or a file or a Signal with missing samples.
    start_s, stop_s : float, optional
        The span to write, as in `Signal.crop`. The samples on each side of it help its recovery.
    method, profile, jobs, **options
        As for `recover`. The profile may be a path.
    std : path, optional
        A second file, for the standard deviation of each point.
    linearise : bool
        As for `read`.
    progress : callable, optional
        Called with the points done and the total.
    force : bool
        Whether a file that exists may be replaced. An input never is.

    Returns
    -------
    Recovered
        With `path`, `length`, `rate`, `labels`, and each channel's `estimated_prdn` in percent. That is NaN
        for a channel that was sampled evenly, where an alias cannot be ruled out, and `uniform` is then true.

    Examples
    --------
    >>> subnyq.recover_file("x.edf", "x.snq").labels
    ('A-P', 'S-I')
    """
    chosen = RecoveryOptions(method=method, profile=profile_for(profile), jobs=jobs, **options)
    with Outputs(force, [source, profile]) as outputs:
        output = formats.reserve(outputs, path)
        std_output = formats.reserve(outputs, std) if std else None
        opened = open_for_recovery(source, ReadOptions(linearise=linearise))
        return recover_into(
            output, opened, chosen, start_s=start_s, stop_s=stop_s, std=std_output, progress=progress or ignore
        )


def recover_into(
    output: Output,
    source: RecoveryInput,
    options: RecoveryOptions,
    *,
    start_s: float = 0.0,
    stop_s: float | None = None,
    std: Output | None = None,
    progress: Progress = ignore,
) -> Recovered:
    """Recovers an open input, or the span of it from `start_s` to `stop_s`, into a reserved file."""
    samples = source.samples
    about = samples.about
    if options.profile:
        options.profile.check_rate(about.rate)
    options = options.allowing_for(about.samplings)

    pieces: Iterable[Recovery]
    if start_s or stop_s is not None:
        first, stop = about.points_between(start_s, stop_s)
        pieces = _recover_span(samples, first, stop, options)
        _warn_of_gaps(about.cropped(first, stop))
        source = replace(source, samples=_cropped(samples, first, stop))
    elif isinstance(samples, OffGrid):
        pieces = [recover_scattered(samples.samples, about.length, options)]
    else:
        pieces = recover_pieces(samples.grid(), options)
    return write_recovery(output, pieces, source, std, progress)


def _recover_span(samples: Recording | OffGrid, first: int, stop: int, options: RecoveryOptions) -> Iterator[Recovery]:
    """Recovers the grid points from `first` up to `stop`, with the values that the whole recovery would give them.

    The stretches that reach into the span are cut as in the whole recording, with one more on each side.
    """
    pieces: Iterable[Recovery]
    if isinstance(samples, OffGrid):
        begin = 0
        pieces = [recover_scattered(samples.samples, samples.about.length, options)]
    else:
        first_stretch = max((first - LONG_FADE) // STRETCH - 1, 0)
        begin = first_stretch * STRETCH
        end = (stop // STRETCH + 2) * STRETCH
        pieces = recover_pieces(between(samples.grid(), begin, end), options)
    stacked = (np.stack([piece.data, piece.std], axis=1) for piece in pieces)  # each (points, 2, channels)
    inside = between(stacked, first - begin, stop - begin)
    return (Recovery(data=rows[:, 0], std=rows[:, 1]) for rows in inside)


def _warn_of_gaps(span: Description) -> None:
    if span.gaps:
        seconds = sum(gap.duration for gap in span.gaps)
        warn(f"the span has {len(span.gaps)} gap(s), {seconds:.3g} s in all, {FILLED}")


def _cropped(samples: Recording | OffGrid, first: int, stop: int) -> Recording:
    """Returns the description and the grid of a span. Samples that are off the grid are left out."""

    def grid() -> Iterator[np.ndarray]:
        if not isinstance(samples, OffGrid):
            yield from between(samples.grid(), first, stop)

    return Streamed(lambda: samples.about.cropped(first, stop), grid)


def write_recovery(
    output: Output,
    pieces: Iterable[Recovery],
    source: RecoveryInput,
    std: Output | None = None,
    progress: Progress = ignore,
) -> Recovered:
    """Writes `pieces`, the recovery of `source`, and warns of any reason to distrust it."""
    samples = source.samples
    by_codec = any(sampling.by_codec and not sampling.recovered for sampling in samples.about.samplings)
    if std and by_codec:
        raise SubnyqError("a codec's capture has no error bars; leave out `std`")

    with spooled(pieces, samples, output.path.parent, progress, keep_std=bool(std)) as result:
        positions = source.positions or list(range(len(samples.about.channels)))
        about = replace(_examined(samples), length=result.data.length).selected(positions)
        prdn = about.credible(result.estimate.prdn[positions])
        written = about.as_recovered(prdn)
        _save(output, written, result.data, positions)
        if std:
            _save(std, written, result.std, positions)

    summary = Recovered(output.path, length=about.length, rate=about.rate, labels=about.labels, estimated_prdn=None)
    if by_codec:
        return summary
    for warning in [*trust_warnings(about.labels, result, positions), *condition.notes(about)]:
        warn(warning)
    uniform = any(sampling.aliased for sampling in about.samplings)
    return replace(summary, estimated_prdn=prdn, uniform=uniform)


def _examined(samples: Recording | OffGrid) -> Description:
    """Returns the description with the dead and clipped spans, which the recovered values could not show."""
    if isinstance(samples, OffGrid):
        return samples.about
    return condition.examined(samples).about


def _save(output: Output, about: Description, spool: Spool, positions: list[int]) -> None:
    """Writes the channels of `spool` at `positions`."""

    def grid() -> Iterator[np.ndarray]:
        for rows in spool.grid():
            yield rows[:, positions]

    formats.save(output, Streamed(lambda: about, grid))
