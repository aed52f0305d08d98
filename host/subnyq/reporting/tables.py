"""The HTML tables that close a report: errors, timing and settings."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np

from subnyq.capture.file import Capture
from subnyq.reporting.verdict import MOST_NAMED, Verdict

_MOST_ROWS = 256
_LONGEST_CELL = 200
_UNITS = {"hz": "Hz", "us": "µs", "s": "s"}  # by the last word of a fact's key
_NAMES = {"adc": "ADC", "rate_hz": "Grid rate (Hz)", "samples": "Grid points", "ratio": "Share converted"}
_TIMING_PREFIXES = ("measured", "mean", "worst", "overruns", "breaks", "frames")  # of the facts' keys
_ERROR_HEADINGS = {"cc": "CC (%)", "prd": "PRD (%)", "prdn": "PRDN (%)", "rmse": "RMSE", "maxerr": "MAXERR"}


def _cell_text(value: Any) -> str:
    if value is None:
        return "unknown"
    if not isinstance(value, float):
        return str(value)[:_LONGEST_CELL]
    if 1e5 <= abs(value) < 1e9:  # a rate reads better with no exponent
        return f"{value:.0f}"
    return f"{value:.6g}"


def _row(tag: str, values: Sequence[Any]) -> str:
    cells = "".join(f"<{tag}>{html.escape(_cell_text(value))}</{tag}>" for value in values)
    return f"<tr>{cells}</tr>"


def html_table(rows: Sequence[Sequence[Any]], headings: Sequence[str] = ()) -> str:
    """Returns a table of any values, which stay text."""
    head = _row("th", headings) if headings else ""
    body = "".join(_row("td", values) for values in rows)
    return f"<table>{head}{body}</table>"


def _heading_of(key: str) -> str:
    """Turns a fact's key into words: "worst_lateness_us" becomes "Worst lateness (µs)"."""
    if key in _NAMES:
        return _NAMES[key]
    words = key.replace("_", " ").capitalize()
    name, _, last_word = words.rpartition(" ")
    if last_word in _UNITS:
        return f"{name} ({_UNITS[last_word]})"
    return words


def _fact_rows(facts: dict[str, Any], *, timing: bool) -> list[tuple[str, Any]]:
    """Returns the facts that are single values: either those about timing, or all the others."""
    return [
        (_heading_of(key), value)
        for key, value in facts.items()
        if not isinstance(value, list) and key.startswith(_TIMING_PREFIXES) == timing
    ]


def timing_table(facts: dict[str, Any]) -> str:
    """Tabulates a capture's measured rate, lateness and losses."""
    return html_table(_fact_rows(facts, timing=True))


def settings_table(facts: dict[str, Any], method: str) -> str:
    """Tabulates how a capture was recorded and recovered."""
    return html_table([*_fact_rows(facts, timing=False), ("Method", method)])


def errors_table(capture: Capture, verdict: Verdict) -> str:
    """Tabulates each channel's estimated error, and its measured errors if there is a reference."""
    fields: dict[str, Any] = {"Channel": capture.labels, "Unit": capture.units}
    if verdict.estimated_prdn is not None:
        fields["Estimated PRDN (%)"] = [None if np.isnan(prdn) else prdn for prdn in verdict.estimated_prdn.round(2)]
    for name, values in verdict.errors.items():
        fields[_ERROR_HEADINGS[name]] = values
    if len(capture.labels) <= MOST_NAMED:  # a column for each channel fits a phone
        headings, *rows = ([name, *values] for name, values in fields.items())
        return html_table(rows, headings)
    row_for_each_channel = list(zip(*fields.values(), strict=True))
    return html_table(row_for_each_channel[:_MOST_ROWS], list(fields))
