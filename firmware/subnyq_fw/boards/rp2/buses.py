"""A digital sensor's bus on an RP2040 or an RP2350."""

import time

import micropython
from machine import I2C, SPI, Pin, SoftI2C, SoftSPI, Timer
from micropython import const

from subnyq_fw.boards.rp2.unpacking import unpack
from subnyq_fw.sensors import Bus

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from subnyq_fw.boards.base import Board
    from subnyq_fw.viper import ptr8

_SOFT_HZ = const(100_000)
_I2C_TIMEOUT_US = const(10_000)  # for a whole transfer, which the interrupt waits for if a line is stuck low


class _Polled(Bus):
    """MicroPython's own timer polls it, and leaves the alarm of the analog inputs alone."""

    def __init__(self, board: "Board") -> None:
        self.ticks = board.ticks  # type: ignore[method-assign]
        self.unpack = unpack  # type: ignore[assignment]
        self._timer = Timer(-1)
        self._register = bytearray(1)
        self._pair = bytearray(2)

    def sleep_ms(self, milliseconds: int) -> None:
        time.sleep_ms(milliseconds)

    def start_polling(self, handler: "Callable[[object], None]", period_us: int) -> None:
        self._timer.init(period=period_us, tick_hz=1_000_000, callback=handler, hard=True)  # type: ignore[call-overload]

    def stop_polling(self) -> None:
        self._timer.deinit()


class _Spi(_Polled):
    """In mode 3: the clock rests high, and data is read as it rises."""

    def __init__(self, board: "Board", hz: int, clock: int, mosi: int, miso: int, select: int) -> None:
        super().__init__(board)
        self._select = Pin(select, Pin.OUT, value=1)
        inward = Pin(miso, Pin.IN, Pin.PULL_UP)
        wiring: Any = {"polarity": 1, "phase": 1, "sck": Pin(clock), "mosi": Pin(mosi), "miso": inward}
        spi: Any = SPI((clock >> 3) & 1, hz, **wiring) if hz else SoftSPI(_SOFT_HZ, **wiring)
        self._write = spi.write
        self._read = spi.readinto
        self._write(self._register)  # with nothing selected, since the clock takes its resting level only when used

    @micropython.viper
    def read(self, register: int, target: object) -> object:
        ptr8(self._register)[0] = register
        select = self._select
        select(0)
        self._write(self._register)
        self._read(target)
        select(1)

    def write(self, register: int, value: int) -> None:
        self._pair[0] = register
        self._pair[1] = value
        self._select(0)
        self._write(self._pair)
        self._select(1)


class _I2c(_Polled):
    def __init__(self, board: "Board", hz: int, address: int, clock: int, data: int) -> None:
        super().__init__(board)
        self._address = address
        wiring: Any = {"scl": Pin(clock), "sda": Pin(data), "freq": hz or _SOFT_HZ, "timeout": _I2C_TIMEOUT_US}
        self._i2c: Any = I2C((clock >> 1) & 1, **wiring) if hz else SoftI2C(**wiring)

    def read(self, register: int, target: "bytearray | memoryview") -> object:
        self._register[0] = register
        self._i2c.writeto(self._address, self._register, False)
        self._i2c.readfrom_into(self._address, target)

    def write(self, register: int, value: int) -> None:
        self._pair[0] = register
        self._pair[1] = value
        self._i2c.writeto(self._address, self._pair)


def open_bus(board: "Board", hz: int, address: int, pins: list[int]) -> Bus:
    """Gives the bus of `Board.sensor_bus`."""
    try:
        return _I2c(board, hz, address, *pins) if address else _Spi(board, hz, *pins)
    except (ValueError, TypeError):
        lines = "SCL and SDA of one I2C bus" if address else "clock, MOSI and MISO of one SPI bus"
        raise ValueError(f"the sensor's pins are not the {lines}; correct `sensor_pins`")
