"""Finds the flashes of a P300 recording among its markers, and joins or splits such recordings."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from subnyq.codec.codec import rates_differ
from subnyq.model.signal import Signal
from subnyq.support.errors import SubnyqError

EPOCH_S = 0.667  # of the response, from each flash
PAUSE_S = 1  # a longer time between two flashes starts a new character
_FEWEST_OF_EACH = 10  # targets, and other flashes
_FLASH = re.compile(
    r"""
    (?: (?P<target> \+?1 | target )
      | -1 | non-?target
      | (?P<unknown> flash (?=[ ]\d) )      # may or may not be a target, and must have a code
    )
    (?: [ ] (?P<code> [1-9] | 1[0-2] ) )?
    """,
    re.IGNORECASE | re.VERBOSE,
)


@dataclass(frozen=True)
class Flashes:
    """The flashes of a recording, in order. Each array is (flashes,)."""

    onsets: np.ndarray  # in samples
    targets: np.ndarray  # whether the row or column holds the wanted character
    codes: np.ndarray  # 1 to 6 for a column and 7 to 12 for a row, or 0 where the recording does not say
    labelled: bool  # if not, which flashes were targets is unknown

    def after_pauses(self, rate: float) -> np.ndarray:
        """Returns the number of each flash that starts a character, but for the first. `rate` is in Hz."""
        return np.flatnonzero(np.diff(self.onsets) > PAUSE_S * rate) + 1


def _check_counts(targets: np.ndarray, name: str) -> None:
    target_count = np.count_nonzero(targets)
    other_count = len(targets) - target_count
    if min(target_count, other_count) < _FEWEST_OF_EACH:
        raise SubnyqError(
            f"the {name} has {target_count or 'no'} targets and {other_count} other flashes, "
            f"where {_FEWEST_OF_EACH} of each are needed; mark them 1 and -1, or use a competition's training file"
        )


def find_flashes(signal: Signal, name: str, *, need_targets: bool = True) -> Flashes:
    """Reads the flashes that have a whole epoch, from markers such as "1" and "-1", or "target 3" and "nontarget 11".

    Markers such as "flash 3" are read only if there is no other kind and `need_targets` is false.
    `name` is what an error calls the signal.
    """
    matches = []
    for marker in signal.markers:
        match = _FLASH.fullmatch(marker.text.strip())
        if match:
            matches.append((round(marker.time * signal.rate), match))
    known = [(onset, match) for onset, match in matches if not match["unknown"]]
    only_unknown = bool(matches) and not known
    labelled = need_targets or not only_unknown

    last_onset = len(signal.data) - round(EPOCH_S * signal.rate)
    usable = known if labelled else matches
    whole = [(onset, match) for onset, match in usable if 0 <= onset <= last_onset]
    flashes = Flashes(
        onsets=np.array([onset for onset, _ in whole], int),
        targets=np.array([bool(match["target"]) for _, match in whole], bool),
        codes=np.array([int(match["code"] or 0) for _, match in whole], int),
        labelled=labelled,
    )
    if labelled:
        _check_counts(flashes.targets, name)
    return flashes


def joined(runs: Sequence[Signal]) -> Signal:
    """Joins runs end to end. Each is moved to the level at which the last one ended, so no step rings in a filter."""
    first = runs[0]
    parts = [first.data]
    markers = list(first.markers)
    for run in runs[1:]:
        if rates_differ(run.rate, first.rate) or run.labels != first.labels:
            raise SubnyqError("the training runs differ in rate or channels; give runs from one set-up")
        start_s = sum(len(part) for part in parts) / first.rate
        markers += [marker._replace(time=marker.time * run.rate / first.rate + start_s) for marker in run.markers]
        previous_end = parts[-1][-1]
        parts.append(run.data + np.nan_to_num(previous_end - run.data[0]))
    return replace(first, data=np.concatenate(parts), markers=markers)


def _first_test_flash(flashes: Flashes, share: float, rate: float) -> int:
    """Returns the number of the first flash after that share of them, or of the next that starts a character."""
    first = math.ceil(share * len(flashes.onsets))
    if flashes.codes.all():
        character_starts = flashes.after_pauses(rate)
        later_starts = character_starts[character_starts >= first]
        if len(later_starts):
            return int(later_starts[0])
    return first


def split(signal: Signal, share: float) -> tuple[Signal, Signal]:
    """Cuts a recording into a training part with about `share` of the flashes, and a test part with the rest.

    The samples themselves are cut, so that no epoch, filter or segment can reach across.
    """
    if not 0.1 <= share <= 0.9:
        raise SubnyqError(f"the training share is {share:g}; use 0.1 to 0.9")
    flashes = find_flashes(signal, "recording")
    cut = int(flashes.onsets[_first_test_flash(flashes, share, signal.rate)])
    cut_s = cut / signal.rate
    before = [marker for marker in signal.markers if round(marker.time * signal.rate) < cut]
    after = [marker._replace(time=marker.time - cut_s) for marker in signal.markers[len(before) :]]
    training = replace(signal, data=signal.data[:cut], markers=before)
    test = replace(signal, data=signal.data[cut:], markers=after)
    return training, test
