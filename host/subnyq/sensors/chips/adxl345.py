"""Analog Devices' ADXL345, at full resolution: 3.9 mg a code at every range."""

from subnyq.sensors.chip import Chip, Count, Entry, Register, Scale, SelfTest, Tag, Write

_DEVID = 0x00
_OFFSETS = (0x1E, 0x1F, 0x20)
_BW_RATE = 0x2C
_POWER_CTL = 0x2D
_DATA_FORMAT = 0x31
_DATAX0 = 0x32
_FIFO_CTL = 0x38
_FIFO_STATUS = 0x39

_MEASURE = 0x08
_FULL_RES = 0x08
_SELF_TEST = 0x80
_STREAM = 0x90  # with a watermark that nothing uses, so that the byte is a better tag
_CODE_OF_25_HZ = 8


class Adxl345(Chip):
    title = "ADXL345"
    identity = Register(_DEVID, 0xE5)
    spi_hz = 5_000_000
    spi_flags = 0xC0
    i2c_addresses = (0x53, 0x1D)
    rates = (25, 50, 100, 200, 400, 800, 1600, 3200)
    ranges = (2, 4, 8, 16)
    usual_range = 16
    count = Count(_FIFO_STATUS, size=1, mask=0x3F, full=32)
    # Reading on into FIFO_CTL, which follows the data, gives each entry a tag.
    entry = Entry(_DATAX0, size=7, tag=Tag(at=6, mask=0xFF, value=_STREAM), can_burst=False)
    flush = (Write(_FIFO_CTL, 0), Write(_FIFO_CTL, _STREAM))
    standby = (Write(_POWER_CTL, 0),)
    self_test = SelfTest(100, 16, least_g=(0.35, 0.35, 0.44), most_g=(3.7, 3.7, 5.0))  # on 3.3 V

    def scale(self, range_g: int) -> Scale:
        return Scale(0.0039, bits=10 + self.ranges.index(range_g))

    def setup(self, rate: float, range_g: int, is_testing: bool) -> list[Write]:
        data_format = _FULL_RES | self.ranges.index(range_g)
        if is_testing:
            data_format |= _SELF_TEST
        return [
            *self.standby,  # it has no reset
            Write(_FIFO_CTL, 0),
            *(Write(offset, 0) for offset in _OFFSETS),
            Write(_DATA_FORMAT, data_format),
            Write(_BW_RATE, _CODE_OF_25_HZ + self.rates.index(rate)),
            Write(_POWER_CTL, _MEASURE, wait_ms=15 + round(4000 / rate)),  # four samples, for its filter
        ]


CHIP = Adxl345()
