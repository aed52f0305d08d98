"""One run: sends each frame once the board has converted it. A subclass says which points it has."""

from array import array

import micropython
from micropython import const

from subnyq_fw import frames
from subnyq_fw.boards.base import LATEST, RING_MASK, Board, advance, ticks_diff
from subnyq_fw.encoders import Encoder

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.joining import Joiner
    from subnyq_fw.viper import ptr8, ptr16, ptr32

_PIN_MARKER = const(0)  # the code of a marker that came from the marker pin
FIELDS = const(18)  # bytes of a data frame's payload before its samples
JOINED = const(0x10000)  # in place of a frame's size, if it is a block that has been added to a longer one


class Sampler:
    """Numbers a run's frames, fills in their fields, and counts those that are lost as overruns."""

    joiner: "Joiner | None" = None  # if the frames that a subclass ends are blocks, to be joined into longer ones
    is_in_a_gap = False  # while a digital sensor gives no samples

    def __init__(self, board: Board, outbox: frames.Outbox, encoder: Encoder, period_us: int) -> None:
        self.board = board
        self.outbox = outbox
        self.encoder = encoder
        self.started = False
        self.running = False
        self._tolerance_us = min(max(period_us, 20), LATEST - 1)  # of a conversion's lateness
        self._lateness = array("I", (0, 0))  # in the last frame: the worst and the sum
        self._flagged = 0  # frames.FLAGGED, if the composed frame has flags

    def is_startable(self) -> bool:
        return not self.started

    def prepare(
        self, period_number: int, point: int, position: int, sequence: int, frame_count: int, last_points: int
    ) -> None:
        """Does all that is slow or allocates, while no clock runs.

        A frame count of 0 runs until stopped. The last frame has `last_points` grid points.
        """
        self._position = position
        self._sequence = sequence & 0xFFFF
        self.overruns = 0
        self._left = frame_count or -1  # frames to come, or -1 for no end
        self._last_points = last_points
        if self.joiner:
            self.joiner.load()
        self._prepare(period_number, point)
        self.board.arm()

    def start(self) -> None:
        """Starts the clock. From here on nothing allocates."""
        self._begin(self.board.start())
        self.started = True
        self.running = True

    def _prepare(self, period_number: int, point: int) -> None:
        """Makes the schedule ready to start from this point of this period."""
        raise NotImplementedError

    def _begin(self, first_us: int) -> None:
        """Starts converting, with the first grid point at this time."""
        raise NotImplementedError

    def stop(self) -> None:
        """Ends the run after the frame in progress."""
        raise NotImplementedError

    def _work(self) -> bool:
        """Does one frame's worth of whatever is ready. Returns False if nothing was."""
        raise NotImplementedError

    def _finished(self) -> bool:
        """Tells whether the last frame has been sent."""
        raise NotImplementedError

    def _time(self) -> int:
        """Gives the time of the first grid point that has not been sent."""
        raise NotImplementedError

    def mark(self, code: int, time_us: int) -> None:
        """Sends a marker as a grid position and the microseconds from it."""
        self.outbox.put(4, ticks_diff(time_us, self._time()), 4)
        self.outbox.put(0, self._position, 4)
        self.outbox.put(8, code, 4)
        self.outbox.send(frames.MARKER, 12)

    def step(self) -> bool:
        """Sends any marker, does some of the run's work, and ends the run if it is over. Returns False if idle."""
        board = self.board
        board.service()
        stamp = board.take_marker()
        if stamp >= 0:
            self.mark(_PIN_MARKER, stamp)
        busy = self._work()
        finished = self._finished()
        joiner = self.joiner
        if joiner and (finished or joiner.is_full) and not joiner.send(self.overruns):
            finished = False
        if finished:
            self.outbox.put(0, self._position, 4)
            self.outbox.put(4, self.overruns, 4)
            if self.outbox.send(frames.END, 8):
                board.stop()
                self.running = False
        return busy

    @micropython.viper
    def _measure_lateness(self, at: int, count: int) -> int:
        """Sets `_lateness` for `count` conversions from ring index `at`. Returns whether the ADC flagged any."""
        ring = ptr32(self.board.ring)
        wrap = int(RING_MASK)
        worst = 0
        total = 0
        flags = 0
        for i in range(count):
            entry = ring[(at + i) & wrap]
            flags |= entry
            late = (entry >> 16) & 0x3FFF
            total += late
            if late > worst:
                worst = late
        result = ptr32(self._lateness)
        result[0] = worst
        result[1] = total
        return flags & 0x8000

    @micropython.viper
    def _put_fields(self, points: int, clock_us: int, worst_us: int, mean_sixteenths: int) -> object:
        """Writes the fields of a data frame, in halfwords after the frame's own header of three."""
        half = ptr16(self.outbox.frame)
        position = int(self._position)
        half[3] = int(self._sequence)
        half[4] = position & 0xFFFF
        half[5] = position >> 16
        half[6] = points
        half[7] = clock_us & 0xFFFF
        half[8] = clock_us >> 16
        half[9] = worst_us
        half[10] = mean_sixteenths
        half[11] = int(self.overruns) & 0xFFFF

    @micropython.viper
    def _pack_flags(self, first: int, count: int, frame: object, at: int) -> object:
        """Writes the error flag of each of `count` conversions, eight in a byte and lowest bit first."""
        ring = ptr32(self.board.ring)
        out = ptr8(frame)
        wrap = int(RING_MASK)
        byte = 0
        for i in range(count):
            if not i & 7:
                byte = 0
            byte |= ((ring[(first + i) & wrap] >> 15) & 1) << (i & 7)
            out[at + (i >> 3)] = byte

    def _append_flags(self, first: int, count: int, size: int) -> int:
        """Ends a payload of `size` bytes with the conversions' flags, and the count of their bytes. Returns its size.

        If there is no room for both, the flags replace the samples.
        """
        length = (count + 7) >> 3
        if size + length + 2 > frames.LONGEST_PAYLOAD:
            size = FIELDS
        self._pack_flags(first, count, self.outbox.frame, frames.HEADER + size)
        self.outbox.put(size + length, length, 2)
        self._flagged = frames.FLAGGED
        return size + length + 2

    def _compose(self, first: int, count: int, points: int, time_us: int) -> int:
        """Fills the outbox's frame with `count` conversions from the ring. Returns its size, or 0 if one was late.

        Repeating a flagged conversion makes others late. Such a frame is sent with its flags alone, to name the cause.
        """
        flagged = self._measure_lateness(first, count)
        late = self._lateness[0] > self._tolerance_us
        if late and not flagged:
            return 0
        mean_sixteenths = 0
        if count:
            time_us = advance(time_us, (self.board.ring[first] >> 16) & 0x3FFF)  # by the first conversion's lateness
            mean_sixteenths = min(16 * self._lateness[1] // count, 0xFFFF)
        if self._join(first, count, time_us, flagged):
            return JOINED
        self._put_fields(points, time_us, self._lateness[0], mean_sixteenths)
        size = FIELDS
        if not late:
            size += self.encoder.encode(first, count, self.outbox.frame, frames.HEADER + FIELDS)
        if flagged:
            size = self._append_flags(first, count, size)
        return size

    def _join(self, first: int, count: int, clock_us: int, flagged: int) -> bool:
        """Adds a block to the open frame, if the run joins them and the ADC flagged none of it. Returns whether so."""
        joiner = self.joiner
        if not joiner:
            return False
        if flagged or not joiner.has_room(count):
            self.overruns = advance(self.overruns, joiner.end(self.overruns))
        if flagged:
            return False
        if not joiner.blocks:
            joiner.open(first, self._sequence, self._position, clock_us)
        joiner.add(first, count)
        return True

    def _deliver(self, size: int, points: int) -> None:
        """Sends the composed frame, or counts an overrun if its size is 0. The grid moves on either way."""
        joiner = self.joiner
        lost = 0
        if joiner and size == JOINED:
            joiner.keep(points, self._lateness)
        elif not size or not self.outbox.send(self.encoder.kind | self._flagged, size):
            lost = 1
            if joiner:
                lost += joiner.end(self.overruns)
        self.overruns = advance(self.overruns, lost)
        self._flagged = 0
        self._position = advance(self._position, points)
        self._sequence = (self._sequence + 1) & 0xFFFF
