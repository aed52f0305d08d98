"""What logging needs of an RP2040 or an RP2350."""

import os

import machine
import micropython
from machine import Pin, mem32
from micropython import const

from subnyq_fw.boards.base import ticks_diff
from subnyq_fw.log.hardware import Hardware

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from subnyq_fw.boards.rp2 import Rp2040
    from subnyq_fw.viper import ptr32

_FRAME_NUMBER = const(0x50110048)  # the USB controller's SOF_RD, which a host advances every millisecond
_LOOK_US = const(1200)
_TIME_HIGH = const(0x24)  # the timer's TIMERAWH and TIMERAWL
_TIME_LOW = const(0x28)
_SHORTEST_SLEEP_MS = const(5)
_SPIN_US = const(2000)  # the end of a wait, in which a sleep could overshoot
_BLOCK_DATA_BYTES = const(4080)  # of a file, in each block of the flash


class Rp2Hardware(Hardware):
    """A power bank gives power but no start-of-frame packets, so those are the sign of a host."""

    def __init__(self, board: "Rp2040") -> None:
        super().__init__()
        self.power_up = mem32[board.scratch] or self.power_up  # which `Rp2040.restart` may have left there
        mem32[board.scratch] = 0
        self._board = board
        self._card: Any = None
        self._frame_register = _FRAME_NUMBER

    @micropython.viper
    def _frame_number(self) -> int:
        return ptr32(self._frame_register)[0] & 0x7FF

    def has_host(self) -> bool:
        earlier = self._frame_number()
        began_us = self._board.ticks()
        while self._frame_number() == earlier:
            if ticks_diff(self._board.ticks(), began_us) > _LOOK_US:
                return self._frame_number() != earlier
        return True

    def uptime_us(self) -> int:
        timer = self._board.timer
        while True:
            high = mem32[timer + _TIME_HIGH]
            low = mem32[timer + _TIME_LOW] & 0xFFFFFFFF
            if high == mem32[timer + _TIME_HIGH]:
                return (high << 32) | low

    def sleep(self, microseconds: int) -> None:
        """Stops every clock but the timer's. Waking restores the default clocks, which may not be those in use."""
        milliseconds = microseconds // 1000
        if milliseconds < _SHORTEST_SLEEP_MS:
            self._board.link.wait(milliseconds + 1)
            return
        machine.lightsleep(milliseconds)
        if machine.freq() != self._board.clock_hz:
            machine.freq(self._board.clock_hz)
        if self._card:
            self._card.set_speed()

    def wait_until(self, ticks_us: int) -> None:
        board = self._board
        while ticks_diff(ticks_us, board.ticks()) > _SPIN_US:
            board.link.wait(1)
        while ticks_diff(ticks_us, board.ticks()) > 0:
            pass

    def is_pressed(self) -> bool:
        button = self._board.marker_input
        return button is not None and button.value() == 1

    def led(self, pin: "int | None") -> "Any":
        try:
            return Pin("LED" if pin is None else pin, Pin.OUT, value=0).value
        except ValueError:  # the board has no such pin
            return None

    def spare_bytes(self) -> int:
        return os.statvfs("/")[3] * _BLOCK_DATA_BYTES

    def free_flash_bytes(self, most_blocks: int) -> int:
        from subnyq_fw.boards.rp2.littlefs import free_bytes

        return free_bytes(most_blocks)

    def map_flash(self, path: str, head: bytes) -> "tuple[Any, Any, bytes]":
        from subnyq_fw.boards.rp2.littlefs import map_file

        return map_file(path, head)

    def disk(self, pins: list[int]) -> "Any":
        from subnyq_fw.boards.rp2.sd import SdCard

        self._card = None
        self._card = SdCard(*pins)
        return self._card
