"""A digital accelerometer on the emulated chip's buses. Its model is the one that the virtual board runs."""

import runpy
from collections.abc import Callable
from typing import Any

from subnyq.board import firmware
from subnyq.sensors.simulation import Simulation

_READ = 0x80  # in the first byte of a transfer on SPI
_IDLE = 0xFF


def model_of(simulation: Simulation) -> Any:
    """Makes a `Model` of the firmware's `boards/virtual/chips.py`."""
    models = runpy.run_path(str(firmware.folder() / "subnyq_fw/boards/virtual/chips.py"))["MODELS"]
    rows = simulation.micro_g.tolist()
    return models[simulation.chip](lambda row: rows[row % len(rows)], simulation.clock, simulation.outages)


class Sensor:
    """A `Peripheral` of both buses. `seconds` gives the emulated chip's time, and `spi_mode` its controller's mode."""

    def __init__(self, simulation: Simulation, seconds: Callable[[], float], spi_mode: Callable[[], int]) -> None:
        self.model = model_of(simulation)
        self._seconds = seconds
        self._spi_mode = spi_mode
        self._first_byte: int | None = None  # of the transfer in progress

    def _is_connected(self) -> bool:
        return bool(self.model.advance(round(1e6 * self._seconds())))

    def exchange(self, byte: int, hz: float) -> int:
        """It understands nothing that comes too fast, or in any mode but 3."""
        if hz > self.model.most_spi_hz:
            return _IDLE
        if self._first_byte is None:
            if self._spi_mode() == 3:
                self._first_byte = byte
                self._is_connected()
                self.model.begin(byte, True)
            return _IDLE
        if self._first_byte & _READ:
            return int(self.model.read())
        self.model.write(byte)
        return _IDLE

    def deselect(self) -> None:
        self._first_byte = None

    def acknowledges(self, address: int) -> bool:
        self._first_byte = None
        return address == self.model.i2c_address and self._is_connected()

    def take(self, byte: int) -> bool:
        if self._first_byte is None:
            self._first_byte = byte
            self.model.begin(byte, False)
        else:
            self.model.write(byte)
        return True

    def give(self) -> int:
        return int(self.model.read())
