"""Runs one case on a target: plays its signal, records, recovers, and checks the figures against its limits."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from subnyq.board.device import Settings
from subnyq.board.session import Connection, Session, prepare
from subnyq.capture import adc
from subnyq.capture.calibration import in_codes
from subnyq.capture.layout import Channel, Header
from subnyq.codec.opening import open_capture
from subnyq.hil import sensors, symptoms
from subnyq.hil.cases import Case
from subnyq.hil.loopback import CODES, Loopback
from subnyq.hil.measurement import Run, header_for
from subnyq.hil.outcomes import FIGURES, Evidence, Outcome
from subnyq.hil.rig import ADC_PINS
from subnyq.hil.targets import Target
from subnyq.model.signal import Signal
from subnyq.recovery.alignment import delayed
from subnyq.recovery.metrics import errors_over
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.pieces import recover_pieces
from subnyq.support.errors import SubnyqError

_WORST_REPLAY_PRDN = 10.0  # of what reaches the pin, against the signal
_PATTERN_FRAMES = 5  # for which the test pattern is played, unless the case is shorter


class CannotRun(SubnyqError):
    """The fault is the case's or the rig's, and says nothing of the board."""


def _rescaled_for(loopback: Loopback, played: Signal, channels: tuple[Channel, ...]) -> tuple[Channel, ...]:
    """Returns the channels with calibrations under which the loopback can drive their codes."""
    codes = in_codes(played.data, channels)
    rescaled = []
    for position, channel in enumerate(channels):
        scale, shift = loopback.scale_and_shift(codes[:, position], played.rate)
        rescaled.append(replace(channel, gain=channel.gain / scale, zero=channel.zero * scale + shift))
    return tuple(rescaled)


def _session_for(target: Target, case: Case, through_loopback: bool) -> Session:
    """Works out the settings and the header that `subnyq record` would use on this board for the case."""
    signal = case.signal
    duration = case.options.duration
    if duration and duration < signal.duration:
        signal = signal.crop(0, duration)
    rescale = partial(_rescaled_for, target.loopback()) if through_loopback else None
    chip = None if through_loopback else case.chip
    options = case.options
    if not through_loopback and not chip:  # the ADC is fed ideal codes, which the board must not correct
        options = replace(options, linearise=False)
    with target.idle() as port, ExitStack() as stack:
        connection = Connection(port=port, played=signal, chip=chip, clock=case.clock, timeout=target.timeout)
        return prepare(stack, options, connection, watched=False, rescale=rescale)


def _header(session: Session, pins: tuple[int, ...], *, ideal_adc: bool) -> Header:
    """Returns the session's header with these pins. An ideal ADC goes unnamed, so that its codes are not corrected."""
    source = session.header.source | {"pins": pins}
    if ideal_adc:
        source.pop("adc", None)
    return replace(session.header, source=source)


def _on_the_loopback(settings: Settings, channel: int) -> Settings:
    """Reorders the pins, so that `channel` has the one that the loopback feeds."""
    pins = [pin for pin in settings.pins if pin != ADC_PINS[0]][: len(settings.pins) - 1]
    pins.insert(channel, ADC_PINS[0])
    return replace(settings, pins=tuple(pins))


def play_pattern(
    target: Target, settings: Settings, points: int, folder: Path, *, labels: Sequence[str] = (), fast: bool = True
) -> Outcome:
    """Records the loopback's test pattern on each channel in turn, and checks its samples."""
    count = len(settings.pins)
    pattern = target.loopback().pattern(settings.rate, points)
    codes = np.tile(pattern[:, None], count)
    labels = labels or [f"channel {number + 1}" for number in range(count)]
    header = replace(header_for(settings), channels=tuple(Channel(label) for label in labels))
    runs = []
    for channel in range(count):
        with target.playing(codes, _on_the_loopback(settings, channel), loopback=True, fast=fast) as stimulus:
            runs.append(stimulus.record(folder / f"pattern-{channel}.snq", points, header=header))
    problems = [f"on the test pattern, {problem}" for problem in symptoms.of_samples(*runs)]
    if not all(run.progress.frames for run in runs):
        problems.append("no frame of the test pattern arrived")
    if not problems:
        return Outcome()
    return Outcome(problems=problems, evidence=[Evidence(run) for run in runs])


def _reference_for(run: Run, played: Signal) -> Signal:
    """Returns the signal that was played, on the run's grid. It is NaN wherever the ADC's input is not known."""
    truth = played.data[run.rows % len(played.data)]
    truth[run.rows < 0] = np.nan
    truth[np.isnan(run.expected)] = np.nan
    return replace(played, data=truth, markers=())


def _skewed_codes(played: Signal, session: Session, *, ideal_adc: bool) -> np.ndarray:
    """Returns codes (points, channels) for an ADC that converts each channel `skew_s` after the one before."""
    settings = session.settings
    exact = in_codes(played.data, session.header.channels)
    columns = [delayed(column, -channel * settings.skew_s * settings.rate) for channel, column in enumerate(exact.T)]
    levels = np.clip(np.transpose(columns), 0, CODES - 1)
    if ideal_adc:
        return np.rint(levels).astype(int)
    return adc.imitate(levels)


def _record_directly(target: Target, case: Case, session: Session, folder: Path) -> Evidence:
    """Records the case with the ADC fed the very codes of its signal."""
    assert session.played is not None and session.codes is not None
    ideal_adc = not case.chip
    codes = session.codes
    if session.settings.skew_s:  # the ADC is fed a row for each point, so each channel's must be of its own instant
        codes = _skewed_codes(session.played, session, ideal_adc=ideal_adc)
    header = _header(session, session.settings.pins, ideal_adc=ideal_adc)
    with target.playing(codes, session.settings, fast=case.fast) as stimulus:
        run = stimulus.record(folder / "0.snq", session.points, header=header, attachment=case.attachment)
    return Evidence(run, _reference_for(run, session.played))


def _record_through_loopback(target: Target, case: Case, session: Session, channel: int, folder: Path) -> Evidence:
    """Records the case with one channel on the loopback. The others are not fed."""
    played = session.played
    assert played is not None and session.codes is not None and session.points is not None
    settings = _on_the_loopback(session.settings, channel)
    rows = np.arange(session.points) % len(session.codes)
    codes = in_codes(played.data, session.header.channels)[rows]
    header = _header(session, settings.pins, ideal_adc=False)
    with target.playing(codes, settings, loopback=True, fast=case.fast) as stimulus:
        wanted = codes[:, [channel]]
        at_the_pin = stimulus.codes[: len(codes), [channel]]
        [prdn] = errors_over([(wanted, at_the_pin)])["prdn"]
        if prdn > _WORST_REPLAY_PRDN:
            raise CannotRun(
                f"the loopback would play {played.labels[channel]} with a PRDN of {prdn:.0f}%, since its "
                "filter passes too little at those frequencies; give a lower rate or a slower signal"
            )
        run = stimulus.record(folder / f"{channel}.snq", session.points, header=header, attachment=case.attachment)
    return Evidence(run, _reference_for(run, played))


def worst_prdn(run: Run, reference: Signal, options: RecoveryOptions) -> float:
    """Recovers a run, and returns the PRDN of the worst channel that was fed, in percent.

    It is infinite if a channel has no sample, and NaN if the reference is constant.
    """
    if not run.samples or np.isnan(run.grid).all(axis=0).any():
        return np.inf
    is_fed = ~np.isnan(reference.data).all(axis=0)
    capture = open_capture(run.capture.reader.path)
    pieces = recover_pieces(capture.grid(), options.allowing_for(capture.header.samplings()))
    recovered = np.concatenate([piece.data[:, is_fed] for piece in pieces])
    prdn = errors_over([(reference.data[:, is_fed], recovered)])["prdn"]
    return float(np.fmax.reduce(prdn))


def _figures(evidence: Evidence, options: RecoveryOptions) -> dict[str, float]:
    """Measures each of the `FIGURES` on one run."""
    run, reference = evidence
    assert reference is not None
    return {
        "prdn": worst_prdn(run, reference, options),
        "lost_frames": run.progress.lost_frames,
        "lateness_us": run.contents.timing.worst_lateness_us,
        "bits_per_sample": 8 * run.progress.wire_bytes / max(run.samples, 1),
        "ratio": run.samples / max(run.progress.received * run.channels, 1),
    }


def _pattern_points(runs: Sequence[Run]) -> int:
    """Returns the length of a test pattern that fills a few of these runs' frames, and is no longer than they are."""
    frame_points = max(run.progress.received // max(run.progress.frames, 1) for run in runs)
    length = len(runs[0].grid)
    if not frame_points:
        return length
    return min(_PATTERN_FRAMES * frame_points, length)


def _broken_limits(limits: dict[str, float], figures: dict[str, float], runs: Sequence[Run]) -> list[str]:
    """Returns a sentence for each figure that is over its limit."""
    if "prdn" in limits and np.isnan(figures["prdn"]):
        raise CannotRun("the signal is flat, so it has no PRDN; leave out max_prdn")
    problems = []
    for name in [name for name, limit in limits.items() if figures[name] > limit]:
        if name == "lost_frames":
            worst = max(runs, key=lambda run: run.progress.lost_frames)
            problems.append(symptoms.of_losses(worst))
        else:
            problems.append(f"{FIGURES[name].phrase.format(figures[name])}, over the limit of {limits[name]:g}")
    return problems


def _play_into_a_sensor(target: Target, case: Case, folder: Path) -> Outcome:
    """Runs a case whose preset is a digital sensor's, on a model of that chip."""
    if target.name == "board" or case.loopback or case.chip:
        raise CannotRun(
            "a digital sensor cannot be fed through the loopback or an ADC; use the virtual or the emulated target, "
            "and try a real sensor with subnyq doctor"
        )
    with sensors.sensing(target, case.signal, case.options, clock=case.clock or 1, fast=case.fast) as rig:
        run = rig.record(folder / "0.snq")
    assert rig.session.played is not None
    evidence = Evidence(run, _reference_for(run, rig.session.played))
    figures = _figures(evidence, case.recovery)
    problems = rig.problems(run) + _broken_limits(case.limits, figures, [run])
    return Outcome(case.name, figures=figures, problems=problems, evidence=[evidence], recovery=case.recovery)


def play(target: Target, case: Case, folder: Path) -> Outcome:
    """Runs a case, with its captures in `folder`. A loopback takes a run for each channel, and the worst counts."""
    preset = case.options.load_preset()
    if preset and preset.digital:
        return _play_into_a_sensor(target, case, folder)
    through_loopback = case.loopback or not target.exact
    if through_loopback and case.options.codec is not None:
        raise CannotRun(
            "a codec mixes its channels, and the loopback feeds one at a time; use a target that is fed directly"
        )
    session = _session_for(target, case, through_loopback)
    if through_loopback:
        channels = range(len(session.settings.pins))
        evidence = [_record_through_loopback(target, case, session, channel, folder) for channel in channels]
    else:
        evidence = [_record_directly(target, case, session, folder)]
    runs = [each.run for each in evidence]
    measured = [_figures(each, case.recovery) for each in evidence]
    figures = {name: float(np.fmax.reduce([of_run[name] for of_run in measured])) for name in FIGURES}

    problems = []
    if through_loopback:
        # Noise hides a fault where the case's own signal is slow or faint, and a tone fits several faults alike.
        labels = runs[0].capture.labels
        exact = replace(session.settings, max_error=None, rounding=())
        pattern = play_pattern(target, exact, _pattern_points(runs), folder, labels=labels, fast=case.fast)
        problems = pattern.problems
        evidence += pattern.evidence
    if not problems:
        problems = symptoms.of_samples(*runs)
    problems += _broken_limits(case.limits, figures, runs)
    return Outcome(case.name, figures=figures, problems=problems, evidence=evidence, recovery=case.recovery)
