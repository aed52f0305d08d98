"""A run on a pacer. If the plan runs dry or the pacer slips, those frames are lost and it starts again on the grid."""

from array import array

from micropython import const

from subnyq_fw import frames
from subnyq_fw.boards.base import LEAD_US, Board, advance, ticks_diff
from subnyq_fw.dma.pacer import MASK, Pacer
from subnyq_fw.dma.planner import END, Planner
from subnyq_fw.encoders import Encoder
from subnyq_fw.sampler import FIELDS, JOINED, Sampler

_SLOTS = const(16)  # frames in flight
_FIRST_FRAMES = const(3)  # that are planned before the pacer starts
_OVERDUE_US = const(100_000)  # past a frame's end, after which the pacer is taken to have stuck
_LONGEST_LEAD_US = const(500_000)
_TOO_SOON_US = const(2000)  # to withdraw a frame before the board starts on it


class Paced(Sampler):
    """Keeps a queue of frames in flight: planned for the pacer, and not yet sent."""

    def __init__(
        self,
        board: Board,
        outbox: frames.Outbox,
        pacer: Pacer,
        planner: Planner,
        encoder: Encoder,
        rate_millihertz: int,
    ) -> None:
        super().__init__(board, outbox, encoder, 0)
        self._pacer = pacer
        self._planner = planner
        self._rate = rate_millihertz
        # The quotient of a long integer stays one, and sums of those allocate. An array gives back short ones.
        self._frame_us, self._fraction = array("i", divmod(encoder.points * 1_000_000_000, rate_millihertz))
        self._periods = encoder.points // planner.schedule.period  # in a frame
        self._megahertz = board.clock_hz // 1_000_000
        self._counts = array("i", range(_SLOTS))  # of conversions, in each frame in flight

    def _prepare(self, period_number: int, point: int) -> None:
        # These, and `_left`, are of the oldest frame that has not been sent. Its time has a fraction, over the rate.
        self._number = period_number
        self._time_us = 0
        self._carry = 0

        self._lead_us = LEAD_US
        self._pacing = False
        self._plan_afresh()

    def _begin(self, first_us: int) -> None:
        self._time_us = first_us
        self._pacing = self._pacer.start(advance(first_us, -1))

    def _plan_afresh(self) -> None:
        """Plans the first few frames from the start of the pacer's rings, and arms it."""
        self._oldest = 0  # the slot of the oldest frame in flight
        self._first = 0  # its index in the rings
        self._in_flight = 0
        # The pacer starts 1 us early, and the frame starts a fraction of a microsecond after its time.
        lead_cycles = self._megahertz + self._carry // (self._rate // self._megahertz)
        self._planner.restart(self._number, lead_cycles)
        for _ in range(_FIRST_FRAMES):
            self._plan()
        self._pacer.arm()

    def stop(self) -> None:
        """Withdraws the frames after the one in progress."""
        due_us = ticks_diff(self.board.ticks(), self._time_us) + _TOO_SOON_US
        kept = 0
        end = self._first
        while self._pacing and kept < self._in_flight and kept * self._frame_us <= due_us:
            end = (end + self._counts[(self._oldest + kept) % _SLOTS]) & MASK
            kept += 1
        self._pacer.withdraw(end)
        if kept != self._left:
            self._last_points = self.encoder.points
        self._left = kept
        self._in_flight = kept

    def _time(self) -> int:
        return self._time_us

    def _finished(self) -> bool:
        return not self._left

    def _points(self, ahead: int) -> int:
        """Gives the grid points in the frame that comes `ahead` after the oldest one that has not been sent."""
        return self._last_points if self._left - ahead == 1 else self.encoder.points

    def _plan(self) -> bool:
        """Plans one more frame, if the run has one and there is room. Returns whether it did."""
        state = self._planner.state
        ahead = self._in_flight
        first = state[END]
        room = MASK - ((first - self._first) & MASK)
        if ahead == self._left or ahead >= _SLOTS or room < self.encoder.most_samples:
            return False
        self._planner.plan(self._points(ahead))
        self._counts[(self._oldest + ahead) % _SLOTS] = (state[END] - first) & MASK
        self._in_flight += 1
        return True

    def _end_frame(self, size: int) -> None:
        """Sends the composed frame, or drops it if its size is 0, and moves on to the next."""
        self._deliver(size, self._points(0))
        step = self._frame_us
        self._carry -= self._rate - self._fraction  # in this order, since the sum could pass 2**30 and allocate
        if self._carry < 0:
            self._carry += self._rate
        else:
            step += 1
        self._time_us = advance(self._time_us, step)
        self._number = advance(self._number, self._periods)
        if self._left > 0:
            self._left -= 1

    def _resume(self) -> None:
        """Drops the frames that it is too late for, and starts the pacer again. Each failure doubles the lead."""
        while self._left and ticks_diff(self._time_us, self.board.ticks()) < self._lead_us:
            self._end_frame(0)
        if self._left:
            self._plan_afresh()
            self._pacing = self._pacer.start(advance(self._time_us, -1))
            self._lead_us = LEAD_US if self._pacing else min(2 * self._lead_us, _LONGEST_LEAD_US)

    def _pack_flags(self, first: int, count: int, frame: object, at: int) -> None:
        self._pacer.pack_flags(first, count, frame, at)

    def _compose_paced(self, first: int, count: int) -> int:
        """Fills the outbox's frame with `count` results from index `first`, or joins them to one. Returns its size."""
        pacer = self._pacer
        start = frames.HEADER + FIELDS
        size = FIELDS + (3 * count + 1) // 2
        flagged = pacer.pack(first, count, self.outbox.frame, start)
        if self.joiner:
            if self._planner.schedule.staggered:
                pacer.tag(first, count)
            if self._join(first, count, self._time_us, flagged):
                return JOINED
            size = FIELDS + self.encoder.encode(first, count, self.outbox.frame, start)
        self._put_fields(self._points(0), self._time_us, 0, 0)
        if flagged:
            size = self._append_flags(first, count, size)
        return size

    def _send(self) -> bool:
        """Sends the oldest frame if it is complete, or halts a pacer that has failed. Returns whether it did either."""
        pacer = self._pacer
        first = self._first
        count = self._counts[self._oldest]
        # Read before the results are counted, or the last conversion of a run could be missed.
        failed = pacer.dry() or ticks_diff(self.board.ticks(), self._time_us) > self._frame_us + _OVERDUE_US
        complete = self._in_flight and ((pacer.done() - first) & MASK) >= count
        if complete:
            failed = pacer.slipped()
        if failed:
            pacer.halt()
            self._pacing = False
            return True
        if not complete:
            return False
        self._end_frame(self._compose_paced(first, count))
        self._first = (first + count) & MASK
        self._oldest = (self._oldest + 1) % _SLOTS
        self._in_flight -= 1
        return True

    def _work(self) -> bool:
        if not self._pacing:
            self._resume()
            return True
        self._pacer.service(self._frame_us)
        busy = False
        if self._left:
            busy = self._send()
        if self._pacing:
            busy |= self._plan()
        return busy
