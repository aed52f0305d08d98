"""Expands wildcards in the names of files, and a leading ~, which the shells of Windows leave to the program.

typer's own expansion takes every word for a file's name: a file dma.csv would change the meaning of `--only "DMA*"`,
and `run[1].wav` would read `run1.wav`.
"""

import glob
import os
from pathlib import Path
from typing import Any


def _matches(word: str) -> list[str]:
    """Returns the files that a word matches, in order. As in a POSIX shell, a pattern with no match stays as it is."""
    if not ("*" in word or "?" in word) or os.path.lexists(word):
        return [word]
    found = sorted(glob.glob(word.replace("[", "[[]"), recursive=True))
    # A name that begins with a dash must not be taken for an option.
    return [os.path.join(os.curdir, name) if name.startswith("-") else name for name in found] or [word]


def _from_home(word: str) -> str:
    """Expands a ~ that stands alone. Excel's own files have names such as ~$log.xlsx, which must stay."""
    return os.path.expanduser(word) if Path(word).parts[:1] == ("~",) else word


def _takes_value(command: Any, word: str) -> bool:
    options = (parameter for parameter in command.params if parameter.param_type_name == "option")
    return any(word in option.opts and not option.is_flag for option in options)


def expand(command: Any, words: list[str]) -> list[str]:
    """Expands the `words` that follow the name of typer's `command`. The value of an option is never a wildcard."""
    expanded = []
    is_value = False
    for word in map(_from_home, words):
        if is_value:
            expanded.append(word)
            is_value = False
        elif word.startswith("-"):
            expanded.append(word)
            is_value = _takes_value(command, word)
        elif word in getattr(command, "commands", ()):
            expanded.append(word)
            command = command.commands[word]
        else:
            expanded += _matches(word)
    return expanded
