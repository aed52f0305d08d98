"""Finds which channels a list of labels asks for: a preset's, the pins' own, or a played signal's."""

from collections.abc import Sequence
from dataclasses import replace

from subnyq.board.presets import Preset
from subnyq.model.description import find_channels
from subnyq.model.signal import Signal, select
from subnyq.support.errors import SubnyqError

Names = tuple[str | int, ...]  # labels, or numbers from 0


def _positions(labels: Sequence[str], names: Sequence[str | int]) -> list[int] | None:
    """Returns where each name is among the labels, or None unless all are there."""
    try:
        return find_channels(labels, names)
    except SubnyqError:
        return None


def _are_new_labels(names: Names, labels: Sequence[str], pins: tuple[int, ...] | None) -> bool:
    """Tells whether the names are the user's own labels, one for each of the pins that the user gave."""
    if pins is None or len(pins) != len(names):
        return False
    return not any(str(name).isdecimal() or _positions(labels, [name]) for name in names)


def _check_distinct(names: Sequence[str | int]) -> None:
    if len(set(names)) < len(names):
        raise SubnyqError("`channels` names a channel twice; name each once")


def _as_typed(names: Names) -> str:
    return ",".join(str(name) for name in names)


def _selected(sensor: Preset, positions: list[int]) -> Preset:
    _check_distinct(positions)
    channels = tuple(sensor.channels[position] for position in positions)
    pins = tuple(sensor.pins[position] for position in positions)
    return replace(sensor, channels=channels, pins=pins)


def of_preset(preset: Preset, names: Names, pins: tuple[int, ...] | None) -> Preset:
    """Keeps a preset's named channels, each with its pin and calibration. Any `pins` must be one for each."""
    if pins and len(pins) != len(names):
        raise SubnyqError(
            f"`channels` names {len(names)} channel(s) and `pins` has {len(pins)}; give one pin for each, in order"
        )
    return _selected(preset, find_channels(preset.labels, names))


def of_pins(inputs: Preset, names: Names, pins: tuple[int, ...] | None) -> Preset:
    """Chooses among the bare `inputs` by their labels, or else gives the names to the `pins` that the user gave."""
    positions = _positions(inputs.labels, names)
    if positions:
        return _selected(inputs, positions)
    if not _are_new_labels(names, inputs.labels, pins):
        raise SubnyqError(
            f"`channels` is {_as_typed(names)}, and the inputs are {', '.join(inputs.labels)}; choose among those, "
            "add the `preset` that has these labels, or give one new label for each of `pins`"
        )
    _check_distinct(names)
    relabelled = [replace(channel, label=str(name)) for channel, name in zip(inputs.channels, names, strict=True)]
    return replace(inputs, channels=tuple(relabelled))


def shared(played: Signal, preset: Preset) -> Names | None:
    """Returns the preset's labels if the signal has exactly one channel of each, in any order. Otherwise None."""
    labels = preset.labels
    is_shared = all(played.labels.count(label) == labels.count(label) == 1 for label in labels)
    return tuple(labels) if is_shared else None


def _relabelled(played: Signal, names: Names) -> Signal:
    """Returns a signal's first channels, under the user's own labels."""
    _check_distinct(names)
    first_channels = select(played, range(len(names)))
    return replace(first_channels, labels=[str(name) for name in names])


def _by_the_presets_labels(played: Signal, names: Names, preset: Preset) -> Signal:
    """Returns the signal's channels at the positions that the names have in the preset.

    A signal that does not reach those positions is played whole, if it has just as many channels as are named.
    """
    positions = _positions(preset.labels, names)
    if positions is None:
        raise SubnyqError(
            f"`channels` is {_as_typed(names)}; use the preset's labels ({', '.join(preset.labels)}) "
            f"or the file's ({', '.join(played.labels[:12])})"
        )
    last = max(positions)
    if last < len(played.labels):
        return select(played, positions)
    if len(names) != len(played.labels):
        raise SubnyqError(
            f"{preset.labels[last]} is the preset's channel {last + 1} and the file has "
            f"{len(played.labels)}; name the file's own in `channels`: {', '.join(played.labels)}"
        )
    return played


def of_signal(
    played: Signal, names: Names, preset: Preset | None, pins: tuple[int, ...] | None
) -> tuple[Signal, Names | int]:
    """Returns the channels to play, and what to ask the board for: labels of the preset, or else a count.

    The names are tried as the signal's own labels, then as the preset's, and with no preset as new labels.
    """
    if names == played.labels:  # which may repeat a label, and so cannot be selected
        chosen = played
    elif _positions(played.labels, names):
        chosen = select(played, names)
    elif preset is not None:
        return _by_the_presets_labels(played, names, preset), names
    elif _are_new_labels(names, played.labels, pins) and len(names) <= len(played.labels):
        chosen = _relabelled(played, names)
    else:
        chosen = select(played, names)  # which refuses them, and lists the signal's labels
    if preset is not None and set(chosen.labels) <= set(preset.labels):
        return chosen, tuple(chosen.labels)
    return chosen, len(names)
