"""STMicroelectronics' IIS3DWB, for bearings. It has the LSM6DSO's registers and FIFO, and one rate."""

from subnyq.sensors.chip import Register, SelfTest
from subnyq.sensors.chips.lsm6dso import WHO_AM_I, Lsm6dso


class Iis3dwb(Lsm6dso):
    title = "IIS3DWB"
    identity = Register(WHO_AM_I, 0x7B)
    i2c_addresses = ()  # its I2C is far too slow for that rate
    rates = (80_000 / 3,)
    usual_range = 16
    self_test = SelfTest(rates[0], 4, least_g=(0.8, 0.8, 0.8), most_g=(3.2, 3.2, 3.2))
    after_a_reset = ()


CHIP = Iis3dwb()
