"""Properties of the rate's fit, and of the rounding and the coding of 16-bit samples."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subnyq.capture.rates import RateFit
from subnyq.sampling import coder
from subnyq.sampling.fixed import WORD
from subnyq.sampling.rounding import Rounding


@given(st.floats(25, 28_000), st.integers(0, WORD - 1), st.integers(0, 2**40), st.floats(-1000, 1000))
def test_the_rate_is_found_across_the_clocks_wrap_and_a_gap_of_the_wrong_length(rate, clock_us, count, wrong_s):
    fit = RateFit()
    random = np.random.default_rng(count)
    step = round(rate)
    for stretch in range(2):
        fit.start_a_stretch()
        for position in range(0, 30 * step, step):
            seconds = position / rate + stretch * wrong_s + random.uniform(0, min(1 / rate, 0.0025))
            fit.add(count + position, (clock_us + round(1e6 * seconds)) % WORD)
    assert fit.rate(most_error=1e-4) == pytest.approx(rate, rel=5e-5)


def test_too_short_a_recording_gives_no_rate():
    fit = RateFit()
    fit.add(0, 0)
    assert fit.rate(most_error=1) is None
    fit.add(10, 100_000)
    assert (fit.rate(most_error=0.001), fit.rate(most_error=0.1)) == (None, pytest.approx(100))


@given(st.integers(10, 16), st.floats(0, 70_000), st.floats(0.5, 0.99))
def test_every_code_is_rounded_within_the_bound_and_the_board_finds_the_same_cell(bits, bound, reach):
    middle = 1 << (bits - 1)
    low, high = middle - round(reach * middle), middle + round(reach * middle)
    rounding = Rounding.within(bound, None, (low, high), middle, in_cells=True, bits=bits)
    codes = np.arange(1 << bits)
    cells = rounding.table(codes)
    rebuilt = rounding.codes(cells.astype(float))
    assert np.abs(rebuilt - codes).max() <= bound
    np.testing.assert_array_equal((rebuilt <= low) | (rebuilt >= high), (codes <= low) | (codes >= high))
    assert 0 <= cells.min() <= cells.max() < 1 << 16
    assert rounding.for_rule(cells).max() < 4096
    step, low, high, margin, bias, _ = rounding.cell_words
    np.testing.assert_array_equal((codes + margin * (codes >= high) - margin * (codes <= low) + bias) // step, cells)


@given(st.lists(st.sampled_from([0, 1, 32_767, 32_768, 65_535]) | st.integers(0, 65_535), max_size=300))
def test_any_sixteen_bit_levels_are_coded_without_loss_in_three_bytes_each(levels):
    payload, _ = coder.encode(coder.Coder(coder.Quantiser.starting_at(32_768, 1)), np.array(levels))
    [decoded] = coder.decode(payload, [1])
    assert decoded.levels.tolist() == levels
    assert len(payload) <= coder.HEAD.size + 3 * len(levels) + 2
