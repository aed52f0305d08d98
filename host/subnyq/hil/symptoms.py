"""Compares runs with what their ADC was fed, and says what is wrong and why."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subnyq.capture import adc
from subnyq.hil import causes, frames
from subnyq.hil.measurement import Run
from subnyq.hil.projections import wrong_projections
from subnyq.hil.trace import GROSS, Trace
from subnyq.sampling.adaptive import Rule
from subnyq.support.errors import SubnyqError, unmarked

_RATE_TOLERANCE = 5e-5  # relative
_CLOCK_JITTER_US = 20  # of the two frames' clocks that give the rate


class _Finding(NamedTuple):
    """A fault in words, with the figures that show it."""

    cause: str
    evidence: str = ""
    channel: int | None = None  # if it is one channel's


def _traces(run: Run) -> list[Trace]:
    """Returns a trace of each channel that was fed and has a sample."""
    traces = [Trace(run, channel) for channel in range(run.channels)]
    return [trace for trace in traces if len(trace.rows)]


def _finding(trace: Trace, cause: str) -> _Finding:
    """Gives a cause the count of the wrong samples, and the first of them, as its evidence."""
    first = trace.wrong_rows[0]
    evidence = (
        f"{len(trace.wrong_rows)} of {len(trace.rows)} samples of {trace.run.capture.labels[trace.channel]} are wrong; "
        f"point {first} is {round(trace.values[first])} for {round(trace.expected[first])}"
    )
    return _Finding(cause, evidence, trace.channel)


def _clock_faults(run: Run) -> list[_Finding]:
    """Checks the rate that the frames' own times give."""
    timing = run.contents.timing
    if not timing.rate:
        return []
    error = timing.rate / run.settings.rate - 1
    slack = _RATE_TOLERANCE + (_CLOCK_JITTER_US + timing.worst_lateness_us) / max(timing.elapsed_us, 1)
    if abs(error) <= slack * (1 + len(run.contents.gaps)):
        return []
    evidence = f"the frames' times give {timing.rate:.6g} Hz for {run.settings.rate:g}"
    return [_Finding(causes.describe_clock_error(error), evidence)]


def _projection_faults(run: Run) -> list[_Finding]:
    return [_Finding(cause, channel=channel) for channel, cause in wrong_projections(run).items()]


def _faults_between_channels(faulty: Sequence[Trace]) -> list[_Finding]:
    """Looks for the faults that move samples from one channel into another."""
    if len(faulty) > 1 and len(faulty) == faulty[0].run.channels:
        cause = causes.displaced(faulty)
        if cause:
            return [_finding(trace, cause) for trace in faulty]
    findings = []
    for trace in faulty:
        crossing = causes.crossed_pins(trace)
        if crossing is None:
            continue
        pins = trace.run.settings.pins
        both_are_wrong = any(other.channel == crossing.source for other in faulty)
        cause = causes.SWAPPED if both_are_wrong else "a channel is converted from another's pin"
        evidence = f"the signal of GP{pins[crossing.source]} arrives as that of GP{pins[crossing.arrival]}"
        findings.append(_Finding(cause, evidence, trace.channel))
    return findings


def _faulty_under_the_rule(run: Run) -> list[Trace]:
    """Returns an adaptive run's faulty channels, each up to every frame's first wrong sample. Other runs have none."""
    rule = run.settings.schedule
    if not isinstance(rule, Rule):
        return []
    return [trace for trace in _traces(frames.up_to_first_faults(run, rule)) if trace.is_faulty]


def _repeats(traces: Sequence[Trace]) -> list[_Finding]:
    findings = []
    for trace in traces:
        if cause := causes.repeated(trace):
            findings.append(_finding(trace, cause))
    return findings


def _faults_of_one_channel(trace: Trace) -> list[_Finding]:
    """Looks for the known fault that explains a channel's wrong samples."""
    if cause := causes.of_the_whole_channel(trace):
        return [_finding(trace, cause)]
    replayed = [other for other in _faulty_under_the_rule(trace.run) if other.channel == trace.channel]
    if repeats := _repeats(replayed):
        return repeats
    if cause := causes.of_some_samples(trace):
        return [_finding(trace, cause)]
    return []


def _faults_of_unplaced_frames(run: Run) -> list[_Finding]:
    """Says why frames that arrived intact could not be laid on the grid."""
    count = frames.count_unplaced(run)
    if not count:
        return []
    if run.settings.payload == "fourier":
        return [_Finding("the board's Fourier coefficients are not those of any samples", f"in {count} place(s)")]
    if frames.any_unreadable(run):
        return [_Finding("the samples are packed wrongly", f"{count} intact frame(s) cannot be read")]
    evidence = f"{count} intact frame(s) do not fit the schedule"
    if not isinstance(run.settings.schedule, Rule):
        return [_Finding(frames.miscounted(run) or "the board's schedule is not the host's", evidence)]
    changed = _faulty_under_the_rule(run)
    if repeats := _repeats(changed):
        return repeats
    cause = None if changed else frames.miscounted(run)
    if cause is None:
        cause = "the board's adaptive rule is not the host's, or samples are changed or dropped after it has seen them"
    return [_Finding(cause, evidence)]


def _faults_of_rounding(run: Run) -> list[_Finding]:
    """Checks a rounded run against its bound. Rounding hides the marks by which a fault's cause is told."""
    findings = []
    for trace in _traces(run):
        rounding = run.settings.rounding[trace.channel]
        fed = trace.expected[trace.rows]
        if rounding.is_corrected and not run.tolerance:  # it was fed the ADC's own codes
            fed = adc.linearise(fed)
        errors = np.abs(trace.values[trace.rows] - fed)
        is_over = errors > rounding.bound + GROSS * run.tolerance
        if is_over.any():
            evidence = f"{is_over.sum()} of {len(errors)} are, by up to {errors.max() - rounding.bound:.3g} codes"
            findings.append(_Finding("samples are further from the input than max_error", evidence, trace.channel))
    unplaced = frames.count_unplaced(run)
    if unplaced:
        findings.append(_Finding("the samples are coded wrongly", f"{unplaced} intact frame(s) cannot be read"))
    return findings


def _findings(runs: Sequence[Run]) -> list[_Finding]:
    """Returns the faults of the first kind that has any, since a fault of one kind shows as the later kinds too."""
    findings = [finding for run in runs for finding in _clock_faults(run)]
    if findings:
        return findings
    if runs[0].settings.payload == "projection":
        return [finding for run in runs for finding in _projection_faults(run)]
    if runs[0].settings.rounding:
        return [finding for run in runs for finding in _faults_of_rounding(run)]

    traces = [trace for run in runs for trace in _traces(run)]
    faulty = [trace for trace in traces if trace.is_faulty]
    findings = _faults_between_channels(faulty)
    if findings:
        return findings
    findings = [finding for trace in faulty for finding in _faults_of_one_channel(trace)]
    if not findings:
        findings = [finding for run in runs for finding in _faults_of_unplaced_frames(run)]
    if not findings:
        findings = [_finding(trace, "the samples are not those of the input") for trace in faulty]

    for trace in traces:
        if trace.is_faulty:
            continue
        if bits := causes.stuck_bits(trace):  # so low a bit that noise hides its error
            findings.append(_Finding(causes.describe_stuck_bits(bits), channel=trace.channel))
    return findings


def of_samples(*runs: Run) -> list[str]:
    """Returns a sentence for each fault of the samples that arrived. A frame that was lost, and is a gap, is not one.

    Several `runs` are of one configuration, each with another of its channels on the loopback.
    """
    by_cause: dict[str, list[_Finding]] = {}
    for finding in _findings(runs):
        by_cause.setdefault(finding.cause, []).append(finding)
    fed_channels: set[int] = set()
    for run in runs:
        fed_channels.update(np.flatnonzero(~np.isnan(run.expected).all(axis=0)))

    sentences = []
    for cause, findings in by_cause.items():
        channels = sorted({finding.channel for finding in findings if finding.channel is not None})
        sentence = cause
        if 0 < len(channels) < len(fed_channels):
            sentence += ", on " + " and ".join(runs[0].capture.labels[channel] for channel in channels)
        if findings[0].evidence:
            sentence += f" ({findings[0].evidence})"
        sentences.append(sentence)
    return sentences


def of_losses(run: Run) -> str:
    """Says where a run's frames were lost, and whether the board or the link lost them."""
    progress = run.progress
    if progress.breaks:
        cause = "the board reset or ended its run early, or its port went away"
    elif run.settings.sensor and run.warnings:
        cause = unmarked(SubnyqError(run.warnings[0]))
    elif progress.flagged and not progress.overruns:
        cause = f"the ADC flagged {progress.flagged} conversion(s) as errors"
    elif progress.overruns >= progress.lost_frames:
        cause = "the board overran: a conversion was late, or the host did not read in time"
    else:
        cause = "the board reported no overrun, so the link or the firmware dropped them"
    first_point = run.contents.gaps[0][0] if run.contents.gaps else 0
    return f"{progress.lost_frames} frame(s) were lost, the first at {first_point / run.settings.rate:.3f} s; {cause}"
