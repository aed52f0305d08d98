"""A capture's report: recovers it, judges the recovery, and writes the page."""

import math
import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from subnyq import condition, files
from subnyq.accuracy import matching
from subnyq.capture.file import Capture
from subnyq.capture.health import Health
from subnyq.detection import detector
from subnyq.files.captures import CaptureInput, codec_note, is_capture
from subnyq.files.profiles import profile_for
from subnyq.files.spooling import Spooled, spooled, trust_warnings
from subnyq.formats.spool import Spool
from subnyq.model.recording import Recording, selection
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.metrics import errors_over
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.pieces import recover_pieces
from subnyq.recovery.result import Recovery
from subnyq.reporting.page import write_page
from subnyq.reporting.plot_data import RecoveredCapture
from subnyq.reporting.verdict import Verdict
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Output, Outputs
from subnyq.support.progress import Progress, ignore


def _open_capture(path: Path, linearise: bool) -> Capture:
    """Opens a capture, and refuses a file of any other format unread."""
    stored = files.open(path, files.ReadOptions(linearise=linearise)) if is_capture(path) else None
    if not isinstance(stored, CaptureInput):
        raise SubnyqError(f"{path} is not a subnyq capture; give a file made by subnyq record or subnyq sample")
    return stored.capture


def _matched_reference(reference: files.Source, capture: Capture) -> Recording:
    """Opens the reference, with the capture's channels in the capture's order and units."""
    truth = files.recovered(files.open(reference))
    about = capture.about
    pairs = None
    if truth.about.length == about.length and matching.rates_agree(truth.about, about):
        pairs = matching.pair_channels(truth, capture)
    if pairs is None or len(pairs) < len(about.channels):
        raise SubnyqError(
            f"the reference is not {about.length} samples of {matching.listed(about.labels)} at {about.rate:g} Hz; "
            "give the signal that was recorded"
        )
    pairs.sort(key=lambda pair: pair.recovered)
    truth = selection(truth, [pair.reference for pair in pairs])
    truth.about.warn_if_recovered("a reference")
    return matching.in_units_of(truth, about)


def _input_problems(path: Path) -> list[str]:
    """Returns what a capture's uncorrected codes show to be wrong at the ADC's inputs."""
    raw = Capture(path, linearise=False)
    health = Health(raw.header)
    for _, piece in raw.covered():
        health.add(piece)
    return list(health.problems(final=True))


def _events(examined: Recording, result: Spooled) -> list[tuple[float, float]] | None:
    """Returns each event's start and end in seconds, or None if the recording is too short to look for any."""
    if not detector.long_enough(examined.about):
        return None
    pieces = (Recovery(data, std) for data, std in zip(result.data.grid(), result.std.grid(), strict=True))
    return [(event.start, event.end) for event in detector.detect(examined, pieces).events]


def _verdict(
    capture: Capture, examined: Recording, result: Spooled, errors: dict[str, np.ndarray], failures: Sequence[str]
) -> Verdict:
    """Judges a recovery. `examined` is the capture with its dead and clipped spans marked."""
    about = examined.about
    path = capture.reader.path
    if capture.header.payload == "projection":
        estimated_prdn = None
        warnings = [f"{codec_note(capture)} The error is not known"]
    else:
        estimated_prdn = about.credible(result.estimate.prdn)
        every_channel = list(range(len(about.labels)))
        warnings = list(trust_warnings(about.labels, result, every_channel))
        warnings += _input_problems(path)
        warnings += condition.notes(about)
    return Verdict(estimated_prdn, errors, warnings, events=_events(examined, result), failures=failures)


def write_report(
    page: Output,
    capture: Capture,
    options: RecoveryOptions,
    *,
    reference: files.Source | None = None,
    detail: Sequence[float] = (),
    failures: Sequence[str] = (),
    progress: Progress = ignore,
) -> None:
    """Recovers an open capture and writes its page. `failures` are a regression run's, and lead the verdict."""
    truth = None if reference is None else _matched_reference(reference, capture)
    pieces = recover_pieces(capture.grid(), options.allowing_for(capture.header.samplings()))
    folder = page.path.parent
    with ExitStack() as stack:
        result = stack.enter_context(spooled(pieces, capture, folder, progress, keep_std=True))
        capture.warn_of_damage()

        original = None
        errors = {}
        if truth is not None:
            original = stack.enter_context(closing(Spool(len(capture.labels), folder)))
            for piece in truth.grid():
                original.append(piece)
            errors = errors_over(zip(original.grid(), result.data.grid(), strict=True))

        examined = condition.examined(capture)
        verdict = _verdict(capture, examined, result, errors, failures)
        method = options.method if options.profile is None else f"{options.method} with a profile"
        recovered = RecoveredCapture(capture, examined.about, data=result.data, std=result.std, reference=original)
        write_page(page, recovered, method, verdict, detail)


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
    if not all(math.isfinite(time) for time in detail):
        raise SubnyqError("`detail` has a time that is not finite; give seconds from the start")
    with Outputs(force, [capture, reference, profile]) as outputs:
        page = outputs.reserve(path)
        opened = _open_capture(Path(capture), linearise)
        options = RecoveryOptions(method=method, profile=profile_for(profile, opened.rate), jobs=jobs)
        write_report(page, opened, options, reference=reference, detail=detail, progress=progress or ignore)
