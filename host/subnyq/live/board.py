"""`Board`, through which scripts and the commands record."""

import inspect
import os
import tempfile
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, TypeVar

from subnyq import files
from subnyq.board import session
from subnyq.board.device import Device
from subnyq.board.options import BoardOptions
from subnyq.board.session import Connection
from subnyq.capture.adc import check_chip
from subnyq.capture.writer import Writer
from subnyq.codec.opening import open_capture
from subnyq.live import followers, snapshots, starting
from subnyq.live.acquisition import Recorded, Run
from subnyq.live.options import RecordOptions, load_inputs, options_from
from subnyq.logs import stores
from subnyq.logs.arming import Armed, arm
from subnyq.logs.options import LogOptions
from subnyq.logs.trial import Trial, run_trial
from subnyq.model.signal import Signal
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.result import Recovery
from subnyq.support.errors import SubnyqError
from subnyq.support.progress import Progress, ignore

Method = TypeVar("Method", bound=Callable[..., Any])
_PROGRESS_EVERY_S = 0.05


def _takes(options_class: type) -> Callable[[Method], Method]:
    """Lists each field of a class of options in a method's signature, for `help()` and for a notebook's completion."""

    def decorate(method: Method) -> Method:
        signature = inspect.signature(method)
        *named, var_keywords = signature.parameters.values()
        options = inspect.signature(options_class).parameters.values()
        vars(method)["__signature__"] = signature.replace(parameters=[*named, *options, var_keywords])
        return method

    return decorate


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

    played_file: Path | None = None  # that a virtual board's signal came from, and which no output may replace
    _run: Run | None = None  # the recording in progress, or the last one
    _streaming = False  # whether `stream` started that run

    def __init__(self, port: str | None = None, *, timeout: float = 10.0, reconnect: float = 30.0) -> None:
        connection = Connection(timeout=timeout, reconnect=reconnect)
        found_port, self._identity = session.identify(os.fspath(port) if port else None, None, timeout)
        self._connection = replace(connection, port=found_port)
        self._stopping = threading.Event()  # which ends a series of snapshots

    @classmethod
    def virtual(
        cls,
        source: Signal | str | os.PathLike[str],
        *,
        fast: bool = False,
        adc: str | None = None,
        clock: float | None = None,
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
        clock : float, optional
            Under a digital sensor's preset, a model of that chip samples the signal. Its clock runs at this many
            times its nominal rate, such as 1.03.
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
        board = cls.__new__(cls)  # not through __init__, which looks for a real board
        played = files.load(source)
        board._connection = Connection(
            played=played, fast=fast, chip=adc, clock=clock, timeout=timeout, reconnect=reconnect
        )
        board._stopping = threading.Event()
        if isinstance(source, str | os.PathLike):
            board.played_file = Path(source).absolute()
        return board

    @property
    def port(self) -> str | None:
        """The serial port. A virtual board has none."""
        return self._connection.port

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends any recording, with a whole capture."""
        if self._run is not None:
            self._run.close()

    def info(self) -> dict[str, Any]:
        """Returns what `subnyq info` shows: the firmware, the back end, its pins and the samples a second it holds.

        Returns
        -------
        dict
        """
        if self._run is None or self._run.closed:
            _, self._identity = session.identify(self.port, self._connection.played, self._connection.timeout)
        return dict(self._identity)

    def mark(self, text: str) -> None:
        """Sets a marker now, by the board's clock, or on the last point if the board has finished. Any thread may.

        Parameters
        ----------
        text : str
        """
        if self._run is None or self._run.closed:
            raise SubnyqError("the board is not recording; set markers during record or stream")
        self._run.session.recorder.mark(str(text))

    def stop(self) -> None:
        """Asks the recording to end, so that `record` returns or `stream` runs out. Any thread may."""
        self._stopping.set()
        if self._run is not None:
            self._run.session.recorder.stop()

    @property
    def has_finished(self) -> bool:
        """Whether the last recording's samples have all arrived. Its capture may still be being repacked."""
        return self._run is not None and not self._run.growing()

    @property
    def recorded(self) -> Recorded | None:
        """The recording in progress, or the last one."""
        return None if self._run is None else self._run.summary()

    @_takes(RecordOptions)
    def record(self, path: str | os.PathLike[str], *, progress: Progress | None = None, **options: Any) -> Recorded:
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
        bus, sensor_pins, range : str, list and float, optional
            For a digital sensor: "spi" or "i2c"; its clock, MOSI, MISO and chip select, or its SCL and SDA; and its
            range in g. Its `rate` is one of the chip's own, and the capture has the one that was measured.
        linearise : bool
            Whether readers of the capture correct an RP2040's codes.
        back_end : {"auto", "alarm", "dma"}
            What times an RP2040's or RP2350's conversions. With "auto" it is the alarm if that can hold the load.
            DMA takes grids of up to 1 MHz, but the ADC's analog bandwidth above 250 kHz is not documented anywhere.
        scheme, ratio, max_error, max_miss, seed, stagger
            As for `sample`, but a preset's own come before the defaults. The default scheme is also jittered for DMA,
            for a grid that is too fast for the adaptive rule, for unknown times and for a codec. `max_error` is
            measured from what the ADC read, after an RP2040's correction.
        duration : float, optional
            In seconds.
        interval, count : float and int, optional
            Takes a snapshot of `duration` every so many seconds, `count` times or until `stop`. Each is a capture in
            the folder `path` or, if that ends in .snq, has a number added to that name.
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
            `source`, `scheme`, `scheme_reason`, `recovered`, `decisions` and `budget_ran_out`. Under `interval` it is
            the last snapshot's, and `snapshots` lists every capture.

        Examples
        --------
        >>> subnyq.Board.virtual("swallow.wav", fast=True).record("second.snq", duration=0.5).length
        5000
        """
        chosen = options_from(RecordOptions, options, "record")
        self._stopping.clear()
        if chosen.interval is None:
            return self._record(path, chosen, self._connection, progress)

        def record_one(capture: Path, own_options: RecordOptions, connection: Connection) -> Recorded:
            return self._record(capture, own_options, connection, progress)

        return snapshots.record_series(Path(path), chosen, self._connection, record_one, self._stopping)

    def _record(
        self, path: str | os.PathLike[str], options: RecordOptions, connection: Connection, progress: Progress | None
    ) -> Recorded:
        run, _ = self._start(path, options, connection, streamed=False)
        with closing(run):
            running = True
            while running:
                running = run.wait(_PROGRESS_EVERY_S)
                if progress:
                    progress(run.session.recorder.reached(), run.session.points)
        return run.finish()

    @_takes(LogOptions)
    def log(self, *, progress: Progress | None = None, **options: Any) -> Armed:
        """Arms the board, so that it records whenever it has power and no computer. `subnyq.fetch` reads its logs.

        Earlier logs are kept. A virtual board logs at once, until its signal ends or `count` is reached.

        Parameters
        ----------
        progress : callable, optional
            Called with the work done and the total.
        store : {"flash", "sd"}
            The board's own flash, or an SD card on SPI.
        sd_pins : str or list, optional
            The card's clock, MOSI, MISO and chip select; by default 10, 11, 12 and 13.
        led_pin : int or str, optional
            The pin of an LED to use in place of the board's own.
        duration : float, optional
            In seconds, of the recording or of each snapshot. Without it, a log lasts as long as the power.
        interval, count : float and int, optional
            Takes a snapshot every so many seconds, and sleeps between. With no `count`, it goes on until the store is
            full.
        image : path, optional
            The file that is a virtual board's store. If it exists, this is that board's next power-up.
        preset, rate, channels, pins, marker_pin, bus, sensor_pins, range, linearise, back_end, probe
            As for `record`.
        scheme, ratio, max_error, max_miss, seed, stagger, timestamps, codec
            As for `record`.

        Returns
        -------
        Armed
            With the `store`, its `free_bytes` and `used_bytes`, and the seconds that it `lasts_s` with the signal as it
            is now, and `lasts_at_least_s`.

        Examples
        --------
        >>> subnyq.Board.virtual("swallow.wav").log(image="first.img", max_error=0.002).lasts_at_least_s > 30
        True
        """
        self._check_is_free()
        chosen = options_from(LogOptions, options, "log")
        if chosen.probe is not None:
            starting.check_probe_frequency(chosen.probe)
        inputs = load_inputs(chosen, self._connection.played)
        return arm(
            inputs.options, replace(self._connection, played=inputs.played), inputs.attachment, progress or ignore
        )

    def disarm(self) -> None:
        """Stops the board from logging when it is next unplugged. Its logs are kept."""
        self._check_is_free()
        if self.port is not None:
            with session.connected(self.port, self._connection.timeout) as device:
                stores.disarm(device)

    def _try_logging(self, path: Path, options: LogOptions) -> Trial:
        """Logs briefly and reads that back into a capture, as `doctor` does. The plan and the logs are not touched."""
        self._check_is_free()
        with ExitStack() as stack:
            opened = session.prepare(stack, options, self._connection, watched=False)
            assert opened.points is not None
            with Writer(path, opened.header) as writer, session.reporting_a_broken_link(opened.device):
                return run_trial(opened.device, options.chosen_store, opened.settings, opened.points, writer)

    @contextmanager
    def _wired_to(self, options: BoardOptions) -> Iterator[Device]:
        """Opens the board. A virtual one has a model of the preset's digital sensor, which senses its signal."""
        self._check_is_free()
        with ExitStack() as stack:
            preset, played = session.preset_and_playback(options, self._connection)
            port, _ = session.port_for(stack, self._connection, preset, played)
            yield stack.enter_context(session.connected(port, self._connection.timeout))

    def _check_is_free(self) -> None:
        if self._run is not None and not self._run.closed and not self._streaming:
            raise SubnyqError("the board is recording already; wait for that to end, or call stop")
        self.close()  # a stream whose loop was left, but whose generator is still held

    @_takes(RecordOptions)
    def stream(self, output: str | os.PathLike[str] | None = None, **options: Any) -> Generator[Recovery, None, None]:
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
            chosen = options_from(RecordOptions, options, "record")
            if chosen.interval is not None:
                raise SubnyqError("a stream is one recording; leave out `interval`, or call record")
            run, recovery = self._start(output, chosen, self._connection, streamed=True)
            stack.callback(run.close)
            if not run.file.wait_until_published():
                run.finish()  # which raises the cause
            capture = open_capture(run.path)
            yield from followers.live_pieces(capture, run.growing, recovery)
            run.finish()
            capture.warn_of_damage()

    def _start(
        self, path: str | os.PathLike[str], options: RecordOptions, connection: Connection, *, streamed: bool
    ) -> tuple[Run, RecoveryOptions]:
        """Starts a recording, and returns it with the options by which to recover it."""
        self._check_is_free()
        run, recovery = starting.start(path, options, connection, played_file=self.played_file, streamed=streamed)
        self._identity = run.session.identity
        self._streaming = streamed
        self._run = run
        return run, recovery
