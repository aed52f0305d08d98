"""Libraries that only an optional extra installs."""

import importlib
from types import ModuleType

from subnyq.support.errors import SubnyqError


def optional(module: str, extra: str, user: object) -> ModuleType:
    """Imports a library that an extra installs. If it is missing, the error says that `user` needs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise SubnyqError(
            f'{user} needs {module}, which is not installed; add it with pip install "subnyq[{extra}]"'
        ) from None
