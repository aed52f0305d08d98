"""A case is a signal, the options to record it with, and limits. This reads and checks a user's file of them."""

import difflib
import math
import os
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from subnyq import files
from subnyq.board import presets
from subnyq.board.options import BoardOptions
from subnyq.capture.adc import check_chip
from subnyq.files.profiles import profile_for
from subnyq.formats.options import ReadOptions
from subnyq.hil.outcomes import FIGURES
from subnyq.live.options import load_inputs
from subnyq.model.signal import Signal
from subnyq.recovery.options import RecoveryOptions
from subnyq.sampling.adaptive import ADAPTIVE
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, unmarked
from subnyq.support.paths import check_readable

VERSION = 1
# These belong to the file format. They follow neither `record` nor the built-in presets, or baselines would not hold.
_DEFAULT_SCHEME = "jittered"
_DEFAULT_RATIO = 0.5
_PRESET_RATIOS = {"ultrasonic": 0.2, "acoustic-emission": 0.1}  # whose grids are too fast for the default ratio
_NUMBER, _WHOLE, _TEXT, _FLAG = (
    ((int, float), "a number"),
    (int, "a whole number"),
    (str, "text"),
    (bool, "true or false"),
)
_FILE, _LISTED = ((str, os.PathLike), "a file's name"), ((int, str, list), "a number, a name or a list")
_READING = dict.fromkeys(("variable", "decimal", "encoding", "time_unit", "empty_rows"), _TEXT)
_KEYS: dict[str, tuple[Any, str]] = {
    "name": _TEXT,
    "signal": ((str, os.PathLike, Signal), _FILE[1]),
    **dict.fromkeys(("scheme", "timestamps", "method", "virtual_adc", "back_end"), _TEXT),
    **dict.fromkeys(("preset", "codec", "profile"), _FILE),
    **dict.fromkeys(("start", "duration", "rate", "ratio", "max_miss", *(f"max_{name}" for name in FIGURES)), _NUMBER),
    **dict.fromkeys(("seed", "jobs"), _WHOLE),
    **dict.fromkeys(("stagger", "linearise", "no_linearise", "fast", "loopback"), _FLAG),
    **dict.fromkeys(("channels", "pins", "marker_pin"), _LISTED),
    **_READING,
}
# The options of `record` that name its board or its outputs, which the harness does itself.
_NOT_FOR_A_CASE = "output port virtual recover live lsl classifier every probe angle force timeout reconnect"


@dataclass(frozen=True)
class Case:
    name: str
    signal: Signal
    options: BoardOptions
    limits: dict[str, float] = field(default_factory=dict)  # by the names of `FIGURES`
    recovery: RecoveryOptions = field(default_factory=RecoveryOptions)
    attachment: bytes = b""
    chip: str | None = None  # whose ADC is imitated, on a target whose own is ideal
    loopback: bool = False  # even on a target that could be fed directly
    fast: bool = True  # a virtual board


def _checked(table: dict[str, Any]) -> dict[str, Any]:
    given = {key.replace("-", "_"): value for key, value in table.items()}
    for key, value in given.items():
        if key in _NOT_FOR_A_CASE.split():
            raise SubnyqError(f"{key} is an option of record that a case cannot use; leave it out")
        if key not in _KEYS:
            likely = difflib.get_close_matches(key, _KEYS, 1)
            raise SubnyqError(f"the key {key!r} is unknown; use {likely[0] if likely else ', '.join(_KEYS)}")
        kinds, wanted = _KEYS[key]
        items = value if isinstance(value, list) else []
        if (
            not isinstance(value, kinds)
            or isinstance(value, bool) != (kinds is bool)
            or not all(type(item) in (int, str) for item in items)
            or (isinstance(value, float) and math.isnan(value))
        ):
            raise SubnyqError(f"{key} is {value!r}; give {wanted}")
        if key.startswith(("max_", "start")) and value < 0:
            raise SubnyqError(f"{key} is {value!r}; give a number from 0 up")
    if "signal" not in given:
        raise SubnyqError('it names no signal; add a line such as signal = "swallow.wav"')
    return given


def _sampling_defaults(given: dict[str, Any]) -> dict[str, Any]:
    """The scheme and the ratio of a case that does not name them. A user's own preset file may state either."""
    built_in = given.get("preset")
    stated: dict[str, Any] = {}
    if isinstance(built_in, Path) and built_in.suffix.lower() == ".toml":
        presets.load(os.fspath(built_in))  # which checks the file
        stated = presets.read_toml(built_in)
        built_in = stated.get("preset")
    if "max_miss" in given:  # which takes the ratio's place, and which only one scheme has
        return {"scheme": ADAPTIVE}
    ratio = _DEFAULT_RATIO
    if built_in and given.get("timestamps") != "none":
        ratio = _PRESET_RATIOS.get(os.fspath(built_in).lower(), _DEFAULT_RATIO)
    return {"scheme": stated.get("scheme", _DEFAULT_SCHEME), "ratio": stated.get("ratio", ratio)}


def case_from(table: dict[str, Any], folder: Path) -> Case:
    """From the keys of one [[case]]. Its files are relative to `folder`, and are read now."""
    given = _checked(table)
    for key in ("signal", "codec", "profile", "preset"):
        if isinstance(given.get(key), _FILE[0]) and (key != "preset" or str(given[key]).lower().endswith(".toml")):
            check_readable(path := folder / str(given[key]).replace("\\", "/"))
            given[key] = path
    signal = source = given["signal"]
    if isinstance(source, Path):
        reading: dict[str, Any] = {key: given.get(key) for key in _READING}
        signal = files.load(source, ReadOptions(fallback_rate=given.get("rate"), **reading))
    signal = files.load(signal)
    if start := given.get("start"):
        if start >= signal.duration:
            raise SubnyqError(f"start is {start:g} s, and the signal lasts {signal.duration:g} s; give an earlier one")
        signal = signal.crop(start, signal.duration)
    if isinstance(channels := given.get("channels"), str):
        given["channels"] = int(channels) if channels.isdecimal() else [name.strip() for name in channels.split(",")]
    options = {entry.name: given[entry.name] for entry in fields(BoardOptions) if entry.name in given}
    inputs = load_inputs(BoardOptions(**_sampling_defaults(given) | options), signal)
    request = inputs.options
    played = inputs.played
    assert played is not None
    if request.duration:  # which is all held in memory, to be checked
        points = request.duration * (request.rate or played.rate)
        count = request.channel_count or len(played.labels)
        limits.check_grid(f"a duration of {request.duration:g} s has", points, count, "give a shorter one")
    if "virtual_adc" in given:
        check_chip(given["virtual_adc"])
    profile = profile_for(given.get("profile"), request.rate or played.rate)
    recovery = RecoveryOptions(method=given.get("method", "auto"), profile=profile, jobs=given.get("jobs"))
    return Case(
        given.get("name") or (source.stem if isinstance(source, Path) else "case"),
        played,
        replace(request, linearise=False) if given.get("no_linearise") else request,
        {"lost_frames": 0} | {name: given[f"max_{name}"] for name in FIGURES if f"max_{name}" in given},
        recovery,
        inputs.attachment,
        given.get("virtual_adc"),
        given.get("loopback", False),
        given.get("fast", True),
    )


def read_cases(path: Path) -> list[Case]:
    check_readable(path)
    top = presets.read_toml(path)
    if type(version := top.get("version")) is not int or version < 1:
        raise SubnyqError(f"{path} does not state its version; start it with the line version = {VERSION}")
    if version > VERSION:
        raise SubnyqError(f"{path} has version {version}, newer than this program's; upgrade subnyq")
    tables = top.get("case")
    if stray := sorted(set(top) - {"version", "case"}):
        raise SubnyqError(f"{path} has {stray[0]!r} outside any case; start each case with the line [[case]]")
    if not (tables and isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        raise SubnyqError(f"{path} has no list of cases; start each with the line [[case]]")
    cases: list[Case] = []
    for number, table in enumerate(tables, 1):
        try:
            case = case_from(table, path.parent)
        except SubnyqError as error:
            raise SubnyqError(f"{path}, case {table.get('name', number)!r}: {unmarked(error)}") from None
        if any(case.name == other.name for other in cases):
            raise SubnyqError(f"{path} has two cases named {case.name!r}; give each a name of its own")
        cases.append(case)
    return cases
