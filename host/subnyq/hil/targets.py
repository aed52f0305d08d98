"""Three kinds of board behind one interface, so that a test does not know which it has."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from subnyq.board import flashing, session, transport
from subnyq.board.device import Settings
from subnyq.board.firmware import changed_for_chips, check_folder
from subnyq.board.receiver import Recorder
from subnyq.board.transcript import Progress
from subnyq.board.virtual import VirtualBoard
from subnyq.capture import adc
from subnyq.hil import calibration, measurement
from subnyq.hil.cable import Cable
from subnyq.hil.emulator.chip import Observations
from subnyq.hil.emulator.process import Emulator
from subnyq.hil.loopback import PROBE_RATE, Loopback
from subnyq.hil.measurement import During, Run
from subnyq.hil.rig import ADC_PINS, TIME_CONSTANT_S
from subnyq.hil.watchdog import Watchdog
from subnyq.sampling.fixed import Schedule
from subnyq.sensors.simulation import Simulation
from subnyq.support.errors import SubnyqError, warn

KINDS = ("virtual", "emulated", "board")
# A sample of an analog input may be off by the ADC's widest codes, its noise, and the input's slope while it is late.
_WIDE_CODES = 6
_NOISE_SIGMAS = 4
_LEAST_LATENESS_US = 2
_RESUME_S = 0.05  # of an emulated chip's time, in which USB carries several whole frames


@dataclass(frozen=True)
class Stimulus:
    """A target whose ADC is being fed, and how to record it. With a loopback, `settings` hold the clip."""

    target: "Target"
    port: str
    settings: Settings
    codes: np.ndarray  # (rows, channels), which repeat; NaN on a channel that is not fed
    start: int = 0  # the grid's first position
    loopback: Loopback | None = None
    steepest: float = 0.0  # the input's largest slope, in codes a microsecond

    def record(
        self, path: Path, points: int | None, *, port: str | None = None, during: During | None = None, **options: Any
    ) -> Run:
        """Records the target, and returns the run with its input.

        `port` is that of a `Cable`, if one is put between. The `options` are those of `measurement.record`.
        """
        end = None if points is None else self.start + points
        # A board that is silent for one timeout is the recorder's to find again.
        watchdog = Watchdog(2 * self.target.timeout + self.settings.longest_frame_s, self.settings.rate, end)

        def watch(recorder: Recorder, progress: Progress) -> None:
            self.target.check_alive()
            watchdog.check(progress)
            if during:
                began = time.monotonic()
                during(recorder, progress)
                watchdog.excuse(time.monotonic() - began)

        run = measurement.record(
            port or self.port,
            path,
            self.settings,
            points,
            during=watch,
            timeout=self.target.timeout,
            start=self.start,
            **options,
        )
        return self._with_input(run)

    def _rows_played(self, run: Run) -> np.ndarray:
        """Returns the signal's row at each grid point: (points,). It starts again whenever the board does."""
        contents = run.contents
        restarts = [stop - self.start for first, stop in contents.gaps if first in contents.breaks]
        rows = np.empty(len(run.grid), int)
        for origin in (0, *restarts):
            rows[origin:] = np.arange(len(rows) - origin) - self.target.lag(self, run, origin)
        return rows

    def _with_input(self, run: Run) -> Run:
        """Adds to a run what its ADC was fed, and how far a sound sample may be from that."""
        rows = self._rows_played(run)
        run = replace(run, expected=self.codes[rows % len(self.codes)].astype(float), rows=rows)
        if self.loopback is None:
            return run
        lateness_us = max(run.contents.timing.worst_lateness_us, _LEAST_LATENESS_US)
        tolerance = _WIDE_CODES + _NOISE_SIGMAS * self.loopback.noise + self.steepest * lateness_us
        return replace(run, tolerance=tolerance, time_constant_s=self.loopback.time_constant_s)


class Target:
    """A board under test. `identity` is what its firmware says of itself.

    If it is `exact`, its ADC reads the very codes that it is given. Otherwise the board plays one channel to itself,
    through its loopback.
    """

    name: str
    identity: dict[str, Any]
    port: str
    timeout = 10.0  # in seconds
    exact = True
    _allowance = calibration.SIMULATED
    _loopback: Loopback | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends any process that the target has started."""

    @contextmanager
    def _fed_directly(
        self, codes: np.ndarray, settings: Settings, start: int, options: dict[str, Any]
    ) -> Iterator[str]:
        """Yields the port of the board, with its ADC reading the `codes`."""
        raise NotImplementedError
        yield

    @contextmanager
    def _fed_by_loopback(self, settings: Settings, options: dict[str, Any]) -> Iterator[str]:
        """Yields the port of the board, with its first ADC pin on the loopback."""
        yield self.port

    @contextmanager
    def idle(self) -> Iterator[str]:
        """Yields the port of the board, whose input does not matter."""
        yield self.port

    @contextmanager
    def wired_to(self, sensor: Simulation, rate: float, *, fast: bool) -> Iterator[str]:
        """Yields the port of the board, with a model of a digital sensor that samples at `rate` Hz."""
        raise NotImplementedError
        yield

    def loopback(self) -> Loopback:
        """Returns the loopback's model, which is measured on first use. Raises SubnyqError if it is not wired."""
        if self._loopback is None:
            self._loopback = self._measure_loopback()
        return self._loopback

    def _measure_loopback(self) -> Loopback:
        """Plays the probe, records its every point, and fits the model to that."""
        if not self.identity["clock_hz"]:
            raise SubnyqError("the board cannot play a clip; use an RP2040 or an RP2350 with the Arm image")
        nominal = Loopback(self.identity["clock_hz"])
        probe = nominal.probe()
        clip = nominal.play(probe, PROBE_RATE).clip
        settings = measurement.settings_for(PROBE_RATE, ratio=1)
        with tempfile.TemporaryDirectory(prefix="subnyq-") as folder, self._fed_by_loopback(settings, {}) as port:
            stimulus = Stimulus(self, port, replace(settings, clip=clip), probe[:, None])
            readings = stimulus.record(Path(folder, "probe.snq"), len(probe)).grid[:, 0]
        if self.identity["board"] in adc.CHIPS:
            readings = adc.linearise(readings)
        return calibration.calibrate(nominal, clip, readings, self._allowance)

    @contextmanager
    def playing(
        self, codes: np.ndarray, settings: Settings, *, loopback: bool = False, start: int = 0, **options: Any
    ) -> Iterator[Stimulus]:
        """Feeds the ADC with `codes` (points, channels), and yields the stimulus to record.

        The `options` are a `VirtualBoard`'s, and the other targets ignore them.
        A loopback plays the channel that is on the first ADC pin, made smaller if the filter cannot follow it.
        """
        if self.exact and not loopback:
            with self._fed_directly(codes, settings, start, options) as port:
                yield Stimulus(self, port, settings, codes, start)
            return
        model = self.loopback()
        channel = settings.pins.index(ADC_PINS[0])
        scale, shift = model.scale_and_shift(codes[:, channel], settings.rate)
        played = model.play(scale * codes[:, channel] + shift, settings.rate, late_s=channel * settings.skew_s)
        fed = np.full((len(played.codes), len(settings.pins)), np.nan)
        fed[:, channel] = played.codes
        with_clip = replace(settings, rate=played.rate, clip=played.clip)
        with self._fed_by_loopback(settings, options) as port:
            yield Stimulus(self, port, with_clip, fed, start, loopback=model, steepest=played.steepest)

    def lag(self, stimulus: Stimulus, run: Run, origin: int) -> int:
        """Returns the grid points from `origin`, where the board started or restarted, to the signal's first row."""
        return 0

    def check_alive(self) -> None:
        """Raises SubnyqError with the firmware's own error, if it can be seen to have crashed."""

    def stall(self, seconds: float) -> None:
        """Makes the host read nothing for this long. Call it from a run's `during`."""
        time.sleep(seconds)

    def reset(self, cable: Cable) -> None:
        """Restarts the firmware. Ctrl-C and Ctrl-D do that to a board whose button is out of reach."""
        cable.send(b"\x03")
        time.sleep(0.3)
        cable.send(b"\x04")


class Virtual(Target):
    """A virtual board, started afresh for each run. `source` is a folder of firmware to run instead of subnyq's."""

    name = "virtual"

    def __init__(self, source: Path | None = None, *, exact: bool = True) -> None:
        self._source = source
        self.exact = exact
        with self.idle() as port:
            _, self.identity = session.identify(port, None, self.timeout)

    @contextmanager
    def _fed_directly(
        self, codes: np.ndarray, settings: Settings, start: int, options: dict[str, Any]
    ) -> Iterator[str]:
        with VirtualBoard(codes, settings.rate, pins=settings.pins, source=self._source, **options) as self.board:
            try:
                yield self.board.port
            except (SubnyqError, OSError):
                self.check_alive()  # a crash is the better explanation
                raise

    @contextmanager
    def _fed_by_loopback(self, settings: Settings, options: dict[str, Any]) -> Iterator[str]:
        with self._fed_directly(np.zeros((1, 4)), settings, 0, options | {"loopback_s": TIME_CONSTANT_S}) as port:
            yield port

    @contextmanager
    def idle(self) -> Iterator[str]:
        with self._fed_directly(np.zeros((1, 4)), measurement.settings_for(1, channels=4), 0, {}) as port:
            yield port

    @contextmanager
    def wired_to(self, sensor: Simulation, rate: float, *, fast: bool) -> Iterator[str]:
        settings = measurement.settings_for(rate)
        with self._fed_directly(np.zeros((1, 1)), settings, 0, {"sensor": sensor, "fast": fast}) as port:
            yield port

    def check_alive(self) -> None:
        self.board.check_alive()

    def reset(self, cable: Cable) -> None:
        self.board.reset()


class Emulated(Target):
    """An emulated RP2040, which boots a MicroPython image and is flashed as a user's board is."""

    name = "emulated"
    timeout = 30.0

    def __init__(self, image: Path, source: Path | None = None, *, exact: bool = True) -> None:
        self.exact = exact
        self.chip = Emulator(image)
        self.port = self.chip.port
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            self.identity = flashing.flash(self.port, source=source)
            on_failure.pop_all()

    def close(self) -> None:
        self.chip.close()

    @contextmanager
    def _fed_directly(
        self, codes: np.ndarray, settings: Settings, start: int, options: dict[str, Any]
    ) -> Iterator[str]:
        # The chip cannot see the grid, so it is told the row of the first conversion, where that is known.
        plan = settings.schedule
        first_row = 0
        if isinstance(plan, Schedule) and settings.payload != "fourier":
            has_conversion = plan.mask(start, start + 2 * plan.period).any(axis=1)
            first_row = int(has_conversion.argmax())
        self.chip.call("play", codes, settings.rate, settings.pins, first_row, settings.skew_s)
        yield self.port

    @contextmanager
    def _fed_by_loopback(self, settings: Settings, options: dict[str, Any]) -> Iterator[str]:
        self.chip.call("loop_back")
        yield self.port

    @contextmanager
    def wired_to(self, sensor: Simulation, rate: float, *, fast: bool) -> Iterator[str]:
        self.chip.call("wire_sensor", sensor)
        try:
            yield self.port
        finally:
            self.chip.call("wire_sensor", None)

    def lag(self, stimulus: Stimulus, run: Run, origin: int) -> int:
        """A directly fed chip starts the signal at its first conversion, unless it was told that one's row."""
        was_told_the_row = origin == 0 and run.settings.payload != "fourier"
        if stimulus.loopback or run.settings.sensor or was_told_the_row or origin >= len(run.grid):
            return 0
        has_sample = ~np.isnan(run.grid[origin:]).all(axis=1)
        return int(has_sample.argmax())

    def observations(self) -> Observations:
        """Returns the conversions of the last run, as they were seen from outside the chip."""
        return self.chip.call("observations")

    def stall(self, seconds: float) -> None:
        """Stops USB for `seconds` of emulated time, and returns once bytes flow again.

        Emulated time passes slowly, so a recorder that kept listening could time out and report a lost board.
        """
        self.chip.call("stall", seconds)
        end = self.chip.call("seconds") + seconds + _RESUME_S
        while self.chip.call("seconds") < end:
            time.sleep(0.05)

    def reset(self, cable: Cable) -> None:
        self.chip.call("reset")


class Real(Target):
    """A board with the loopback of docs/hil.md, and with whatever firmware it has unless `flash` or `source` is set."""

    name = "board"
    exact = False
    _allowance = calibration.REAL

    def __init__(self, port: str | None, source: Path | None = None, *, flash: bool = False) -> None:
        if flash or source:
            flashing.flash(port or transport.find_board(), source=source)
        self.port, self.identity = session.identify(port, None, self.timeout)
        self.loopback()  # so that wrong wiring is reported before any case runs


def rig_name(kind: str, loopback: bool) -> str:
    """Returns the name under which a baseline keeps a target's figures. A real board always has its loopback."""
    return f"{kind} loopback" if loopback and kind != "board" else kind


def open_target(
    kind: str,
    image: Path | None,
    port: str | None,
    *,
    exact: bool = True,
    flash: bool = False,
    firmware: Path | None = None,
) -> Target:
    """Starts or finds a target of one of the `KINDS`. `firmware` is a folder to test instead of the package's own."""
    if kind not in KINDS:
        raise SubnyqError(f"there is no target {kind!r}; use one of {', '.join(KINDS)}")
    if image and kind != "emulated":
        raise SubnyqError("`uf2` is for `target='emulated'`; choose that target, or leave it out")
    if port and kind != "board":
        raise SubnyqError("`port` is for `target='board'`; choose that target, or leave it out")
    if firmware:
        check_folder(firmware, virtual=kind == "virtual")
    if kind == "board":
        return Real(port, firmware, flash=flash)
    if kind == "virtual":
        unused = ", ".join(changed_for_chips(firmware)) if firmware else ""
        if unused:
            warn(f"the virtual board does not run {unused}; test your changes there with `target='emulated'`")
        return Virtual(firmware, exact=exact)
    if image is None:
        raise SubnyqError("the emulated target needs a MicroPython image for the RP2040; give its path with `uf2`")
    return Emulated(image, firmware, exact=exact)
