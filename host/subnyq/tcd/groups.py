"""Rank tests between groups of recordings."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from subnyq.stats.rank_tests import rank_test
from subnyq.support.errors import SubnyqError, warn
from subnyq.tcd.waveform import FIGURES, VELOCITY_FIGURES


def _rank_test(samples: Sequence[np.ndarray]) -> float:
    """Returns the Kruskal-Wallis p, or NaN if a group has too few values."""
    if min(map(len, samples)) < 2:
        return np.nan
    return rank_test(samples)


def _medians_and_tests(samples: dict[str, np.ndarray]) -> dict[str, float]:
    """Returns the medians and the p-values of one feature, from each group's values of it."""
    row = {}
    for group, sample in samples.items():
        row[f"median {group}"] = np.median(sample) if len(sample) else np.nan
    overall_p = _rank_test(list(samples.values()))
    row["kruskal_wallis_p"] = overall_p
    for first, second in combinations(samples, 2):
        pair_p = overall_p if len(samples) == 2 else _rank_test([samples[first], samples[second]])
        row[f"mann_whitney_p {first}/{second}"] = pair_p
    return row


def _known_values(recordings: Sequence[Mapping[str, Any]], name: str, position: int) -> np.ndarray:
    """Returns one channel's feature in each of the recordings where it was not withheld."""
    values = np.array([np.atleast_1d(features[name])[position] for features in recordings], float)
    return values[~np.isnan(values)]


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
    recordings = [features for members in groups.values() for features in members]
    if len({len(features["channels"]) for features in recordings}) > 1:
        raise SubnyqError("the recordings differ in their number of envelopes; choose the same ones with `channels`")
    units = {unit for features in recordings for unit in features.get("units", ())}
    units_differ = "Hz" in units and "cm/s" in units
    if units_differ:
        warn("some envelopes are in Hz and some in cm/s, so velocities are not compared; give `probe_hz`")

    rows = []
    for name in (*FIGURES, "dropout_percent", "correlation"):
        labels = ["both"] if name == "correlation" else recordings[0]["channels"]
        for position, label in enumerate(labels):
            if units_differ and name in VELOCITY_FIGURES:
                samples = {group: np.empty(0) for group in groups}
            else:
                samples = {group: _known_values(members, name, position) for group, members in groups.items()}
            rows.append({"feature": name, "channel": label} | _medians_and_tests(samples))
    return rows
