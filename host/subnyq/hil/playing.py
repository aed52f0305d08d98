"""Runs one case on a target: plays its signal, records, recovers, and holds the figures to its limits."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from subnyq.board import session
from subnyq.board.device import Settings
from subnyq.board.session import Connection, Session
from subnyq.capture import adc
from subnyq.capture.calibration import in_codes
from subnyq.capture.layout import Channel, Header
from subnyq.codec.opening import open_capture
from subnyq.hil import symptoms
from subnyq.hil.cases import Case
from subnyq.hil.loopback import Loopback
from subnyq.hil.measurement import Run, header_for
from subnyq.hil.outcomes import FIGURES, Outcome
from subnyq.hil.rig import ADC_PINS
from subnyq.hil.targets import Target
from subnyq.model.signal import Signal
from subnyq.recovery.alignment import delayed
from subnyq.recovery.metrics import errors_over
from subnyq.recovery.pieces import recover_pieces
from subnyq.support.errors import SubnyqError

_WORST_REPLAY_PRDN = 10.0  # of what reaches the pin, against the signal
_PATTERN_FRAMES = 5  # for which the test pattern is played, unless the case is shorter


class CannotRun(SubnyqError):
    """The fault is the case's or the rig's, and says nothing of the board."""


def _within(loopback: Loopback, played: Signal, channels: tuple[Channel, ...]) -> tuple[Channel, ...]:
    """Calibrations under which the loopback can drive each channel."""
    fits = (loopback.fitting(codes, played.rate) for codes in in_codes(played.data, channels).T)
    pairs = zip(channels, fits, strict=True)
    return tuple(replace(own, gain=own.gain / scale, zero=own.zero * scale + shift) for own, (scale, shift) in pairs)


def _agreed(target: Target, case: Case, looped: bool) -> Session:
    """What `record` would ask of this board for the case."""
    signal, duration = case.signal, case.options.duration
    if duration and duration < signal.duration:
        signal = signal.crop(0, duration)
    rescale = partial(_within, target.loopback()) if looped else None
    with target.idle() as port, ExitStack() as stack:
        chip = None if looped else case.chip
        connection = Connection(port=port, played=signal, chip=chip, timeout=target.timeout)
        return session.prepare(stack, case.options, connection, watched=False, rescale=rescale)


def _header(ready: Session, pins: tuple[int, ...], ideal: bool) -> Header:
    source = {key: value for key, value in ready.header.source.items() if not (ideal and key == "adc")}
    return replace(ready.header, source=source | {"pins": pins})


def _on_the_loopback(settings: Settings, channel: int) -> Settings:
    """With the pins in an order that gives `channel` the one that the loopback feeds."""
    others = [pin for pin in settings.pins if pin != ADC_PINS[0]][: len(settings.pins) - 1]
    return replace(settings, pins=(*others[:channel], ADC_PINS[0], *others[channel:]))


def play_pattern(
    target: Target, settings: Settings, points: int, folder: Path, *, labels: Sequence[str] = (), fast: bool = True
) -> Outcome:
    """Records the loopback's test pattern on each channel in turn, and checks its samples."""
    pattern = target.loopback().pattern(settings.rate, points)
    codes = np.tile(pattern[:, None], len(settings.pins))
    channels = tuple(map(Channel, labels or [f"channel {number + 1}" for number in range(len(settings.pins))]))
    header = replace(header_for(settings), channels=channels)
    runs = []
    for channel in range(len(channels)):
        with target.playing(codes, _on_the_loopback(settings, channel), loopback=True, fast=fast) as stimulus:
            runs.append(stimulus.record(folder / f"pattern-{channel}.snq", points, header=header))
    problems = [f"on the test pattern, {problem}" for problem in symptoms.of_samples(*runs)]
    if not all(run.progress.frames for run in runs):
        problems.append("no frame of the test pattern arrived")
    return Outcome(problems=problems, evidence=[(run, None) for run in runs if problems])


def _record(target: Target, case: Case, ready: Session, channel: int | None, path: Path) -> tuple[Run, Signal]:
    """With a `channel`, the pins are put in the order that has it on the loopback, and the others are not fed."""
    assert ready.played is not None and ready.codes is not None and ready.points is not None
    settings, codes, played, looped = ready.settings, ready.codes, ready.played, channel is not None
    if channel is not None:
        settings = _on_the_loopback(settings, channel)
        codes = in_codes(played.data, ready.header.channels)[np.arange(ready.points) % len(codes)]
    elif settings.skew_s:  # the ADC is fed a row for each point, so each channel's must be of its own instant
        exact = in_codes(played.data, ready.header.channels).T
        later = [delayed(column, -c * settings.skew_s * settings.rate) for c, column in enumerate(exact)]
        ideal = np.clip(np.transpose(later), 0, 4095)
        codes = adc.imitate(ideal) if case.chip else np.rint(ideal).astype(int)
    header = _header(ready, settings.pins, ideal=not (looped or case.chip))
    with target.playing(codes, settings, loopback=looped, fast=case.fast) as stimulus:
        if channel is not None:
            known = errors_over([(codes[:, [channel]], stimulus.codes[: len(codes), [channel]])])["prdn"][0]
            if known > _WORST_REPLAY_PRDN:
                raise CannotRun(
                    f"the loopback would play {played.labels[channel]} with a PRDN of {known:.0f}%, since its "
                    "filter passes too little at those frequencies; give a lower rate or a slower signal"
                )
        run = stimulus.record(path, ready.points, header=header, attachment=case.attachment)
    truth = played.data[run.rows % len(played.data)]
    truth[run.rows < 0] = np.nan
    return run, replace(played, data=np.where(np.isnan(run.expected), np.nan, truth), markers=())


def _prdn(run: Run, reference: Signal, case: Case) -> float:
    """Of the worst channel that was fed. One that is flat counts only if it does not come back exactly."""
    capture, fed = open_capture(run.capture.reader.path), ~np.isnan(reference.data).all(axis=0)
    if not run.samples or np.isnan(run.grid).all(axis=0).any():
        return np.inf
    pieces = recover_pieces(capture.grid(), case.recovery.allowing_for(capture.header.samplings()))
    errors = errors_over([(reference.data[:, fed], np.concatenate([piece.data[:, fed] for piece in pieces]))])
    return float(np.nanmax(errors["prdn"])) if np.isfinite(errors["prdn"]).any() else np.nan


def link_figures(run: Run) -> dict[str, float]:
    return {
        "lost_frames": run.progress.lost_frames,
        "lateness_us": run.contents.timing.worst_lateness_us,
        "bits_per_sample": 8 * run.progress.wire_bytes / max(run.samples, 1),
        "ratio": run.samples / max(run.progress.received * run.grid.shape[1], 1),
    }


def play(target: Target, case: Case, folder: Path) -> Outcome:
    """The captures go into `folder`. Each figure is the worst of the case's runs."""
    outcome, looped = Outcome(case.name, recovery=case.recovery), case.loopback or not target.exact
    if looped and case.options.codec is not None:
        raise CannotRun("a codec mixes its channels, and the loopback feeds one at a time; use another --target")
    ready = _agreed(target, case, looped)
    for channel in range(len(ready.settings.pins)) if looped else [None]:
        run, reference = _record(target, case, ready, channel, folder / f"{channel or 0}.snq")
        outcome.evidence.append((run, reference))
        for name, value in ({"prdn": _prdn(run, reference, case)} | link_figures(run)).items():
            outcome.figures[name] = float(np.fmax(outcome.figures.get(name, np.nan), value))
    runs = [run for run, _ in outcome.evidence]
    if looped:
        # Noise hides a fault where the case's own signal is slow or faint, and a tone fits several faults alike.
        frame_points = max(run.progress.received // max(run.progress.frames, 1) for run in runs)
        points = min(_PATTERN_FRAMES * frame_points or len(runs[0].grid), len(runs[0].grid))
        pattern = play_pattern(target, ready.settings, points, folder, labels=runs[0].capture.labels, fast=case.fast)
        outcome.problems = pattern.problems
        outcome.evidence += pattern.evidence
    outcome.problems = outcome.problems or symptoms.of_samples(*runs)
    for name, limit in case.limits.items():
        if name == "prdn" and np.isnan(outcome.figures[name]):
            raise CannotRun("the signal is flat, so it has no PRDN; leave out max_prdn")
        if outcome.figures[name] > limit:
            worst = max(runs, key=lambda run: run.progress.lost_frames)
            said = (
                symptoms.of_losses(worst)
                if name == "lost_frames"
                else FIGURES[name].phrase.format(outcome.figures[name])
            )
            outcome.problems.append(said + f", over the limit of {limit:g}" * (name != "lost_frames"))
    return outcome
