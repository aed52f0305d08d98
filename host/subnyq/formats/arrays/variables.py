"""Finds the signal, its rate and its markers among the named arrays of a MAT or NPZ file."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from subnyq.formats import clocks, descriptions, timebase
from subnyq.formats.damage import damaged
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
_NUMERIC_KINDS = "iufbc"  # of a NumPy type

Arrays = dict[str, np.ndarray]


class _Rate(NamedTuple):
    """A rate in Hz, if one was found, and the variable that gave it."""

    hertz: float | None = None
    variable: str = ""


def columns(path: Path, name: str, array: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Returns an array as (samples, channels), and their labels.

    The longer side is taken for time. A complex column becomes two: its real and its imaginary part.
    """
    if array.dtype.kind not in _NUMERIC_KINDS or not array.ndim or array.squeeze().ndim > 2:
        raise SubnyqError(
            f"{path} holds a {array.dtype} array of shape {array.shape}; save numbers as (samples, channels)"
        )
    table = array if array.ndim == 2 else array.squeeze()
    if table.ndim < 2:
        table = table.reshape(-1, 1)
    elif table.shape[1] > table.shape[0] > 0:
        table = table.T
    length, channels = table.shape
    limits.check(path, length, channels)
    labels = [f"{name}{at}" for at in range(channels)] if channels > 1 else [name]
    if table.dtype.kind != "c":
        return np.array(table, float), labels
    part_labels = [f"{label} {part}" for label in labels for part in ("real", "imag")]
    return np.array(table, complex, order="C").view(float), part_labels


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in _NUMERIC_KINDS


def _last_field(name: str) -> str:
    return name.rpartition(".")[2]


def _matching(pattern: re.Pattern[str], arrays: Arrays) -> list[str]:
    """Returns the names that match the pattern, once their structure and their unit are left out."""
    names = []
    for name in arrays:
        stem, _ = quantities.split_name(_last_field(name))
        if pattern.fullmatch(stem):
            names.append(name)
    return names


def _rate_in(found: dict[str, Any], name: str, pattern: re.Pattern[str], default: quantities.Unit) -> float | None:
    """Returns the rate that a variable of one number gives, if its name matches the pattern and its unit is clear."""
    structure, _, field = name.rpartition(".")
    stem, unit = quantities.split_name(field)
    if not pattern.fullmatch(stem):
        return None
    # Testlab's x_values has a label for its unit, which is not of time if the values are a spectrum.
    testlab_unit = found.get(f"{structure}.quantity.label", "s")
    if str(np.squeeze(testlab_unit)) != "s":
        return None
    value = float(found[name].real.item())
    try:
        rate = quantities.stated_rate(f"{value:.17e}", unit, default)
    except quantities.Unclear:
        return None
    return float(f"{rate:.15g}")


def _stated_rates(found: dict[str, Any], scalars: Arrays, signal_names: list[str], has_times: bool) -> dict[float, str]:
    """Returns each rate that the clearest variables give, with its variable's name."""
    structures = {name.split(".")[0] for name in signal_names}
    for pattern, default in _RATES:
        if has_times and not default.is_rate:  # times outrank a step, which may be a simulation's
            continue
        rates = {}
        for name in scalars:
            rate = _rate_in(found, name, pattern, default)
            if rate is not None:
                rates[name] = rate
        if rates:
            # A variable in the same structure as the signal outranks the others.
            beside_signal = [name for name in rates if name.split(".")[0] in structures]
            return {rates[name]: name for name in beside_signal or rates}
    return {}


def _only_rate(path: Path, rates: dict[float, str], options: ReadOptions) -> _Rate:
    """Returns the one rate that is stated. Several are refused, unless the user has given the rate."""
    if len(rates) == 1:
        return _Rate(*rates.popitem())
    if len(rates) > 1 and options.rate is None:
        listed = ", ".join(f"{rate:g}" for rate in sorted(rates))
        raise SubnyqError(f"{path} states several rates ({listed}); choose with `rate`")
    return _Rate()


def _own_signal(path: Path, found: dict[str, Any], options: ReadOptions) -> Signal | None:
    """Returns the signal of a file that subnyq wrote, if its description still fits."""
    if DESCRIPTION not in found or "data" not in found or options.variable not in (None, "data"):
        return None
    if not _is_numeric(found["data"]):
        raise damaged(path, "its data are not numbers")
    data = np.asarray(found["data"], float)
    stored = descriptions.parse(path, str(np.squeeze(found[DESCRIPTION])))
    if stored.shape != data.shape:
        warn(f"{path} has changed shape since subnyq wrote it, so its labels and markers are lost")
        return None
    options.account.rate_from = "the description that subnyq stored"
    return signal_of(stored.description(path), data)


def _signal_names(path: Path, series: Arrays, variable: str | None) -> list[str]:
    """Returns the names of the arrays that hold the signal: the user's choice, or else the long ones."""
    if not series:
        raise SubnyqError(f"{path} is empty of numeric arrays; save the signal as (samples, channels)")
    remedy = f"choose with `variable`, from: {', '.join(series)}"
    if variable:
        names = [name.strip() for name in variable.split(",")]
        if not set(names) <= set(series):
            raise SubnyqError(f"{path} has no array {variable}; {remedy}")
        return names
    not_signals = _matching(_TRIGGER, series) + _matching(_TIME, series)
    lengths = {name: max(array.shape) for name, array in series.items() if name not in not_signals}
    longest = max(lengths.values(), default=0)
    names = [name for name, length in lengths.items() if 10 * length > longest]
    if len(names) == 1:
        return names
    shapes = {series[name].squeeze().shape for name in names}
    if shapes != {(longest,)}:
        raise SubnyqError(f"{path} holds several arrays; {remedy}")
    warn(f"{path} has arrays of one length, read as channels ({', '.join(names[:8])}); choose with `variable`")
    return names


def _side_by_side(path: Path, series: Arrays, names: list[str]) -> tuple[np.ndarray, list[str]]:
    """Returns the named arrays as one table of (samples, channels), and its labels."""
    tables = []
    labels = []
    for name in names:
        table, its_labels = columns(path, name, series[name])
        tables.append(table)
        labels += its_labels
    if len({len(table) for table in tables}) > 1:
        raise SubnyqError(f"{', '.join(names)} differ in length; choose arrays of one length with `variable`")
    return np.hstack(tables), labels


def _clock(path: Path, parallel: Arrays, stated_rate: float | None, options: ReadOptions) -> clocks.Clock | None:
    """Returns the clock of the first array of times. Times that make no sense are ignored if the rate is known."""
    names = _matching(_TIME, parallel)
    if not names:
        return None
    name = names[0]
    unit_in_name = _TIME.sub("", _last_field(name), count=1).strip("_")
    unit = quantities.time_unit(unit_in_name)
    known_rate = stated_rate or options.rate
    times = parallel[name].astype(float)
    try:
        return clocks.from_numbers(path, name, times, options.time_unit or unit, [known_rate or 0])
    except SubnyqError:
        if not known_rate:
            raise
        return None


def _roles(signal_names: list[str], others: Arrays, parallel: Arrays) -> dict[str, str]:
    """Returns what became of each array."""
    roles = dict.fromkeys(signal_names, "signal") | dict.fromkeys(others, "dropped")
    roles |= dict.fromkeys(_matching(_TIME, parallel), "time")
    roles |= dict.fromkeys(_matching(_TRIGGER, parallel), "markers")
    return roles


def _carrier(scalars: Arrays) -> float | None:
    """Returns the first variable that is named like a Doppler probe's frequency, and is ultrasound in Hz."""
    for name in _matching(_CARRIER, scalars):
        hertz = float(scalars[name].real.item())
        if 1e5 <= hertz <= 1e8:
            return hertz
    return None


def to_signal(path: Path, found: dict[str, Any], options: ReadOptions) -> Signal:
    """Makes a signal of a file's variables. A structure's fields are named `structure.field`."""
    own = _own_signal(path, found, options)
    if own:
        return own
    scalars = {name: value for name, value in found.items() if _is_numeric(value) and value.size == 1}
    series = {name: value for name, value in found.items() if _is_numeric(value) and value.size > 1}
    names = _signal_names(path, series, options.variable)
    data, labels = _side_by_side(path, series, names)
    others = {name: array for name, array in series.items() if name not in names}
    parallel = {name: array.ravel() for name, array in others.items() if array.size == len(data)}  # a value a sample

    rates = _stated_rates(found, scalars, names, has_times=bool(_matching(_TIME, parallel)))
    stated = _only_rate(path, rates, options)
    clock = _clock(path, parallel, stated.hertz, options)
    if clock:
        table = np.column_stack([data, *(array.real for array in parallel.values())])
        measured_rate, _, table = timebase.on_grid(path, clock, table, options, stated.hertz)
        data = table[:, : len(labels)]
        parallel = dict(zip(parallel, table.T[len(labels) :], strict=True))
        stated = _Rate(timebase.agreed(path, stated.hertz, measured_rate, options), stated.variable or clock.name)
    rate = options.rate_of(path, stated.hertz)

    roles = _roles(names, others, parallel)
    options.account.note(list(roles.items()), f"the variable {stated.variable!r}")
    dropped = [name for name, role in roles.items() if role == "dropped"]
    if dropped and not options.variable:
        warn(f"{path} also holds {', '.join(dropped[:8])}, which was not read; choose with `variable`")
    markers = []
    for name in _matching(_TRIGGER, parallel):
        markers += trigger_markers(parallel[name], rate)
    return Signal(data, rate, labels, markers=markers, carrier=_carrier(scalars))


def beside_data(about: Description) -> dict[str, Any]:
    """Returns the variables that are stored next to `data`, for other programs and for this one."""
    return {"fs": about.rate, DESCRIPTION: descriptions.to_json(about)}
