"""Finds the signal, its rate and its markers among the named arrays of a MAT or NPZ file."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from subnyq.formats import clocks, descriptions, timebase
from subnyq.formats.options import ReadOptions
from subnyq.formats.triggers import trigger_markers
from subnyq.model import quantities
from subnyq.model.description import Description
from subnyq.model.signal import Signal, signal_of
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn

DESCRIPTION = "subnyq"
_RATES = (  # the names of a rate or a step, the clearest first, each with the unit that it has if it gives none
    (re.compile(r"f_?s|prf|s_?r|sfreq|s_?rate|sampl(e|ing)_?(rate|freq(uency)?)", re.I), quantities.HERTZ),
    (re.compile(r"dt|t_?interval|increment|time_?step|sampl(e|ing)_?(interval|period)", re.I), quantities.SECOND),
    (re.compile(r"rate|freq(uency)?", re.I), quantities.HERTZ),  # as likely a shaft's or a stimulus's
)
_CARRIER = re.compile(r"f_?(0|c|dop|demod)|(probe|carrier|cent(er|re)|transmit)(_?(freq(uency)?|hz))?", re.I)
_TRIGGER = re.compile(r"trig(gers?)?|stim(ulus)?|markers?|events?", re.I)
_TIME = re.compile(r"time_?stamps?|times?|t", re.I)


def columns(path: Path, name: str, array: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """(samples, channels) and their labels, taking the longer side for time. A complex column becomes its two parts."""
    if array.dtype.kind not in "iufbc" or not array.ndim or array.squeeze().ndim > 2:
        raise SubnyqError(
            f"{path} holds a {array.dtype} array of shape {array.shape}; save numbers as (samples, channels)"
        )
    table = array if array.ndim == 2 else array.squeeze()
    table = table.reshape(-1, 1) if table.ndim < 2 else table.T if table.shape[1] > table.shape[0] > 0 else table
    limits.check(path, *table.shape)
    labels = [f"{name}{at}" for at in range(table.shape[1])] if table.shape[1] > 1 else [name]
    if table.dtype.kind != "c":
        return np.array(table, float), labels
    parts = [f"{label} {part}" for label in labels for part in ("real", "imag")]
    return np.array(table, complex, order="C").view(float), parts


def _matching(pattern: re.Pattern[str], arrays: dict[str, np.ndarray]) -> list[str]:
    return [name for name in arrays if pattern.fullmatch(quantities.split_name(name.rsplit(".", 1)[-1])[0])]


def _rate_in(found: dict[str, Any], name: str, pattern: re.Pattern[str], default: quantities.Unit) -> float | None:
    """The rate that a variable of one number gives, if its name is of that pattern and its unit is clear."""
    structure, _, field = name.rpartition(".")
    stem, unit = quantities.split_name(field)
    value = float(found[name].real.item())
    # Testlab's x_values has a label for its unit, which is not of time if the values are a spectrum.
    if pattern.fullmatch(stem) and np.squeeze(found.get(f"{structure}.quantity.label", "s")) == "s":
        with suppress(quantities.Unclear):
            return float(f"{quantities.stated_rate(f'{value:.17e}', unit, default):.15g}")
    return None


def _stated_rates(found: dict[str, Any], scalars: list[str], arrays: list[str], timed: bool) -> dict[float, str]:
    """The rates in the clearest variables, with their names. Times outrank a step, which may be a simulation's."""
    for pattern, default in _RATES:
        rates = {name: rate for name in scalars if (rate := _rate_in(found, name, pattern, default)) is not None}
        if rates and (default.is_rate or not timed):
            # A variable in the same structure as an array outranks the others.
            structures = {array.split(".")[0] for array in arrays}
            own = [name for name in rates if name.split(".")[0] in structures]
            return {rates[name]: name for name in own or rates}
    return {}


def to_signal(path: Path, found: dict[str, Any], options: ReadOptions) -> Signal:
    """A structure's fields are named `structure.field`."""
    if DESCRIPTION in found and "data" in found and options.variable in (None, "data"):
        data = np.asarray(found["data"], float)
        if about := descriptions.from_json(str(np.squeeze(found[DESCRIPTION])), data.shape):
            options.account.rate_from = "the description that subnyq stored"
            return signal_of(about, data)
        warn(f"{path} has changed shape since subnyq wrote it, so its labels and markers are lost")
    numbers = {
        name: value for name, value in found.items() if isinstance(value, np.ndarray) and value.dtype.kind in "iufbc"
    }
    series = {name: value for name, value in numbers.items() if value.size > 1}
    if options.variable:
        names = [name.strip() for name in options.variable.split(",")]
    else:
        aside = _matching(_TRIGGER, series) + _matching(_TIME, series)
        longest = max((max(value.shape) for name, value in series.items() if name not in aside), default=0)
        names = [name for name, value in series.items() if name not in aside and 10 * max(value.shape) > longest]
    if not series:
        raise SubnyqError(f"{path} is empty of numeric arrays; save the signal as (samples, channels)")
    several = len(names) > 1 and not options.variable
    alike = several and len({series[name].squeeze().shape for name in names}) == 1 == series[names[0]].squeeze().ndim
    if alike:
        warn(f"{path} has arrays of one length, read as channels ({', '.join(names[:8])}); choose with `variable`")
    if not names or not set(names) <= set(series) or (several and not alike):
        cause = f"has no array {options.variable}" if options.variable else "holds several arrays"
        raise SubnyqError(f"{path} {cause}; choose with `variable`, from: {', '.join(series)}")
    tables, their_labels = zip(*(columns(path, name, series.pop(name)) for name in names), strict=True)
    if len({len(table) for table in tables}) > 1:
        raise SubnyqError(f"{', '.join(names)} differ in length; choose arrays of one length with `variable`")
    data = np.hstack(tables)
    labels = [label for each in their_labels for label in each]
    alongside = {name: value.ravel() for name, value in series.items() if value.size == len(data)}

    scalars = [name for name, value in numbers.items() if value.size == 1]
    rates = _stated_rates(found, scalars, names, timed=bool(_matching(_TIME, alongside)))
    if len(rates) > 1 and options.rate is None:
        raise SubnyqError(
            f"{path} states several rates ({', '.join(f'{r:g}' for r in sorted(rates))}); choose with `rate`"
        )
    stated, rate_from = rates.popitem() if len(rates) == 1 else (None, "")
    if times := _matching(_TIME, alongside):
        unit = quantities.time_unit(_TIME.sub("", times[0].rsplit(".", 1)[-1], count=1).strip("_"))
        known = stated or options.rate
        values = alongside[times[0]].astype(float)
        try:
            clock = clocks.from_numbers(path, times[0], values, options.time_unit or unit, [known or 0])
        except SubnyqError:
            if not known:
                raise
        else:
            table = np.column_stack([data, *(each.real for each in alongside.values())])
            measured, _, table = timebase.on_grid(path, clock, table, options, stated)
            data = table[:, : len(labels)]
            alongside = dict(zip(alongside, table.T[len(labels) :], strict=True))
            stated = timebase.agreed(path, stated, measured, options)
            rate_from = rate_from or times[0]
    rate, used = options.rate_of(path, stated), {"time": _TIME, "markers": _TRIGGER}
    fates = {name: role for role, pattern in used.items() for name in _matching(pattern, alongside)}
    fates = dict.fromkeys(names, "signal") | {name: fates.get(name, "dropped") for name in series}
    options.account.note(list(fates.items()), f"the variable {rate_from!r}")
    if not options.variable and (dropped := [name for name, role in fates.items() if role == "dropped"]):
        warn(f"{path} also holds {', '.join(dropped[:8])}, which was not read; choose with `variable`")
    markers = [marker for name in _matching(_TRIGGER, alongside) for marker in trigger_markers(alongside[name], rate)]
    carriers = [float(numbers[name].real.item()) for name in _matching(_CARRIER, numbers) if name in scalars]
    return Signal(data, rate, labels, markers=markers, carrier=next((hz for hz in carriers if 1e5 <= hz <= 1e8), None))


def beside_data(about: Description) -> dict[str, Any]:
    """What is stored next to `data`, for other programs and for this one."""
    return {"fs": about.rate, DESCRIPTION: descriptions.to_json(about)}
