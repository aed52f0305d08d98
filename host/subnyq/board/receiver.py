"""Moves a board's frames into a capture, through noise on the link, overruns and resets."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from subnyq.board import transport
from subnyq.board.clock import Clock
from subnyq.board.device import ENDED, RESET, Data, Device, End, Mark, Message, Settings, Status
from subnyq.board.marking import Cues, MarkerRequest, MarkerRequests, TimeQueries
from subnyq.capture import flagged
from subnyq.capture.decoding import unpack_channels
from subnyq.capture.layout import Frame
from subnyq.capture.writer import Writer
from subnyq.model.markers import Marker
from subnyq.sampling.adaptive import Rule
from subnyq.sampling.fixed import WORD
from subnyq.support.errors import SubnyqError, warn

_PING_AFTER_S = 1.0
_REOPEN_EVERY_S = 0.2
_START_DELAY_S = 0.02  # a board starts its clock this long before its first grid point
_COUNTER_WRAP = 0x10000  # of a frame's sequence number, and of its count of overruns


@dataclass
class Progress:
    """What a recorder has counted so far."""

    position: int = 0  # grid points accounted for, received or lost
    frames: int = 0
    lost_frames: int = 0
    overruns: int = 0
    flagged: int = 0  # conversions that the ADC flagged as errors
    breaks: int = 0
    wire_bytes: int = 0
    received: int = 0  # grid points
    adaptive_samples: int = 0  # among them, of all channels


class _BoardLost(Exception):
    """The link has failed, or the board has fallen silent, restarted or ended its run too soon."""


class Recorder:
    """Records `points` grid points from the position `start`, or with None until it is stopped.

    It configures the board at once, so that a refusal comes before any file is touched. A board that is lost is waited
    for during `patience_s`. `cues` are markers that are known beforehand, in order of time. `stop` and `mark` may be
    called from any thread.
    """

    def __init__(
        self,
        device: Device,
        settings: Settings,
        *,
        points: int | None,
        patience_s: float = 30,
        start: int = 0,
        cues: Iterable[Marker] = (),
    ) -> None:
        self.progress = Progress(position=start)
        self._device = device
        self._settings = settings
        self._patience_s = patience_s
        self._end = None if points is None else start + points
        self._frame_points = device.configure(settings)
        self._serial_number = transport.serial_number(device.port)
        self._stopping = threading.Event()
        self._cues = Cues(cues, settings.rate)
        self._requests = MarkerRequests()
        self._time_queries: TimeQueries | None = None
        self._last_frame_at = time.monotonic()
        self._next_ping_at = 0.0
        self._next_sequence = 0  # the sequence number that the next frame has, unless some are lost
        self._board_overruns = 0  # the board's own count, which starts again with each of its runs

    def keep_time(self, clock: Clock | None = None) -> Clock:
        """Returns a clock that follows the board's. From the first call on, the board is asked the time."""
        if self._time_queries is None:
            self._time_queries = TimeQueries(clock or Clock())
        return self._time_queries.clock

    def stop(self) -> None:
        """Asks the recording to end after the frame in progress."""
        self._stopping.set()

    def reached(self) -> int:
        """Estimates the board's grid position. It is ahead of what has arrived while the board fills a long frame."""
        waited_s = min(time.monotonic() - self._last_frame_at, self._settings.longest_frame_s)
        position = self.progress.position + int(waited_s * self._settings.rate)
        return position if self._end is None else min(position, self._end)

    def mark(self, text: str) -> None:
        """Asks for a marker, which the board stamps on its own grid when the command reaches it."""
        self._requests.add(MarkerRequest(text, self.reached()))

    def unstamped(self) -> list[Marker]:
        """Takes the markers that the board never stamped, each where the board was when it was asked for."""
        rate = self._settings.rate
        requests = self._requests.take_unstamped()
        long_ago = [request for request in requests if self.progress.position - request.position > 2 * rate]
        if long_ago:
            warn(f"the board's stamp of marker {long_ago[0].text!r} was lost, so it may be up to a second early")
        last_points = [min(request.position, self.progress.position) - 1 for request in requests]
        return [
            Marker(max(point, 0) / rate, request.text) for point, request in zip(last_points, requests, strict=True)
        ]

    def run(self, writer: Writer, report: Callable[[Progress], object] = lambda _: None) -> Progress:
        """Records until the duration is up or `stop` is called. The capture is valid however this ends."""
        self._writer = writer
        start: int | None = self.progress.position
        try:
            while start is not None:
                try:
                    self._listen(start, report)
                    break
                except _BoardLost:
                    start = self._reconnect()
        finally:
            self._finish()
        return self.progress

    def _finish(self) -> None:
        """Stops the board, frees the port and ends the capture."""
        with contextlib.suppress(OSError):
            self._device.stop()
        self._device.close()
        last_markers = self._cues.take_before(self.progress.position) + self.unstamped()
        self._writer.close(self.progress.position, last_markers)
        if self.progress.flagged:
            warn(flagged.message(self.progress.flagged))

    def _listen(self, start: int, report: Callable[[Progress], object]) -> None:
        """Starts the board at a grid position, and handles its messages until the recording is complete."""
        heard_at = time.monotonic()
        self._next_ping_at = 0.0
        self._start_board(start)
        messages = self._exchange(silent_s=0)
        while True:
            for message in messages:
                heard_at = time.monotonic()
                is_complete = self._handle(message)
                if is_complete:
                    report(self.progress)
                    return
            report(self.progress)
            messages = self._exchange(silent_s=time.monotonic() - heard_at)
            timeout = self._device.timeout / 3 if self._stopping.is_set() else self._device.timeout
            if not messages and time.monotonic() - heard_at > timeout:
                raise _BoardLost

    def _frames_from(self, position: int) -> tuple[int, int]:
        """Returns how many frames are left from a grid position, or 0 for no end, and the points in the last one."""
        size = self._frame_points
        if self._end is None or self._end - position >= size * (WORD - 1):  # more than the protocol can count
            return 0, size
        left = self._end - position
        count = math.ceil(left / size)
        last_points = left - (count - 1) * size
        if self._settings.payload == "fourier":
            # The board needs whole sub-blocks, and the capture drops the excess.
            last_points += -last_points % self._settings.schedule.period
        return count, last_points

    def _start_board(self, position: int) -> None:
        count, last_points = self._frames_from(position)
        self._next_sequence = position // self._frame_points % _COUNTER_WRAP
        self._board_overruns = 0
        self._last_frame_at = time.monotonic()
        period, point = divmod(position, self._settings.schedule.period)
        try:
            self._device.send("S", period % WORD, point, position % WORD, self._next_sequence, count, last_points)
        except OSError:
            raise _BoardLost from None

    def _send_commands(self, silent_s: float) -> None:
        """Sends new markers and any query of the time. Once a second, it pings a silent board or repeats a stop."""
        for code in self._requests.codes_to_send():
            self._device.mark(code)
        if self._time_queries is not None:
            query = self._time_queries.code_to_send()
            if query is not None:
                self._device.mark(query)
        stopping = self._stopping.is_set()
        # Between long frames, silence is usual.
        ping_after_s = self._device.timeout / 3 if self._settings.longest_frame_s else _PING_AFTER_S
        if time.monotonic() > self._next_ping_at and (stopping or silent_s > ping_after_s):
            self._next_ping_at = time.monotonic() + _PING_AFTER_S
            if stopping:
                self._device.stop()
            self._device.ping()

    def _exchange(self, silent_s: float) -> list[Message]:
        """Sends what is due to a board that has been silent for so long, and returns what has arrived."""
        bytes_before = self._device.streamed_bytes
        try:
            self._send_commands(silent_s)
            messages = self._device.receive()
        except OSError:
            raise _BoardLost from None
        self.progress.wire_bytes += self._device.streamed_bytes - bytes_before
        return messages

    def _handle(self, message: Message) -> bool:
        """Acts on one message, and tells whether the recording is now complete."""
        if isinstance(message, Data):
            self._handle_data(message)
        elif isinstance(message, Mark):
            self._handle_mark(message)
        elif isinstance(message, End):
            self._count_overruns(message.overruns)
            self._lose_until(self._unwrap(message.position))
            self._check_end_is_expected()
            return True
        elif message == Status(ENDED):  # so the board's end frame was lost, and perhaps data before it
            if self._end is not None and not self._stopping.is_set():
                self._lose_until(self._end)
            self._check_end_is_expected()
            return True
        elif message == Status(RESET):
            raise _BoardLost
        return False

    def _handle_data(self, message: Data) -> None:
        """Writes a frame, cut to the recording's end. One that repeats earlier points is dropped."""
        frame = message.frame._replace(position=self._unwrap(message.frame.position))
        if self._end is not None:
            frame = frame._replace(points=min(frame.points, self._end - frame.position))
        if frame.position < self.progress.position or frame.points <= 0:
            return
        self._count_overruns(message.overruns)
        self._writer.markers(self._cues.take_before(frame.position + frame.points))
        self._writer.frame(frame)
        self.progress.lost_frames += (message.sequence - self._next_sequence) % _COUNTER_WRAP
        self._count_frame(frame)
        self._next_sequence = message.sequence + math.ceil(frame.points / self._frame_points)  # it counts blocks
        self._last_frame_at = time.monotonic()

    def _handle_mark(self, message: Mark) -> None:
        seconds = self._unwrap(message.position) / self._settings.rate + message.offset_us / 1e6
        text = self._requests.stamped(message.code)
        if text is not None:
            self._writer.markers([Marker(max(seconds, 0), text)])
        elif self._time_queries is not None:
            self._time_queries.stamped(message.code, seconds)

    def _is_over(self) -> bool:
        return self._stopping.is_set() or self.progress.position == self._end

    def _check_end_is_expected(self) -> None:
        """A board that has ended its run before the recording is over must be started again."""
        if not self._is_over():
            raise _BoardLost

    def _unwrap(self, position: int) -> int:
        """Returns the grid position nearest to the present one that the board, which wraps at `WORD`, sends as this."""
        ahead = (position - self.progress.position + WORD // 2) % WORD - WORD // 2
        return self.progress.position + ahead

    def _count_frame(self, frame: Frame) -> None:
        progress = self.progress
        progress.flagged += frame.flagged
        if frame.is_spoilt(self._settings.payload):
            progress.lost_frames += 1
        else:
            progress.frames += 1
            progress.received += frame.points
        plan = self._settings.schedule
        if isinstance(plan, Rule):
            _, samples = plan.states(frame.payload)
            channels = unpack_channels(self._writer.header, frame, samples) or []
            progress.adaptive_samples += sum(map(len, channels))
        progress.position = frame.position + frame.points

    def _count_overruns(self, board_total: int) -> None:
        new = (board_total - self._board_overruns) % _COUNTER_WRAP
        if new:
            self._board_overruns = board_total
            self.progress.overruns += new
            self._writer.note("overrun", frames=new)

    def _lose_until(self, position: int) -> None:
        """Counts the grid points up to a position as lost, if they have not arrived."""
        if self._end is not None:
            position = min(position, self._end)
        if position > self.progress.position:
            self.progress.lost_frames += math.ceil((position - self.progress.position) / self._frame_points)
            self.progress.position = position

    def _reopen(self) -> bool:
        """Tries once to open and configure the board again, and tells whether that worked."""
        self._device.close()
        try:
            port = transport.current_name(self._device.port, self._serial_number)
            self._device = Device(port, self._device.timeout)
            self._device.identify()
            self._device.configure(self._settings)
        except (OSError, SubnyqError):
            return False
        return True

    def _position_after_the_break(self) -> int:
        """Returns the grid position that the board would have reached by now.

        The board's clock has restarted, so only the host's can say how long the break was. Plain codes from the alarm
        back end can start at any point, and the rest only at a frame.
        """
        missed_points = (time.monotonic() - self._last_frame_at + _START_DELAY_S) * self._settings.rate
        starts_anywhere = self._settings.payload == "codes" and not self._settings.dma
        step = 1 if starts_anywhere else self._frame_points
        return math.ceil((self.progress.position + missed_points) / step) * step

    def _reconnect(self) -> int | None:
        """Waits for a lost board, and returns the grid position to go on from. None if nothing is left to record."""
        if self._is_over():
            return None
        warn("the board was lost; reconnecting")
        deadline = time.monotonic() + self._patience_s
        while not self._reopen():
            if self._stopping.wait(_REOPEN_EVERY_S):
                return None
            if time.monotonic() > deadline:
                raise SubnyqError(
                    f"the board did not come back within {self._patience_s:g} s; {self._writer.path} holds "
                    "everything received, so check the cable and record the rest"
                )
        position = self._position_after_the_break()
        self._writer.note("break", position=self.progress.position)
        self.progress.breaks += 1
        if self._time_queries is not None:
            self._time_queries.clock.restart()
        self._lose_until(position)
        self._last_frame_at = time.monotonic()
        return None if self.progress.position == self._end else position
