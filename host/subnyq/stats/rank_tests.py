"""Rank tests whose p-values are valid for groups of any size, with ties or without.

The chi-squared and normal approximations give too small a p for a few values, so the statistic is referred to its
distribution over the permutations of the ranks among the groups. Where those are too many, random ones are drawn and
the observed one is counted among them, which keeps the p valid (Phipson and Smyth, 2010).
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats

_PERMUTATIONS = 9999  # so the least p is 0.0001
_VALUES_A_BATCH = 1 << 20
_ROUNDING = 1e-12  # relative, within which two statistics are equal

Values = Sequence[float] | np.ndarray


def _rank_statistic(*groups: np.ndarray, axis: int = -1) -> np.ndarray:
    """Returns the part of the Kruskal-Wallis H that depends on which group has which ranks."""
    return np.sum([ranks.sum(axis=axis) ** 2 / ranks.shape[axis] for ranks in groups], axis=0)


def _in_groups(ranks: np.ndarray, sizes: Sequence[int]) -> list[np.ndarray]:
    return np.split(ranks, np.cumsum(sizes)[:-1])


@lru_cache(maxsize=64)
def _null_distribution(ranks: tuple[float, ...], sizes: tuple[int, ...]) -> np.ndarray:
    """Returns the statistic of each permutation of the `ranks` into groups of those `sizes`.

    Without ties it depends on the `sizes` alone, so one result serves many tests.
    """
    return stats.permutation_test(
        _in_groups(np.array(ranks), sizes),
        _rank_statistic,
        vectorized=True,
        n_resamples=_PERMUTATIONS,
        batch=max(_VALUES_A_BATCH // len(ranks), 1),
        random_state=np.random.default_rng(0),
    ).null_distribution


def rank_test(groups: Sequence[Values]) -> float:
    """Returns the p-value of the Kruskal-Wallis test, which for two groups is the two-sided Mann-Whitney test."""
    sizes = [len(group) for group in groups]
    ranks = stats.rankdata(np.concatenate(groups))
    observed = _rank_statistic(*_in_groups(ranks, sizes))
    null = _null_distribution(tuple(np.sort(ranks)), tuple(sorted(sizes)))
    as_extreme = np.count_nonzero(null >= observed * (1 - _ROUNDING))
    if len(null) < _PERMUTATIONS:  # every permutation is there, the observed one too
        return float(as_extreme / len(null))
    return float((as_extreme + 1) / (len(null) + 1))


def tests_between(values_by_group: Mapping[str, Values], *, in_pairs: bool = True) -> dict[str, float]:
    """Returns the columns of a table of tests, for the groups that have two values or more. Empty if under two do.

    "corrected_p" is NaN until `correct` is given the whole table.
    """
    groups = {name: values for name, values in values_by_group.items() if len(values) > 1}
    if len(groups) < 2:
        return {}
    row = {"kruskal_wallis_p": rank_test(list(groups.values())), "corrected_p": np.nan}
    if in_pairs:
        for one, other in combinations(groups, 2):
            row[f"mann_whitney_p {one}/{other}"] = rank_test([groups[one], groups[other]])
    return row


def correct(tests: Sequence[dict[str, Any]]) -> None:
    """Fills in the "corrected_p" of each row of a table of `tests_between`."""
    corrected = holm([row["kruskal_wallis_p"] for row in tests])
    for row, p_value in zip(tests, corrected, strict=True):
        row["corrected_p"] = p_value


def holm(p_values: Sequence[float]) -> list[float]:
    """Corrects p-values for their number by Holm's step-down method (1979). The tests may be dependent."""
    order = np.argsort(p_values)
    remaining = np.arange(len(order), 0, -1)
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(remaining * np.array(p_values)[order])
    return np.minimum(corrected, 1).tolist()
