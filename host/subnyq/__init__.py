"""Sample below the Nyquist rate, and rebuild the full-rate signal.

The names in `__all__` are the public interface. Each loads on first use, so importing this is instant.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from subnyq import eeg, tcd
    from subnyq.errors import SubnyqError, SubnyqWarning
    from subnyq.files import read, write
    from subnyq.files.profile import read_profile, write_profile
    from subnyq.recovery.gaussian.profiles import Profile, learn
    from subnyq.recovery.metrics import compare
    from subnyq.recovery.stream import Recovery, Stream
    from subnyq.recovery.times.annihilation import estimate_times
    from subnyq.recovery.whole import recover
    from subnyq.sampling.fixed import schedule
    from subnyq.signal import Marker, Signal

__version__ = "0.1.0"
__all__ = [
    "Marker",
    "Profile",
    "Recovery",
    "Signal",
    "Stream",
    "SubnyqError",
    "SubnyqWarning",
    "compare",
    "eeg",
    "estimate_times",
    "learn",
    "read",
    "read_profile",
    "recover",
    "schedule",
    "tcd",
    "write",
    "write_profile",
]
_HOMES = {
    "recovery.metrics": ("compare",),
    "errors": ("SubnyqError", "SubnyqWarning"),
    "files": ("read", "write"),
    "files.profile": ("read_profile", "write_profile"),
    "recovery.times.annihilation": ("estimate_times",),
    "recovery.gaussian.profiles": ("Profile", "learn"),
    "recovery.stream": ("Recovery", "Stream"),
    "recovery.whole": ("recover",),
    "sampling.fixed": ("schedule",),
    "signal": ("Marker", "Signal"),
}


def __getattr__(name: str) -> Any:
    if name in ("eeg", "tcd"):
        return importlib.import_module(f"subnyq.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"subnyq.{home}"), name)
    raise AttributeError(f"module 'subnyq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
