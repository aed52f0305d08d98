"""Sample below the Nyquist rate, and rebuild the full-rate signal.

The names in `__all__` are the public interface. Each loads on first use, so importing this is instant.
"""

from typing import TYPE_CHECKING

from subnyq import lazy

if TYPE_CHECKING:
    from subnyq import eeg, tcd
    from subnyq.errors import SubnyqError, SubnyqWarning
    from subnyq.formats import write
    from subnyq.recovery.gaussian.profiles import Profile, learn
    from subnyq.recovery.metrics import compare
    from subnyq.recovery.stream import Recovery, Stream
    from subnyq.recovery.times.annihilation import estimate_times
    from subnyq.recovery.whole import recover
    from subnyq.sampling.fixed import schedule
    from subnyq.signal import Marker, Signal
    from subnyq.workflows.profiles import read_profile, write_profile
    from subnyq.workflows.reading import read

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
__getattr__ = lazy.loader(
    __name__,
    {
        "": ("eeg", "tcd"),
        "errors": ("SubnyqError", "SubnyqWarning"),
        "formats": ("write",),
        "recovery.gaussian.profiles": ("Profile", "learn"),
        "recovery.metrics": ("compare",),
        "recovery.stream": ("Recovery", "Stream"),
        "recovery.times.annihilation": ("estimate_times",),
        "recovery.whole": ("recover",),
        "sampling.fixed": ("schedule",),
        "signal": ("Marker", "Signal"),
        "workflows.profiles": ("read_profile", "write_profile"),
        "workflows.reading": ("read",),
    },
)


def __dir__() -> list[str]:
    return __all__
