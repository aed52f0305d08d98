"""A case is a signal, the options to record it with, and limits. This reads and checks a user's file of them."""

import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Annotated, Any, cast, get_args

import numpy as np
from msgspec import Meta, Struct, defstruct

from subnyq import files
from subnyq.board import presets
from subnyq.board.options import BoardOptions
from subnyq.board.toml_tables import Boolean, Number, Text, WholeNumber, checked, is_of_kind, read_toml
from subnyq.capture.adc import check_chip
from subnyq.files.profiles import profile_for
from subnyq.formats.options import ReadOptions
from subnyq.hil.outcomes import FIGURES
from subnyq.live.options import RecordOptions, load_inputs
from subnyq.model.signal import Signal
from subnyq.recovery.options import RecoveryOptions
from subnyq.sampling.adaptive import ADAPTIVE
from subnyq.sensors import chips
from subnyq.sensors.simulation import check_clock
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, unmarked
from subnyq.support.paths import check_readable
from subnyq.support.versions import check_version

VERSION = 1
# These belong to the file format. They follow neither `record` nor the built-in presets, or baselines would not hold.
_DEFAULT_SCHEME = "jittered"
_DEFAULT_RATIO = 0.5
_PRESET_RATIOS = {"ultrasonic": 0.2, "acoustic-emission": 0.1}  # whose grids are too fast for the default ratio

_FileName = Annotated[str, Meta(description="a file's name")]
_FromZero = Annotated[float, Meta(ge=0, description="a number from 0 up")]
_OneOrSeveral = Annotated[int | str | list[int | str], Meta(description="a number, a name or a list")]
_Version = Annotated[int, Meta(ge=1)]
_Tables = Annotated[list[dict[str, Any]], Meta(min_length=1)]


@dataclass(frozen=True)
class Case:
    """One recording to make on a target, and the limits that its figures must meet."""

    name: str
    signal: Signal
    options: BoardOptions
    limits: dict[str, float] = field(default_factory=dict)  # by the names of `FIGURES`
    recovery: RecoveryOptions = field(default_factory=RecoveryOptions)
    attachment: bytes = b""  # the codec, as the capture stores it
    chip: str | None = None  # whose ADC is imitated, on a target whose own is ideal
    clock: float | None = None  # of a digital sensor's model, over its nominal rate
    loopback: bool = False  # even on a target that could be fed directly
    fast: bool = True  # whether a virtual board runs as fast as the host reads


class _OwnKeys(Struct):
    """The keys of a [[case]] that are neither `BoardOptions` nor limits."""

    name: Text | None = None
    signal: _FileName | None = None
    start: _FromZero = 0  # seconds of the signal to skip
    method: Text = "auto"
    profile: _FileName | None = None
    jobs: WholeNumber | None = None
    virtual_adc: Text | None = None
    virtual_clock: Number | None = None
    no_linearise: Boolean = False
    fast: Boolean = True
    loopback: Boolean = False
    variable: Text | None = None
    decimal: Text | None = None
    encoding: Text | None = None
    time_unit: Text | None = None
    empty_rows: Text | None = None


def _kind_in_toml(annotation: Any) -> Any:
    """Returns the kind of TOML value that stands for an option with this annotation."""
    members = set(get_args(annotation) or [annotation])
    if os.PathLike[str] in members:
        return _FileName
    if {int, str} <= members:
        return _OneOrSeveral
    (member,) = members - {type(None)}
    return {float: Number, int: WholeNumber, str: Text, bool: Boolean}[member]


_OPTION_KEYS = [(option.name, _kind_in_toml(option.type), None) for option in fields(BoardOptions)]
_LIMIT_KEYS = [(f"max_{figure}", _FromZero, None) for figure in FIGURES]
_CaseTable = cast(type[_OwnKeys], defstruct("CaseTable", _OPTION_KEYS + _LIMIT_KEYS, bases=(_OwnKeys,)))
KEYS = frozenset(_CaseTable.__struct_fields__)
# The options of `record` that name its board or its outputs, which the harness chooses itself.
_BOARD_AND_CAPTURE = {"output", "port", "virtual", "timeout", "reconnect"}
_NOT_FOR_A_CASE = ({option.name for option in fields(RecordOptions)} | _BOARD_AND_CAPTURE) - KEYS


def _as_in_toml(table: dict[str, Any]) -> dict[str, Any]:
    """Spells each key with underscores, and turns Python code's paths and NumPy numbers into TOML's types."""
    given = {}
    for key, value in table.items():
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        elif isinstance(value, np.generic):
            value = value.item()
        given[key.replace("-", "_")] = value
    return given


def _checked(given: dict[str, Any]) -> _OwnKeys:
    for key in given:
        if key in _NOT_FOR_A_CASE:
            raise SubnyqError(f"{key} is an option of record that a case cannot use; leave it out")
    return checked(given, _CaseTable, "it")


def _file(folder: Path, name: str) -> Path:
    """Returns the path of a file that a case names, with the separators of any system, once it is known to exist."""
    path = folder / name.replace("\\", "/")
    check_readable(path)
    return path


def _read_signal(keys: _OwnKeys, folder: Path, rate: float | None) -> tuple[Signal, str]:
    """Returns the signal in the case's file, and that file's name without its suffix."""
    if keys.signal is None:
        raise SubnyqError('it names no signal; add a line such as signal = "swallow.wav"')
    path = _file(folder, keys.signal)
    reading = ReadOptions(
        fallback_rate=rate,
        variable=keys.variable,
        decimal=keys.decimal,
        encoding=keys.encoding,
        time_unit=keys.time_unit,
        empty_rows=keys.empty_rows,
    )
    return files.load(path, reading), path.stem


def _from_start(signal: Signal, start: float) -> Signal:
    """Drops the first `start` seconds of a signal."""
    if not start:
        return signal
    if start >= signal.duration:
        raise SubnyqError(f"start is {start:g} s, and the signal lasts {signal.duration:g} s; give an earlier one")
    return signal.crop(start, signal.duration)


def _sampling_defaults(options: dict[str, Any]) -> dict[str, Any]:
    """Returns the scheme and the ratio of a case that does not name them. A user's preset file may state either."""
    if "max_miss" in options:  # which takes the ratio's place, and which only one scheme has
        return {"scheme": ADAPTIVE}
    built_in = options.get("preset")
    stated: dict[str, Any] = {}
    if isinstance(built_in, Path):
        stated = presets.read_file(built_in)
        built_in = stated.get("preset")
    ratio = _DEFAULT_RATIO
    if built_in and options.get("timestamps") != "none":
        ratio = _PRESET_RATIOS.get(built_in.lower(), _DEFAULT_RATIO)
    is_digital = bool(built_in) and str(built_in).lower() in chips.by_name()
    if "max_error" in options or "max_error" in stated or is_digital:  # each of which alone keeps every point
        ratio = 1
    return {"scheme": stated.get("scheme", _DEFAULT_SCHEME), "ratio": stated.get("ratio", ratio)}


def _count_or_labels(channels: str) -> int | list[str]:
    """Reads `channels` as the command does: "2" is a count, and "X, Z" is two labels."""
    if channels.isdecimal():
        return int(channels)
    return [name.strip() for name in channels.split(",")]


def _board_options(given: dict[str, Any], folder: Path) -> BoardOptions:
    """Makes the board's options from the checked keys of a case."""
    options = {option.name: given[option.name] for option in fields(BoardOptions) if option.name in given}
    if "codec" in options:
        options["codec"] = _file(folder, options["codec"])
    if presets.is_file(options.get("preset", "")):
        options["preset"] = _file(folder, options["preset"])
    if isinstance(options.get("channels"), str):
        options["channels"] = _count_or_labels(options["channels"])
    if given.get("no_linearise"):
        options["linearise"] = False
    return BoardOptions(**(_sampling_defaults(options) | options))


def _check_length(options: BoardOptions, signal: Signal) -> None:
    """Refuses a duration that is too long to check, since the whole recording is then held in memory."""
    if not options.duration:
        return
    points = options.duration * (options.rate or signal.rate)
    count = options.channel_count or len(signal.labels)
    limits.check_grid(f"a duration of {options.duration:g} s has", points, count, "give a shorter one")


def _limits(given: dict[str, Any]) -> dict[str, float]:
    """Returns the limit on each figure that has one. No frame may be lost unless the case allows it."""
    by_figure: dict[str, float] = {"lost_frames": 0}
    for figure in FIGURES:
        if f"max_{figure}" in given:
            by_figure[figure] = given[f"max_{figure}"]
    return by_figure


def case_from(table: dict[str, Any], folder: Path) -> Case:
    """Makes a case from the keys of one [[case]]. Its files are relative to `folder`, and are read now.

    Python code may give a `Signal` in place of the signal's file.
    """
    given = _as_in_toml(table)
    signal = given.pop("signal") if isinstance(given.get("signal"), Signal) else None
    keys = _checked(given)
    default_name = "case"
    if signal is None:
        signal, default_name = _read_signal(keys, folder, given.get("rate"))

    inputs = load_inputs(_board_options(given, folder), _from_start(signal, keys.start))
    assert inputs.played is not None
    _check_length(inputs.options, inputs.played)
    if keys.virtual_adc is not None:
        check_chip(keys.virtual_adc)
    if keys.virtual_clock is not None:
        check_clock(keys.virtual_clock)
    profile_path = None if keys.profile is None else _file(folder, keys.profile)
    profile = profile_for(profile_path, inputs.options.rate or inputs.played.rate)
    return Case(
        name=keys.name or default_name,
        signal=inputs.played,
        options=inputs.options,
        limits=_limits(given),
        recovery=RecoveryOptions(method=keys.method, profile=profile, jobs=keys.jobs),
        attachment=inputs.attachment,
        chip=keys.virtual_adc,
        clock=keys.virtual_clock,
        loopback=keys.loopback,
        fast=keys.fast,
    )


def _case_tables(path: Path) -> list[dict[str, Any]]:
    """Returns the keys of each [[case]] in a file, once the rest of the file has been checked."""
    top = read_toml(path)
    if not is_of_kind(top.get("version"), _Version):
        raise SubnyqError(f"{path} does not state its version; start it with the line version = {VERSION}")
    check_version(path, top["version"], VERSION)
    stray = sorted(top.keys() - {"version", "case"})
    if stray:
        raise SubnyqError(f"{path} has {stray[0]!r} outside any case; start each case with the line [[case]]")
    if not is_of_kind(top.get("case"), _Tables):
        raise SubnyqError(f"{path} has no list of cases; start each with the line [[case]]")
    return top["case"]


def read_cases(path: Path) -> list[Case]:
    """Reads and checks every case in a TOML file, with the files that they name."""
    cases: list[Case] = []
    for number, table in enumerate(_case_tables(path), 1):
        try:
            case = case_from(table, path.parent)
        except SubnyqError as error:
            raise SubnyqError(f"{path}, case {table.get('name', number)!r}: {unmarked(error)}") from None
        if any(case.name == other.name for other in cases):
            raise SubnyqError(f"{path} has two cases named {case.name!r}; give each a name of its own")
        cases.append(case)
    return cases
