"""Checks kept samples as users give them, and lays them on the grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subnyq.support.errors import SubnyqError


@dataclass(frozen=True)
class Scattered:
    """Kept samples, as one array of positions and one of values for each channel."""

    positions: list[np.ndarray]  # rising, in grid points; they may lie between the points
    values: list[np.ndarray]
    flat: bool  # the caller gave one channel as a plain vector, and expects one back

    def on_grid(self, start: int, stop: int) -> np.ndarray:
        """Returns the grid from `start` to `stop` as (channels, points), with NaN where no sample was kept."""
        samples = np.full((len(self.values), stop - start), np.nan)
        for channel, positions, values in zip(samples, self.positions, self.values, strict=True):
            first, last = np.searchsorted(positions, (start, stop))
            indices = positions[first:last].astype(np.int64)
            channel[indices - start] = values[first:last]
        return samples

    @property
    def fractional(self) -> bool:
        """Whether any sample lies between grid points."""
        return any((positions != np.floor(positions)).any() for positions in self.positions)


def _as_finite_floats(name: str, given: Any) -> np.ndarray:
    try:
        array = np.asarray(given)
    except ValueError:
        raise SubnyqError(f"{name} are ragged; give one array, or a list with one array for each channel") from None
    if array.dtype.kind not in "iuf":
        raise SubnyqError(f"{name} have type {array.dtype}; give real numbers")
    array = array.astype(float, copy=False)
    if not np.isfinite(array).all():
        raise SubnyqError(f"{name} contain NaN or infinity; leave those samples out, and recovery fills them")
    return array


def _from_lists(indices: Sequence[Any], values: Any) -> Scattered:
    """Reads a list of indices and a list of values, each with one array for each channel."""
    if not isinstance(values, Sequence) or len(values) != len(indices):
        raise SubnyqError("indices are a list of channels but values are not; give one array of each for each channel")
    return Scattered(
        positions=[_as_finite_floats("indices", channel) for channel in indices],
        values=[_as_finite_floats("values", channel) for channel in values],
        flat=False,
    )


def _from_arrays(indices: Any, values: Any) -> Scattered:
    """Reads values (kept,) or (kept, channels), with indices of the same shape or (kept,)."""
    indices = _as_finite_floats("indices", indices)
    values = _as_finite_floats("values", values)
    has_channels = values.ndim == 1 or (values.ndim == 2 and values.shape[1] > 0)
    if not has_channels or indices.shape not in (values.shape, values.shape[:1]):
        raise SubnyqError(
            f"indices have shape {indices.shape} and values {values.shape}; give one row of values for each index"
        )
    if values.ndim == 1:
        return Scattered(positions=[indices], values=[values], flat=True)
    if indices.ndim == 1:
        return Scattered(positions=[indices] * values.shape[1], values=list(values.T), flat=False)
    return Scattered(positions=list(indices.T), values=list(values.T), flat=False)


def _check_channel(positions: np.ndarray, values: np.ndarray, first: int, stop: float) -> None:
    if positions.ndim != 1 or positions.shape != values.shape:
        raise SubnyqError(
            f"a channel has {positions.size} indices and {values.size} values; give one value for each index"
        )
    steps = np.diff(positions)
    if (steps <= 0).any():
        at = int(np.argmax(steps <= 0))
        if steps[at] == 0:
            cause = f"index {positions[at]:.15g} is repeated"
        else:
            cause = f"indices are unsorted at position {at + 1}"
        raise SubnyqError(f"{cause}; sort the samples by index and keep one value for each")
    if len(positions) and (positions[0] < first or positions[-1] >= stop):
        raise SubnyqError(
            f"indices run from {positions[0]:.15g} to {positions[-1]:.15g}, out of range; "
            f"keep them from {first} to under {stop}"
        )


def check(indices: Any, values: Any, first: int, stop: float) -> Scattered:
    """Returns a user's samples channel by channel, after checking that the indices rise from `first` to under `stop`.

    Indices are shared (kept,), by column (kept, channels), or a list of one array for each channel.
    """
    is_list_of_channels = isinstance(indices, Sequence) and len(indices) > 0 and np.ndim(indices[0]) > 0
    kept = _from_lists(indices, values) if is_list_of_channels else _from_arrays(indices, values)
    for positions, channel_values in zip(kept.positions, kept.values, strict=True):
        _check_channel(positions, channel_values, first, stop)
    return kept
