"""A log's date comes from the clocks that were paired, or is unknown."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from subnyq.logs.dating import Calendar, Pairing

NOW = 1.8e9
MONTH_S = 30 * 86_400


@given(st.floats(-100, 100), st.floats(0, 1))
def test_two_pairings_correct_a_steady_drift(ppm, share):
    def uptime_us(elapsed_s):
        return round(5e6 + elapsed_s * (1e6 + ppm))

    calendar = Calendar(7, [Pairing(7, uptime_us(MONTH_S), NOW + MONTH_S), Pairing(7, uptime_us(0), NOW)])
    assert calendar.date_of(uptime_us(share * MONTH_S)).timestamp() == pytest.approx(NOW + share * MONTH_S, abs=1e-3)
    assert calendar.drift_ppm == pytest.approx(ppm, abs=1e-3)


def test_the_pairing_of_a_fetch_dates_what_came_before_it_in_that_power_up():
    calendar = Calendar(7, [Pairing(3, 0, NOW - 9999), Pairing(7, 90_000_000, NOW), None])
    assert (calendar.date_of(30_000_000).timestamp(), calendar.drift_ppm) == (NOW - 60, None)


def test_another_power_ups_pairing_gives_no_date():
    assert Calendar(7, [Pairing(3, 0, NOW), None]).date_of(1) is None


def test_pairings_that_disagree_give_no_date():
    calendar = Calendar(7, [Pairing(7, 0, NOW), Pairing(7, 86_400_000_000, NOW + 86_400 + 3600)])
    assert (calendar.date_of(1), calendar.disagreement_s) == (None, 3600)
