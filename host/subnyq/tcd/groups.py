"""Rank tests between groups of recordings."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats

from subnyq.support.errors import SubnyqError, warn
from subnyq.tcd.measures import FIGURES, IN_THE_UNIT

_SHUFFLES = 9999  # so the least p is 0.0001
_SHUFFLES_AT_ONCE = 1000


def _between_groups(*ranks: np.ndarray, axis: int) -> np.ndarray:
    """Kruskal and Wallis's statistic, but for terms that no shuffle changes."""
    return np.sum([own.sum(axis) ** 2 / own.shape[axis] for own in ranks], axis=0)


def _rank_test(samples: Sequence[np.ndarray]) -> float:
    """The Kruskal-Wallis p, which for two groups is the two-sided Mann-Whitney p. Each group needs two values.

    It counts the ways to deal the values out: all of them, or a random `_SHUFFLES` where there are more. The usual
    chi-squared and normal approximations are too small for small groups, as 0.05 for 0.1 with three against three.
    """
    sizes = [len(own) for own in samples]
    if min(sizes) < 2:
        return np.nan
    ranks = np.split(stats.rankdata(np.concatenate(samples)), np.cumsum(sizes)[:-1])
    test = stats.permutation_test(
        ranks, _between_groups, n_resamples=_SHUFFLES, batch=_SHUFFLES_AT_ONCE, alternative="greater", random_state=0
    )
    return float(test.pvalue)


def _tests(values: dict[str, np.ndarray]) -> dict[str, float]:
    """The medians and the p-values of one feature, from each group's values."""
    row = {f"median {group}": np.median(own) if len(own) else np.nan for group, own in values.items()}
    row["kruskal_wallis_p"] = _rank_test(list(values.values()))
    for first, second in combinations(values, 2):
        p_value = row["kruskal_wallis_p"] if len(values) == 2 else _rank_test([values[first], values[second]])
        row[f"mann_whitney_p {first}/{second}"] = p_value
    return row


def compare_groups(groups: Mapping[str, Sequence[Mapping[str, Any]]]) -> list[dict[str, Any]]:
    """Tests whether groups of recordings differ in each feature, by ranks.

    Parameters
    ----------
    groups : dict of list
        For each group's name, what `features` gave for each of its recordings.

    Returns
    -------
    list of dict
        One for each feature and channel, with each group's median, the Kruskal-Wallis p, and the Mann-Whitney p
        of each pair of groups. The p-values are by permutation, so they hold for small groups, and are not corrected
        for their number. A recording whose feature was withheld is left out of that test.

    Examples
    --------
    >>> session = subnyq.read("session.edf")
    >>> parts = [subnyq.tcd.features(session.crop(start, start + 200)) for start in (0, 200, 400, 600)]
    >>> subnyq.tcd.compare_groups({"early": parts[:2], "late": parts[2:]})[0]["feature"]
    'std'
    """
    if len(groups) < 2 or min(map(len, groups.values())) < 2:
        raise SubnyqError("rank tests need two or more groups of two or more recordings; give more")
    everyone = [found for group in groups.values() for found in group]
    if len({len(found["channels"]) for found in everyone}) > 1:
        raise SubnyqError("the recordings differ in their number of envelopes; choose the same ones with --channels")
    units = {unit for found in everyone for unit in found.get("units", ()) if unit}
    mixed = {"Hz", "cm/s"} <= units
    if mixed:
        warn("some envelopes are in Hz and some in cm/s, so velocities are not compared; give --probe")
    rows = []
    for name in (*FIGURES, "dropout_percent", "correlation"):
        for c, label in enumerate(["both"] if name == "correlation" else everyone[0]["channels"]):
            values = {}
            for group, members in groups.items():
                own = np.array([np.atleast_1d(found[name])[c] for found in members], float)
                values[group] = own[:0] if mixed and name in IN_THE_UNIT else own[~np.isnan(own)]
            rows.append({"feature": name, "channel": label} | _tests(values))
    return rows
