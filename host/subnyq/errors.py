"""What subnyq raises and warns with."""

import warnings


class SubnyqError(ValueError):
    """A mistake that the user can put right. The message is one line: the cause, then the remedy."""


class SubnyqWarning(UserWarning):
    """The work went on, but the user should know something about its result."""


def warn(message: str) -> None:
    warnings.warn(message, SubnyqWarning, stacklevel=3)
