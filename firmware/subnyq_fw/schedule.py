"""Chooses the grid points to convert. The host's `sampling/fixed.py` makes the same choice, bit for bit."""

from array import array

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.viper import ptr8, ptr32

UNIFORM = const(0)
JITTERED = const(1)
RANDOM = const(2)
ADAPTIVE = const(3)  # which `rule.py` chooses
_WORD = const(0x3FFFFFFF)
STEP = const(0x1E3779B9)  # from one draw's counter to the next's


@micropython.viper
def mix(x: int) -> int:
    """Hashes a 30-bit integer, by xor-shifts and multiplications."""
    x = ((x ^ (x >> 15)) * 0x2C1B3C6D) & _WORD
    x = ((x ^ (x >> 13)) * 0x297A2D39) & _WORD
    return x ^ (x >> 15)


class Schedule:
    """Keeps `kept` grid points in every `period`.

    `fill` writes one period to `masks`: a byte for each grid point, with bit c set for channel c.
    With a `spacing` over 1, a jittered period depends on the last draw of the one before, so fill them in order.
    """

    def __init__(
        self, period: int, kept: int, scheme: int, seed: int, channels: int, stagger: bool, spacing: int = 1
    ) -> None:
        self.spacing = spacing
        self._swap = array("I", [spacing - 1])  # what the next draw moves by, plus the zone
        self.period = period
        self.kept = kept
        self.scheme = scheme
        self.staggered = stagger
        self.masks = bytearray(period)
        self._width, self._spare = divmod(period, kept)  # of a stratum: `_spare` of them are one point wider
        # Staggered channels are drawn one at a time, each rotated within its stratum by its turn, in 32768ths.
        self._bits = [1 << c for c in range(channels)] if stagger else [(1 << channels) - 1]
        self._turns = [(c * 32768 + channels - 1) // channels for c in range(channels)]
        self.reseed(seed)

    def reseed(self, seed: int) -> None:
        """Makes the key of each stream of draws."""
        self.keys = [mix((seed + STEP * (c + 1)) & _WORD) for c in range(len(self._bits))]

    def fill(self, number: int) -> None:
        """Writes the period of this number to `masks`."""
        self._clear()
        for c in range(len(self._bits)):
            if self.scheme == RANDOM:
                self._fill_random(mix(self.keys[c] ^ number), self._bits[c])
            else:
                self._fill_strata(mix(self.keys[0] ^ number), self._bits[c], self._turns[c])

    @micropython.viper
    def _clear(self) -> object:
        masks = ptr8(self.masks)
        for point in range(int(self.period)):
            masks[point] = 0

    # The two loops below repeat `mix` inline: a call would cost more than the rest of the loop.

    @micropython.viper
    def _fill_random(self, key: int, bits: int) -> object:
        """Sets `bits` in the masks of `kept` points, by Floyd's sampling without replacement."""
        masks = ptr8(self.masks)
        period = int(self.period)
        last = period - int(self.kept)
        while last < period:
            key = (key + STEP) & _WORD
            x = ((key ^ (key >> 15)) * 0x2C1B3C6D) & _WORD
            x = ((x ^ (x >> 13)) * 0x297A2D39) & _WORD
            point = ((x >> 15) * (last + 1)) >> 15
            if masks[point] & bits:
                point = last
            masks[point] = masks[point] | bits
            last += 1

    @micropython.viper
    def _fill_strata(self, key: int, bits: int, turn: int) -> object:
        """Sets `bits` in the mask of one point in each stratum, rotated within it by `turn` / 32768 of its width.

        A zone is `spacing` - 1 points. After a draw in a stratum's last zone, one in the next stratum's first zone
        moves to the second. After a draw in a first zone, one in the second moves to the first.
        """
        masks = ptr8(self.masks)
        kept = int(self.kept)
        narrow = int(self._width)
        spare = int(self._spare)
        jitter = int(self.scheme) == JITTERED
        zone = int(self.spacing) - 1
        swap = ptr32(self._swap)
        edge = 0
        carry = 0
        for _ in range(kept):
            width = narrow
            carry += spare
            if carry >= kept:
                carry -= kept
                width += 1
            offset = (turn * width) >> 15
            if jitter:
                key = (key + STEP) & _WORD
                x = ((key ^ (key >> 15)) * 0x2C1B3C6D) & _WORD
                x = ((x ^ (x >> 13)) * 0x297A2D39) & _WORD
                x = ((x >> 15) * width) >> 15
                offset += x
                if zone:
                    moved = x + swap[0] - zone
                    if x < 2 * zone and moved >= 0 and moved < 2 * zone:
                        offset = moved
                    if x < zone:
                        swap[0] = 0
                    elif x >= width - zone:
                        swap[0] = 2 * zone
                    else:
                        swap[0] = zone
                if offset >= width:
                    offset -= width
            masks[edge + offset] = masks[edge + offset] | bits
            edge += width
