"""A board, for scripts and for the commands."""

import os
import tempfile
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from subnyq import formats
from subnyq.board import pins, session
from subnyq.capture.adc import check_chip
from subnyq.capture.writer import Writer
from subnyq.errors import SubnyqError
from subnyq.paths import check_capture_name, check_outputs
from subnyq.progress import Progress
from subnyq.recovery.stream import Recovery, Stream
from subnyq.sampling.adaptive import ADAPTIVE
from subnyq.signal import Signal, select
from subnyq.workflows import followers
from subnyq.workflows.profiles import profile_for
from subnyq.workflows.reading import as_signal, open_capture
from subnyq.workflows.recovering import Recovered
from subnyq.workflows.run import Follower, Run

_FOR_THE_BOARD = [entry.name for entry in fields(session.Request)]


@dataclass(frozen=True)
class Recorded:
    """A recording so far, or once it has ended."""

    path: Path
    length: int  # in grid points, received or lost
    rate: float
    channels: int
    ratio: float  # of the grid points that were converted
    lost_frames: int
    wire_bytes: int
    source: str  # the back end and the interpreter
    recovered: Recovered | None = None  # with `recover`
    decisions: list[Any] = field(default_factory=list)  # with `classifier`
    # Start and duration, in seconds, of each span in which the adaptive rule wanted more conversions than it had.
    budget_ran_out: list[tuple[float, float]] = field(default_factory=list)


class Board:
    """The board on `port`, or the only one that is plugged in. Use it in a `with` block.

    The port is held only while the board records. A silent board is waited for `timeout` seconds,
    and one that is lost during a recording for `reconnect` seconds.
    """

    port: str | None = None  # a virtual board has none between recordings
    _adc: str | None = None

    def __init__(self, port: str | None = None, *, timeout: float = 10.0, reconnect: float = 30.0) -> None:
        self._set_up(None, False, timeout, reconnect)
        self.port, self._identity = session.identify(port and os.fspath(port), None, timeout)

    @classmethod
    def virtual(
        cls,
        source: Signal | str | os.PathLike[str],
        *,
        fast: bool = False,
        adc: str | None = None,
        timeout: float = 10.0,
        reconnect: float = 30.0,
    ) -> Self:
        """The firmware on this computer, with `source` for its ADC. Each recording plays it from the start.

        With `fast` the board runs as fast as the host reads, instead of in real time. With `adc`
        as "rp2040" it simulates that chip's noise, wide codes and rails; otherwise its ADC is ideal.
        """
        if adc is not None:
            check_chip(adc)
        board = cls.__new__(cls)
        board._adc = adc
        board._set_up(as_signal(source), fast, timeout, reconnect)
        return board

    def _set_up(self, played: Signal | None, fast: bool, timeout: float, reconnect: float) -> None:
        if not (timeout > 0 and reconnect >= 0):
            raise SubnyqError("timeout or reconnect is out of range; give a positive number of seconds")
        self._played, self._fast, self._timeout, self._reconnect = played, fast, timeout, reconnect
        self._run: Run | None = None
        self._streaming = False
        self._decisions: list[Any] = []
        self._budget_ran_out: list[tuple[float, float]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends any recording, with a whole capture."""
        if self._run is not None:
            self._run.close()

    def info(self) -> dict[str, Any]:
        """What `subnyq info` shows: the firmware, the back end, its pins and how many samples a second it holds."""
        if self._run is None or self._run.closed:
            self._identity = session.identify(self.port, self._played, self._timeout)[1]
        return dict(self._identity)

    def mark(self, text: str) -> None:
        """Sets a marker now, by the board's clock, or on the last point if the board has finished. Any thread may."""
        if self._run is None or self._run.closed:
            raise SubnyqError("the board is not recording; set markers during record or stream")
        self._run.ready.recorder.mark(str(text))

    def stop(self) -> None:
        """Asks the recording to end, so that `record` returns or `stream` runs out. Any thread may."""
        if self._run is not None:
            self._run.ready.recorder.stop()

    @property
    def recorded(self) -> Recorded | None:
        """The recording in progress, or the last one."""
        return None if self._run is None else self._summary(self._run)

    def record(self, path: str | os.PathLike[str], *, progress: Progress | None = None, **options: Any) -> Recorded:
        """Records into the capture `path` until `duration` is up, a played file ends or `stop` is called.

        The keywords are the options of `subnyq record`:

        - the sensor: `preset`, `rate`, `channels`, `pins`, `marker_pin`, `linearise`;
        - the schedule: `ratio`, `scheme`, `max_miss`, `seed`, `stagger`, `duration`, `timestamps`, `codec`;
        - recovery: `recover` (a file to write), `method`, `profile`, `jobs`;
        - live outputs: `live`, `lsl`, `classifier`, `every`, and `on_decision`, which is called with each;
        - with a Doppler preset, whose live outputs are of the envelope: `probe` in Hz and `angle` in degrees;
        - `force`, without which no file is overwritten.
        """
        with closing(run := self._start(Path(path), False, **options)[0]):
            going = True
            while going:
                going = run.wait(0.05)
                if progress:
                    progress(run.ready.recorder.progress.position, run.ready.points)
        return self._summary(run, *(result for result in run.results() if isinstance(result, Recovered)))

    def stream(self, output: str | os.PathLike[str] | None = None, **options: Any) -> Generator[Recovery, None, None]:
        """Records, and yields the recovery in pieces of (points, channels), a quarter of a second or more each.

        The capture is kept only if `output` names it. The keywords are those of `record`. A slow
        consumer falls behind and loses nothing. Leaving the loop ends the recording.
        """
        with ExitStack() as stack:
            if output is None:
                folder = tempfile.TemporaryDirectory(prefix="subnyq-", ignore_cleanup_errors=True)
                output = Path(stack.enter_context(folder), "stream.snq")
            run, settings = self._start(Path(output), True, **options)
            stack.callback(run.close)
            self._streaming, capture = True, open_capture(run.path)
            yield from followers.live_pieces(capture, run.growing, settings)
            run.results()
            capture.warn_of_damage()

    def _summary(self, run: Run, recovered: Recovered | None = None) -> Recorded:
        header, done = run.ready.header, run.ready.recorder.progress
        channels, ratio = len(header.channels), header.schedule.ratio
        if header.schedule.scheme == ADAPTIVE:
            ratio = done.adaptive_samples / max(done.received * channels, 1)
        sizes = done.position, header.rate, channels, ratio
        source = f"{header.source['board']} board, {header.source['interpreter']}"
        followed = recovered, self._decisions, list(self._budget_ran_out)
        return Recorded(run.path, *sizes, done.lost_frames, done.wire_bytes, source, *followed)

    def _request(self, options: dict[str, Any]) -> tuple[session.Request, Signal | None, bytes]:
        """What the board is asked for, what a virtual one plays, and the capture's attachment."""
        if unknown := sorted(set(options) - set(_FOR_THE_BOARD)):
            raise TypeError(f"unknown option {unknown[0]!r}; see help(subnyq.Board.record)")
        played, attachment = self._played, b""
        if isinstance(channels := options.get("channels"), Sequence):
            if played is None:
                raise SubnyqError(f"--channels is {channels!r}; give a count from 1 to 4")
            played, options["channels"] = select(played, [channels] if isinstance(channels, str) else channels), None
        if options.get("pins") is not None:
            options["pins"] = tuple(map(pins.number, options["pins"]))
        if options.get("marker_pin") is not None:
            options["marker_pin"] = pins.number(options["marker_pin"])
        if options.get("preset"):
            options["preset"] = os.fspath(options["preset"])
        if codec := options.get("codec"):
            from subnyq.eeg import storage

            options["codec"] = codec = storage.read_codec(codec) if isinstance(codec, str | os.PathLike) else codec
            attachment = storage.to_attachment(codec)
        return session.Request(**options), played, attachment

    def _start(
        self,
        path: Path,
        streamed: bool,
        /,
        *,
        recover: str | os.PathLike[str] | None = None,
        method: str = "auto",
        profile: Any = None,
        jobs: int | None = None,
        live: bool = False,
        lsl: bool = False,
        classifier: Any = None,
        every: float | None = None,
        probe: float | None = None,
        angle: float = 0.0,
        on_decision: Callable[[Any], object] | None = None,
        force: bool = False,
        **options: Any,
    ) -> tuple[Run, dict[str, Any]]:
        """Returns the run and its recovery's settings. Every refusal comes before any file is touched."""
        if self._run is not None and not self._run.closed and not self._streaming:
            raise SubnyqError("the board is recording already; wait for that to end, or call stop")
        self.close()  # a stream that was left, but is still held
        check_capture_name(path)
        check_outputs(force, path, Path(recover) if recover else None)
        if recover:
            formats.check_writable(Path(recover))
        request, played, attachment = self._request(options)
        self._streaming, self._decisions, self._budget_ran_out = False, [], []

        def tell(decision: Any, decisions: list[Any] = self._decisions) -> None:
            decisions.append(decision)
            if on_decision:
                on_decision(decision)

        with ExitStack() as stack:
            ready = session.prepare(
                stack,
                request,
                port=self.port,
                played=played,
                fast=self._fast,
                chip=self._adc,
                timeout=self._timeout,
                patience_s=self._reconnect,
                watched=bool(streamed or live or lsl or classifier),
            )
            header, self._identity = ready.header, ready.identity
            settings: dict[str, Any] = {"method": method, "profile": profile_for(profile, header.rate), "jobs": jobs}
            Stream(**settings)
            doppler = followers.doppler_probe(header, ready.sensor, probe, angle) if live or lsl or classifier else None
            following: list[Follower] = [followers.health(self._budget_ran_out)]
            if recover:
                following.append(followers.recovery(Path(recover), settings))
            if classifier:
                following.append(followers.decisions(header, classifier, every, settings, doppler, tell))
            if lsl:
                following += followers.lsl(ready, path.name, settings, doppler)
            if live:
                following.append(followers.window(ready, settings, doppler))
            self._run = Run(stack, ready, Writer(path, header, overwrite=force, attachment=attachment), following)
        return self._run, settings
