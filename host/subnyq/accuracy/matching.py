"""Lines a recovery up with its reference: pairs their channels, and puts them in the same units."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from subnyq.model import units
from subnyq.model.description import Description
from subnyq.model.recording import Recording, Streamed, points_a_piece, regrouped, selection
from subnyq.support.errors import SubnyqError, warn

_RATE_TOLERANCE = 1e-3  # relative
_LEAST_CORRELATION = 0.5  # for pairing two channels by correlation alone; a recovery under it has a PRDN over 86%
_MOST_LISTED = 8  # labels in a message


class ChannelPair(NamedTuple):
    """The positions of one channel in the reference and in the recovery."""

    reference: int
    recovered: int


def listed(labels: Sequence[str]) -> str:
    """Joins the first few labels, for a message."""
    return ", ".join(labels[:_MOST_LISTED])


def are_placeholders(labels: Sequence[str]) -> bool:
    """Tells whether every label is one that subnyq gave to a channel with no name."""
    return all(re.fullmatch(r"ch\d+|unnamed", label) for label in labels)


def rates_agree(one: Description, other: Description) -> bool:
    """Tells whether two recordings have the same rate, to within a clock's error."""
    return abs(one.rate / other.rate - 1) <= _RATE_TOLERANCE


def side_by_side(reference: Recording, recovered: Recording) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields the same rows (points, channels) of two recordings of one length."""
    size = points_a_piece(len(reference.about.channels))
    return zip(regrouped(reference.grid(), size), regrouped(recovered.grid(), size), strict=True)


def _pair_by_label(reference: Sequence[str], recovered: Sequence[str]) -> list[ChannelPair] | None:
    """Pairs equal labels. Returns None unless the labels are distinct, and one list holds all of the other's."""
    shared = [label for label in reference if label in recovered]
    are_distinct = len(set(reference)) == len(reference) and len(set(recovered)) == len(recovered)
    if not are_distinct or len(shared) != min(len(reference), len(recovered)):
        return None
    left_out = [label for label in (*reference, *recovered) if label not in shared]
    if left_out:
        warn(f"{listed(left_out)} is in only one of the two, and is left out")
    return [ChannelPair(reference.index(label), recovered.index(label)) for label in shared]


def _pair_by_position(reference: Sequence[str], recovered: Sequence[str]) -> list[ChannelPair] | None:
    """Pairs the channels in order. Returns None if the counts differ, or if a label stands elsewhere in the other."""
    if len(reference) != len(recovered):
        return None
    for label, opposite in zip(reference, recovered, strict=True):
        if label != opposite and label in recovered:
            return None
    are_named = not (are_placeholders(reference) or are_placeholders(recovered))
    if are_named and list(reference) != list(recovered):
        warn(f"the labels differ, so {listed(recovered)} is compared with {listed(reference)} in that order")
    return [ChannelPair(position, position) for position in range(len(reference))]


def _correlations(reference: Recording, recovered: Recording) -> np.ndarray:
    """Returns Pearson's correlations (reference's channels, recovery's channels), over the points that both have.

    A constant channel's correlation is 0.
    """
    sums = np.zeros((6, len(reference.about.channels), len(recovered.about.channels)))
    for index, (x, y) in enumerate(side_by_side(reference, recovered)):
        if index == 0:  # an offset is subtracted from each channel, so that it costs the sums no digits
            x_offset = np.nan_to_num(np.fmin.reduce(x))
            y_offset = np.nan_to_num(np.fmin.reduce(y))
        has_x = np.isfinite(x).astype(float)
        has_y = np.isfinite(y).astype(float)
        x = np.nan_to_num(x - x_offset)
        y = np.nan_to_num(y - y_offset)
        sums += np.array([has_x.T @ has_y, x.T @ has_y, has_x.T @ y, (x**2).T @ has_y, has_x.T @ y**2, x.T @ y])
    count, sum_x, sum_y, sum_xx, sum_yy, sum_xy = sums
    # Each of these three is too large by count**2, which cancels.
    covariance = count * sum_xy - sum_x * sum_y
    variance_x = np.maximum(count * sum_xx - sum_x**2, 0)
    variance_y = np.maximum(count * sum_yy - sum_y**2, 0)
    scale = np.sqrt(variance_x * variance_y)
    return np.divide(covariance, scale, out=np.zeros(scale.shape), where=scale > 0)


def _pair_by_correlation(reference: Recording, recovered: Recording) -> list[ChannelPair] | None:
    """Pairs each recovered channel with the reference's channel that it correlates with best.

    This is for a recovery of some of the reference's channels under other labels, such as a preset's.
    Returns None if two channels choose the same one, or if one correlates with none.
    """
    reference_labels = reference.about.labels
    recovered_labels = recovered.about.labels
    if len(recovered_labels) >= len(reference_labels) or not reference.about.length:
        return None
    correlations = _correlations(reference, recovered)
    best = correlations.argmax(axis=0).tolist()
    if len(set(best)) < len(best) or correlations.max(axis=0).min() < _LEAST_CORRELATION:
        return None
    chosen = [reference_labels[position] for position in best]
    warn(f"the labels differ, so {listed(recovered_labels)} is compared with the most like it: {listed(chosen)}")
    return sorted(ChannelPair(in_reference, in_recovery) for in_recovery, in_reference in enumerate(best))


def pair_channels(reference: Recording, recovered: Recording) -> list[ChannelPair] | None:
    """Pairs the channels of two recordings of one length, in the reference's order. Returns None if it cannot."""
    return (
        _pair_by_label(reference.about.labels, recovered.about.labels)
        or _pair_by_position(reference.about.labels, recovered.about.labels)
        or _pair_by_correlation(reference, recovered)
    )


def _unit_factors(source: Description, target: Description) -> list[float]:
    """Returns the factor that puts each channel of `source` into the unit that `target` has for it."""
    factors = []
    for label, unit, wanted in zip(target.labels, source.units, target.units, strict=True):
        factor = units.factor_or_assumed(unit, wanted)
        if factor is None:
            warn(f"{label} is in {wanted} in one and in {unit} in the other, so its figures may mean nothing")
            factor = 1.0
        elif factor != 1:
            warn(f"{label} is in {wanted} in one and in {unit} in the other, so it is compared in {wanted}")
        factors.append(factor)
    return factors


def in_units_of(source: Recording, target: Description) -> Recording:
    """Scales the samples of `source` into the units of `target`. Its description is left as it is."""
    factors = _unit_factors(source.about, target)
    return Streamed(lambda: source.about, lambda: (piece * factors for piece in source.grid()))


def shared_channels(reference: Recording, recovered: Recording) -> tuple[Recording, Recording]:
    """Cuts both recordings down to the channels that they share, in the reference's order."""
    truth = reference.about
    estimate = recovered.about
    if not rates_agree(truth, estimate):
        raise SubnyqError(f"the rates differ, {truth.rate:g} Hz and {estimate.rate:g} Hz; compare signals of one rate")
    pairs = pair_channels(reference, recovered) if truth.length == estimate.length else None
    if pairs is None:
        raise SubnyqError(
            f"the reference has {truth.length} samples of {listed(truth.labels)} and the recovery has "
            f"{estimate.length} of {listed(estimate.labels)}; compare the same stretch and the same `channels`"
        )
    in_reference = [pair.reference for pair in pairs]
    in_recovery = [pair.recovered for pair in pairs]
    return selection(reference, in_reference), selection(recovered, in_recovery)
