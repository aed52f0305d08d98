"""Recovery of kept samples: into memory, or into a file in memory that does not grow with a capture."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from subnyq import condition, files, formats
from subnyq.capture.file import FILLED
from subnyq.capture.kept import Kept
from subnyq.files import timed
from subnyq.files.captures import CaptureInput
from subnyq.files.profiles import profile_for
from subnyq.files.timed import Timed
from subnyq.formats.options import ReadOptions
from subnyq.formats.spool import Spool
from subnyq.model.description import Description
from subnyq.model.holes import find_holes, with_gaps
from subnyq.model.recording import Recording, Streamed, between
from subnyq.model.signal import Signal
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.metrics import NOTHING_RECOVERED, UNTRUSTWORTHY_PRDN, ErrorEstimate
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


class Job(NamedTuple):
    """What to recover, and the positions of the channels to write."""

    source: Recording | Timed
    positions: list[int] | None = None


class Spooled(NamedTuple):
    data: Spool
    std: Spool
    estimate: ErrorEstimate
    between_gaps: ErrorEstimate  # the same, of the points that were not lost


def _with_gaps_marked(source: Recording) -> Recording:
    about = source.about
    holes = find_holes(source.grid(), len(about.channels))
    for label, own in zip(about.labels, holes, strict=True):
        if np.diff(own).sum() == about.length:
            raise SubnyqError(f"there are no samples in {label}; leave it out with --channels")
    marked = with_gaps(about, holes)
    return Streamed(lambda: marked, source.grid)


def open_job(path: Path, options: ReadOptions) -> Job:
    """A capture, a table of times and values if a rate is given, or any file with missing samples."""
    if table := timed.from_table(path, options):
        return Job(table)
    source = files.open(path, options)
    if isinstance(source, CaptureInput):
        if options.rate not in (None, source.capture.rate):
            raise SubnyqError("a capture knows its own rate; leave out `rate`")
        return Job(*source.for_recovery())
    if not any(np.isnan(piece).any() for piece in source.grid()):
        warn(f"{path} has no missing samples, so it is only converted")
    return Job(_with_gaps_marked(source))


@contextmanager
def spooled(
    pieces: Iterable[Recovery], source: Recording | Timed, folder: Path, progress: Progress, *, keep_std: bool
) -> Iterator[Spooled]:
    """Runs the recovery of `source` into temporary files in `folder`."""
    about = source.about
    channels, estimates = len(about.channels), [ErrorEstimate(about.noise) for _ in range(2)]
    with closing(Spool(channels, folder)) as data, closing(Spool(channels, folder)) as std:
        for piece in pieces:
            about = source.about  # with the gaps that have been met since
            outside = ~about.in_gaps(data.length, data.length + len(piece.data))
            estimates[0].add(piece.data, piece.std)
            estimates[1].add(piece.data, piece.std, outside)
            data.append(piece.data)
            if keep_std:
                std.append(piece.std)
            progress(data.length, about.length)
        yield Spooled(data, std, *estimates)


def doubts(labels: Sequence[str], result: Spooled, positions: list[int]) -> Iterator[str]:
    """What the user must be told about the channels at those positions."""
    blind = result.between_gaps.unexplained > NOTHING_RECOVERED
    sparse = result.between_gaps.prdn > UNTRUSTWORTHY_PRDN

    def named(flags: np.ndarray) -> str:
        return ", ".join(compress(labels, np.broadcast_to(flags, result.estimate.prdn.shape)[positions]))

    if names := named(blind):
        yield (
            f"almost nothing between the samples of {names} could be recovered, so the estimate there is about the "
            "mean; use a higher ratio, or subnyq spectrum, which needs no waveform"
        )
    if names := named(sparse & ~blind):
        yield (
            f"{names} was sampled too sparsely to trust (estimated PRDN over {UNTRUSTWORTHY_PRDN:g}%); "
            "use a higher ratio or a profile, or see what subnyq evaluate advises"
        )
    if names := named((result.estimate.prdn > UNTRUSTWORTHY_PRDN) & ~sparse & ~blind):
        yield f"most of the error of {names} lies in its gaps, where nothing was measured; leave those spans out"


def _examined(source: Recording | Timed) -> Description:
    """With its dead and clipped spans, which the recovery's own values could not show."""
    return source.about if isinstance(source, Timed) else condition.examined(source).about


def write_recovery(
    output: Output, pieces: Iterable[Recovery], job: Job, std: Output | None = None, progress: Progress = ignore
) -> Recovered:
    """Writes the pieces, which are the recovery of the job's source."""
    path = output.path
    by_codec = any(each.by_codec and not each.recovered for each in job.source.about.samplings)
    if std and by_codec:
        raise SubnyqError("a codec's capture has no error bars; leave out --std")
    with spooled(pieces, job.source, path.parent, progress, keep_std=bool(std)) as result:
        positions = job.positions or list(range(len(job.source.about.channels)))
        about = replace(_examined(job.source), length=result.data.length).selected(positions)
        prdn = about.credible(result.estimate.prdn[positions])
        written = about.as_recovered(prdn)
        for target, spool in ((output, result.data), (std, result.std)):
            if target:
                formats.save(target, Streamed(lambda: written, partial(_columns, spool, positions)))
    if by_codec:
        return Recovered(path, about.length, about.rate, about.labels, None)
    for doubt in [*doubts(about.labels, result, positions), *condition.notes(about)]:
        warn(doubt)
    uniform = any(each.aliased for each in about.samplings)
    return Recovered(path, about.length, about.rate, about.labels, prdn, uniform)


def _columns(spool: Spool, positions: list[int]) -> Iterator[np.ndarray]:
    return (rows[:, positions] for rows in spool.grid())


def _span(job: Job, first: int, stop: int, options: RecoveryOptions) -> tuple[Job, Iterator[Recovery]]:
    """The stretches that reach into the span are cut as in the whole recording, with one more on each side."""
    whole, begin = job.source, max((first - LONG_FADE) // STRETCH - 1, 0) * STRETCH
    pieces: Iterable[Recovery]
    if isinstance(whole, Timed):
        begin, pieces = 0, [recover_scattered(whole.samples, whole.about.length, options)]
    else:
        pieces = recover_pieces(between(whole.grid(), begin, (stop // STRETCH + 2) * STRETCH), options)
    if gaps := whole.about.cropped(first, stop).gaps:
        warn(f"the span has {len(gaps)} gap(s), {sum(gap.duration for gap in gaps):.3g} s in all, {FILLED}")
    both = between((np.stack([piece.data, piece.std], axis=1) for piece in pieces), first - begin, stop - begin)
    part = Streamed(
        lambda: whole.about.cropped(first, stop),
        lambda: iter(()) if isinstance(whole, Timed) else between(whole.grid(), first, stop),
    )
    return job._replace(source=part), (Recovery(rows[:, 0], rows[:, 1]) for rows in both)


def recover_file(
    path: str | os.PathLike[str],
    source: str | os.PathLike[str] | Signal | Kept | Job,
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
    with Outputs(force, [source, profile]) as outputs:
        target = formats.reserve(outputs, path)
        std_output = formats.reserve(outputs, std) if std else None
        if isinstance(source, str | os.PathLike):
            job = open_job(Path(source), ReadOptions(linearise=linearise))
        elif isinstance(source, Job | Kept):
            job = source if isinstance(source, Job) else Job(source)
        else:
            job = Job(_with_gaps_marked(files.load(source)))
        about = job.source.about
        chosen = RecoveryOptions(method=method, profile=profile_for(profile, about.rate), jobs=jobs, **options)
        chosen = chosen.allowing_for(about.samplings)
        pieces: Iterable[Recovery]
        if start_s or stop_s is not None:
            job, pieces = _span(job, *about.points_between(start_s, stop_s), chosen)
        elif isinstance(job.source, Timed):
            pieces = [recover_scattered(job.source.samples, about.length, chosen)]
        else:
            pieces = recover_pieces(job.source.grid(), chosen)
        return write_recovery(target, pieces, job, std_output, progress or ignore)
