"""Cuts a recording at its markers into *states*, which are spans of rest or of a mental task."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subnyq.model.markers import Marker, annotations
from subnyq.model.signal import Signal
from subnyq.support.errors import SubnyqError, warn

REST = "rest"
SHORTEST_STATE_S = 3
_AFTER_MARKER = "after marker"  # the one task of a recording whose markers name no rest
_PAPER_LENGTH_S = 45.0  # of a state in Myrden and others (2011)
_MOST_DROPOUT = 0.1  # of a state, past which it is not classified


@dataclass(frozen=True)
class StateOptions:
    """The length of the states and their offsets from the markers. `subnyq.tcd.bci` describes each field."""

    length_s: float | None = None
    offset_s: float = 0.0
    rest_offset_s: float | None = None
    rest: str = REST

    def is_rest(self, marker: Marker) -> bool:
        return marker.text.lower() == self.rest.lower()


class State(NamedTuple):
    """One span of rest or of a task."""

    start_s: float
    name: str  # the task's, or REST


@dataclass(frozen=True)
class Design:
    """The states of one experiment."""

    states: list[State]
    length_s: float  # of each state
    offsets_s: tuple[float, ...]  # from a marker to each state that it implies
    paired: bool  # no marker is a rest, so the stretch before each one stands in for it

    @property
    def tasks(self) -> list[str]:
        return sorted({state.name for state in self.states} - {REST})


def state_points(start_s: float, length_s: float, rate: float) -> slice:
    """Returns the points of a state. States of one length have the same number of them."""
    start = round(start_s * rate)
    return slice(start, start + round(length_s * rate))


def _default_length(markers: list[Marker], *, paired: bool) -> float:
    """Returns the paper's length of a state, or else the longest multiple of 3 s that fits between the markers."""
    room_s = np.diff([marker.time for marker in markers]).min(initial=np.inf)
    if paired:
        room_s /= 2
    third_s = np.floor(room_s / 3 + 0.02)  # markers may come a little early
    return min(_PAPER_LENGTH_S, 3 * third_s)


def _check_within(signal: Signal, state: State, length_s: float) -> None:
    """Refuses a state that runs past either end of the signal."""
    stop_s = state.start_s + length_s
    if state.start_s < 0 or stop_s > signal.duration + 1.5 / signal.rate:
        end = "start" if state.start_s < 0 else "end"
        raise SubnyqError(
            f"the {state.name} state from {state.start_s:.1f} s to {stop_s:.1f} s runs past the {end} "
            f"of the {signal.duration:.1f} s recording; "
            "shorten `length_s`, move the offsets, or leave its marker out with `markers`"
        )


def design_from_markers(signal: Signal, options: StateOptions) -> Design:
    """Lays out a state at each of the signal's markers, and a rest before each if no marker is a rest."""
    markers = annotations(signal.markers)
    if not markers:
        raise SubnyqError("the recording has no markers; give the start of each state with `markers`")
    paired = not any(options.is_rest(marker) for marker in markers)
    length_s = options.length_s
    if length_s is None:
        length_s = _default_length(markers, paired=paired)
    if not SHORTEST_STATE_S <= length_s < np.inf:
        raise SubnyqError(
            f"states of {length_s:g} s are too short, or the markers too close; give a `length_s` of at least 3 s"
        )
    rest_offset_s = -length_s if options.rest_offset_s is None else options.rest_offset_s

    states = []
    for marker in markers:
        if paired:
            states.append(State(marker.time + rest_offset_s, REST))
            name = _AFTER_MARKER
        else:
            name = REST if options.is_rest(marker) else marker.text
        states.append(State(marker.time + options.offset_s, name))
    for state in states:
        _check_within(signal, state, length_s)
    offsets_s = (rest_offset_s, options.offset_s) if paired else (options.offset_s,)
    return Design(states=states, length_s=float(length_s), offsets_s=offsets_s, paired=paired)


def has_too_much_dropout(is_dropout: np.ndarray) -> bool:
    """Tells whether a state cannot be classified, from the mask (points, 2) of its dropouts."""
    return bool(is_dropout.any(axis=1).mean() > _MOST_DROPOUT)


def usable_states(design: Design, is_dropout: np.ndarray, rate: float) -> list[State]:
    """Returns the states that can be classified, and warns of the others. `is_dropout` is a mask (points, 2)."""
    usable = []
    for state in design.states:
        if not has_too_much_dropout(is_dropout[state_points(state.start_s, design.length_s, rate)]):
            usable.append(state)
    if len(usable) < len(design.states):
        warn(f"{len(design.states) - len(usable)} state(s) were left out for probe dropouts")
    return usable
