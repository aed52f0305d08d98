"""STMicroelectronics' LIS3DH, in its high-resolution mode of 12 bits."""

from subnyq.sensors.chip import Chip, Count, Entry, Register, Scale, SelfTest, Write

_WHO_AM_I = 0x0F
_CTRL_REG1 = 0x20
_CTRL_REG2 = 0x21
_CTRL_REG4 = 0x23
_CTRL_REG5 = 0x24
_OUT_X_L = 0x28
_FIFO_CTRL_REG = 0x2E
_FIFO_SRC_REG = 0x2F

_ALL_AXES = 0x07
_HIGH_RESOLUTION = 0x08
_SELF_TEST = 0x02
_FIFO_ENABLE = 0x40
_STREAM = 0x80
_RATE_CODES: dict[float, int] = {25: 3, 50: 4, 100: 5, 200: 6, 400: 7, 1344: 9}
_G_A_CODE = {2: 0.001, 4: 0.002, 8: 0.004, 16: 0.012}


class Lis3dh(Chip):
    title = "LIS3DH"
    identity = Register(_WHO_AM_I, 0x33)
    spi_hz = 5_000_000
    spi_flags = 0xC0
    i2c_addresses = (0x18, 0x19)
    i2c_flags = 0x80
    rates = tuple(_RATE_CODES)
    ranges = tuple(_G_A_CODE)
    usual_range = 8
    count = Count(_FIFO_SRC_REG, size=1, mask=0x5F, full=31)
    entry = Entry(_OUT_X_L, size=6)
    flush = (Write(_FIFO_CTRL_REG, 0), Write(_FIFO_CTRL_REG, _STREAM))
    standby = (Write(_CTRL_REG1, _ALL_AXES),)
    self_test = SelfTest(50, 2, least_g=(0.068, 0.068, 0.068), most_g=(1.44, 1.44, 1.44))

    def scale(self, range_g: int) -> Scale:
        return Scale(_G_A_CODE[range_g], bits=12, shift=4)

    def setup(self, rate: float, range_g: int, is_testing: bool) -> list[Write]:
        control = self.ranges.index(range_g) << 4 | _HIGH_RESOLUTION
        if is_testing:
            control |= _SELF_TEST
        return [
            *self.standby,  # it has no reset
            Write(_FIFO_CTRL_REG, 0),
            Write(_CTRL_REG2, 0),  # no high-pass filter
            Write(_CTRL_REG4, control),
            Write(_CTRL_REG5, _FIFO_ENABLE),
            Write(_CTRL_REG1, _RATE_CODES[rate] << 4 | _ALL_AXES, wait_ms=max(90, round(8000 / rate))),
        ]


CHIP = Lis3dh()
