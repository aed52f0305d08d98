"""Finds what recurs in a window, beats or lines, and keeps it only if the held-out samples agree."""

from dataclasses import dataclass

import numpy as np

from subnyq.recovery.blocks import kinds_of_step
from subnyq.recovery.gaussian import beats, holdout, lines
from subnyq.recovery.gaussian.spectra import FLAT, UNKNOWN
from subnyq.recovery.memory import Memory

SHORT_WINDOW = 1024  # points, in which aliases do not average out
# Of a plain estimate's held-out error, what may be left once a part is taken out. The test is a harsh one,
# so a part that is likely on other grounds has more room.
_LEFT, _LEFT_IF_LIKELY = 1.0, 1.1
_RESTING = 0.3  # an interquartile range under this many standard deviations means rest between events
_GOOD_ENOUGH = 2e-3  # of the variance; a beat's shape is never known better than this
_LEAST_BEATS, _MOSTLY_BEATS = 0.15, 0.5  # of the variance; a beat that explains less is a chance rhythm
_LEAST_SPREAD = 40  # samples that must share the misses; with fewer the signal is bursts, which have no spectrum
TOO_FAST = 0.5  # of the variance: where neighbours miss by more, the signal is too fast for interpolation


@dataclass(frozen=True)
class Recurring:
    """Row 0 of `part` and `doubt` never saw the held-out samples, and row 1 did. Each is (channels, length)."""

    part: np.ndarray
    doubt: np.ndarray
    spectrum: np.ndarray | None  # between the lines, where the long view was taken
    rough: bool  # neighbouring samples say nothing of each other


def _helps(samples: np.ndarray, held: np.ndarray, part: np.ndarray, likely: bool) -> bool:
    before, after = (holdout.plain_error(rest, held) for rest in (samples, samples - part))
    return bool(after < (_LEFT_IF_LIKELY if likely else _LEFT - 1.5 / np.sqrt(held.sum() + 1)) * before)


def _beats(samples: np.ndarray, held: np.ndarray) -> np.ndarray | None:
    """Part and doubt, each without the held-out samples and with them: (2, 2, channels, length)."""
    if holdout.plain_error(samples[0], held[0]) < _GOOD_ENOUGH * held[0].sum():
        return None
    if (interval := beats.interval_of(samples[0])) is None:
        return None
    train = np.where(held, np.nan, samples)
    tracker = beats.Tracker(train, interval)
    checked = tracker.waves(train)
    left, whole = (np.sum(np.where(held, rest, 0) ** 2, axis=1) for rest in (samples - checked[0], samples))
    likely = left < (1 - _MOSTLY_BEATS) * whole
    if left[0] > (1 - _LEAST_BEATS) * whole[0] or not all(map(_helps, samples, held, checked[0], likely)):
        return None
    return np.stack([checked, tracker.waves(samples)], axis=1)


def can_be_viewed(samples: np.ndarray) -> bool:
    """Whether one channel's aliases become noise that is spread evenly enough for the long view."""
    kept = np.flatnonzero(~np.isnan(samples))
    if len(samples) <= SHORT_WINDOW or not 2 < len(kept) < 0.9 * len(samples) or kinds_of_step(kept) <= 2:
        return False
    squares = holdout.neighbour_misses(kept, samples[kept]) ** 2
    return bool(squares.sum() ** 2 >= min(_LEAST_SPREAD, len(kept) / 8) * (squares @ squares))


def _worth_a_view(samples: np.ndarray) -> bool:
    if not can_be_viewed(samples):
        return False
    kept = np.flatnonzero(~np.isnan(samples))
    misses = holdout.neighbour_misses(kept, samples[kept])
    return bool(np.mean(misses**2) > TOO_FAST or lines.shows_lines(kept, misses, len(samples)))


def may_hide_lines(samples: np.ndarray) -> bool:
    """Whether a lone channel is too short for the long view, and yet sparse, irregular and not smooth."""
    if samples.shape[1] > SHORT_WINDOW or len(samples) > 1:
        return False
    kept = np.flatnonzero(~np.isnan(samples[0]))
    misses = holdout.neighbour_misses(kept, samples[0, kept])
    return len(kept) < 0.7 * samples.size and kinds_of_step(kept) > 1 and bool(np.mean(misses**2) > TOO_FAST / 20)


def _is_rough(samples: np.ndarray) -> bool:
    kept = np.flatnonzero(~np.isnan(samples))
    kinds = kinds_of_step(kept)
    if np.ptp(np.quantile(samples[kept[:4096]], [0.25, 0.75])) < _RESTING:
        return False
    if kinds == 2:
        return bool(np.mean(holdout.neighbour_misses(kept, samples[kept]) ** 2) > TOO_FAST)
    return kinds > 2 and holdout.likeness(samples)[0] < 0.15 + 2.5 / np.sqrt(len(kept))


def _lines(samples: np.ndarray, held: np.ndarray, memories: list[Memory]) -> Recurring:
    part, spectra, rough = np.zeros((2, *samples.shape)), [], all(map(_is_rough, samples))
    for c in np.flatnonzero([_worth_a_view(channel) for channel in samples]):
        if view := lines.view(samples[c], held[c], memories[c]):
            spectra.append(view.broad)
            if _helps(samples[c], held[c], view.lines[0], rough):
                part[:, c] = view.lines
    unseen = samples.shape[1] <= SHORT_WINDOW or kinds_of_step(np.flatnonzero(~np.isnan(samples[0]))) <= 2
    spectrum = np.mean(spectra, axis=0) if spectra else (UNKNOWN if unseen else FLAT) if rough else None
    return Recurring(part, np.zeros(part.shape), spectrum, rough)


def find(samples: np.ndarray, held: np.ndarray, memories: list[Memory]) -> Recurring:
    """A machine's steady rhythm is a beat too, but its lines say more. So the better of the two is kept."""
    found = _lines(samples, held, memories)
    if samples.shape[1] <= SHORT_WINDOW or held.sum(axis=1).min() < holdout.LEAST:
        return found
    if (beating := _beats(samples, held)) is None:
        return found
    if found.part.any():
        errors = [sum(map(holdout.plain_error, samples - part, held)) for part in (found.part[0], beating[0, 0])]
        if errors[0] < errors[1]:
            return found
    return Recurring(beating[0], beating[1], None, rough=False)
