"""The built-in suite's checks that a case cannot express: the clock, markers, damage, resets, logs and overload.

Each takes a target and a folder for its captures, and returns an outcome.
"""

import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq.board.clock import Clock
from subnyq.board.device import Device
from subnyq.board.negotiation import by_dma
from subnyq.board.receiver import Recorder
from subnyq.board.transcript import Progress
from subnyq.hil import symptoms
from subnyq.hil.cable import Cable, every
from subnyq.hil.cases import case_from
from subnyq.hil.measurement import During, Run, once, settings_for
from subnyq.hil.outcomes import Evidence, Outcome
from subnyq.hil.playing import play, play_pattern
from subnyq.hil.targets import Emulated, Target
from subnyq.logs.stores import Store
from subnyq.logs.trial import TRIAL_POINTS, TRIAL_RATE
from subnyq.model.signal import Signal
from subnyq.sampling.adaptive import ADAPTIVE
from subnyq.sampling.plans import JITTERED
from subnyq.support.errors import SubnyqError
from subnyq.vibration.simulation import swallow

RATE = 4000  # of the grid, in Hz, unless a check needs another
_ODD_RATE = 3675  # whose period is not a whole number of microseconds, as every other case's is
_PATTERN_POINTS = 800
_CLOCK_S = 3.0
_CLOCK_TOLERANCE = 0.003  # a crystal is far better, but the host's own clock sees no finer
_FEWEST_CLOCK_READINGS = 9


def tones(rate: float, seconds: float, channels: int, shares: tuple[float, ...] = (0.031, 0.317)) -> Signal:
    """Simulates a sum of sines. Each channel has frequencies of its own, near these `shares` of the rate."""
    cycles_a_point = np.outer(shares, 1 + 0.083 * np.arange(channels))  # (tones, channels)
    cycles = np.arange(round(rate * seconds))[:, None, None] * cycles_a_point
    return Signal(np.sin(2 * np.pi * cycles).sum(axis=1), rate, units=["V"] * channels)


def _record_through_cable(
    target: Target,
    folder: Path,
    seconds: float | None,
    during_for: Callable[[Cable], During],
    *,
    rate: float = RATE,
    scheme: str = JITTERED,
) -> Run:
    """Records tones in real time. `during_for` is given the cable, and returns what to call during the recording."""
    codes = np.rint(2048 + 900 * tones(rate, 1000 / rate, 1).data).astype(int)
    points = round(seconds * rate) if seconds else None
    with target.playing(codes, settings_for(rate, scheme=scheme)) as stimulus, Cable(stimulus.port) as cable:
        return stimulus.record(folder / "0.snq", points, port=cable.port, during=during_for(cable))


def _check_samples(run: Run) -> Outcome:
    """Starts an outcome with the faults of the samples that arrived."""
    return Outcome(problems=symptoms.of_samples(run), evidence=[Evidence(run)])


def _after_first_frame(action: Callable[[Recorder], object]) -> During:
    return once(lambda progress: progress.frames, action)


class _ClockLog(Clock):
    """Asks for the board's time with no pause, and keeps every reading."""

    def __init__(self) -> None:
        super().__init__()
        self._readings: list[tuple[float, float]] = []  # the host's time of asking and the grid's time, in seconds

    def pause_s(self, questions: int) -> float:
        return 0.0

    def add(self, asked: float, grid_s: float) -> None:
        self._readings.append((asked, grid_s))

    def rate_error(self) -> float:
        """Returns the grid's relative error of rate by this computer's clock, or NaN if there are too few readings.

        It is measured between the promptest answers in the first third of the run and in the last.
        """
        if len(self._readings) < _FEWEST_CLOCK_READINGS:
            return np.nan
        first_third, _, last_third = np.array_split(np.array(self._readings), 3)
        host_s, grid_s = _promptest(last_third) - _promptest(first_third)
        return float(grid_s / host_s - 1)


def _promptest(readings: np.ndarray) -> np.ndarray:
    """Returns the row of (host's time, grid's time) that the board answered soonest after it was asked."""
    host_s, grid_s = readings.T
    return readings[np.argmin(grid_s - host_s)]


def _emulated_rate_error(target: Emulated, run: Run) -> float:
    """Returns the grid's relative error of rate by the emulator's clock, or NaN if a conversion is missing."""
    rows = np.flatnonzero(~np.isnan(run.grid))
    times_us = target.observations().times_us
    if len(rows) != len(times_us):
        return np.nan
    return (rows[-1] - rows[0]) / RATE / np.ptp(times_us) * 1e6 - 1


def clock(target: Target, folder: Path) -> Outcome:
    """Checks the grid's rate against a clock from outside, since the frames cannot show an error of the crystal."""
    log = _ClockLog()

    def keep_asking(recorder: Recorder, _: Progress) -> None:
        recorder.keep_time(log)

    run = _record_through_cable(target, folder, _CLOCK_S, lambda _: keep_asking)
    outcome = _check_samples(run)
    # An emulated chip's time is not the computer's.
    error = _emulated_rate_error(target, run) if isinstance(target, Emulated) else log.rate_error()
    if run.progress.lost_frames:
        outcome.problems.append(symptoms.of_losses(run))
    elif np.isnan(error):
        outcome.problems.append(
            "the board's time could not be measured: its answers or its conversions are not all there"
        )
    elif abs(error) > _CLOCK_TOLERANCE:
        outcome.problems.append(f"the board's clock runs {abs(error):.2%} {'fast' if error > 0 else 'slow'}")
    return outcome


def marker(target: Target, folder: Path, scheme: str) -> Outcome:
    """Checks that a marker comes back once, within half a second of when it was set."""
    set_at: list[float] = []

    def mark(recorder: Recorder) -> None:
        set_at.append(recorder.progress.position / RATE)
        recorder.mark("test")

    run = _record_through_cable(target, folder, 1, lambda _: _after_first_frame(mark), scheme=scheme)
    outcome = _check_samples(run)
    times = [each.time for each in run.capture.markers if each.text == "test"]
    if not (len(times) == 1 and set_at[0] <= times[0] < set_at[0] + 0.5):
        outcome.problems.append(f"a marker that was set just after {set_at} s came back at {times} s")
    return outcome


def damaged_link(target: Target, folder: Path, scheme: str) -> Outcome:
    """Checks that a flipped bit on the link costs at most one frame, and spoils no sample."""
    flips = 0

    def flip_a_bit(data: bytes) -> bytes:
        nonlocal flips
        flips += 1
        return bytes([data[0] ^ 16]) + data[1:]

    def during_for(cable: Cable) -> During:
        def start_damage(_: Recorder) -> None:
            cable.damage = every(1500, flip_a_bit)

        return _after_first_frame(start_damage)

    run = _record_through_cable(target, folder, 1.5, during_for, scheme=scheme)
    outcome = _check_samples(run)
    lost = run.progress.lost_frames
    if not 1 <= lost <= flips or run.progress.breaks:
        outcome.problems.append(f"{flips} flipped bit(s) should cost up to as many frames, and cost {lost}")
    return outcome


def stalled_host(target: Target, folder: Path) -> Outcome:
    """Checks that the board reports every frame that it drops while the host does not read."""
    stall = _after_first_frame(lambda _: target.stall(1.2))
    run = _record_through_cable(target, folder, 1.8, lambda _: stall, rate=40_000)
    outcome = _check_samples(run)
    if run.progress.lost_frames != run.progress.overruns or run.progress.breaks:
        outcome.problems.append(symptoms.of_losses(run))
    return outcome


def reset_and_unplugged(target: Target, folder: Path, scheme: str) -> Outcome:
    """Checks that a recording goes on after the board is reset and its cable is pulled out for a moment."""

    def during_for(cable: Cable) -> During:
        def interrupt(_: Recorder) -> None:
            target.reset(cable)
            cable.pull()
            threading.Timer(0.3, cable.plug).start()

        interrupt_once = _after_first_frame(interrupt)

        def during(recorder: Recorder, progress: Progress) -> None:
            interrupt_once(recorder, progress)
            if progress.received > RATE:
                recorder.stop()

        return during

    # The recording is open-ended, since a board may take seconds to start again.
    run = _record_through_cable(target, folder, None, during_for, scheme=scheme)
    outcome = _check_samples(run)
    if run.progress.breaks != 1 or np.isnan(run.grid[-100:]).all():
        outcome.problems.append(f"the recording should go on after one break, and had {run.progress.breaks}")
    return outcome


def logging(target: Target, folder: Path, scheme: str) -> Outcome:
    """Checks that sampling keeps its time while the flash is written. The board's plan and logs are not touched."""
    codes = np.rint(2048 + 900 * tones(TRIAL_RATE, 0.1, 1, (0.01, 0.03)).data).astype(int)
    with target.playing(codes, settings_for(TRIAL_RATE, scheme=scheme)) as stimulus:
        run = stimulus.record(folder / "0.snq", TRIAL_POINTS, store=Store())
    outcome = _check_samples(run)
    outcome.problems += run.log_problems
    return outcome


def overload(target: Target, _: Path) -> Outcome:
    """Checks that the board refuses more conversions than it can make."""
    with target.idle() as port, Device(port, target.timeout) as device:
        try:
            device.configure(settings_for(450_000, channels=4, ratio=1))
        except SubnyqError as refusal:
            if "lower the grid rate" not in str(refusal):
                raise
            return Outcome()
    return Outcome(problems=["the board accepted every point of 4 channels at 450 kHz"])


def pins_and_timing(target: Target, folder: Path) -> Outcome:
    """Checks each way of sampling on the loopback's test pattern.

    The direct feed of an emulated chip takes its time from the first conversion, so it cannot show a late start.
    """
    alarm = settings_for(_ODD_RATE, channels=4)
    variants = {
        "the alarm": alarm,
        "DMA": by_dma(alarm, target.identity),
        "the adaptive rule": settings_for(_ODD_RATE, channels=4, scheme=ADAPTIVE),
    }
    for name, settings in variants.items():
        outcome = play_pattern(target, settings, _PATTERN_POINTS, folder)
        if outcome.problems:
            return replace(outcome, problems=[f"with {name} {problem}" for problem in outcome.problems])
    return Outcome()


def defaults_of_record(target: Target, folder: Path) -> Outcome:
    """Checks the scheme and the ratio that `record` chooses. A release may change those, so no figure is kept."""
    case = case_from({"signal": swallow(RATE, 1.5), "max_prdn": 12, "max_lateness_us": 15}, Path())
    options = replace(case.options, scheme=None, ratio=None)
    outcome = play(target, replace(case, options=options), folder)
    return replace(outcome, figures={})
