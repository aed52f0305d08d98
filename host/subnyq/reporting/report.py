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
from subnyq.detection.detector import DetectorOptions, detect, long_enough, spans_to_recover
from subnyq.detection.partial_recovery import PartlyRecovered, partly_recovered
from subnyq.files.captures import CaptureInput, codec_note, is_capture
from subnyq.files.folders import captures_in, is_folder
from subnyq.files.profiles import profile_for
from subnyq.files.spooling import trust_warnings
from subnyq.formats.spool import Spool
from subnyq.model.holes import joined
from subnyq.model.recording import Recording, Streamed, reporting_progress, selection
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.metrics import errors_over
from subnyq.recovery.options import RecoveryOptions
from subnyq.reporting.folder_page import write_folder_page
from subnyq.reporting.page import write_page
from subnyq.reporting.plot_data import RecoveredCapture, spans_to_show
from subnyq.reporting.verdict import Verdict
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Output, Outputs
from subnyq.support.progress import Progress, ignore, in_stages

_MOST_RECOVERED_WHOLE = 1 << 24  # values, which are 14 minutes of two channels at 10 kHz
_STAGES = (1, 1, 4, 4)  # the shares of the time that a longer one takes to examine, sift, recover, and search and draw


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


def _verdict(
    capture: Capture, source: PartlyRecovered, errors: dict[str, np.ndarray], failures: Sequence[str]
) -> Verdict:
    """Judges a recovery, whose description has the capture's dead and clipped spans."""
    about = source.about
    if capture.header.payload == "projection":
        estimated_prdn = None
        warnings = [f"{codec_note(capture)} The error is not known"]
    else:
        estimated_prdn = about.credible(source.stored.estimate.prdn)
        every_channel = list(range(len(about.labels)))
        warnings = list(trust_warnings(about.labels, source.stored, every_channel))
        warnings += _input_problems(capture.reader.path)
        warnings += condition.notes(about)
    events = None
    if long_enough(about):
        events = [
            (event.attributes["start"], event.attributes["end"]) for event in detect(source, DetectorOptions()).events
        ]
    share = source.stored.data.length / about.length
    return Verdict(estimated_prdn, errors, warnings, events=events, failures=failures, recovered_share=share)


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
    """Recovers an open capture and writes its page. `failures` are a regression run's, and lead the verdict.

    A long one with no reference is recovered only around its events, and where the page shows its samples.
    """
    truth = None if reference is None else _matched_reference(reference, capture)
    length = capture.about.length
    is_long = truth is None and length * len(capture.labels) > _MOST_RECOVERED_WHOLE
    examining, sifting, recovering, drawing = in_stages(progress, length, *(_STAGES if is_long else (0, 0, 1, 0)))
    about = condition.examined(reporting_progress(capture, examining)).about
    examined = Streamed(lambda: about, capture.grid)
    spans = np.array([[0, length]])
    if is_long:
        near_events = spans_to_recover(reporting_progress(examined, sifting), DetectorOptions())
        spans = joined(np.vstack([near_events, spans_to_show(about, detail)]))

    folder = page.path.parent
    with ExitStack() as stack:
        source = stack.enter_context(partly_recovered(examined, spans, options, recovering, folder))
        original = None
        errors = {}
        if truth is not None:
            original = stack.enter_context(closing(Spool(len(capture.labels), folder)))
            for piece in truth.grid():
                original.append(piece)
            errors = errors_over(zip(original.grid(), source.stored.data.grid(), strict=True))

        verdict = _verdict(capture, source, errors, failures)
        capture.warn_of_damage()
        drawing(1, 2)
        method = options.method if options.profile is None else f"{options.method} with a profile"
        write_page(page, RecoveredCapture(capture, source, reference=original), method, verdict, detail)
        drawing(2, 2)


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
        Or a folder of them, for one page with their overview along the clock.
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
    if is_folder(capture):
        if reference is not None or len(detail) or profile is not None or method != "auto" or not linearise:
            raise SubnyqError(f"{capture} is a folder, whose page is an overview; give those options with one capture")
        captures = captures_in(capture)
        with Outputs(force, captures) as outputs:
            write_folder_page(outputs.reserve(path), Path(capture), captures, outputs, progress or ignore)
        return
    with Outputs(force, [capture, reference, profile]) as outputs:
        page = outputs.reserve(path)
        opened = _open_capture(Path(capture), linearise)
        options = RecoveryOptions(method=method, profile=profile_for(profile, opened.rate), jobs=jobs)
        write_report(page, opened, options, reference=reference, detail=detail, progress=progress or ignore)
