"""The LED and the button of an armed board, and its watch for a host. Nothing here allocates once it is made."""

from micropython import const

from subnyq_fw.boards.base import ticks_diff

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.boards.base import Board

# The LED's patterns: a bit for each of eight slots, which together last 2.1 s.
DARK = const(0)
ARMED = const(0b1)
RECORDING = const(0b101)
FULL = const(0b10101)
FAULT = const(0xFF)  # steady, since trying a store again can take a few slots
SLOT_US = const(1 << 18)
_LONG_PRESS_US = const(3_000_000)


class Panel:
    """`update` must be called often."""

    def __init__(self, board: "Board", led_pin: "int | None") -> None:
        self.pattern = ARMED
        self.was_held = False  # the button, for a long press
        self._board = board
        self._hardware = board.for_logs()
        self._light = self._hardware.led(led_pin)
        self._slot = -1
        self._released_us = -1  # when the button was last seen up, if it has been
        self.note_host()

    def update(self) -> bool:
        """Sets the LED and reads the button, once in each slot. Returns whether a new slot has begun."""
        now_us = self._board.ticks()
        slot = now_us // SLOT_US
        if slot == self._slot:
            return False
        self._slot = slot
        if self._light:
            self._light((self.pattern >> (slot & 7)) & 1)
        if not self._hardware.is_pressed():
            self._released_us = now_us
        elif self._released_us >= 0 and ticks_diff(now_us, self._released_us) > _LONG_PRESS_US:
            self.was_held = True
        return True

    def note_host(self) -> None:
        """Notes that a host is there now."""
        self._host_us = self._board.ticks()

    def is_deserted(self) -> bool:
        """Updates the panel, and tells whether the host has been gone for long enough to start a log."""
        if not self.update():
            return False
        if self._hardware.has_host():
            self.note_host()
            return False
        return ticks_diff(self._board.ticks(), self._host_us) >= self._hardware.patience_us

    def close(self) -> None:
        """Puts the LED out."""
        if self._light:
            self._light(0)
