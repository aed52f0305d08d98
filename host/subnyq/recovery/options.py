"""The options of a recovery, declared and checked once."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from subnyq.model.description import Sampling, noise_of, offsets_of
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.pursuit.solvers import PursuitOptions
from subnyq.recovery.threads import cores
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

PURSUITS = ("mp", "omp", "mp-adaptive", "dpss")  # the papers' methods, which take the `PursuitOptions`
METHODS = ("auto", *PURSUITS, "spline", "linear")
STRETCH = 32768  # the grid points that are recovered at once, unless someone is waiting for them
SHORTEST_STRETCH = 16


def check_at_least(name: str, value: object, least: int) -> None:
    """Refuses a value of the parameter `name` that is too small, or is not a whole number."""
    if not isinstance(value, Integral) or int(value) < least:
        raise SubnyqError(f"`{name}` is {value}; use a whole number of at least {least}")


@dataclass(frozen=True, kw_only=True, eq=False)
class RecoveryOptions(PursuitOptions):
    """How to recover. The docstrings of `subnyq.recover` and `subnyq.Stream` describe each option."""

    method: str = "auto"
    profile: Profile | None = None
    jobs: int | None = None
    stretch: int | None = None  # given only if someone is waiting for the result; otherwise `STRETCH`
    noise: ArrayLike | None = None  # a standard deviation, or (channels,)
    offsets: ArrayLike | None = None  # (channels,), in grid points
    rounded: tuple[bool, ...] = ()  # whether each channel's samples were rounded, and so must stay as they are

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_method()
        self._check_allowances()
        if self.jobs is not None:
            check_at_least("jobs", self.jobs, 1)
        if self.stretch is not None:
            check_at_least("stretch", self.stretch, SHORTEST_STRETCH)
            limits.check_size("a stretch has", self.stretch, 1, "stream in shorter stretches")

    @property
    def threads(self) -> int:
        return int(self.jobs or cores())

    def allowing_for(self, samplings: Sequence[Sampling]) -> "RecoveryOptions":
        """Adds the noise and the offsets of channels that were sampled so, where the caller gave none."""
        noise = noise_of(samplings) if self.noise is None else self.noise
        offsets = offsets_of(samplings) if self.offsets is None else self.offsets
        rounded = tuple(bool(sampling.max_error) for sampling in samplings)
        return replace(self, noise=noise, offsets=offsets, rounded=rounded)

    def _check_method(self) -> None:
        if self.method not in METHODS:
            raise SubnyqError(f"there is no method {self.method!r}; use one of {', '.join(METHODS)}")
        if self.profile is not None and not isinstance(self.profile, Profile):
            raise TypeError("`profile` is not a Profile; get one from subnyq.learn or subnyq.read_profile")
        if self.profile is not None and self.method != "auto":
            raise SubnyqError(f"method {self.method} cannot use a profile; use method auto, or leave the profile out")
        if self.method == "mp-adaptive" and np.ndim(self.bands):
            raise SubnyqError("mp-adaptive moves its own bands; give `bands` as a count, not as edges")
        if self.method in PURSUITS:
            return
        for option in fields(PursuitOptions):
            if not np.array_equal(getattr(self, option.name), option.default):  # type: ignore[arg-type]
                raise SubnyqError(
                    f"method {self.method} has no option `{option.name}`; leave it out, or use method mp or omp"
                )

    def _check_allowances(self) -> None:
        if self.noise is not None:
            noise = np.asarray(self.noise, float)
            if noise.ndim > 1 or not np.isfinite(noise).all() or (noise < 0).any():
                raise SubnyqError("noise is negative or not finite; give a standard deviation, or one for each channel")
        if self.offsets is not None:
            offsets = np.asarray(self.offsets, float)
            if offsets.ndim > 1 or not (np.abs(offsets) <= limits.LATEST_OFFSET).all():
                raise SubnyqError(f"offsets are misshapen or too large; give up to {limits.LATEST_OFFSET} points each")
