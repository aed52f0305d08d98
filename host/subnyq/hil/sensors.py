"""Records a digital accelerometer's model on a target, and checks the samples and the measured rate."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from subnyq.board import session
from subnyq.board.options import BoardOptions
from subnyq.board.session import Connection, Session
from subnyq.hil import frames
from subnyq.hil.measurement import During, Run
from subnyq.hil.targets import Stimulus, Target
from subnyq.model.signal import Signal

_RATE_TOLERANCE = 0.003  # relative, which is what a trial of half a second can tell of a slow sensor


class Rig:
    """A target whose sensor is fed a signal. `session` says how `subnyq record` would record it."""

    def __init__(self, target: Target, port: str, prepared: Session, clock: float) -> None:
        assert prepared.codes is not None and prepared.settings.sensor is not None
        self.port = port
        self.session = prepared
        self.true_rate = prepared.settings.sensor.rate * clock
        self._stimulus = Stimulus(target, port, prepared.settings, prepared.codes)

    def record(self, path: Path, during: During | None = None, **options: Any) -> Run:
        """The `options` are those of `Stimulus.record`."""
        return self._stimulus.record(path, self.session.points, header=self.session.header, during=during, **options)

    def problems(self, run: Run) -> list[str]:
        """Returns a sentence for each fault of the rate, and of the samples that arrived."""
        problems = []
        rate = run.progress.rate or run.settings.rate
        if abs(rate / self.true_rate - 1) > _RATE_TOLERANCE:
            problems.append(f"the sensor's rate was measured as {rate:.6g} Hz, and is {self.true_rate:.6g}")
        errors = np.abs(run.grid - run.expected)
        is_wrong = errors > [rounding.bound for rounding in run.settings.roundings]
        if is_wrong.any():
            point, channel = np.argwhere(is_wrong)[0]
            problems.append(
                f"{is_wrong.sum()} of {run.samples} samples are not those of the sensor; point {point} of "
                f"{run.capture.labels[channel]} is {run.grid[point, channel]:g} for {run.expected[point, channel]:g}"
            )
        if unplaced := frames.count_unplaced(run):
            problems.append(f"{unplaced} intact frame(s) are coded wrongly, or do not fit the schedule")
        return problems


@contextmanager
def sensing(
    target: Target, signal: Signal, options: BoardOptions, *, clock: float = 1, fast: bool = True, **faults: Any
) -> Iterator[Rig]:
    """Wires a model of the preset's sensor to a target. `faults` are other fields of its `Simulation`."""
    connection = Connection(played=signal, clock=clock, timeout=target.timeout)
    preset, played = session.preset_and_playback(options, connection)
    assert played is not None
    simulation = session.simulation_of(preset, played, clock)
    assert simulation is not None
    with target.wired_to(replace(simulation, **faults), played.signal.rate, fast=fast) as port:
        with ExitStack() as stack:
            prepared = session.prepare(stack, options, replace(connection, port=port), watched=False)
        yield Rig(target, port, prepared, clock)
