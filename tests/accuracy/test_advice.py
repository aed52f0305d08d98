from hypothesis import given
from hypothesis import strategies as st

from subnyq.accuracy.advice import round_rates


@given(st.floats(1e-6, 1e9))
def test_round_rates_are_whole_with_two_digits_and_lie_on_each_side(rate):
    found = round_rates(rate)
    assert all(isinstance(each, int) and each >= 1 and len(str(each).rstrip("0")) <= 2 for each in found)
    assert found[0] <= max(rate, 1) * (1 + 1e-9) and found[-1] >= rate * (1 - 1e-9)
    assert found[-1] - found[0] <= max(1, 0.1 * rate * (1 + 1e-9))
