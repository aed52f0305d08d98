"""What subnyq must know of a digital accelerometer. Each file of `chips/` fills this in for one."""

from collections.abc import Sequence
from typing import NamedTuple


class Write(NamedTuple):
    """One step of a script."""

    register: int
    value: int
    wait_ms: int = 0  # after it


class Register(NamedTuple):
    """A register, and the value that it should have."""

    address: int
    value: int


class Count(NamedTuple):
    """Where a chip says how many entries its FIFO has."""

    register: int
    size: int  # in bytes, 1 or 2
    mask: int  # of the count, and of any higher bits that tell of an overflow
    full: int  # entries, from which on some may have been lost
    unit: int = 1  # of the count, for one entry
    is_big_endian: bool = False


class Tag(NamedTuple):
    """Bits of each entry that are always the same, and so show that the entry was really read."""

    at: int = 0  # the byte
    mask: int = 0
    value: int = 0


class Entry(NamedTuple):
    """One entry of the FIFO, which has X, Y and Z as signed 16-bit words."""

    register: int
    size: int  # in bytes
    x_at: int = 0  # the byte at which the words start
    is_big_endian: bool = False
    tag: Tag = Tag()
    can_burst: bool = True  # whether one transfer may read several


class Scale(NamedTuple):
    """How a word holds an acceleration: as a signed number of `bits`, shifted left by `shift`."""

    g_a_code: float
    bits: int = 16
    shift: int = 0


class SelfTest(NamedTuple):
    """The maker's conditions for a self-test, and the least and the most by which it may move X, Y and Z, in g."""

    rate: float
    range: int
    least_g: tuple[float, float, float]
    most_g: tuple[float, float, float]


class Chip:
    """A kind of chip. Its preset has the name of its file."""

    title: str
    identity: Register
    spi_hz = 0  # or 0 if it has no SPI
    spi_flags = 0x80  # in the first byte of a read, for it to be one and to go on through the registers
    i2c_addresses: tuple[int, ...] = ()  # the usual one first
    i2c_flags = 0  # likewise
    rates: Sequence[float]  # nominal, in Hz
    ranges: Sequence[int]  # in g, each way
    usual_range: int
    count: Count
    entry: Entry
    flush: Sequence[Write]  # empties the FIFO, and starts it
    standby: Sequence[Write]
    self_test: SelfTest

    def scale(self, range_g: int) -> Scale:
        raise NotImplementedError

    def setup(self, rate: float, range_g: int, is_testing: bool) -> list[Write]:
        """Gives the script that starts it measuring from any state, and waits until its samples are sound.

        The last step is read back after each poll, so its value must be neither 0, 0xFF nor that after a reset.
        """
        raise NotImplementedError
