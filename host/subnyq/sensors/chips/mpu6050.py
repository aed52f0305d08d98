"""The accelerometer of InvenSense's MPU-6050. Its gyroscope runs too, since that gives the steadier clock."""

from subnyq.sensors.chip import Chip, Count, Entry, Register, Scale, SelfTest, Write

_SMPLRT_DIV = 0x19
_CONFIG = 0x1A
_ACCEL_CONFIG = 0x1C
_FIFO_EN = 0x23
_USER_CTRL = 0x6A
_PWR_MGMT_1 = 0x6B
_FIFO_COUNT_H = 0x72
_FIFO_R_W = 0x74
_WHO_AM_I = 0x75

_DEVICE_RESET = 0x80
_SLEEP = 0x40
_GYROSCOPE_CLOCK = 0x01
_SELF_TEST = 0xE0
_ACCELEROMETER_ONLY = 0x08
_FIFO_ENABLE = 0x40
_FIFO_RESET = 0x04
# For each rate, the widest low-pass filter that ends under half of it: 10, 21, 44, 94, 184 and 260 Hz.
# The accelerometer converts at 1 kHz, so any faster setting would repeat samples.
_FILTER_CODES: dict[float, int] = {25: 5, 50: 4, 100: 3, 200: 2, 250: 2, 500: 1, 1000: 0}


class Mpu6050(Chip):
    title = "MPU-6050"
    identity = Register(_WHO_AM_I, 0x68)
    i2c_addresses = (0x68, 0x69)
    rates = tuple(_FILTER_CODES)
    ranges = (2, 4, 8, 16)
    usual_range = 8
    count = Count(_FIFO_COUNT_H, size=2, mask=0x1FFF, full=168, unit=6, is_big_endian=True)
    entry = Entry(_FIFO_R_W, size=6, is_big_endian=True)
    flush = (Write(_USER_CTRL, _FIFO_RESET), Write(_USER_CTRL, _FIFO_ENABLE))
    standby = (Write(_PWR_MGMT_1, _SLEEP),)
    self_test = SelfTest(1000, 16, least_g=(0.3, 0.3, 0.3), most_g=(0.95, 0.95, 0.95))

    def scale(self, range_g: int) -> Scale:
        return Scale(range_g / 32768)

    def setup(self, rate: float, range_g: int, is_testing: bool) -> list[Write]:
        filter_code = _FILTER_CODES[rate]
        undivided_hz = 1000 if filter_code else 8000
        config = self.ranges.index(range_g) << 3
        if is_testing:
            config |= _SELF_TEST
        return [
            Write(_PWR_MGMT_1, _DEVICE_RESET, wait_ms=100),
            Write(_PWR_MGMT_1, _GYROSCOPE_CLOCK),
            Write(_CONFIG, filter_code),
            Write(_SMPLRT_DIV, round(undivided_hz / rate) - 1),
            Write(_ACCEL_CONFIG, config),
            Write(_FIFO_EN, _ACCELEROMETER_ONLY, wait_ms=200),
        ]


CHIP = Mpu6050()
