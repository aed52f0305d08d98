"""Turns a board's messages into a capture, whether they come over the link or from a log."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from subnyq.board.device import FIFO_OVERFLOW, RING_OVERRUN, SENSOR_LOST, Data, End, Mark, Pairing
from subnyq.board.marking import Cues
from subnyq.capture import flagged
from subnyq.capture.decoding import unpack_channels
from subnyq.capture.layout import Frame
from subnyq.capture.rates import RateFit
from subnyq.capture.writer import Writer
from subnyq.model.markers import Marker
from subnyq.sampling.adaptive import Rule
from subnyq.sampling.fixed import WORD
from subnyq.support.errors import warn

_COUNTER_WRAP = 0x10000  # of a frame's sequence number, and of its count of overruns
_MOST_RATE_ERROR = 0.001  # of a digital sensor's rate, past which a recording is too short to improve on its trial's
_FAULTS = {
    FIFO_OVERFLOW: "the sensor's FIFO overflowed at {:.2f} s, which leaves a gap; lower the `rate`",
    SENSOR_LOST: "the sensor stopped answering at {:.2f} s, which leaves a gap; check its wires and its power",
    RING_OVERRUN: "the board fell behind at {:.2f} s, which leaves a gap; use fewer `channels`, or a `max_error`",
}


@dataclass
class Progress:
    """What has been counted of a recording so far."""

    position: int = 0  # grid points accounted for, received or lost
    frames: int = 0
    lost_frames: int = 0
    overruns: int = 0
    flagged: int = 0  # conversions that the ADC flagged as errors
    breaks: int = 0
    wire_bytes: int = 0
    received: int = 0  # grid points
    adaptive_samples: int = 0  # among them, of all channels
    rate: float | None = None  # of a digital sensor over the whole recording, once that has ended


class Transcript:
    """Writes the messages of one recording, which ends at the grid position `end` if that is known.

    `frame_points` is what the board answered when it was configured. `cues` are markers that are known beforehand, in
    order of time. It counts in `progress`, from the position that this has.
    """

    def __init__(
        self, writer: Writer, frame_points: int, end: int | None, progress: Progress, cues: Iterable[Marker] = ()
    ) -> None:
        self.writer = writer
        self.progress = progress
        self._frame_points = frame_points
        self._end = end
        self._cues = Cues(cues, writer.header.rate)
        self._fit = RateFit()
        self._faults: set[int] = set()  # that have been told
        self.expect_a_run(progress.position)

    def expect_a_run(self, position: int) -> int:
        """Notes that the board starts a run at a grid position, and returns its first frame's sequence number."""
        self._next_sequence = position // self._frame_points % _COUNTER_WRAP  # unless some frames are lost
        self._board_overruns = 0  # the board's own count
        self._fit.start_a_stretch()
        return self._next_sequence

    def add_data(self, message: Data) -> bool:
        """Writes a frame, cut to the recording's end. Returns False, and drops it, if it repeats earlier points."""
        frame = message.frame._replace(position=self._unwrap(message.frame.position))
        if self._end is not None:
            frame = frame._replace(points=min(frame.points, self._end - frame.position))
        if frame.position < self.progress.position or frame.points <= 0:
            return False
        self._count_overruns(message.overruns)
        self._pair(frame.position, frame.clock_us)
        if self.writer.header.sensor:  # whose gaps are no whole blocks, so that its sequence numbers leave them out
            self.lose_until(frame.position)
            self._next_sequence = message.sequence
        self.writer.markers(self._cues.take_before(frame.position + frame.points))
        self.writer.frame(frame)
        self.progress.lost_frames += (message.sequence - self._next_sequence) % _COUNTER_WRAP
        self._count_frame(frame)
        self._next_sequence = message.sequence + math.ceil(frame.points / self._frame_points)  # it counts blocks
        return True

    def _pair(self, position: int, clock_us: int) -> None:
        if position != self.progress.position:
            self._fit.start_a_stretch()
        self._fit.add(position, clock_us)

    def add_pairing(self, message: Pairing) -> None:
        """Takes the time at which a digital sensor's samples stop, and warns of the first fault of each kind."""
        position = self._unwrap(message.position)
        self._pair(position, message.clock_us)
        self._fit.start_a_stretch()
        if message.fault in _FAULTS.keys() - self._faults:
            self._faults.add(message.fault)
            warn(_FAULTS[message.fault].format(position / self.writer.header.rate))

    def seconds_of(self, message: Mark) -> float:
        """Returns the time on the grid at which the board stamped a marker."""
        return self._unwrap(message.position) / self.writer.header.rate + message.offset_us / 1e6

    def add_marker(self, message: Mark, text: str) -> None:
        self.writer.markers([Marker(max(self.seconds_of(message), 0), text)])

    def add_end(self, message: End) -> None:
        self._count_overruns(message.overruns)
        self.lose_until(self._unwrap(message.position))

    def lose_until(self, position: int) -> None:
        """Counts the grid points up to a position as lost, if they have not arrived."""
        if self._end is not None:
            position = min(position, self._end)
        if position > self.progress.position:
            self.progress.lost_frames += math.ceil((position - self.progress.position) / self._frame_points)
            self.progress.position = position

    def close(self, last_markers: Sequence[Marker] = ()) -> None:
        """Ends the capture."""
        position = self.progress.position
        if self.writer.header.sensor:
            self.progress.rate = self._fit.rate(_MOST_RATE_ERROR)
        self.writer.close(position, [*self._cues.take_before(position), *last_markers], self.progress.rate)
        if self.progress.flagged:
            warn(flagged.message(self.progress.flagged))

    def _unwrap(self, position: int) -> int:
        """Returns the grid position nearest to the present one that the board, which wraps at `WORD`, sends as this."""
        ahead = (position - self.progress.position + WORD // 2) % WORD - WORD // 2
        return self.progress.position + ahead

    def _count_frame(self, frame: Frame) -> None:
        header = self.writer.header
        progress = self.progress
        progress.flagged += frame.flagged
        if frame.is_spoilt(header.payload):
            progress.lost_frames += 1
        else:
            progress.frames += 1
            progress.received += frame.points
        if isinstance(header.schedule, Rule):
            _, samples = header.schedule.states(frame.payload)
            channels = unpack_channels(header, frame, samples) or []
            progress.adaptive_samples += sum(map(len, channels))
        progress.position = frame.position + frame.points

    def _count_overruns(self, board_total: int) -> None:
        new = (board_total - self._board_overruns) % _COUNTER_WRAP
        if new:
            self._board_overruns = board_total
            self.progress.overruns += new
            self.writer.note("overrun", frames=new)
