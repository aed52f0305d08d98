"""Finds the fault that explains a channel's wrong samples.

Each known fault predicts what the samples would be. It is named only if that prediction leaves under a tenth as many
samples wrong as the input itself does. If no fault does, none is named. Each function that looks for a fault
returns its cause in words, or None.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subnyq.hil.trace import FEWEST_WRONG, MOST_TESTED, UNEXPLAINED_SHARE, Trace

SWAPPED = "channels are swapped"
_BITS = 12
_EXPLAINED_SHARE = 0.8  # of the wrong samples, which a fault of single samples must account for
_NEAR_SHIFT = 2  # grid points
_WIDEST_SHIFT = 64
_COPY_REACH = 4  # conversions, which is a grid point of as many channels as there can be
_FEWEST_NEAR_COPIES = 3
_EQUAL_FIT = 1.1  # the ratio of two RMS errors that do not tell their shifts apart
_WIDEST_RATE_ERROR = 0.05  # relative
_RATE_TEST_POINTS = 3000
_FEWEST_TOGGLES = 12  # of a bit, in each state, that show it to be stuck under noise
_SCALE_ERROR = 200  # codes, by which a real board's own gain and offset can move a reading
_LOWEST_UNCLIPPED = 20  # codes; a real ADC's end short of 0 and 4095
_HIGHEST_UNCLIPPED = 4075


class Crossing(NamedTuple):
    """The signal of the channel `source` arrives in the channel `arrival`."""

    source: int
    arrival: int


class _Conversions(NamedTuple):
    """Samples in the order of their conversion, with their inputs and the indices of one channel's wrong ones."""

    values: np.ndarray
    expected: np.ndarray
    wrong: np.ndarray


def _late_or_early(shift: float) -> str:
    return "late" if shift > 0 else "early"


def describe_shift(points: float) -> str:
    """Words a shift in grid points, which is positive if the samples are late."""
    unit = "grid point" if abs(points) == 1 else "grid points"
    return f"samples are taken {abs(points):g} {unit} too {_late_or_early(points)}"


def describe_clock_error(error: float) -> str:
    """Words a relative error of the sampling rate."""
    return f"the sampling clock runs {abs(error):.2%} {'fast' if error > 0 else 'slow'}"


def describe_stuck_bits(bits: dict[int, int]) -> str:
    """Words what `stuck_bits` found."""
    return " and ".join(f"bit {bit} of the ADC's codes is stuck at {state}" for bit, state in bits.items())


def _follows_input_of(unfed: Trace, fed: Trace, shift: int, tolerance: float) -> bool:
    """Tells whether a channel that is not fed has the input of one that is, `shift` grid points later."""
    rows = np.flatnonzero(~np.isnan(unfed.values + fed.expected))
    if not len(rows):
        return False
    errors = np.abs(unfed.values[rows] - fed.input_at(rows + shift))
    return bool(np.mean(errors > tolerance) <= UNEXPLAINED_SHARE)


def crossed_pins(trace: Trace) -> Crossing | None:
    """Finds which channel's signal arrives in which other, if this one takes part in such a mix-up."""
    input_std = np.std(trace.expected[trace.rows])
    is_analog = trace.tolerance > 0
    if is_analog and np.std(trace.errors_at(trace.rows)) < input_std / 2:  # it follows its own input
        return None
    # A channel that is converted in another's turn is a little early or late too.
    shifts = range(-_NEAR_SHIFT, _NEAR_SHIFT + 1)
    for channel in range(trace.run.channels):
        if channel == trace.channel:
            continue
        other = Trace(trace.run, channel)
        is_fed = len(other.rows) > 0
        if is_fed:
            if any(trace.is_explained_by(other.input_at(trace.tested_rows + shift)) for shift in shifts):
                return Crossing(source=channel, arrival=trace.channel)
        elif any(_follows_input_of(other, trace, shift, trace.tolerance + input_std / 10) for shift in shifts):
            return Crossing(source=trace.channel, arrival=channel)
    return None


def _constant(trace: Trace) -> str | None:
    """Looks for samples that stay at one level while the input varies."""
    values = trace.values[trace.tested_rows]
    level = np.median(values)
    input_varies = np.std(trace.expected[trace.tested_rows]) > trace.tolerance
    if input_varies and trace.is_explained_by(np.full(len(values), level)):
        return f"the ADC reads about {level:.0f} whatever its input is, so it is stuck or converts another pin"
    return None


def _as_codes(values: np.ndarray) -> np.ndarray:
    return np.rint(values).astype(int)


def stuck_bits(trace: Trace) -> dict[int, int]:
    """Returns each bit that never changes though the input calls for it to, with its state."""
    read = trace.values[trace.rows].astype(int)
    fed = trace.expected[trace.rows]
    stuck = {}
    for bit in range(_BITS):
        states = np.unique((read >> bit) & 1)
        if len(states) != 1:
            continue
        state = int(states[0])
        # A cell is a range of codes over which the bit stays as it is. Noise can hide that the input just entered one.
        cells = _as_codes(fed) >> bit
        should_differ = (cells & 1) != state
        is_clear_of_edges = _as_codes(fed - trace.tolerance) >> bit == _as_codes(fed + trace.tolerance) >> bit
        toggles = min(len(np.unique(cells[should_differ])), len(np.unique(cells[~should_differ])))
        if (should_differ & is_clear_of_edges).any() or toggles >= _FEWEST_TOGGLES:
            stuck[bit] = state
    return stuck


def _stuck(trace: Trace) -> str | None:
    """Looks for stuck bits that account for the wrong samples."""
    bits = stuck_bits(trace)
    if not bits:
        return None
    mask = sum(1 << bit for bit in bits)
    stuck_ones = sum(state << bit for bit, state in bits.items())
    noise = np.array([[-trace.tolerance], [0], [trace.tolerance]])
    predicted = (_as_codes(trace.expected[trace.tested_rows] + noise) & ~mask) | stuck_ones
    return describe_stuck_bits(bits) if trace.is_explained_by(predicted) else None


def _stuck_on_an_unknown_scale(trace: Trace) -> str | None:
    """Looks for one stuck bit by the size of the errors alone.

    A high bit that is stuck spoils the measurement of a real board's gain and offset, so no prediction is exact.
    """
    bits = stuck_bits(trace)
    if len(bits) != 1:
        return None
    [(bit, state)] = bits.items()
    should_differ = ((_as_codes(trace.expected[trace.rows]) >> bit) & 1) != state
    largest_error = np.abs(trace.errors_at(trace.rows)).max()
    if should_differ.mean() > UNEXPLAINED_SHARE and largest_error < 2**bit + _SCALE_ERROR:
        return describe_stuck_bits(bits)
    return None


def _best_shift(trace: Trace, shifts: np.ndarray, predicted: np.ndarray) -> float | None:
    """Returns the shift that explains the samples best, if any does. `predicted` is (shifts, tested rows).

    A signal that repeats fits several shifts alike, and then the smallest is taken.
    """
    fitting = np.flatnonzero([trace.is_explained_by(row) for row in predicted])
    if not len(fitting):
        return None
    errors = np.minimum(np.abs(predicted[fitting] - trace.values[trace.tested_rows]), trace.tolerance + 1)
    rms = np.sqrt(np.nanmean(errors**2, axis=1))
    best_fitting = fitting[rms <= _EQUAL_FIT * rms.min()]
    return float(min(shifts[best_fitting], key=abs))


def _whole_shift(trace: Trace) -> float | None:
    """Returns the whole number of grid points by which the samples are late, if one explains them."""
    shifts = np.arange(-_WIDEST_SHIFT, _WIDEST_SHIFT + 1)
    return _best_shift(trace, shifts, trace.input_at(trace.tested_rows + shifts[:, None]))


def _shifted_by_a_fraction(trace: Trace) -> str | None:
    """Looks for a shift of part of a grid point.

    Only an analog input has values between its grid points, where it follows the filter's exponential.
    """
    run = trace.run
    if not run.time_constant_s:
        return None
    shifts = np.linspace(-_NEAR_SHIFT, _NEAR_SHIFT, 201)
    whole = np.floor(shifts).astype(int)[:, None]
    period = 1 / run.settings.rate / run.time_constant_s  # of the grid, in time constants
    weights = np.expm1(-period * (shifts[:, None] - whole)) / np.expm1(-period)
    before = trace.input_at(trace.tested_rows + whole)
    after = trace.input_at(trace.tested_rows + whole + 1)
    shift = _best_shift(trace, shifts, before + weights * (after - before))
    if not shift:
        return None
    microseconds = float(f"{1e6 * abs(shift) / run.settings.rate:.2g}")
    return f"samples are taken about {microseconds:g} us too {_late_or_early(shift)}"


def _clipped(trace: Trace) -> str | None:
    """Looks whether the wrong samples are those whose input is past the lowest or the highest code that arrives."""
    low = trace.values[trace.rows].min()
    high = trace.values[trace.rows].max()
    if not trace.is_explained_by(np.clip(trace.expected[trace.tested_rows], low, high)):
        return None
    inputs = trace.expected[trace.wrong_rows]
    ends = []
    if (inputs < low).any():
        ends.append(f"{low:.0f}")
    if (inputs > high).any():
        ends.append(f"{high:.0f}")
    return f"the codes clip at {' and '.join(ends)}"


def _offset_or_gain(trace: Trace) -> str | None:
    """Looks for an offset, and then for an error of gain."""
    values = trace.values[trace.tested_rows]
    expected = trace.expected[trace.tested_rows]
    unclipped = (values > _LOWEST_UNCLIPPED) & (values < _HIGHEST_UNCLIPPED)
    if np.count_nonzero(unclipped) < FEWEST_WRONG:
        return None
    offset = np.median((values - expected)[unclipped])
    if trace.is_explained_by(np.clip(expected + offset, values.min(), values.max())):
        return f"the codes have an offset of {offset:+.0f}"
    if not np.ptp(expected[unclipped]):
        return None
    line = np.polynomial.Polynomial.fit(expected[unclipped], values[unclipped], 1).convert()
    predicted = np.clip(line(expected), values.min(), values.max())
    rounding = 1  # code
    departs = np.abs(predicted - expected).max() > trace.tolerance + 2 * rounding
    if departs and trace.is_explained_by(predicted, slack=rounding):
        gain = line(1) - line(0)
        digits = 2 if abs(gain - 1) > 0.02 else 3
        return f"the ADC's gain is {gain:.{digits}f} of what it should be"
    return None


def _wrong_rate(trace: Trace) -> str | None:
    """Looks for a sampling clock that runs fast or slow, by stretching the input's time axis."""
    rows = trace.rows[trace.rows < _RATE_TEST_POINTS]
    wrong = np.count_nonzero(trace.wrong_rows < _RATE_TEST_POINTS)
    if wrong < FEWEST_WRONG:
        return None
    step = 0.02 / (rows[-1] + 1)  # which moves the last sample by a fiftieth of a point
    stretches = 1 + np.arange(-_WIDEST_RATE_ERROR, _WIDEST_RATE_ERROR, step)
    still_wrong = []  # under each stretch
    for batch in np.array_split(stretches, 30):
        predicted = trace.input_at(np.rint(rows * batch[:, None]).astype(int))
        matches = np.abs(predicted - trace.values[rows]) <= trace.tolerance
        still_wrong.extend(np.count_nonzero(~matches, axis=1))
    error = 1 / stretches[np.argmin(still_wrong)] - 1
    moves_a_whole_point = abs(error) > 50 * step
    if min(still_wrong) <= UNEXPLAINED_SHARE * wrong and moves_a_whole_point:
        return describe_clock_error(error)
    return None


def _own_conversions(trace: Trace) -> _Conversions:
    rows = np.flatnonzero(~np.isnan(trace.values))
    return _Conversions(trace.values[rows], trace.expected[rows], wrong=np.searchsorted(rows, trace.wrong_rows))


def _all_conversions(trace: Trace) -> _Conversions:
    """Returns the conversions of every channel, among which those of this one are marked as wrong."""
    run = trace.run
    converted = ~np.isnan(run.grid)
    indices = np.cumsum(converted).reshape(converted.shape) - 1
    return _Conversions(run.grid[converted], run.expected[converted], wrong=indices[trace.wrong_rows, trace.channel])


def _are_copies(conversions: _Conversions, tolerance: float) -> bool:
    """Tells whether the wrong samples have the value of a sound one that is always as many conversions away."""
    values, expected, wrong = conversions
    sound = np.where(np.abs(values - expected) > tolerance, np.nan, values)
    padded = np.pad(sound, _COPY_REACH, constant_values=np.nan)
    neighbours = padded[wrong + np.arange(2 * _COPY_REACH + 1)[:, None]]  # (distances, wrong samples)
    # A second conversion at one instant differs by noise, but a few samples could come that near by chance.
    noise = tolerance / 2 if len(wrong) >= _FEWEST_NEAR_COPIES else 0
    share_copied = (np.abs(neighbours - values[wrong]) <= noise).mean(axis=1)
    return bool(share_copied.max() >= _EXPLAINED_SHARE)


def repeated(trace: Trace) -> str | None:
    """Looks for copies among the channel's own samples, and then among the conversions of all channels."""
    if _are_copies(_own_conversions(trace), trace.tolerance) or _are_copies(_all_conversions(trace), trace.tolerance):
        return "samples are repeated"
    return None


def _is_displaced(trace: Trace, step: int) -> bool:
    """Tells whether the values that the wrong samples should have arrived `step` conversions later."""
    values, expected, wrong = _all_conversions(trace)
    if len(wrong) < FEWEST_WRONG:
        return False
    moved = np.pad(values, 1, constant_values=np.nan)[wrong + 1 + step]
    return bool(np.mean(np.abs(moved - expected[wrong]) <= trace.tolerance) >= _EXPLAINED_SHARE)


def displaced(traces: Sequence[Trace]) -> str | None:
    """Looks whether the right values are all there, but one place off in the order of conversion."""
    if all(_is_displaced(trace, -1) for trace in traces):
        return "a sample is dropped, so those after it arrive one place too soon"
    if all(_is_displaced(trace, 1) for trace in traces):
        return "a sample is repeated, or the ADC's previous result is read, so samples arrive one place behind"
    return None


def _off_schedule(trace: Trace) -> str | None:
    """Looks whether each wrong sample has the input's value at some grid point nearby.

    Within a tolerance, almost any value does. So the same errors, shuffled, show how many would by chance.
    """
    rows = trace.wrong_rows[:MOST_TESTED]
    reach = min(int(4 * len(trace.values) / len(trace.rows)), 4 * _WIDEST_SHIFT)  # four mean intervals
    nearby = trace.input_at(rows + np.arange(-reach, reach + 1)[:, None])

    def count_unmatched(values: np.ndarray) -> int:
        is_matched = (np.abs(nearby - values) <= trace.tolerance).any(axis=0)
        return int(np.count_nonzero(~is_matched))

    shuffled_errors = np.random.default_rng(0).permutation(trace.errors_at(rows))
    by_chance = count_unmatched(trace.expected[rows] + shuffled_errors)
    if by_chance >= FEWEST_WRONG and count_unmatched(trace.values[rows]) <= UNEXPLAINED_SHARE * by_chance:
        return "the samples are from other grid points nearby, so the board's schedule is not the host's"
    return None


def of_the_whole_channel(trace: Trace) -> str | None:
    """Looks for a fault that bears on all of a channel's samples.

    The simpler fault is tried first: on a tone, a shift of half its period would pass for a gain of -1.
    """
    if cause := _constant(trace) or _stuck(trace):
        return cause
    shift = _whole_shift(trace)
    if shift and abs(shift) <= _NEAR_SHIFT:
        return describe_shift(shift)
    if cause := _clipped(trace) or _offset_or_gain(trace) or _shifted_by_a_fraction(trace):
        return cause
    if shift:
        return describe_shift(shift)
    return _wrong_rate(trace) or _stuck_on_an_unknown_scale(trace)


def of_some_samples(trace: Trace) -> str | None:
    """Looks for a fault that repeats, drops or moves single samples."""
    cause = repeated(trace)
    if cause is None and trace.run.channels == 1:  # with more, it moves samples between them, and is sought earlier
        cause = displaced([trace])
    return cause or _off_schedule(trace)
