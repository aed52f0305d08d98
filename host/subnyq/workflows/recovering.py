"""Recovery into a file, in memory that does not grow with a capture."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from subnyq import formats
from subnyq.capture.file import Capture
from subnyq.errors import SubnyqError, warn
from subnyq.formats.chunked import Chunked, Spool
from subnyq.formats.options import Options
from subnyq.paths import check_outputs
from subnyq.progress import Progress, ignore
from subnyq.recovery.blocks import scheme_of
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.metrics import NOTHING_RECOVERED, UNTRUSTWORTHY_PRDN, ErrorEstimate
from subnyq.recovery.pieces import recovered
from subnyq.recovery.stream import Recovery
from subnyq.recovery.whole import recover_scattered
from subnyq.signal import GAP, Marker, Signal, runs
from subnyq.workflows import reading, timed
from subnyq.workflows.profiles import profile_for
from subnyq.workflows.timed import Timed

Source = Capture | Signal | Timed


@dataclass(frozen=True)
class Recovered:
    """What was written. A codec's error is not known, so its capture has no `estimated_prdn`."""

    path: Path
    length: int
    rate: float
    labels: tuple[str, ...]
    estimated_prdn: np.ndarray | None  # of each channel, in percent
    uniform: bool = False  # if so, the estimate does not count aliases


def open_source(path: Path, options: Options) -> Source:
    """A capture, a table of times and values if a rate is given, or any file with missing samples."""
    if reading.is_capture(path):
        if options.rate or options.channels:
            raise SubnyqError("a capture is recovered whole and at its own rate; leave out --rate and --channels")
        return reading.open_capture(path, linearise=not options.no_linearise)
    if table := timed.from_table(path, options):
        return table
    signal = formats.load(path, options)
    if not np.isnan(signal.data).any():
        warn(f"{path} has no missing samples, so it is only converted")
    return signal


def _with_gaps_marked(signal: Signal) -> Signal:
    """Samples that several in a row lack become marked gaps."""
    missing = np.isnan(signal.data)
    if (empty := missing.all(axis=0)).any():
        raise SubnyqError(f"there are no samples in {signal.labels[empty.argmax()]}; leave it out with --channels")
    if (share := missing.mean()) < 0.1:
        holes, shortest = runs(missing.any(axis=1)), 1
    else:  # a thinned signal's holes are no gaps
        holes, shortest = runs(missing.all(axis=1)), 16 / (1 - share)
    gaps = [Marker(a / signal.rate, GAP, (b - a) / signal.rate) for a, b in holes.tolist() if b - a >= shortest]
    return replace(signal, markers=[*signal.markers, *gaps])


@contextmanager
def spooled(
    pieces: Iterable[Recovery],
    about: Capture | Signal,
    folder: Path,
    length: int | None,
    progress: Progress,
    *,
    keep_std: bool,
) -> Iterator[tuple[Spool, Spool, ErrorEstimate]]:
    """Runs a recovery into temporary files in `folder`. Yields its data, its std and its estimated error."""
    channels, estimate = len(about.labels), ErrorEstimate(about.header.noise if isinstance(about, Capture) else None)
    with closing(Spool(channels, folder)) as data, closing(Spool(channels, folder)) as std:
        for piece in pieces:
            estimate.add(piece.data, piece.std)
            data.append(piece.data)
            if keep_std:
                std.append(piece.std)
            progress(data.length, length)
        yield data, std, estimate


def _warn_of_doubt(labels: Sequence[str], estimate: ErrorEstimate) -> None:
    blind = estimate.unexplained > NOTHING_RECOVERED
    if names := ", ".join(compress(labels, blind)):
        warn(
            f"almost nothing between the samples of {names} could be recovered, so the estimate there is about the "
            "mean; use a higher ratio, or subnyq spectrum, which needs no waveform"
        )
    if names := ", ".join(compress(labels, (estimate.prdn > UNTRUSTWORTHY_PRDN) & ~blind)):
        warn(
            f"{names} was sampled too sparsely to trust (estimated PRDN over {UNTRUSTWORTHY_PRDN:g}%); "
            "use a higher ratio, the jittered scheme or a profile"
        )


def write_recovery(
    path: Path,
    pieces: Iterable[Recovery],
    about: Capture | Signal,
    std_path: Path | None = None,
    length: int | None = None,
    progress: Progress = ignore,
) -> Recovered:
    """Writes the pieces with the labels and markers of `about`."""
    by_codec = isinstance(about, Capture) and about.header.payload == "projection"
    if std_path and by_codec:
        raise SubnyqError("a codec's capture has no error bars; leave out --std")
    labels = tuple(about.labels)
    if isinstance(about, Capture):
        scheme, ratio = about.header.schedule.scheme, about.header.schedule.ratio
    else:
        scheme, ratio = scheme_of(about.data[:, 0])
    uniform = scheme == "uniform" and ratio < 0.99
    with spooled(pieces, about, path.parent, length, progress, keep_std=bool(std_path)) as (data, std, estimate):
        if isinstance(about, Capture):
            about.warn_of_damage()
        for target, spool in ((path, data), (std_path, std)):
            if target:
                described = Chunked(
                    spool.length, about.rate, labels, about.units, about.markers, spool.rows, about.start
                )
                formats.save(target, replace(described, carrier=getattr(about, "carrier", None)))
    if not by_codec:
        _warn_of_doubt(labels, estimate)
    return Recovered(path, data.length, about.rate, labels, None if by_codec else estimate.prdn, uniform)


def recover_file(
    path: str | os.PathLike[str],
    source: str | os.PathLike[str] | Source,
    *,
    method: str = "auto",
    profile: Profile | str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    std: str | os.PathLike[str] | None = None,
    linearise: bool = True,
    progress: Progress | None = None,
    **options: Any,
) -> Recovered:
    """Recovers `source` into the file `path`, and each point's standard deviation into the file `std`.

    `source` is the path of a capture, of any length, or a file or Signal with missing samples.
    `linearise` is as for `read`. The other arguments are those of `recover`.
    """
    target, std_path = Path(path), Path(std) if std else None
    for output in filter(None, (target, std_path)):
        formats.check_writable(output)
    check_outputs(True, target, std_path, inputs=[None if isinstance(source, Source) else Path(source)])
    if not isinstance(source, Source):
        source = open_source(Path(source), Options(no_linearise=not linearise))
    about = source.about if isinstance(source, Timed) else source
    settings = {"method": method, "profile": profile_for(profile, about.rate), "jobs": jobs, **options}
    pieces: Iterable[Recovery]
    if isinstance(source, Timed):
        length, pieces = source.length, [recover_scattered(source.samples, source.length, **settings)]
    elif isinstance(source, Capture):
        length, pieces = (
            source.reader.scan().length,
            recovered(source.grid(), **{"noise": source.header.noise} | settings),
        )
    else:
        about, length, pieces = _with_gaps_marked(source), len(source.data), recovered([source.data], **settings)
    return write_recovery(target, pieces, about, std_path, length, progress or ignore)
