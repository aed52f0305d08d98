"""What a capture holds, as plain values for printing."""

from collections.abc import Iterable
from typing import Any

from subnyq.capture import layout
from subnyq.capture.file import Capture
from subnyq.capture.layout import Header
from subnyq.capture.reader import Contents
from subnyq.model.markers import Gap, Marker, Span
from subnyq.sampling.adaptive import Rule
from subnyq.sampling.fixed import Schedule


def marker_rows(markers: Iterable[Marker]) -> list[dict[str, Any]]:
    """Gives a row for each marker but the gaps. An instant's duration is None."""
    return [
        {"time_s": float(marker.time), "text": marker.text, "duration_s": float(marker.duration) or None}
        for marker in markers
        if not isinstance(marker, Gap)
    ]


def span_rows(markers: Iterable[Marker], kind: type[Span]) -> list[dict[str, Any]]:
    """Gives a row for each span of that kind. A span of one channel names it."""
    rows = []
    for span in markers:
        if isinstance(span, kind):
            row: dict[str, Any] = {"start_s": float(span.time), "duration_s": float(span.duration)}
            if span.channel is not None:
                row["channel"] = span.channel
            rows.append(row)
    return rows


def of_capture(capture: Capture) -> dict[str, Any]:
    """Gives the facts of a capture whose grid has been read to its end, in the order in which they are shown."""
    header = capture.header
    plan = header.schedule
    contents = capture.reader.contents
    facts: dict[str, Any] = {"format": f"subnyq capture, version {capture.reader.version}"}
    facts |= _source_facts(header)
    facts["rate_hz"] = header.rate
    facts["samples"] = contents.length
    facts["duration_s"] = contents.length / header.rate
    facts["payload"] = header.payload
    facts |= _schedule_facts(capture)
    if header.max_error is not None:
        facts["max_error"] = header.max_error
    facts["seed"] = None if header.payload == "fourier" else plan.seed
    facts["frames"] = contents.timing.frames
    if contents.damaged_bytes or contents.repaired_bytes:
        facts["damaged_bytes"] = contents.damaged_bytes
        facts["repaired_bytes"] = contents.repaired_bytes
    if header.source.get("board") != "none":
        facts |= _board_facts(contents)
    facts["channels"] = _channel_rows(header)
    if isinstance(plan, Rule) and plan.earn:  # the rule of protocol 2 cannot tell
        facts["budget_ran_out"] = [
            {"start_s": start, "duration_s": duration} for start, duration in capture.budget_ran_out
        ]
    markers = capture.markers
    facts["gaps"] = span_rows(markers, Gap)
    facts["markers"] = marker_rows(markers)
    return facts


def _source_facts(header: Header) -> dict[str, Any]:
    """Gives what is known of the board, of the probe and of when the recording began."""
    facts: dict[str, Any] = {}
    for key in ("board", "back_end", "interpreter", "firmware"):
        if key in header.source:
            facts[key] = header.source[key]
    if header.sensor:
        facts["sensor"] = header.sensor.get("chip")
        facts |= {key: header.sensor.get(key) for key in ("bus", "range_g", "nominal_rate_hz")}
    if header.adc:
        correction = "corrected" if header.linearised else "not corrected"
        facts["adc"] = f"{header.adc}, {correction}"
    if header.started:
        facts["started"] = header.started
    if "uptime_us" in header.source:  # it was logged
        facts["started"] = header.started or None
        if layout.is_number(header.source["uptime_us"]):
            facts["uptime_s"] = header.source["uptime_us"] / 1e6
    if "drift_ppm" in header.source:
        facts["clock_drift_ppm"] = header.source["drift_ppm"]
    if header.carrier:
        facts["probe_hz"] = header.carrier
    return facts


def _schedule_facts(capture: Capture) -> dict[str, Any]:
    """Gives the scheme and the ratio. An adaptive capture's ratio is the one that it spent, outside its gaps."""
    plan = capture.header.schedule
    facts: dict[str, Any] = {"scheme": plan.scheme}
    if isinstance(plan, Schedule):
        if plan.stagger:
            facts["scheme"] += " (staggered)"
        facts["ratio"] = plan.ratio
        if plan.spacing > 1:
            facts["least_spacing"] = plan.spacing
        return facts
    lost_points = sum(stop - start for start, stop in capture.gaps)
    values = (capture.reader.contents.length - lost_points) * plan.channels
    facts["ratio"] = round(capture.kept / max(values, 1), 6)
    if plan.earn:  # or it aimed at a quality, with no budget
        facts["budget"] = plan.ratio
    return facts


def _board_facts(contents: Contents) -> dict[str, Any]:
    """Gives how well the board kept time, and what it lost."""
    timing = contents.timing
    return {
        "measured_rate_hz": timing.rate,
        "mean_lateness_us": round(timing.mean_lateness_us, 2),
        "worst_lateness_us": timing.worst_lateness_us,
        "overruns": contents.overruns,
        "flagged_conversions": contents.flagged,
        "breaks": len(contents.breaks),
    }


def _channel_rows(header: Header) -> list[dict[str, Any]]:
    """Gives each channel's label and unit and, if it is known, how long after the first channel it is converted."""
    rows = []
    for index, channel in enumerate(header.channels):
        row: dict[str, Any] = {"label": channel.label, "unit": channel.unit}
        if header.skew_s:
            row["offset_us"] = round(1e6 * index * header.skew_s, 4)
        rows.append(row)
    return rows
