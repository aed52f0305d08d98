"""A board, for scripts and for the commands."""

import inspect
import os
import tempfile
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self, TypedDict, Unpack

from subnyq import files, formats
from subnyq.board import pins, presets, session
from subnyq.board.channels import of_signal, shared
from subnyq.capture.adc import check_chip
from subnyq.capture.growing import GrowingFile
from subnyq.capture.writer import Writer
from subnyq.codec.opening import open_capture
from subnyq.files.profiles import profile_for
from subnyq.files.recovering import Recovered
from subnyq.live import followers
from subnyq.live.acquisition import Follower, Run
from subnyq.model.signal import Signal
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.result import Recovery
from subnyq.sampling.adaptive import ADAPTIVE
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Outputs
from subnyq.support.paths import check_capture_name
from subnyq.support.progress import Progress

_FOR_THE_BOARD = [entry.name for entry in fields(session.Request)]


class RecordOptions(TypedDict, total=False):
    """The keywords of `Board.record` and `Board.stream`."""

    preset: str | os.PathLike[str] | None
    rate: float | None
    channels: int | str | Sequence[int | str] | None
    pins: int | str | Sequence[int | str] | None
    marker_pin: int | str | None
    linearise: bool
    back_end: str
    scheme: str | None
    ratio: float | None
    max_miss: float | None
    seed: int
    stagger: bool
    duration: float | None
    timestamps: str
    codec: session.Codec | str | os.PathLike[str] | None
    recover: str | os.PathLike[str] | None
    method: str
    profile: Profile | str | os.PathLike[str] | None
    jobs: int | None
    live: bool
    lsl: bool
    classifier: Any
    every: float | None
    on_decision: Callable[[Any], object] | None
    probe: float | None
    angle: float
    force: bool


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
    scheme: str
    scheme_reason: str | None  # why it is jittered, if none was named and the adaptive scheme could not serve
    recovered: Recovered | None = None  # with `recover`
    decisions: list[Any] = field(default_factory=list, repr=False)  # with `classifier`
    # Start and duration, in seconds, of each span in which the adaptive rule wanted more conversions than it had.
    budget_ran_out: list[tuple[float, float]] = field(default_factory=list, repr=False)


def request_for(options: dict[str, Any], played: Signal | None) -> tuple[session.Request, Signal | None, bytes]:
    """What the board is asked for, the channels of `played` that it is to record, and the capture's attachment."""
    if unknown := sorted(set(options) - set(_FOR_THE_BOARD)):
        raise TypeError(f"there is no option {unknown[0]!r}; see help(subnyq.Board.record)")
    attachment = b""
    if options.get("pins") is not None:
        options["pins"] = pins.numbers(options["pins"])
    if options.get("marker_pin") is not None:
        options["marker_pin"] = pins.number(options["marker_pin"])
    if options.get("preset"):
        options["preset"] = os.fspath(options["preset"])
    preset = presets.load(options["preset"]) if options.get("preset") else None
    wanted = options.get("channels")
    if wanted is None and played is not None and preset and not options.get("pins"):
        wanted = shared(played, preset)
    if isinstance(wanted, Sequence):
        options["channels"] = (wanted,) if isinstance(wanted, str) else tuple(wanted)
        if played is not None and wanted:
            played, options["channels"] = of_signal(played, options["channels"], preset, options.get("pins"))
    if codec := options.get("codec"):
        from subnyq.codec import storage

        options["codec"] = codec = storage.read_codec(codec) if isinstance(codec, str | os.PathLike) else codec
        attachment = storage.to_attachment(codec)
    return session.Request(**options), played, attachment


class Board:
    """A board with the firmware on it. Use it in a `with` block. Its port is held only while it records.

    Parameters
    ----------
    port : str, optional
        By default that of the only board that is plugged in.
    timeout : float
        Seconds to wait for a silent board.
    reconnect : float
        Seconds to wait for a board that is lost during a recording.

    Examples
    --------
    >>> with subnyq.Board.virtual("swallow.wav", fast=True) as board:  # a real one: subnyq.Board()
    ...     board.record("first.snq", ratio=0.3).lost_frames
    0
    """

    port: str | None = None  # a virtual board has none between recordings
    _adc: str | None = None
    _source: object = None  # what a virtual board was given to play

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
        """Runs the firmware on this computer, with a signal for its ADC. Each recording plays it from the start.

        Parameters
        ----------
        source : Signal or path
            A recording that lasts longer repeats it, with its markers.
        fast : bool
            Whether to run as fast as the host reads, instead of in real time.
        adc : {"rp2040"}, optional
            Simulates that chip's noise, wide codes and rails. Otherwise the ADC is ideal.
        timeout, reconnect : float
            As for a real board.

        Returns
        -------
        Board

        Examples
        --------
        >>> subnyq.Board.virtual("swallow.wav").info()["board"]
        'virtual'
        """
        if adc is not None:
            check_chip(adc)
        board = cls.__new__(cls)
        board._adc = adc
        board._source = os.path.abspath(source) if isinstance(source, str | os.PathLike) else None
        board._set_up(files.load(source), fast, timeout, reconnect)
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
        """What `subnyq info` shows: the firmware, the back end, its pins and how many samples a second it holds.

        Returns
        -------
        dict
        """
        if self._run is None or self._run.closed:
            self._identity = session.identify(self.port, self._played, self._timeout)[1]
        return dict(self._identity)

    def mark(self, text: str) -> None:
        """Sets a marker now, by the board's clock, or on the last point if the board has finished. Any thread may.

        Parameters
        ----------
        text : str
        """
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

    def record(
        self, path: str | os.PathLike[str], *, progress: Progress | None = None, **options: Unpack[RecordOptions]
    ) -> Recorded:
        """Records until `duration` is up, a played signal ends or `stop` is called.

        Parameters
        ----------
        path : path
            The capture to write, which ends in .snq.
        progress : callable, optional
            Called with the points so far and the total, which may be None.
        preset : str or path, optional
            The sensor: a built-in name such as "adxl335", or a TOML file.
        rate : float, optional
            Of the grid, in Hz; by default the played signal's, or else the preset's.
        channels : int, str or list, optional
            A count from 1 to 4, or the channels to record, by label or by number from 0: a played signal's, the
            preset's, or with no preset the pins' own, such as "GP27". Other labels name `pins`, one for each.
        pins, marker_pin : int, str or list, optional
            The ADC pins, and a pin whose pulses are markers, by number or by a name such as "PA0".
        linearise : bool
            Whether readers of the capture correct an RP2040's codes.
        back_end : {"auto", "alarm", "dma"}
            What times an RP2040's or RP2350's conversions. With "auto" it is the alarm if that can hold the load.
            DMA takes grids of up to 1 MHz, but the ADC's analog bandwidth above 250 kHz is not documented anywhere.
        scheme, ratio, max_miss, seed, stagger
            As for `sample`, but a preset's own scheme and ratio come before the defaults. The default scheme is also
            jittered for DMA, for a grid that is too fast for the adaptive rule, for unknown times and for a codec.
        duration : float, optional
            In seconds.
        timestamps : {"seeded", "none"}
            With "none", only the board knows the times, and the host must estimate them.
        codec : eeg.Codec or path, optional
            Sends its projections instead of samples.
        recover : path, optional
            Also recovers into this file, with `method`, `profile` and `jobs` as for `recover_file`.
        live, lsl : bool
            Show a scrolling plot; stream over Lab Streaming Layer.
        classifier : tcd.Classifier or path, optional
            Decides at each marker, or `every` so many seconds, and calls `on_decision` with each decision.
        probe, angle : float, optional
            The Doppler probe's frequency in Hz, which the capture keeps, and its angle to the flow in degrees,
            which only the live outputs use.
        force : bool
            Whether files that exist may be replaced. A capture is replaced when the first samples have arrived.

        Returns
        -------
        Recorded
            With `path`, `length`, `rate`, `channels`, the `ratio` that was spent, `lost_frames`, `wire_bytes`,
            `source`, `scheme`, `scheme_reason`, `recovered`, `decisions` and `budget_ran_out`.

        Examples
        --------
        >>> subnyq.Board.virtual("swallow.wav", fast=True).record("second.snq", duration=0.5).length
        5000
        """
        with closing(run := self._start(path, False, **options)[0]):
            going = True
            while going:
                going = run.wait(0.05)
                if progress:
                    progress(run.ready.recorder.progress.position, run.ready.points)
        return self._summary(run, *(result for result in run.results() if isinstance(result, Recovered)))

    def stream(
        self, output: str | os.PathLike[str] | None = None, **options: Unpack[RecordOptions]
    ) -> Generator[Recovery, None, None]:
        """Records, and yields the recovery as it comes. Leaving the loop ends the recording.

        Parameters
        ----------
        output : path, optional
            The capture, which is otherwise not kept.
        **options
            Those of `record`.

        Yields
        ------
        Recovery
            Pieces (points, channels) of a quarter of a second or more. A slow consumer falls behind and loses nothing.

        Examples
        --------
        >>> sum(len(piece.data) for piece in subnyq.Board.virtual("swallow.wav", fast=True).stream(ratio=0.5))
        6000
        """
        with ExitStack() as stack:
            if output is None:
                folder = tempfile.TemporaryDirectory(prefix="subnyq-", ignore_cleanup_errors=True)
                output = Path(stack.enter_context(folder), "stream.snq")
            run, settings = self._start(output, True, **options)
            stack.callback(run.close)
            self._streaming = True
            if not run.file.wait_until_published():
                run.results()  # which raises the cause
            capture = open_capture(run.path)
            yield from followers.live_pieces(capture, run.growing, settings)
            run.results()
            capture.warn_of_damage()

    def _summary(self, run: Run, recovered: Recovered | None = None) -> Recorded:
        header, done = run.ready.header, run.ready.recorder.progress
        channels, ratio = len(header.channels), header.schedule.ratio
        if header.schedule.scheme == ADAPTIVE:
            ratio = done.adaptive_samples / max(done.received * channels, 1)
        source = f"{header.source['board']} board{' by DMA' * run.ready.settings.dma}, {header.source['interpreter']}"
        return Recorded(
            path=run.path,
            length=done.position,
            rate=header.rate,
            channels=channels,
            ratio=ratio,
            lost_frames=done.lost_frames,
            wire_bytes=done.wire_bytes,
            source=source,
            scheme=header.schedule.scheme,
            scheme_reason=run.ready.scheme_reason,
            recovered=recovered,
            decisions=self._decisions,
            budget_ran_out=list(self._budget_ran_out),
        )

    def _start(
        self,
        path: str | os.PathLike[str],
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
        check_capture_name(Path(path))
        inputs = [self._source, profile, classifier, options.get("codec"), options.get("preset")]
        request, played, attachment = request_for(options, self._played)
        self._streaming, self._decisions, self._budget_ran_out = False, [], []
        watched = bool(live or lsl or classifier)

        def tell(decision: Any, decisions: list[Any] = self._decisions) -> None:
            decisions.append(decision)
            if on_decision:
                on_decision(decision)

        with ExitStack() as stack:
            outputs = stack.enter_context(Outputs(force, inputs))
            capture = outputs.reserve(path)
            recovery = formats.reserve(outputs, recover) if recover else None
            ready = session.prepare(
                stack,
                request,
                port=self.port,
                played=played,
                fast=self._fast,
                chip=self._adc,
                timeout=self._timeout,
                patience_s=self._reconnect,
                watched=streamed or watched,
            )
            header, self._identity = ready.header, ready.identity
            if probe is not None:
                header = replace(header, carrier=followers.checked_probe_hz(probe))
            settings: dict[str, Any] = {"method": method, "profile": profile_for(profile, header.rate), "jobs": jobs}
            RecoveryOptions(**settings)
            for option, is_idle, lacking in (
                ("`angle`", angle and not watched, "`live`, `lsl` or `classifier`"),
                ("`every`", every is not None and not classifier, "`classifier`"),
                (
                    "`method` or `profile`",
                    (method != "auto" or profile) and not (watched or streamed or recover),
                    "`recover`",
                ),
            ):
                if is_idle:
                    warn(f"{option} does nothing without {lacking}")
            doppler = followers.doppler_probe(header, ready.sensor, probe, angle) if watched else None
            following: list[Follower] = [followers.health(self._budget_ran_out)]
            if classifier:
                following.append(followers.decisions(header, classifier, every, settings, doppler, tell))
            if lsl:
                following += followers.lsl(ready, capture.path.name, settings, doppler)
            if live:
                following.append(followers.window(ready, settings, doppler))
            archivists = [followers.recovery(recovery, settings)] if recovery else []
            file = stack.enter_context(closing(GrowingFile(capture)))
            self._run = Run(stack, ready, file, Writer(file, header, attachment=attachment), following, archivists)
        return self._run, settings


def _spell_out(method: Callable[..., Any]) -> None:
    """Shows each of the `RecordOptions` in `help()` and to a notebook's completion, which do not unpack them."""
    *named, rest = inspect.signature(method).parameters.values()
    known = {**inspect.signature(session.Request).parameters, **inspect.signature(Board._start).parameters}
    keywords = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=known[name].default, annotation=hint)
        for name, hint in RecordOptions.__annotations__.items()
    ]
    vars(method)["__signature__"] = inspect.signature(method).replace(parameters=[*named, *keywords, rest])


_spell_out(Board.record)
_spell_out(Board.stream)
