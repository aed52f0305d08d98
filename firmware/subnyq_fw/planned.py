"""A run with a fixed schedule, whose frames are planned ahead of the clock."""

from array import array

from micropython import const

from subnyq_fw.boards.base import DONE, PLANNED, RING_MASK, Board, ticks_diff
from subnyq_fw.encoders import Encoder
from subnyq_fw.frames import Outbox
from subnyq_fw.planner import Planner
from subnyq_fw.sampler import Sampler

_SLOTS = const(64)  # frames in flight
_TOO_SOON_US = const(2000)  # to withdraw a frame before the board starts on it
_AHEAD_US = const(1_300_000)  # more than the second for which a USB write can block


class Planned(Sampler):
    """Keeps a queue of frames in flight: planned into the board's ring, and not yet sent."""

    def __init__(self, board: Board, outbox: Outbox, planner: Planner, encoder: Encoder) -> None:
        super().__init__(board, outbox, encoder, planner.whole_us)
        self.planner = planner
        # For each frame in flight: its start time, its first ring index, its points and its conversions.
        self._times = array("i", range(_SLOTS))
        self._firsts = array("i", range(_SLOTS))
        self._points = array("i", range(_SLOTS))
        self._counts = array("i", range(_SLOTS))

    def _prepare(self, period_number: int, point: int) -> None:
        """Plans the first frame, which at a low ratio takes longer than the lead."""
        self._oldest = 0  # the slot of the oldest frame in flight
        self._in_flight = 0
        self._released = 0  # the ring index up to which the frames have been sent
        self.planner.restart(period_number, point)
        self._first_end = self.planner.plan(self._next_points(), 0)

    def _begin(self, first_us: int) -> None:
        self.planner.postpone(first_us)
        self._issue(first_us, 0, self._first_end)

    def stop(self) -> None:
        """Withdraws the frames after the one in progress."""
        self._left = 0
        while self._in_flight:
            newest = (self._oldest + self._in_flight - 1) % _SLOTS
            if ticks_diff(self._times[newest], self.board.ticks()) <= _TOO_SOON_US:
                break
            self.board.cursors[PLANNED] = self._firsts[newest]
            self._in_flight -= 1

    def _time(self) -> int:
        if self._in_flight:
            return self._times[self._oldest]
        return self.planner.time()

    def _finished(self) -> bool:
        return not self._left and not self._in_flight

    def _work(self) -> bool:
        sent = self._send()
        planned = self._plan()
        return sent or planned

    def _next_points(self) -> int:
        """Gives the grid points in the next frame to be planned."""
        return self._last_points if self._left == 1 else self.encoder.points

    def _plan(self) -> bool:
        """Plans one more frame, if there is room and it is not too far ahead. Returns whether it did."""
        board = self.board
        first = board.cursors[PLANNED]
        time = self.planner.time()
        room = RING_MASK - ((first - self._released) & RING_MASK)
        if not self._left or self._in_flight == _SLOTS or room < self.encoder.most_samples:
            return False
        if ticks_diff(time, board.ticks()) > _AHEAD_US:
            return False
        end = self.planner.plan(self._next_points(), first)
        self._issue(time, first, end)
        return True

    def _issue(self, time: int, first: int, end: int) -> None:
        """Hands the board the frame that starts at `time`, and has been planned in the ring from `first` to `end`."""
        board = self.board
        slot = (self._oldest + self._in_flight) % _SLOTS
        self._times[slot] = time
        self._firsts[slot] = first
        self._points[slot] = self._next_points()
        if ticks_diff(time, board.ticks()) > 0:
            self._counts[slot] = (end - first) & RING_MASK
            board.cursors[PLANNED] = end
            board.wake()
        else:
            self._counts[slot] = -1  # its time has passed: the grid moves on without it
        self._in_flight += 1
        if self._left > 0:
            self._left -= 1

    def _send(self) -> bool:
        """Sends the oldest frame in flight, if the board has converted all of it. Returns whether it had."""
        board = self.board
        slot = self._oldest
        first = self._firsts[slot]
        count = self._counts[slot]
        points = self._points[slot]
        time = self._times[slot]
        done = (board.cursors[DONE] - first) & RING_MASK
        if not self._in_flight or done < count or ticks_diff(board.ticks(), time) < 0:
            return False
        size = 0
        if count >= 0:
            size = self._compose(first, count, points, time)
        self._deliver(size, points)
        self._released = (first + max(count, 0)) & RING_MASK
        self._oldest = (slot + 1) % _SLOTS
        self._in_flight -= 1
        return True
