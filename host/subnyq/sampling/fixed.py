"""The fixed schedules: which grid points are kept. The firmware's `schedule.py` makes the same choice, bit for bit.

The grid is cut into periods, each keeping the same number of points. A period's points depend only
on the seed and the period's number, so any stretch of a schedule can be rebuilt alone.
The random draws come from a counter and an integer hash. docs/internals/protocol.md gives the steps.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from numbers import Integral, Real

import numpy as np

from subnyq.support import limits
from subnyq.support.errors import SubnyqError

SCHEMES = ("uniform", "jittered", "random")
WORD = 1 << 30  # every number that the board handles stays under this, so that MicroPython allocates none
LONGEST_PERIOD = 32768
_SHORTEST_PERIOD = 256
_POINTS_AT_ONCE = 1 << 22
_KEY_STEP = 0x1E3779B9  # from one draw's counter to the next's
_DRAW_BITS = 15


def _mix(x: np.ndarray) -> np.ndarray:
    """Hashes 30-bit integers, by xor-shifts and multiplications."""
    x = (x ^ (x >> 15)) * 0x2C1B3C6D % WORD
    x = (x ^ (x >> 13)) * 0x297A2D39 % WORD
    return x ^ (x >> 15)


def _divide_up(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def check_ratio(ratio: float) -> None:
    """Raises SubnyqError unless a schedule can keep this share of the grid."""
    if not (isinstance(ratio, Real) and 0 < ratio <= 1):
        shown = ratio if isinstance(ratio, Real) else repr(ratio)
        raise SubnyqError(f"the ratio is {shown}, outside (0, 1]; give the share of points to keep, such as 0.5")
    if ratio < 1 / LONGEST_PERIOD:
        raise SubnyqError(f"the ratio {ratio} is under 1/{LONGEST_PERIOD}; lower the grid rate instead")


@dataclass(frozen=True)
class Schedule:
    """A fixed schedule, which keeps `kept` points in every `period`. With `stagger`, each channel has its own instants.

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
        """Makes the schedule whose `kept` / `period` is the simple fraction nearest to `ratio`."""
        check_ratio(ratio)
        if scheme not in SCHEMES:
            raise SubnyqError(f"there is no scheme {scheme!r}; use one of {', '.join(SCHEMES)}")
        if not isinstance(seed, Integral) or seed < 0:
            raise SubnyqError(f"the seed is {seed}; use a whole number from 0 up")
        share = Fraction(float(ratio)).limit_denominator(1024) if ratio > 0.01 else Fraction(1, round(1 / ratio))
        repeats = _divide_up(_SHORTEST_PERIOD, share.denominator)
        return cls(
            period=share.denominator * repeats,
            kept=share.numerator * repeats,
            scheme=scheme,
            seed=int(seed) % WORD,
            channels=channels,
            stagger=stagger,
        )

    def spaced(self, spacing: int) -> "Schedule":
        """Gives a schedule of nearly the same ratio whose points are `spacing` or more apart, and not staggered."""
        if spacing == 1:
            return self
        plan = replace(self, spacing=spacing, stagger=False)
        if self.scheme != "random":
            return plan
        # The dead time drops some of the draws, so more must be drawn.
        candidates = [replace(plan, kept=kept) for kept in range(1, self.period // spacing + 1)]
        highest_ratio = candidates[-1].ratio
        if self.ratio > highest_ratio:
            raise SubnyqError(
                f"random points that are {spacing} or more apart fill at most {highest_ratio:.3f} of a grid; "
                "lower the ratio or the grid rate, or use the jittered scheme"
            )
        return min(candidates, key=lambda candidate: abs(candidate.ratio - self.ratio))

    @property
    def ratio(self) -> float:
        """The expected share of the grid that is kept."""
        drawn = self.kept / self.period
        if self.scheme != "random":
            return drawn
        # A draw survives if none of the period's other draws is among the `spacing` - 1 points before it.
        survival = math.prod(1 - (self.kept - 1) / (self.period - 1 - lag) for lag in range(self.spacing - 1))
        return drawn * survival

    @property
    def has_room(self) -> bool:
        """Whether the strata are wide enough for the spacing."""
        if self.scheme == "uniform":
            least_width = self.spacing
        elif self.scheme == "jittered":
            least_width = 3 * (self.spacing - 1)
        else:
            least_width = 1
        return self.period // self.kept >= least_width and 1 <= self.spacing <= self.period

    def _keep_apart(self, offsets: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """Moves jittered draws so that they keep the spacing, and every point of a stratum stays equally likely.

        `offsets` is (consecutive periods, kept), in points from each stratum's start, and `widths` is (kept,).
        A zone is `spacing` - 1 points. After a draw in its stratum's last zone, one in the next stratum's first zone
        moves to the second. After a draw in a first zone, which is as likely, one in the second moves to the first.
        """
        zone = self.spacing - 1
        direction = (offsets >= widths - zone).astype(int) - (offsets < zone)
        moved = offsets + np.roll(zone * direction, 1)
        swappable = (offsets < 2 * zone) & (moved >= 0) & (moved < 2 * zone)
        return np.where(swappable, moved, offsets)

    def _draws(self, periods: np.ndarray, stream: int) -> np.ndarray:
        """Gives uniform random numbers of 15 bits for these periods: (periods, kept)."""
        stream_key = _mix(np.array([(self.seed + _KEY_STEP * (stream + 1)) % WORD]))
        period_keys = _mix(stream_key ^ (periods % WORD))
        counters = (period_keys[:, None] + _KEY_STEP * np.arange(1, self.kept + 1)) % WORD
        return _mix(counters) >> _DRAW_BITS

    def _random_mask(self, periods: np.ndarray, channel: int) -> np.ndarray:
        """Draws points by Floyd's sampling without replacement: (periods, period), True where kept."""
        mask = np.zeros((len(periods), self.period), bool)
        rows = np.arange(len(periods))
        draws = self._draws(periods, stream=channel)
        for step in range(self.kept):
            last = self.period - self.kept + step
            point = (draws[:, step] * (last + 1)) >> _DRAW_BITS
            taken = mask[rows, point]
            mask[rows, np.where(taken, last, point)] = True
        drawn = mask.ravel().copy()
        for lag in range(1, self.spacing):  # the dead time
            mask.ravel()[lag:] &= ~drawn[:-lag]
        return mask

    def _stratified_mask(self, periods: np.ndarray, channel: int) -> np.ndarray:
        """Keeps one point in each stratum, uniform or jittered: (periods, period), True where kept."""
        edges = np.arange(self.kept + 1) * self.period // self.kept
        widths = np.diff(edges)
        if self.scheme == "jittered":
            offsets = (self._draws(periods, stream=0) * widths) >> _DRAW_BITS
            if self.spacing > 1:
                offsets = self._keep_apart(offsets, widths)
        else:
            offsets = np.zeros((1, self.kept), widths.dtype)
        # A staggered channel is rotated within each stratum, by its share of the stratum's width.
        share = _divide_up(channel << _DRAW_BITS, self.channels)
        rotation = (share * widths) >> _DRAW_BITS
        mask = np.zeros((len(periods), self.period), bool)
        np.put_along_axis(mask, edges[:-1] + (offsets + rotation) % widths, True, axis=1)
        return mask

    def mask(self, start: int, stop: int) -> np.ndarray:
        """Gives (stop - start, channels) for those grid points, True where a channel is converted."""
        if self.kept == self.period and self.spacing == 1:
            return np.broadcast_to(True, (stop - start, self.channels))
        first_period = start // self.period
        if self.spacing > 1:  # the last points of the period before bear on this one's first
            first_period -= 1
        periods = np.arange(first_period, _divide_up(stop, self.period))
        mask_of = self._random_mask if self.scheme == "random" else self._stratified_mask
        distinct_channels = self.channels if self.stagger else 1
        columns = [mask_of(periods, channel).ravel() for channel in range(distinct_channels)]
        skipped = start - first_period * self.period
        mask = np.array(columns).T[skipped:][: stop - start]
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
    piece_points = _POINTS_AT_ONCE // channels
    pieces = []
    for start in range(0, max(length, 1), piece_points):
        mask = plan.mask(start, min(start + piece_points, length))
        pieces.append(start + np.flatnonzero(mask[:, channel]))
    return np.concatenate(pieces)
