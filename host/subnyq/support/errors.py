"""What subnyq raises and warns with."""

import re
import warnings

# How a message names a Python parameter, with or without a value: `rate` or `force=True`. The command shows its flag.
PARAMETER = re.compile(r"`(?P<name>[a-z_][a-z0-9_]*)(?:=(?P<value>[^`]+))?`")


def unmarked(text: object) -> str:
    """Drops the backticks around each parameter, for a message about a key of a file, which has no flag."""
    return PARAMETER.sub(lambda match: match[0].strip("`"), str(text))


def printable(text: str) -> str:
    """Puts a space for each control character, which could steer a terminal or make a page or a picture malformed."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else " " for character in text)


class SubnyqError(ValueError):
    """A mistake that the user can put right. The message is one line: the cause, then the remedy.

    Examples
    --------
    >>> try:
    ...     subnyq.read("absent.wav")
    ... except subnyq.SubnyqError as error:
    ...     print(error)
    absent.wav does not exist; check the path
    """

    def __str__(self) -> str:
        return printable(super().__str__())


class SubnyqWarning(UserWarning):
    """The work went on, but the user should know something about its result.

    Examples
    --------
    To make each one an exception:

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=subnyq.SubnyqWarning):
    ...     signal = subnyq.read("swallow.wav")
    """


def warn(message: str) -> None:
    """Issues a SubnyqWarning."""
    warnings.warn(printable(message), SubnyqWarning, stacklevel=3)
