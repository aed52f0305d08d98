"""Drains a sensor's FIFO into the board's ring from a timer's interrupt, and pairs its count with the board's clock.

Each poll asks how many *entries* the FIFO has, reads them in bursts, and then checks that the chip is still set up.
Only then do the entries count, so a wire that comes loose gives no false samples. After any fault the polls do nothing
until `restart`. The ring holds a halfword for each axis of each entry, as a code from 0 up.
"""

from array import array

import micropython
from micropython import const

from subnyq_fw.boards.base import RING_MASK, advance, ticks_diff

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from subnyq_fw.sensors import Bus
    from subnyq_fw.viper import ptr8, ptr32

# The faults
_OVERFLOW = const(1)  # of the chip's FIFO
_LOST = const(2)  # the chip does not answer, or has been reset
_OVERRUN = const(3)  # of the ring
_WORD = const(0x3FFFFFFF)
_MOST_BURSTS = const(32)  # in one poll
_SILENT_US = const(250_000)  # after which a chip that gives no entry is lost


class Fifo:
    """`chip` is the description, whose keys docs/internals/protocol.md lists.

    Counts are of entries since the last restart, and wrap at 2**30. The interrupt owns `written`, and the run `taken`.
    """

    def __init__(self, bus: "Bus", ring: array, chip: "dict[str, Any]") -> None:
        self.bus = bus
        self._ring = ring
        self._chip = chip
        # Binding a method allocates, so do it once.
        self._read = bus.read
        self._unpack = bus.unpack
        self._handler = self._poll
        self._status_register, status_bytes, self._status_low, self._status_high = chip["status"]
        self._count_mask, self._count_unit, self._full = chip["count"]
        self._data_register, entry_bytes, self._burst_entries = chip["data"]
        self._tag_at, self._tag_mask, self._tag = chip["tag"]
        axes = len(chip["low_bytes"])
        self._capacity = 2 * RING_MASK // axes
        # What `Bus.unpack` takes
        self._layout = array("I", [0, 0, entry_bytes, axes] + chip["code"] + chip["low_bytes"])
        self._status = bytearray(status_bytes)
        size = entry_bytes * self._burst_entries
        count = min(self._full // self._burst_entries, _MOST_BURSTS)
        self._entries = bytearray(size * count)
        self._bursts = [memoryview(self._entries)[size * i : size * (i + 1)] for i in range(count)]
        self._byte = bytearray(1)
        self.fault = _LOST
        self.written = 0  # to the ring
        self.taken = 0  # from it
        self.seen = 0  # in the chip's FIFO, or before
        self._seen_us = 0  # when the newest of those was first seen

    def _holds(self, key: str) -> bool:
        """Tells whether a register has the value that the description gives under this key."""
        register, value = self._chip[key]
        self._read(register, self._byte)
        return self._byte[0] == value

    def _run(self, key: str) -> None:
        """Writes the registers of one of the description's scripts, each with a wait after it."""
        for register, value, wait_ms in self._chip[key]:
            self.bus.write(register, value)
            if wait_ms:
                self.bus.sleep_ms(wait_ms)

    def set_up(self) -> None:
        """Resets the chip and starts it measuring, if it is there. That takes up to a third of a second."""
        try:
            if self._holds("identity"):
                self._run("setup")
        except OSError:
            pass

    def start(self) -> None:
        self.restart()
        self.bus.start_polling(self._handler, self._chip["poll_us"])

    def restart(self) -> None:
        """Empties the FIFO and the ring. The chip's first entry may be stale, so it counts as taken."""
        if self.fault == _LOST and self.taken:  # and so not at the start, which `set_up` has come before
            self.set_up()
        self.written = 0
        self.taken = 1
        self.seen = 1
        try:
            self._run("flush")
            fault = 0
        except OSError:
            fault = _LOST
        self._seen_us = self.bus.ticks()
        self.fault = fault

    def close(self) -> None:
        """Ends the polls, and puts the chip to sleep."""
        self.fault = _LOST
        self.bus.stop_polling()
        try:
            self._run("standby")
        except OSError:
            pass

    def waiting(self) -> int:
        """Counts the entries in the ring."""
        return max(ticks_diff(self.written, self.taken), 0)

    def time_of_next(self, period_us: int, period_4096ths: int) -> int:
        """Gives the time of the next entry to be taken, counted back from the newest by the sensor's period."""
        seen_us = -1
        while seen_us != self._seen_us:  # or a poll has come between the two readings
            seen_us = self._seen_us
            later = ticks_diff(self.seen, self.taken) - 1
        return advance(seen_us, -later * period_us - (later * period_4096ths >> 12))

    def _poll(self, _timer: object) -> None:
        if not self.fault:
            try:
                self.fault = self._drain()
            except OSError:
                self.fault = _LOST

    @micropython.viper
    def _drain(self) -> int:
        """Moves every whole burst from the FIFO to the ring. Returns the fault, or 0."""
        read = self._read
        read(self._status_register, self._status)
        now_us = int(self.bus.ticks())
        status = ptr8(self._status)
        count = status[int(self._status_low)] | status[int(self._status_high)] << 8
        count = (count & int(self._count_mask)) // int(self._count_unit)
        if count >= int(self._full):
            return _OVERFLOW if self._holds("check") else _LOST
        written = int(self.written)
        seen = (written + count) & _WORD
        if (seen + 1 - int(self.taken)) & _WORD > int(self._capacity):
            return _OVERRUN

        taken = 0
        for burst in self._bursts:
            if taken + int(self._burst_entries) > count:
                break
            read(self._data_register, burst)
            taken += int(self._burst_entries)
        if not self._holds("check"):
            return _LOST

        layout = ptr32(self._layout)
        layout[0] = taken * layout[2]
        layout[1] = written
        entries = ptr8(self._entries)
        tag = int(self._tag)
        tag_mask = int(self._tag_mask)
        at = int(self._tag_at)
        while at < layout[0]:
            if entries[at] & tag_mask != tag:
                return _LOST
            at += layout[2]
        self._unpack(self._entries, self._ring, self._layout)
        self.written = (written + taken) & _WORD
        if (seen - int(self.seen) - 1) & _WORD < _WORD >> 1:  # there is a newer entry
            self.seen = seen
            self._seen_us = now_us
        elif (now_us - int(self._seen_us)) & _WORD > _SILENT_US:
            return _LOST
        return 0
