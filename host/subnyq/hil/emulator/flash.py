"""The time that the flash takes to program and erase, which in rp2040py is none.

The times are those of a Pico's W25Q16JV. Meanwhile the boot ROM polls the flash's status, with whatever interrupts its
caller has masked, and the flash cannot be read. Afterwards the Pico SDK empties the flash cache.
"""

from typing import Any

import numpy as np

from subnyq.hil.emulator.processor import Processor

PAGE_S = 0.0004  # typical, and 0.003 at most
ERASE_S = 0.045  # of a sector: typical, and 0.4 at most
_PAGE_PROGRAM = 0x02
_READ_STATUS = 0x05
_BYTES_CHANGED = {_PAGE_PROGRAM: 256, 0x20: 4096, 0xD8: 65536}  # by each command; the other two erase
_BUSY = 1  # in the status


class Flash:
    """Wraps the flash of rp2040py's SSI, which applies each command at once when the chip is deselected."""

    def __init__(self, mcu: Any, processor: Processor) -> None:
        self.page_s = PAGE_S
        self.erase_s = ERASE_S
        self.pages = 0  # that have been programmed
        self.erases = 0
        self._mcu = mcu
        self._processor = processor
        self._apply = mcu.ssi._apply_command
        self._shift = mcu.ssi._shift_byte
        mcu.ssi._apply_command = self._on_command
        mcu.ssi._shift_byte = self._on_byte
        self._finished = mcu.clock.create_alarm(self._finish)
        self._until_ns = 0.0
        self._changing = slice(0)  # the bytes of the command in progress
        self._before = b""  # and what they held

    @property
    def is_busy(self) -> bool:
        return bool(self._processor.state.flash_is_busy)

    def _on_command(self) -> None:
        ssi = self._mcu.ssi
        command = ssi._tx_buffer
        if len(command) >= 4 and command[0] in _BYTES_CHANGED and ssi._write_enabled:
            self._begin(command[0], int.from_bytes(command[1:4]))
        self._apply()

    def _begin(self, opcode: int, address: int) -> None:
        size = _BYTES_CHANGED[opcode]
        start = address - address % size
        self._changing = slice(start, start + size)
        self._before = bytes(self._mcu.flash[self._changing])
        if opcode == _PAGE_PROGRAM:
            self.pages += 1
            duration_ns = 1e9 * self.page_s
        else:
            self.erases += 1
            duration_ns = 1e9 * self.erase_s
        self._until_ns = self._mcu.clock.nanos + duration_ns
        self._finished.schedule(duration_ns)
        self._processor.state.flash_is_busy = 1

    def _on_byte(self, byte: int) -> int:
        answer: int = self._shift(byte)
        command = self._mcu.ssi._tx_buffer
        if self.is_busy and len(command) > 1 and command[0] == _READ_STATUS:
            self._processor.spin_until(self._until_ns)  # in place of thousands of polls, which are slow to emulate
            answer |= _BUSY
        return answer

    def _finish(self) -> None:
        self._processor.state.flash_is_busy = 0
        self._processor.empty_cache()

    def cut_power(self, random: np.random.Generator) -> None:
        """Tears the command in progress, if there is one: only some of the bits that it was changing have changed."""
        if not self.is_busy:
            return
        before = np.frombuffer(self._before, np.uint8)
        after = np.frombuffer(bytes(self._mcu.flash[self._changing]), np.uint8)
        has_changed = np.packbits(random.random(8 * len(before)) < random.random())
        np.asarray(self._mcu.flash)[self._changing] = (after & has_changed) | (before & ~has_changed)
        self._finished.cancel()
        self._finish()
