"""The box that opens a report, and says how far its recovery can be trusted."""

import html
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from subnyq.capture.file import Capture
from subnyq.model.description import Description, local_time
from subnyq.model.markers import Gap
from subnyq.support.errors import unmarked

MOST_NAMED = 4  # channels that are listed one by one
_MOST_WARNINGS = 12
_LONGEST_TEXT = 400
_GOOD_PRDN = 10.0  # the most for a green box, in percent; it is also the default target of evaluate


class Verdict(NamedTuple):
    """What was found out about a recovery."""

    estimated_prdn: np.ndarray | None  # of each channel; NaN where it is not known, and None for a codec
    errors: dict[str, np.ndarray]  # against the reference, if there is one
    warnings: list[str]
    events: list[tuple[float, float]] | None  # each one's start and end; None if it is too short to look for any
    failures: Sequence[str] = ()  # of a regression run's case
    recovered_share: float = 1  # of the recording, which is all that the estimated error is of


def _percentages(labels: Sequence[str], values: np.ndarray) -> str:
    """Words each channel's percentage, or their range if there are many."""
    if np.isnan(values).all():
        return "Not known"
    if len(labels) > MOST_NAMED:
        return f"{np.fmin.reduce(values):.3g}% to {np.fmax.reduce(values):.3g}%"
    figures = ["not known" if np.isnan(value) else f"{value:.3g}%" for value in values]
    return ", ".join(f"{figure} on {label:.40}" for label, figure in zip(labels, figures, strict=True))


def _large_error_warning(labels: Sequence[str], verdict: Verdict) -> str | None:
    """Warns of the measured error if that is large, or else of the estimated one if that is."""
    for kind, prdn in (("measured", verdict.errors.get("prdn")), ("estimated", verdict.estimated_prdn)):
        if prdn is None:
            continue
        is_large = prdn > _GOOD_PRDN
        if is_large.any():
            figures = _percentages(list(compress(labels, is_large)), prdn[is_large])
            return (
                f"The {kind} error is {figures}, which is over {_GOOD_PRDN:g}%, so do not rely on the waveform's "
                "detail. Keep more of the signal to lower it"
            )
    return None


def _capture_warnings(capture: Capture) -> Iterator[str]:
    """Yields what went wrong in the sampling or in the file."""
    contents = capture.reader.contents
    if any(sampling.aliased for sampling in capture.header.samplings()):
        yield (
            "The sampling is uniform, so an alias cannot be ruled out and the error is not known. "
            "The error bars hold only if the signal has nothing above half the mean sampling rate"
        )
    if not contents.ended:
        yield "The capture was cut short"
    if contents.damaged_bytes:
        yield f"The capture has {contents.damaged_bytes} damaged bytes"
    if contents.repaired_bytes:
        yield f"The capture has {contents.repaired_bytes} damaged byte(s) that were repaired in reading"
    if contents.flagged:
        yield f"The ADC flagged {contents.flagged} conversion(s) as errors, and they are left out"
    if contents.breaks:
        yield f"The board restarted {len(contents.breaks)} time(s), so later times are the computer's estimate"
    shortages = capture.budget_ran_out
    if shortages:
        seconds = sum(duration for _, duration in shortages)
        yield (
            f"The budget ran out {len(shortages)} time(s), for {seconds:.3g} s in all. "
            "There the rule wanted more conversions than it was allowed, and the plots are shaded yellow"
        )


def _warnings(capture: Capture, verdict: Verdict) -> list[str]:
    """Returns every warning as a sentence with no full stop, the gravest first."""
    warnings = []
    large_error = _large_error_warning(capture.labels, verdict)
    if large_error:
        warnings.append(large_error)
    warnings += _capture_warnings(capture)
    for text in verdict.warnings:
        if text.startswith(("almost ", "most ")):  # any other may begin with a label, whose case must stay
            text = text[0].upper() + text[1:]
        warnings.append(unmarked(text))
    return warnings


def _gaps_in_words(gaps: Sequence[Gap]) -> str:
    if not gaps:
        return "None"
    words = f"{len(gaps)}, of {sum(gap.duration for gap in gaps):.3g} s in all, filled by estimates"
    labels = list(dict.fromkeys(gap.channel for gap in gaps))  # None stands for every channel
    if None not in labels and len(labels) <= MOST_NAMED:
        words += ", only in " + ", ".join(f"{label:.40}" for label in labels)
    return words


def _events_in_words(events: Sequence[object] | None) -> str:
    if events is None:
        return "Too short to look for any"
    if not events:
        return "None found"
    return f"{len(events)} found"


def duration_in_words(seconds: float) -> str:
    """Words a length of time, as 12.5 s or 3 h 07 min."""
    if seconds < 600:
        return f"{seconds:.4g} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"


def when_in_words(about: Description) -> str:
    words = duration_in_words(about.duration)
    return f"{words}, from {local_time(about.start):%Y-%m-%d %H:%M:%S}" if about.start else words


def box(lines: Sequence[tuple[str, str]], warnings: Sequence[str], *, is_doubtful: bool) -> str:
    """Returns the HTML of a box of terms with their texts, and of the first warnings."""
    terms = "".join(f"<dt>{name}</dt><dd>{html.escape(text)}</dd>" for name, text in lines)
    items = "".join(f"<li>{html.escape(text[:_LONGEST_TEXT])}.</li>" for text in warnings[:_MOST_WARNINGS])
    style = "doubtful" if warnings or is_doubtful else ""
    return f'<div id="verdict" class="{style}"><dl>{terms}</dl><ul>{items}</ul></div>'


def verdict_box(capture: Capture, verdict: Verdict) -> str:
    """Returns the box as HTML. It is green only if there is no failure, gap or warning."""
    gaps = capture.about.gaps
    warnings = _warnings(capture, verdict)
    lines = [("Failed", text[:_LONGEST_TEXT]) for text in verdict.failures]
    lines.append(("Recorded", when_in_words(capture.about)))
    if verdict.estimated_prdn is None:
        lines.append(("Estimated error", "Not known for a codec"))
    else:
        words = _percentages(capture.labels, verdict.estimated_prdn)
        if verdict.recovered_share < 1:
            words += f", in the {100 * verdict.recovered_share:.2g}% of the recording that was recovered for this page"
        lines.append(("Estimated error", words))
    if verdict.errors:
        lines.append(("Measured error", _percentages(capture.labels, verdict.errors["prdn"])))
    lines.append(("Gaps", _gaps_in_words(gaps)))
    if capture.reader.contents.breaks:
        lines.append(("Breaks", str(len(capture.reader.contents.breaks))))
    lines.append(("Events", _events_in_words(verdict.events)))
    lines.append(("Warnings", str(len(warnings)) if warnings else "None"))

    return box(lines, warnings, is_doubtful=bool(gaps or verdict.failures))
