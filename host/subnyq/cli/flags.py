"""Turns the Python parameters that a message of the library names into the flags that the user typed.

The library writes a parameter in backticks, with or without a value: `max_miss`, `ratio=1` or `force=True`.
"""

import re
from typing import Any

from subnyq.support.errors import PARAMETER

# Each parameter whose flag is not simply its name with dashes.
RENAMED = {
    "start_s": "--start",
    "stop_s": "--stop",
    "window_s": "--window",
    "length_s": "--length",
    "every_s": "--every",
    "probe_hz": "--probe",
    "angle_deg": "--angle",
    "markers": "--events",
    "sample_bits": "--bits",
    "micropython": "--uf2",
}
_known_flags: set[str] = set()


def register(command: Any) -> None:
    """Notes the flags of a command and of its subcommands. Only those are ever put in a parameter's place."""
    for parameter in command.params:
        _known_flags.update(parameter.opts)
    for subcommand in getattr(command, "commands", {}).values():
        register(subcommand)


def _as_flag(match: re.Match[str]) -> str:
    name = match["name"]
    value = match["value"]
    flag = RENAMED.get(name, "--" + name.replace("_", "-"))
    if value == "False":
        flag = "--no-" + flag.removeprefix("--")
    if flag not in _known_flags:  # then it is a user's own text, such as a label
        return match[0]
    if value in (None, "True", "False"):
        return flag
    unquoted = value.strip("'\"")
    return f"{flag} {unquoted}"


def translated(text: str) -> str:
    """Returns the text with a flag in the place of each parameter."""
    return PARAMETER.sub(_as_flag, text)
