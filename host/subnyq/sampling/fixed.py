"""Which grid points are kept. The firmware's `schedule.py` makes the same choice, bit for bit.

The grid is cut into periods, each keeping the same number of points. A period's points depend only
on the seed and the period's number, so any stretch of a schedule can be rebuilt alone.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from numbers import Integral, Real

import numpy as np

from subnyq.support import limits
from subnyq.support.errors import SubnyqError

SCHEMES = ("uniform", "jittered", "random")
WORD = 1 << 30  # every number that the board handles stays under this, where its integers are free
_POINTS_AT_ONCE = 1 << 22
_SHORTEST_PERIOD, LONGEST_PERIOD = 256, 32768


def _mix(x: np.ndarray) -> np.ndarray:
    x = (x ^ x >> 15) * 0x2C1B3C6D % WORD
    x = (x ^ x >> 13) * 0x297A2D39 % WORD
    return x ^ x >> 15


def check_ratio(ratio: float) -> None:
    if not (isinstance(ratio, Real) and 0 < ratio <= 1):
        raise SubnyqError(
            f"the ratio is {ratio if isinstance(ratio, Real) else repr(ratio)}, outside (0, 1]; "
            "give the share of points to keep, such as 0.5"
        )
    if ratio < 1 / LONGEST_PERIOD:
        raise SubnyqError(f"the ratio {ratio} is under 1/{LONGEST_PERIOD}; lower the grid rate instead")


@dataclass(frozen=True)
class Schedule:
    """Keeps `kept` points in every `period`. With `stagger`, each channel has its own instants.

    No two points are closer than `spacing`, and each is still as likely as any other in its stratum, since points
    that were favoured would put lines into a spectrum. A random schedule leaves out any point that comes too soon
    after one that it drew (a paralysable dead time), so it keeps fewer than `kept`.
    """

    period: int
    kept: int
    scheme: str
    seed: int
    channels: int = 1
    stagger: bool = False
    spacing: int = 1

    @classmethod
    def from_ratio(cls, ratio: float, scheme: str, seed: int, channels: int = 1, stagger: bool = False) -> "Schedule":
        check_ratio(ratio)
        if scheme not in SCHEMES:
            raise SubnyqError(f"there is no scheme {scheme!r}; use one of {', '.join(SCHEMES)}")
        if not isinstance(seed, Integral) or seed < 0:
            raise SubnyqError(f"the seed is {seed}; use a whole number from 0 up")
        share = Fraction(float(ratio)).limit_denominator(1024) if ratio > 0.01 else Fraction(1, round(1 / ratio))
        repeats = -(-_SHORTEST_PERIOD // share.denominator)
        return cls(share.denominator * repeats, share.numerator * repeats, scheme, int(seed) % WORD, channels, stagger)

    def spaced(self, spacing: int) -> "Schedule":
        """At the same ratio, as nearly as can be. Spaced channels share their points."""
        if spacing == 1:
            return self
        plan = replace(self, spacing=spacing, stagger=False)
        if self.scheme != "random":
            return plan
        drawing = [replace(plan, kept=kept) for kept in range(1, self.period // spacing + 1)]
        if self.ratio > (most := drawing[-1].ratio):
            raise SubnyqError(
                f"random points that are {spacing} or more apart fill at most {most:.3f} of a grid; "
                "lower the ratio or the grid rate, or use the jittered scheme"
            )
        return min(drawing, key=lambda each: abs(each.ratio - self.ratio))

    @property
    def ratio(self) -> float:
        dead = range(self.spacing - 1 if self.scheme == "random" else 0)
        return self.kept / self.period * math.prod(1 - (self.kept - 1) / (self.period - 1 - at) for at in dead)

    @property
    def has_room(self) -> bool:
        """Whether the strata are wide enough for the spacing."""
        least = {"uniform": self.spacing, "jittered": 3 * (self.spacing - 1)}.get(self.scheme, 1)
        return self.period // self.kept >= least and 1 <= self.spacing <= self.period

    def _keep_apart(self, offsets: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """Of consecutive periods. A zone is `spacing` - 1 points.

        After a draw in its stratum's last zone, one in the next stratum's first zone moves to the second. After a
        draw in a first zone, which is as likely, one in the second moves to the first.
        """
        zone = self.spacing - 1
        swaps = np.roll(zone * ((offsets >= widths - zone).astype(int) - (offsets < zone)), 1)
        return (
            np.where((offsets < 2 * zone) & (offsets + swaps >= 0) & (offsets + swaps < 2 * zone), swaps, 0) + offsets
        )

    def _draws(self, periods: np.ndarray, count: int, stream: int) -> np.ndarray:
        """15-bit numbers: (periods, count)."""
        keys = _mix(_mix(np.array([(self.seed + 0x1E3779B9 * (stream + 1)) % WORD])) ^ periods % WORD)
        return _mix((keys[:, None] + 0x1E3779B9 * np.arange(1, count + 1)) % WORD) >> 15

    def _pattern(self, periods: np.ndarray, channel: int) -> np.ndarray:
        """(periods, period), True where kept."""
        mask = np.zeros((len(periods), self.period), bool)
        if self.scheme == "random":
            # Floyd's sampling without replacement.
            rows, draws = np.arange(len(periods)), self._draws(periods, self.kept, channel)
            for draw, last in zip(draws.T, range(self.period - self.kept, self.period), strict=True):
                point = draw * (last + 1) >> 15
                mask[rows, np.where(mask[rows, point], last, point)] = True
            drawn = mask.ravel().copy()
            for since in range(1, self.spacing):
                mask.ravel()[since:] &= ~drawn[:-since]
            return mask
        edges = np.arange(self.kept + 1) * self.period // self.kept
        widths = np.diff(edges)
        offsets = self._draws(periods, self.kept, 0) * widths >> 15 if self.scheme == "jittered" else 0 * widths[None]
        if self.spacing > 1 and self.scheme == "jittered":
            offsets = self._keep_apart(offsets, widths)
        turn = (channel * 32768 + self.channels - 1) // self.channels * widths >> 15
        np.put_along_axis(mask, edges[:-1] + (offsets + turn) % widths, True, axis=1)
        return mask

    def mask(self, start: int, stop: int) -> np.ndarray:
        """(stop - start, channels), True where a channel is converted."""
        before = int(self.spacing > 1)  # periods, whose last points bear on the next one's first
        periods = np.arange(start // self.period - before, -(-stop // self.period))
        patterns = [self._pattern(periods, c).ravel() for c in range(self.channels if self.stagger else 1)]
        mask = np.array(patterns).T[before * self.period + start % self.period :][: stop - start]
        return np.broadcast_to(mask, (len(mask), self.channels))


def schedule(
    length: int, ratio: float = 0.5, scheme: str = "jittered", seed: int = 0, *, stagger: tuple[int, int] = (0, 1)
) -> np.ndarray:
    """Gives the grid points that a board keeps under a fixed scheme.

    Parameters
    ----------
    length : int
        The points in the grid.
    ratio : float
        The share of them to keep.
    scheme : {"jittered", "uniform", "random"}
        Jittered is one random point in each stratum, and random is without replacement.
    seed : int
    stagger : (int, int)
        (c, n) gives the points of channel c, from 0, when n channels are staggered.

    Returns
    -------
    numpy.ndarray of int, (kept,)
        In order.

    Examples
    --------
    >>> subnyq.schedule(12, 0.25, "uniform").tolist()
    [0, 4, 8]
    """
    if not isinstance(length, Integral) or length < 0:
        raise SubnyqError(f"length is {length}; give the number of grid points")
    if scheme == "adaptive":
        raise SubnyqError("the adaptive scheme's points depend on the signal; use subnyq.sample, then subnyq.read_kept")
    channel, channels = stagger
    if not 0 <= channel < channels:
        raise SubnyqError(f"stagger is {stagger}; give (channel, channels), with the channel counted from 0")
    plan = Schedule.from_ratio(ratio, scheme, seed, channels, stagger=channel > 0)
    limits.check_size("the grid has", length, 1, "stream it from a board with subnyq.Board, or split the recording")
    limits.check_count("the count of staggered channels", channels, limits.MOST_CHANNELS, "use fewer")
    starts = range(0, max(length, 1), size := _POINTS_AT_ONCE // channels)
    return np.concatenate([at + np.flatnonzero(plan.mask(at, min(at + size, length))[:, channel]) for at in starts])
