"""One file for each chip, which defines `CHIP`. Each is found by its file, and is a preset of that name."""

import importlib
import pkgutil
from functools import cache

from subnyq.sensors.chip import Chip


@cache
def by_name() -> dict[str, Chip]:
    """Gives every chip, by the name of its preset."""
    names = [module.name for module in pkgutil.iter_modules(__path__)]
    return {name: importlib.import_module(f"{__name__}.{name}").CHIP for name in names}
