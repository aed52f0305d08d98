"""Rank tests between groups of recordings."""

import json
import math

import pytest

import subnyq
from subnyq import Signal, tcd
from subnyq.tcd import simulation


def test_groups_are_compared_by_rank_tests(run):
    for number in range(8):
        subnyq.write(
            f"{'ab'[number // 4]}{number}.csv",
            Signal(simulation.flow(100, 30, number) * (1 + number / 10), 100),
            force=True,
        )
    found = json.loads(run("tcd features --group low=a*.csv --group high=b*.csv --json -o t.csv --plot g.png").out)
    std = next(test for test in found["tests"] if test["feature"] == "std")
    assert std["mann_whitney_p low/high"] == pytest.approx(2 / 70)  # no overlap between two groups of four
    assert std["kruskal_wallis_p"] == pytest.approx(2 / 70)


@pytest.mark.parametrize(
    ("values", "exact"),
    [([[1, 2, 3], [4, 5, 6]], 2 / 20), ([[0, 0, 0], [1, 1, 1]], 2 / 20), ([[1, 2], [3, 4], [5, 6]], 6 / 90)],
)
def test_the_p_values_of_small_groups_are_exact(values, exact):
    """The large-sample approximations put the first two under 0.05."""
    some = tcd.features(Signal(simulation.flow(100, 5), 100))
    groups = {str(name): [some | {"std": [value]} for value in own] for name, own in enumerate(values)}
    std = tcd.compare_groups(groups)[0]
    assert std["kruskal_wallis_p"] == pytest.approx(exact)
    assert std["mann_whitney_p 0/1"] == pytest.approx(2 / math.comb(2 * len(values[0]), len(values[0])))
