"""How many bits a codec's segment has, and how they are shared among its projections."""

from numbers import Integral

import numpy as np

from subnyq.sampling import quantiser
from subnyq.support.errors import SubnyqError

DEFAULT_RATIO = 5
_FEWEST_BITS = 3  # that a projection starts with
_DRIFT_EXTRA_BITS = 3


def bit_budget(length: int, measurements: int | None, ratio: float | None, sample_bits: int) -> int:
    """Returns the bits for a segment's projections: whole bytes, less its mean and step. Arguments are `train`'s."""
    if measurements is not None and not (isinstance(measurements, Integral) and 4 <= measurements < length):
        raise SubnyqError(f"`measurements` is {measurements}; use a whole number from 4 to {length - 1}")
    if ratio is not None and not 1 < ratio <= length / 4:
        raise SubnyqError(f"`ratio` is {ratio:g}; use a ratio over 1 and up to {length / 4:g}")
    if not 8 <= sample_bits <= 32:
        raise SubnyqError(f"`sample_bits` is {sample_bits}; use 8 to 32")
    # A compressed segment is as large as this many of the original's samples.
    size_in_samples = measurements if measurements and ratio is None else length / (ratio or DEFAULT_RATIO)
    whole_bytes = int(size_in_samples * sample_bits + 1e-9) // 8
    bits = 8 * whole_bytes - quantiser.OVERHEAD_BITS
    if bits < 2 * (measurements or _FEWEST_BITS):
        raise SubnyqError("that ratio leaves too few bits for the measurements; lower the one or the other")
    return bits


def relative_spreads(segments: np.ndarray, matrix: np.ndarray, *, first_is_drift: bool) -> np.ndarray:
    """Returns (rows,): the RMS over `segments` (count, length) of each projection, relative to its own segment's.

    The quantiser scales each segment to fit as a whole, so a row needs bits for its share of a segment, not its size.
    The segments have no trend, so a row for drift is given a spread well above that of the strongest others.
    """
    is_flat = ~segments.any(axis=1)
    powers = (segments[~is_flat] @ matrix.T) ** 2
    spreads = np.sqrt(np.mean(powers / np.mean(powers, axis=1, keepdims=True), axis=0))
    if first_is_drift:
        spreads[0] = spreads[1:4].max() * 2**_DRIFT_EXTRA_BITS
    return spreads


def allocate_bits(spreads: np.ndarray, bits: int, *, use_every_row: bool) -> np.ndarray:
    """Shares out the bits by reverse water-filling: each goes to the row with the coarsest quantiser.

    `spreads` and the result are (rows,). A row that is not worth using gets none, unless `use_every_row`.
    """
    log_spreads = np.log2(spreads + 1e-300)
    widths = np.zeros(len(spreads), int)
    if use_every_row:
        widths[:] = min(_FEWEST_BITS, bits // len(spreads))
    while widths.sum() < bits:
        costs = np.where(widths == 0, _FEWEST_BITS, 1)
        can_grow = (widths < quantiser.WIDEST) & (costs <= bits - widths.sum())
        if not can_grow.any():
            break
        # The logarithm of each row's step, just before the last of the bits that it would get.
        log_steps = log_spreads - widths - (costs - 1)
        coarsest = np.where(can_grow, log_steps, -np.inf).argmax()
        widths[coarsest] += costs[coarsest]
    return widths
