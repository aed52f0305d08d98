"""Loads a recording of mental tasks with its markers, wherever those are."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq import files
from subnyq.condition import examined_signal
from subnyq.files.events import load_events
from subnyq.formats.triggers import line_markers
from subnyq.model.description import find_channels
from subnyq.model.signal import Signal, select, stated, without_gaps


def load_session(
    source: Path, reading: files.ReadOptions, trigger: str | None, events: Path | None, respiration: str | None = None
) -> tuple[Signal, np.ndarray | None]:
    """Returns a file's velocity channels with their markers, and the samples (points,) of its respiration belt.

    The markers are those of the file `events`, or else of the channel `trigger`, or else the recording's own.
    """
    auxiliary_names = [name for name in (trigger, respiration) if name]
    if reading.channels:
        signal = files.load(source, replace(reading, channels=[*reading.channels, *auxiliary_names]))
        auxiliary = list(range(len(reading.channels), len(signal.labels)))
    else:
        signal = files.load(source, replace(reading, channels=None))
        auxiliary = find_channels(signal.labels, auxiliary_names)

    gaps = stated(signal).gaps
    if events:
        signal = replace(signal, markers=load_events(events, [source]) + gaps)
    elif trigger:
        trigger_line = signal.data[:, auxiliary[0]]
        signal = replace(signal, markers=line_markers(trigger_line, signal.rate, trigger) + gaps)

    velocities = select(signal, [position for position in range(len(signal.labels)) if position not in auxiliary])
    if not respiration:
        return velocities, None
    belt = examined_signal(select(signal, [auxiliary[-1]]))
    return velocities, without_gaps(belt)[:, 0]
