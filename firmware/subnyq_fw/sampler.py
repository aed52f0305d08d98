"""One run: plans frames ahead of the clock, and sends each once the board has converted it."""

from array import array

import micropython
from micropython import const

from subnyq_fw import frames
from subnyq_fw.boards.base import DONE, PLANNED, RING_MASK, Board, advance, ticks_diff
from subnyq_fw.encoders import Encoder
from subnyq_fw.planner import Planner

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.viper import ptr32

PIN_MARKER = const(0)
FIELDS = const(18)  # bytes of a data frame's payload before its samples
_SLOTS = const(64)  # frames in flight
_LEAD_US = const(20_000)  # from the start command to the first grid point
_TOO_SOON_US = const(2000)  # to withdraw a frame before the board starts on it
_AHEAD_US = const(800_000)  # more than the longest that a USB write blocks


class Sampler:
    def __init__(self, board: Board, outbox: frames.Outbox, planner: Planner, encoder: Encoder) -> None:
        self.board, self.outbox, self.planner, self.encoder = board, outbox, planner, encoder
        self.started = self.running = False
        self._tolerance_us = max(planner.whole_us, 20)
        self._lateness = array("I", (0, 0))
        # For each frame in flight: its start time, its first ring index, its points and its conversions.
        self._times, self._firsts, self._points, self._counts = (array("i", range(_SLOTS)) for _ in range(4))

    def start(
        self, period_number: int, point: int, position: int, sequence: int, frame_count: int, last_points: int
    ) -> None:
        """A frame count of 0 runs until stopped. The last frame has `last_points` grid points."""
        self._position, self._sequence = position, sequence & 0xFFFF
        self._left, self._last_points = frame_count or -1, last_points
        self._oldest = self._in_flight = self._released = self.overruns = 0
        now = advance(self.board.ticks(), _LEAD_US)
        self.planner.restart(now, period_number, point)
        self.board.start(now)
        self.started = self.running = True

    def stop(self) -> None:
        """Lets the frame in progress finish, and withdraws those after it."""
        self._left = 0
        while self._in_flight:
            newest = (self._oldest + self._in_flight - 1) % _SLOTS
            if ticks_diff(self._times[newest], self.board.ticks()) <= _TOO_SOON_US:
                break
            self.board.cursors[PLANNED] = self._firsts[newest]
            self._in_flight -= 1

    def mark(self, code: int, time_us: int) -> None:
        """Sends a marker as a grid position and the microseconds from it."""
        self.outbox.put(0, self._position, 4)
        reference = self._times[self._oldest] if self._in_flight else self.planner.time()
        self.outbox.put(4, ticks_diff(time_us, reference), 4)
        self.outbox.put(8, code, 4)
        self.outbox.send(frames.MARKER, 12)

    def step(self) -> bool:
        """Does one frame's worth of whatever is ready. False if nothing was."""
        board = self.board
        board.service()
        stamp = board.take_marker()
        if stamp >= 0:
            self.mark(PIN_MARKER, stamp)
        sent, planned = self._send(), self._plan()
        if not self._left and not self._in_flight:
            self.outbox.put(0, self._position, 4)
            self.outbox.put(4, self.overruns, 4)
            if self.outbox.send(frames.END, 8):
                board.stop()
                self.running = False
        return sent or planned

    def _plan(self) -> bool:
        board, points = self.board, self._last_points if self._left == 1 else self.encoder.points
        first, time = board.cursors[PLANNED], self.planner.time()
        room = RING_MASK - ((first - self._released) & RING_MASK)
        if not self._left or self._in_flight == _SLOTS or room < self.encoder.most_samples:
            return False
        if ticks_diff(time, board.ticks()) > _AHEAD_US:
            return False
        end = self.planner.plan(points, first)
        slot = (self._oldest + self._in_flight) % _SLOTS
        self._times[slot], self._firsts[slot], self._points[slot] = time, first, points
        self._counts[slot] = -1  # its time has passed: the grid moves on without it
        if ticks_diff(time, board.ticks()) > 0:
            self._counts[slot] = (end - first) & RING_MASK
            board.cursors[PLANNED] = end
            board.wake()
        self._in_flight += 1
        if self._left > 0:
            self._left -= 1
        return True

    @micropython.viper
    def _measure_lateness(self, at: int, count: int) -> object:
        """Leaves the worst and the sum."""
        ring = ptr32(self.board.ring)
        wrap = int(RING_MASK)
        worst = 0
        total = 0
        for i in range(count):
            late = (ring[(at + i) & wrap] >> 16) & 0x3FFF
            total += late
            if late > worst:
                worst = late
        result = ptr32(self._lateness)
        result[0] = worst
        result[1] = total

    def _send(self) -> bool:
        board, outbox, slot = self.board, self.outbox, self._oldest
        first, count, points = self._firsts[slot], self._counts[slot], self._points[slot]
        if not self._in_flight or (board.cursors[DONE] - first) & RING_MASK < count:
            return False
        if ticks_diff(board.ticks(), self._times[slot]) < 0:
            return False
        self._measure_lateness(first, count)
        delivered = False
        if count >= 0 and self._lateness[0] <= self._tolerance_us:
            outbox.put(0, self._sequence, 2)
            outbox.put(2, self._position, 4)
            outbox.put(6, points, 2)
            outbox.put(8, advance(self._times[slot], board.ring[first] >> 16 if count else 0), 4)
            outbox.put(12, self._lateness[0], 2)
            outbox.put(14, min(16 * self._lateness[1] // max(count, 1), 0xFFFF), 2)
            outbox.put(16, self.overruns, 2)
            size = self.encoder.encode(first, count, outbox.frame, frames.HEADER + FIELDS)
            delivered = outbox.send(frames.DATA, FIELDS + size)
        if not delivered:
            self.overruns = advance(self.overruns, 1)
        self._released = (first + max(count, 0)) & RING_MASK
        self._position, self._sequence = advance(self._position, points), (self._sequence + 1) & 0xFFFF
        self._oldest, self._in_flight = (slot + 1) % _SLOTS, self._in_flight - 1
        return True
