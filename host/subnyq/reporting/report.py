"""A capture's report: recovers it, then writes the page."""

import math
import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from subnyq import condition, files
from subnyq.accuracy import comparing
from subnyq.capture.file import Capture
from subnyq.capture.health import Health
from subnyq.codec.opening import open_capture
from subnyq.detection import detector
from subnyq.files.captures import codec_note
from subnyq.files.profiles import profile_for
from subnyq.files.recovering import Spooled, doubts, spooled
from subnyq.formats.spool import Spool
from subnyq.model.recording import Recording, selection
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.metrics import errors_over
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.pieces import recover_pieces
from subnyq.recovery.result import Recovery
from subnyq.reporting.page import write_page
from subnyq.reporting.verdict import Verdict
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Output, Outputs
from subnyq.support.progress import Progress, ignore


def _truth_for(capture: Recording, reference: Recording) -> Recording:
    """The reference's channels, in the capture's order and units."""
    about, truth = capture.about, reference.about
    fits = truth.length == about.length and comparing.rates_agree(truth, about)
    pairs = comparing.pairs_of(reference, capture) if fits else None
    if pairs is None or len(pairs) < len(about.channels):
        raise SubnyqError(
            f"the reference is not {about.length} samples of {', '.join(about.labels[:8])} at {about.rate:g} Hz; "
            "give the signal that was recorded"
        )
    chosen = selection(reference, [at for at, _ in sorted(pairs, key=lambda pair: pair[1])])
    chosen.about.warn_if_recovered("a reference")
    return comparing.in_units_of(chosen, about)


def _verdict(capture: Capture, examined: Recording, result: Spooled, errors: dict[str, np.ndarray]) -> Verdict:
    about, estimated, problems = examined.about, None, []
    if capture.header.payload != "projection":
        raw = Capture(capture.reader.path, linearise=False)
        health, estimated = Health(raw.header), about.credible(result.estimate.prdn)
        for _, piece in raw.covered():
            health.add(piece)
        problems = [*doubts(about.labels, result, list(range(len(about.labels)))), *health.problems(final=True)]
        problems += condition.notes(about)
    else:
        problems = [f"{codec_note(capture.reader.path)} The error is not known"]
    events = None
    if detector.long_enough(about):
        found = detector.detect(examined, map(Recovery, result.data.grid(), result.std.grid()))
        events = [(event.start, event.end) for event in found.events]
    return Verdict(estimated, errors, problems, events)


def report(
    path: str | os.PathLike[str],
    capture: str | os.PathLike[str],
    *,
    reference: files.Source | None = None,
    detail: Sequence[float] = (),
    method: str = "auto",
    profile: Profile | str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    linearise: bool = True,
    progress: Progress | None = None,
    force: bool = False,
) -> None:
    """Writes a self-contained HTML page about a capture of any length.

    Parameters
    ----------
    path : path
        The page to write.
    capture : path
    reference : Signal or path, optional
        The full-rate original, to measure the errors against. Its channels are matched as in `compare`.
    detail : sequence of float
        Times, in seconds, around which a long page keeps single samples.
    method, profile, jobs, linearise, progress, force
        As for `recover_file`.

    Examples
    --------
    >>> subnyq.report("x.html", "x.snq", reference="swallow.wav")
    """
    if not all(map(math.isfinite, detail)):
        raise SubnyqError("detail has a time that is not finite; give seconds from the start")
    with Outputs(force, [capture, reference, profile]) as outputs:
        page = outputs.reserve(path)
        opened = open_capture(Path(capture), linearise=linearise)
        write_report(page, opened, reference, detail, method=method, profile=profile, jobs=jobs, progress=progress)


def write_report(
    page: Output,
    opened: Capture,
    reference: files.Source | None,
    detail: Sequence[float] = (),
    failures: Sequence[str] = (),
    *,
    method: str = "auto",
    profile: Profile | str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> None:
    """`failures` are a regression run's, and lead the verdict."""
    truth = None if reference is None else _truth_for(opened, files.recovered(files.open(reference)))
    options = RecoveryOptions(method=method, profile=profile_for(profile, opened.rate), jobs=jobs)
    pieces = recover_pieces(opened.grid(), options.allowing_for(opened.header.samplings()))
    with ExitStack() as stack:
        result = stack.enter_context(spooled(pieces, opened, page.path.parent, progress or ignore, keep_std=True))
        opened.warn_of_damage()
        original, errors = None, {}
        if truth:
            original = stack.enter_context(closing(Spool(len(opened.labels), page.path.parent)))
            for piece in truth.grid():
                original.append(piece)
            errors = errors_over(zip(original.grid(), result.data.grid(), strict=True))
        how = method + " with a profile" * bool(profile)
        examined = condition.examined(opened)
        verdict = _verdict(opened, examined, result, errors)._replace(failures=failures)
        write_page(page, opened, examined.about, how, result.data, result.std, original, verdict, detail)
