"""Measures a recovery against its reference, with their channels matched by label and their units made alike."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subnyq import files
from subnyq.capture.kept import Kept
from subnyq.files.in_memory import recover
from subnyq.model import units
from subnyq.model.description import Description
from subnyq.model.recording import Recording, Streamed, points_a_piece, regrouped, selection
from subnyq.model.signal import Signal
from subnyq.recovery.metrics import errors_over
from subnyq.recovery.result import Recovery
from subnyq.support.errors import SubnyqError, warn

_RATE_TOLERANCE = 1e-3  # relative
_LEAST_CORRELATION = 0.5  # of a channel that is known by its likeness alone; a recovery under it has a PRDN over 86%


def _is_unnamed(labels: Sequence[str]) -> bool:
    return all(re.fullmatch(r"ch\d+|unnamed", label) for label in labels)


def _paired_by_label(truth: Sequence[str], estimate: Sequence[str]) -> list[tuple[int, int]] | None:
    """Positions in each, in the reference's order. None if there is no sound way to pair them."""
    shared = [label for label in truth if label in estimate]
    distinct = len(set(truth)) == len(truth) and len(set(estimate)) == len(estimate)
    if distinct and len(shared) == min(len(truth), len(estimate)):
        if left_out := [label for label in (*truth, *estimate) if label not in shared]:
            warn(f"{', '.join(left_out[:8])} is in only one of the two, and is left out")
        return [(truth.index(label), estimate.index(label)) for label in shared]
    if len(truth) != len(estimate) or any(a != b and a in shared for a, b in zip(truth, estimate, strict=True)):
        return None
    if list(truth) != list(estimate) and not (_is_unnamed(truth) or _is_unnamed(estimate)):
        warn(f"the labels differ, so {', '.join(estimate[:8])} is compared with {', '.join(truth[:8])} in that order")
    return [(at, at) for at in range(len(truth))]


def _side_by_side(reference: Recording, recovered: Recording) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    size = points_a_piece(len(reference.about.channels))
    return zip(regrouped(reference.grid(), size), regrouped(recovered.grid(), size), strict=True)


def _correlations(reference: Recording, recovered: Recording) -> np.ndarray:
    """Pearson's, over the points that both have: (reference's channels, recovery's). A flat channel's is 0."""
    origins = None  # taken out of each channel, so that an offset costs no digits
    sums: Any = 0
    for pair in _side_by_side(reference, recovered):
        origins = origins or [np.nan_to_num(np.fmin.reduce(piece)) for piece in pair]
        x, y = (np.nan_to_num(piece - origin) for piece, origin in zip(pair, origins, strict=True))
        has_x, has_y = (np.isfinite(piece).astype(float) for piece in pair)
        sums += np.array([has_x.T @ has_y, x.T @ has_y, has_x.T @ y, (x**2).T @ has_y, has_x.T @ y**2, x.T @ y])
    count, x, y, xx, yy, xy = sums
    spread = np.sqrt(np.maximum(count * xx - x**2, 0) * np.maximum(count * yy - y**2, 0))
    return np.divide(count * xy - x * y, spread, out=np.zeros(spread.shape), where=spread > 0)


def _paired_by_likeness(reference: Recording, recovered: Recording) -> list[tuple[int, int]] | None:
    """For some of the reference's channels under other labels, such as a preset's.

    Each goes with the channel that it correlates with best. None if two choose the same one, or one is like none.
    """
    truth = reference.about.labels
    estimate = recovered.about.labels
    if len(estimate) >= len(truth) or not reference.about.length:
        return None
    correlations = _correlations(reference, recovered)
    best = correlations.argmax(axis=0).tolist()
    if len(set(best)) < len(best) or correlations.max(axis=0).min() < _LEAST_CORRELATION:
        return None
    warn(
        f"the labels differ, so {', '.join(estimate[:8])} is compared with the most like it: "
        f"{', '.join(truth[at] for at in best[:8])}"
    )
    return sorted((at, own) for own, at in enumerate(best))


def pairs_of(reference: Recording, recovered: Recording) -> list[tuple[int, int]] | None:
    """Channels' positions in each, in the reference's order, for two of one length. None if they cannot be paired."""
    return _paired_by_label(reference.about.labels, recovered.about.labels) or _paired_by_likeness(reference, recovered)


def _factors(source: Description, target: Description) -> list[float]:
    """That put each channel of `source` into the unit that `target` has for it."""
    factors = []
    for label, own, wanted in zip(target.labels, source.units, target.units, strict=True):
        factor = units.factor_or_assumed(own, wanted)
        if factor is None:
            warn(f"{label} is in {wanted} in one and in {own} in the other, so its figures may mean nothing")
        elif factor != 1:
            warn(f"{label} is in {wanted} in one and in {own} in the other, so it is compared in {wanted}")
        factors.append(factor or 1.0)
    return factors


def in_units_of(source: Recording, target: Description) -> Recording:
    factors = _factors(source.about, target)
    return Streamed(lambda: source.about, lambda: (piece * factors for piece in source.grid()))


def rates_agree(one: Description, other: Description) -> bool:
    return abs(one.rate / other.rate - 1) <= _RATE_TOLERANCE


def matched(reference: Recording, recovered: Recording) -> tuple[Recording, Recording]:
    """The channels that they share, in one order."""
    truth, estimate = reference.about, recovered.about
    if not rates_agree(truth, estimate):
        raise SubnyqError(f"the rates differ, {truth.rate:g} Hz and {estimate.rate:g} Hz; compare signals of one rate")
    if truth.length != estimate.length or (pairs := pairs_of(reference, recovered)) is None:
        raise SubnyqError(
            f"the reference has {truth.length} samples of {', '.join(truth.labels[:8])} and the recovery has "
            f"{estimate.length} of {', '.join(estimate.labels[:8])}; compare the same stretch and the same --channels"
        )
    return selection(reference, [at for at, _ in pairs]), selection(recovered, [at for _, at in pairs])


def errors_of(reference: Recording, recovered: Recording) -> dict[str, np.ndarray]:
    """Of two that match already."""
    return errors_over(_side_by_side(reference, recovered))


def measure(reference: Recording, recovered: Recording) -> tuple[Description, dict[str, np.ndarray]]:
    """The reference's channels that were compared, and the figures."""
    reference, recovered = matched(reference, recovered)
    about = reference.about
    about.warn_if_recovered("a reference")
    return about, errors_of(reference, in_units_of(recovered, about))


def _described(given: object) -> Recording | None:
    if isinstance(given, Signal | Kept):
        return given if isinstance(given, Signal) else recover(given).to_signal()
    is_described = isinstance(given, str | os.PathLike) or (isinstance(given, Recovery) and given._about)
    return files.recovered(files.open(given)) if is_described else None  # type: ignore[arg-type]


def _like(given: object, other: Recording | None) -> Signal:
    """A bare array is taken to hold the same channels, in the same order. A DataFrame has labels of its own."""
    data: Any = given.data if isinstance(given, Recovery) else given
    data = data.reshape(len(data), -1) if isinstance(data, np.ndarray) and data.ndim > 2 else data
    signal = Signal(data, other.about.rate if other else 1)
    if not _is_unnamed(signal.labels):
        return signal
    fits = other and len(other.about.channels) == len(signal.labels)
    return replace(signal, labels=other.about.labels if other and fits else ["unnamed"] * len(signal.labels))


def opened(reference: object, recovered: object) -> tuple[Recording, Recording]:
    truth, estimate = _described(reference), _described(recovered)
    return truth or _like(reference, estimate), estimate or _like(recovered, truth)


def compare(
    reference: ArrayLike | Signal | Kept | Recovery | str | os.PathLike[str],
    recovered: ArrayLike | Signal | Kept | Recovery | str | os.PathLike[str],
) -> dict[str, np.ndarray]:
    """Measures a recovery against its reference. A point that is missing from either is left out.

    Parameters
    ----------
    reference, recovered : array_like, Signal, Kept, Recovery or path
        Of one length and rate. An array is (samples,) or (samples, channels), and kept samples are recovered.
        Channels are matched by label where both have labels, and otherwise by position. If the recovery has fewer
        channels and other labels, each goes with the one that it correlates with best. Unlike units give a
        warning, and are converted to the reference's where that is possible.

    Returns
    -------
    dict of numpy.ndarray
        One value for each channel, in the reference's order. A figure that is undefined is NaN.

        - "cc": the correlation coefficient, in percent.
        - "prd": the RMS error, in percent of the reference's RMS.
        - "prdn": the RMS error, in percent of the reference's standard deviation.
        - "rmse", "maxerr": the RMS error and the largest error, in the reference's unit.

    Examples
    --------
    >>> subnyq.compare("swallow.wav", "x.snq")["cc"].round().tolist()
    [100.0, 100.0]
    """
    return measure(*opened(reference, recovered))[1]
