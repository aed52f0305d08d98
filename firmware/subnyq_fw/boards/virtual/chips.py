"""Models of the digital accelerometers, at the level of their registers.

The virtual board and the emulated chip both run them, so this file imports nothing. It shares no table with the host's
descriptions of the chips, which it is there to check. A model has no noise and no filter.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence


class Model:
    """A chip, whose clock runs at `clock` times its nominal rate.

    `micro_g` gives X, Y and Z at a *row*, of which there is one for each of the chip's samples. Row `first_row` is the
    second sample after the chip is woken and its FIFO is started. Each of `outages` is a start and an end in
    microseconds from then, the byte that the bus reads meanwhile, and whether the chip loses its power too.

    A transfer is a `begin`, and then any `read`s or `write`s.
    """

    defaults: "dict[int, int]" = {}  # noqa: RUF012 (the registers that are not 0 after a reset)
    i2c_address = 0
    most_spi_hz = 10_000_000
    depth = 0  # of the FIFO, in entries
    settling_us = 0  # after it wakes, for which its samples are 0
    self_test_micro_g = (0, 0, 0)

    def __init__(
        self, micro_g: "Callable[[int], Sequence[int]]", clock: float = 1, outages: "Sequence[Sequence[int]]" = ()
    ) -> None:
        self.first_row = 0
        self.began_us = 0  # when the rows did
        self.is_playing = False  # from then until it is put to sleep
        self.overflows = 0
        self._micro_g = micro_g
        self._clock = clock
        self._outages = outages
        self._outage: Sequence[int] | None = None
        self._is_to_rewind = False
        self._was_cut_off = False  # so that the rows go on when it is woken again
        self._now_us = 0
        self._origin = 0  # the number of the sample that is row 0. Samples are numbered from time 0.
        self._woke_us = 0
        self._hz = 0.0
        self._address = 0
        self._increments = False
        self._entry = bytearray(6)
        self.reset()

    def reset(self) -> None:
        self.registers = bytearray(128)
        for address, value in self.defaults.items():
            self.registers[address] = value
        self._hz = 0.0
        self._is_queuing = False
        self._oldest = 0  # the number of the first sample in the FIFO
        self._next = 0  # and of the first that is yet to be made
        self.has_overflowed = False

    def rate(self) -> float:
        """Gives the nominal rate that its registers set, in Hz, or 0 while it sleeps."""
        raise NotImplementedError

    def is_queuing(self) -> bool:
        """Tells whether its registers send the samples to the FIFO, in which the newest replaces the oldest."""
        raise NotImplementedError

    def is_testing_itself(self) -> bool:
        raise NotImplementedError

    def word(self, micro_g: int) -> int:
        """Gives the signed output for an acceleration, at the range that its registers set."""
        raise NotImplementedError

    def select(self, byte: int, is_spi: bool) -> "tuple[int, bool]":
        """Gives the register that a transfer's first byte names, and whether the transfer goes on to the next."""
        raise NotImplementedError

    def value_at(self, address: int) -> int:
        """Reads a register, with whatever that does to the FIFO."""
        return self.registers[address]

    def after(self, address: int) -> int:
        """Gives the register that a transfer goes on to."""
        return (address + 1) & 0x7F

    def store(self, address: int, value: int) -> None:
        self.registers[address] = value

    def entries(self) -> int:
        return self._next - self._oldest if self._is_queuing else 0

    def pop(self, byte_order: str = "little") -> None:
        """Moves the FIFO's oldest sample into `_entry`. An empty one leaves the last there, to be read again."""
        if not self.entries():
            return
        values = self._micro_g(self._oldest - self._origin)
        is_testing = self.is_testing_itself()
        is_settled = self._oldest * 1e6 >= (self._woke_us + self.settling_us) * self._hz
        low = 0 if byte_order == "little" else 1
        for axis in range(3):
            micro_g = values[axis] + self.self_test_micro_g[axis] if is_testing else values[axis]
            word = self.word(micro_g) if is_settled else 0
            self._entry[2 * axis + low] = word & 0xFF
            self._entry[2 * axis + 1 - low] = (word >> 8) & 0xFF
        self._oldest += 1
        self.has_overflowed = False

    def advance(self, now_us: int) -> bool:
        """Makes the samples up to this time. Returns whether the chip is connected."""
        self._now_us = now_us
        self._outage = None
        for outage in self._outages:
            if self.is_playing and outage[0] <= now_us - self.began_us < outage[1]:
                self._outage = outage
                self._was_cut_off = True
                if outage[3]:
                    self.reset()
        self._next = int(now_us * self._hz / 1e6)
        if self._is_queuing and self.entries() > self.depth:
            self.overflows += not self.has_overflowed
            self.has_overflowed = True
            self._oldest = self._next - self.depth
        return self._outage is None

    def begin(self, byte: int, is_spi: bool) -> None:
        if not self._outage:
            self._address, self._increments = self.select(byte, is_spi)

    def read(self) -> int:
        if self._outage:
            return self._outage[2]
        address = self._address
        if self._increments:
            self._address = self.after(address)
        return self.value_at(address)

    def write(self, value: int) -> None:
        if self._outage:
            return
        self.store(self._address, value)
        if self._increments:
            self._address = self.after(self._address)
        hz = self.rate() * self._clock
        if hz and not self._hz:
            self._woke_us = self._now_us
            self._is_to_rewind = True
        if not (hz or self._was_cut_off):
            self.is_playing = False
        was_queuing = self._is_queuing and hz == self._hz
        self._hz = hz
        self._next = int(self._now_us * hz / 1e6)
        self._is_queuing = hz > 0 and self.is_queuing()
        if self._is_queuing and not was_queuing:
            self._start_the_fifo()

    def _start_the_fifo(self) -> None:
        self._oldest = self._next
        self.has_overflowed = False
        if self._is_to_rewind and not self._was_cut_off:
            self._origin = self._next + 1 - self.first_row
            self.began_us = self._now_us
            self.is_playing = True
        self._is_to_rewind = False
        self._was_cut_off = False


def _counts(micro_g: int, micro_g_a_count: float, bits: int) -> int:
    """Rounds an acceleration to a signed number of so many bits, which saturates."""
    limit = 1 << (bits - 1)
    return min(max(round(micro_g / micro_g_a_count), -limit), limit - 1)


class Adxl345(Model):
    defaults = {0x00: 0xE5, 0x2C: 0x0A, 0x30: 0x02}  # noqa: RUF012
    i2c_address = 0x53
    most_spi_hz = 5_000_000
    depth = 32
    settling_us = 11_100
    self_test_micro_g = (1_600_000, -1_600_000, 2_200_000)

    def rate(self) -> float:
        is_measuring = self.registers[0x2D] & 0x0C == 0x08
        return 3200 / (1 << (15 - (self.registers[0x2C] & 15))) if is_measuring else 0

    def is_queuing(self) -> bool:
        return self.registers[0x38] >> 6 == 2

    def is_testing_itself(self) -> bool:
        return self.registers[0x31] >= 0x80

    def word(self, micro_g: int) -> int:
        range_code = self.registers[0x31] & 3
        if not self.registers[0x31] & 0x08:  # 10 bits, and not full resolution
            return _counts(micro_g, 3900 << range_code, 10)
        return _counts(micro_g, 3900, 10 + range_code)

    def select(self, byte: int, is_spi: bool) -> "tuple[int, bool]":
        return byte & 0x3F, not is_spi or byte & 0x40 > 0

    def value_at(self, address: int) -> int:
        if address == 0x32:
            self.pop()
        if 0x32 <= address <= 0x37:
            return self._entry[address - 0x32]
        return self.entries() if address == 0x39 else self.registers[address]


class Lis3dh(Model):
    defaults = {0x0F: 0x33, 0x1E: 0x10, 0x20: 0x07}  # noqa: RUF012
    i2c_address = 0x18
    depth = 32
    settling_us = 70_000
    self_test_micro_g = (280_000, 280_000, 400_000)

    def rate(self) -> float:
        code = self.registers[0x20] >> 4
        if self.registers[0x20] & 0x08 and code >= 8:  # in low-power mode
            return 1620 if code == 8 else 5376
        return (0, 1, 10, 25, 50, 100, 200, 400, 0, 1344)[code] if code < 10 else 0

    def is_queuing(self) -> bool:
        return self.registers[0x24] & 0x40 > 0 and self.registers[0x2E] >> 6 == 2

    def is_testing_itself(self) -> bool:
        return self.registers[0x23] & 0x06 == 0x02

    def word(self, micro_g: int) -> int:
        bits = 12 if self.registers[0x23] & 0x08 else 10
        if self.registers[0x20] & 0x08:
            bits = 8
        micro_g_a_count = (1000, 2000, 4000, 12_000)[(self.registers[0x23] >> 4) & 3] << (12 - bits)
        return _counts(micro_g, micro_g_a_count, bits) << (16 - bits)

    def select(self, byte: int, is_spi: bool) -> "tuple[int, bool]":
        return (byte & 0x3F, byte & 0x40 > 0) if is_spi else (byte & 0x7F, byte & 0x80 > 0)

    def after(self, address: int) -> int:
        return 0x28 if address == 0x2D and self._is_queuing else address + 1 & 0x7F

    def value_at(self, address: int) -> int:
        if address == 0x28:
            self.pop()
        if 0x28 <= address <= 0x2D:
            return self._entry[address - 0x28]
        if address == 0x2F:  # whether it is full, whether it is empty, and five bits of its count
            entries = self.entries()
            return (0x40 if entries == 32 else 0) | (0 if entries else 0x20) | min(entries, 31)
        return self.registers[address]


class Lsm6dso(Model):
    defaults = {0x0F: 0x6C, 0x12: 0x04, 0x18: 0xE0}  # noqa: RUF012
    i2c_address = 0x6B
    depth = 512
    settling_us = 40_000
    self_test_micro_g = (500_000, 500_000, 500_000)

    def rate(self) -> float:
        code = self.registers[0x10] >> 4
        return 20_000 / 3 / (1 << (10 - code)) if 1 <= code <= 10 else 0

    def is_queuing(self) -> bool:
        return self.registers[0x0A] & 7 == 6 and self.registers[0x09] == self.registers[0x10] >> 4

    def is_testing_itself(self) -> bool:
        return self.registers[0x14] & 3 == 1

    def word(self, micro_g: int) -> int:
        return _counts(micro_g, (61, 488, 122, 244)[(self.registers[0x10] >> 2) & 3], 16)

    def select(self, byte: int, is_spi: bool) -> "tuple[int, bool]":
        return byte & 0x7F, self.registers[0x12] & 0x04 > 0

    def after(self, address: int) -> int:
        return 0x78 if address == 0x7E else address + 1 & 0x7F

    def store(self, address: int, value: int) -> None:
        self.registers[address] = value
        if address == 0x12 and value & 1:
            self.reset()

    def value_at(self, address: int) -> int:
        if 0x79 <= address <= 0x7E:
            return self._entry[address - 0x79]
        if address == 0x78:  # the sensor's tag, and two bits of a count
            tag = 2 << 3 | (self._oldest & 3) << 1 if self.entries() else 0
            self.pop()
            return tag
        if address == 0x3A:
            return self.entries() & 0xFF
        if address == 0x3B:
            return self.entries() >> 8 | (0x40 if self.has_overflowed else 0)
        return self.registers[address]


class Iis3dwb(Lsm6dso):
    defaults = {0x0F: 0x7B, 0x12: 0x04}  # noqa: RUF012
    i2c_address = 0  # its I2C is too slow for its FIFO
    settling_us = 10_000
    self_test_micro_g = (1_500_000, 1_500_000, 1_500_000)

    def rate(self) -> float:
        return 80_000 / 3 if self.registers[0x10] >> 5 == 5 else 0

    def is_queuing(self) -> bool:
        return self.registers[0x0A] & 7 == 6 and self.registers[0x09] == 10


class Mpu6050(Model):
    defaults = {0x6B: 0x40, 0x75: 0x68}  # noqa: RUF012
    i2c_address = 0x68
    most_spi_hz = 0
    depth = 170
    settling_us = 30_000
    self_test_micro_g = (550_000, 550_000, 600_000)
    _bytes_read = 0  # of the entry in hand

    def rate(self) -> float:
        base_hz = 8000 if self.registers[0x1A] & 7 in (0, 7) else 1000
        return 0 if self.registers[0x6B] & 0x40 else base_hz / (1 + self.registers[0x19])

    def is_queuing(self) -> bool:
        return self.registers[0x6A] & 0x40 > 0 and self.registers[0x23] == 0x08

    def is_testing_itself(self) -> bool:
        return self.registers[0x1C] & 0xE0 == 0xE0

    def word(self, micro_g: int) -> int:
        return _counts(micro_g, 1e6 / (16384 >> (self.registers[0x1C] >> 3 & 3)), 16)

    def select(self, byte: int, is_spi: bool) -> "tuple[int, bool]":
        return byte & 0x7F, byte != 0x74

    def store(self, address: int, value: int) -> None:
        self.registers[address] = value
        if address == 0x6B and value & 0x80:
            self.reset()
        if address == 0x6A and value & 0x04:  # which empties the FIFO, and clears itself
            self.registers[address] &= ~0x04
            self._bytes_read = 0

    def value_at(self, address: int) -> int:
        if address == 0x74:
            if not self._bytes_read:
                self.pop("big")
            value = self._entry[self._bytes_read]
            self._bytes_read = (self._bytes_read + 1) % 6
            return value
        count = 1024 if self.has_overflowed else 6 * self.entries()
        if address == 0x72:
            return count >> 8
        return count & 0xFF if address == 0x73 else self.registers[address]


MODELS = {"adxl345": Adxl345, "lis3dh": Lis3dh, "lsm6dso": Lsm6dso, "iis3dwb": Iis3dwb, "mpu6050": Mpu6050}
