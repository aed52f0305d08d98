"""Which channels a list of labels asks for: a preset's, the pins' own, or a played signal's."""

from collections.abc import Sequence
from dataclasses import replace

from subnyq.board.presets import Preset
from subnyq.model.description import find_channels
from subnyq.model.signal import Signal, select
from subnyq.support.errors import SubnyqError

Names = tuple[str | int, ...]  # labels, or numbers from 0


def _found(labels: Sequence[str], names: Sequence[str | int]) -> list[int] | None:
    try:
        return find_channels(labels, names)
    except SubnyqError:
        return None


def _labels(sensor: Preset) -> list[str]:
    return [channel.label for channel in sensor.channels]


def _are_new(names: Names, labels: Sequence[str], pins: tuple[int, ...] | None) -> bool:
    """Whether they are the user's own labels, one for each of the pins that the user gave."""
    if pins is None or len(pins) != len(names):
        return False
    return not any(str(name).isdecimal() or _found(labels, [name]) for name in names)


def _check_distinct(names: Sequence[str | int]) -> None:
    if len(set(names)) < len(names):
        raise SubnyqError("`channels` names a channel twice; name each once")


def _selected(sensor: Preset, positions: list[int]) -> Preset:
    _check_distinct(positions)
    channels = tuple(sensor.channels[at] for at in positions)
    return replace(sensor, channels=channels, pins=tuple(sensor.pins[at] for at in positions))


def of_preset(preset: Preset, names: Names, pins: tuple[int, ...] | None) -> Preset:
    """Those of its channels, each with its own pin and calibration. `pins` are the user's, which replace its own."""
    if pins and len(pins) != len(names):
        raise SubnyqError(
            f"`channels` names {len(names)} channel(s) and `pins` has {len(pins)}; give one pin for each, in order"
        )
    return _selected(preset, find_channels(_labels(preset), names))


def of_pins(inputs: Preset, names: Names, pins: tuple[int, ...] | None) -> Preset:
    """With no preset, the names choose among the `inputs`, or are labels for the `pins` that the user gave."""
    labels = _labels(inputs)
    if positions := _found(labels, names):
        return _selected(inputs, positions)
    if not _are_new(names, labels, pins):
        raise SubnyqError(
            f"`channels` is {','.join(map(str, names))}, and the inputs are {', '.join(labels)}; choose among those, "
            "add the `preset` that has these labels, or give one new label for each of `pins`"
        )
    _check_distinct(names)
    pairs = zip(inputs.channels, names, strict=True)
    return replace(inputs, channels=tuple(replace(channel, label=str(name)) for channel, name in pairs))


def shared(played: Signal, preset: Preset) -> Names | None:
    """The preset's labels, if the signal has a channel of each. Those are then the ones to play, in any order."""
    labels = _labels(preset)
    is_shared = all(played.labels.count(label) == labels.count(label) == 1 for label in labels)
    return tuple(labels) if is_shared else None


def of_signal(
    played: Signal, names: Names, preset: Preset | None, pins: tuple[int, ...] | None
) -> tuple[Signal, Names | int]:
    """The channels to play, and what to ask the board for: labels of the preset, or else a count.

    The signal's own labels come first. A label that only the preset has takes the signal's channel at the same
    position, unless the signal has just as many channels as are named.
    """
    is_whole = names == played.labels  # which may repeat a label
    if is_whole or _found(played.labels, names):
        played = played if is_whole else select(played, names)
        is_the_presets = preset is not None and set(played.labels) <= set(_labels(preset))
        return played, tuple(played.labels) if is_the_presets else len(names)
    if preset is None:
        if _are_new(names, played.labels, pins) and len(names) <= len(played.labels):
            _check_distinct(names)
            return replace(select(played, range(len(names))), labels=list(map(str, names))), len(names)
        return select(played, names), len(names)  # which refuses them, and lists the signal's labels
    positions = _found(_labels(preset), names)
    if positions is None:
        raise SubnyqError(
            f"`channels` is {','.join(map(str, names))}; use the preset's labels ({', '.join(_labels(preset))}) "
            f"or the file's ({', '.join(played.labels[:12])})"
        )
    if max(positions) < len(played.labels):
        return select(played, positions), names
    if len(names) != len(played.labels):
        raise SubnyqError(
            f"{_labels(preset)[max(positions)]} is the preset's channel {max(positions) + 1} and the file has "
            f"{len(played.labels)}; name the file's own in `channels`: {', '.join(played.labels)}"
        )
    return played, names
