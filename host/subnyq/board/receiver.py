"""Moves a board's frames into a capture, through noise on the link, overruns and resets."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterable

from subnyq.board import transport
from subnyq.board.clock import Clock
from subnyq.board.device import ENDED, RESET, Data, Device, End, Mark, Message, Pairing, Settings, Status
from subnyq.board.marking import MarkerRequest, MarkerRequests, TimeQueries
from subnyq.board.transcript import Progress, Transcript
from subnyq.capture.writer import Writer
from subnyq.model.markers import Marker
from subnyq.sampling.fixed import WORD
from subnyq.support.errors import SubnyqError, warn

_PING_AFTER_S = 1.0
_REOPEN_EVERY_S = 0.2
_START_DELAY_S = 0.02  # a board starts its clock this long before its first grid point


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
        self.frame_points = device.configure(settings)
        self._serial_number = transport.serial_number(device.port)
        self._stopping = threading.Event()
        self._cues = cues
        self._requests = MarkerRequests()
        self._time_queries: TimeQueries | None = None
        self._last_frame_at = time.monotonic()
        self._next_ping_at = 0.0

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
        self._transcript = Transcript(writer, self.frame_points, self._end, self.progress, self._cues)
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
        self._transcript.close(self.unstamped())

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

    def _start_board(self, position: int) -> None:
        left = None if self._end is None else self._end - position
        count, last_points = self._settings.frames_for(left, self.frame_points)
        sequence = self._transcript.expect_a_run(position)
        self._last_frame_at = time.monotonic()
        period, point = divmod(position, self._settings.schedule.period)
        try:
            self._device.send("S", period % WORD, point, position % WORD, sequence, count, last_points)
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
            if self._transcript.add_data(message):
                self._last_frame_at = time.monotonic()
        elif isinstance(message, Mark):
            self._handle_mark(message)
        elif isinstance(message, Pairing):
            self._transcript.add_pairing(message)
        elif isinstance(message, End):
            self._transcript.add_end(message)
            self._check_end_is_expected()
            return True
        elif message == Status(ENDED):  # so the board's end frame was lost, and perhaps data before it
            if self._end is not None and not self._stopping.is_set():
                self._transcript.lose_until(self._end)
            self._check_end_is_expected()
            return True
        elif message == Status(RESET):
            raise _BoardLost
        return False

    def _handle_mark(self, message: Mark) -> None:
        text = self._requests.stamped(message.code)
        if text is not None:
            self._transcript.add_marker(message, text)
        elif self._time_queries is not None:
            self._time_queries.stamped(message.code, self._transcript.seconds_of(message))

    def _is_over(self) -> bool:
        return self._stopping.is_set() or self.progress.position == self._end

    def _check_end_is_expected(self) -> None:
        """A board that has ended its run before the recording is over must be started again."""
        if not self._is_over():
            raise _BoardLost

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
        step = 1 if starts_anywhere else self.frame_points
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
                    f"the board did not come back within {self._patience_s:g} s; {self._transcript.writer.path} holds "
                    "everything received, so check the cable and record the rest"
                )
        position = self._position_after_the_break()
        self._transcript.writer.note("break", position=self.progress.position)
        self.progress.breaks += 1
        if self._time_queries is not None:
            self._time_queries.clock.restart()
        self._transcript.lose_until(position)
        self._last_frame_at = time.monotonic()
        return None if self.progress.position == self._end else position
