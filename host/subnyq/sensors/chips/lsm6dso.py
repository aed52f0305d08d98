"""The accelerometer of STMicroelectronics' LSM6DSO or LSM6DSOX. Its gyroscope stays off."""

from subnyq.sensors.chip import Chip, Count, Entry, Register, Scale, SelfTest, Tag, Write

WHO_AM_I = 0x0F
_FIFO_CTRL3 = 0x09
_FIFO_CTRL4 = 0x0A
_CTRL1_XL = 0x10
_CTRL3_C = 0x12
_CTRL5_C = 0x14
_CTRL9_XL = 0x18
_FIFO_STATUS1 = 0x3A
_FIFO_DATA_OUT_TAG = 0x78

_SW_RESET = 0x01
_BDU_AND_IF_INC = 0x44  # so that the two bytes of the count belong together, and a read goes on
_I3C_DISABLE = 0xE2  # with the register's other bits as they are after a reset
_SELF_TEST = 0x01
_STREAM = 0x06
_ACCELEROMETER_TAG = 2 << 3
_RANGE_CODES = {2: 0, 4: 2, 8: 3, 16: 1}
_CODE_OF_TOP_RATE = 10


class Lsm6dso(Chip):
    title = "LSM6DSO"
    identity = Register(WHO_AM_I, 0x6C)
    spi_hz = 10_000_000
    i2c_addresses: tuple[int, ...] = (0x6B, 0x6A)
    rates = tuple(20_000 / 3 / 2**halvings for halvings in reversed(range(9)))
    ranges = tuple(_RANGE_CODES)
    usual_range = 8
    count = Count(_FIFO_STATUS1, size=2, mask=0x43FF, full=500)
    entry = Entry(_FIFO_DATA_OUT_TAG, size=7, x_at=1, tag=Tag(at=0, mask=0xF8, value=_ACCELEROMETER_TAG))
    flush = (Write(_FIFO_CTRL4, 0), Write(_FIFO_CTRL4, _STREAM))
    standby = (Write(_CTRL1_XL, 0),)
    self_test = SelfTest(rates[1], 4, least_g=(0.05, 0.05, 0.05), most_g=(1.7, 1.7, 1.7))
    after_a_reset: tuple[Write, ...] = (Write(_CTRL9_XL, _I3C_DISABLE),)

    def scale(self, range_g: int) -> Scale:
        return Scale(0.000_061 * range_g / 2)

    def setup(self, rate: float, range_g: int, is_testing: bool) -> list[Write]:
        rate_code = _CODE_OF_TOP_RATE - self.rates[::-1].index(rate)
        return [
            Write(_CTRL3_C, _SW_RESET, wait_ms=10),
            *self.after_a_reset,
            Write(_CTRL3_C, _BDU_AND_IF_INC),
            Write(_CTRL5_C, _SELF_TEST if is_testing else 0),
            Write(_FIFO_CTRL3, rate_code),
            Write(_CTRL1_XL, rate_code << 4 | _RANGE_CODES[range_g] << 2, wait_ms=100),
        ]


CHIP = Lsm6dso()
