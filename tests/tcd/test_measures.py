"""The features and the dropouts of an envelope at the full rate."""

import numpy as np
import pytest
from scipy import stats

from subnyq import Signal, tcd
from subnyq.tcd import simulation


def test_the_features_of_a_sinusoid_are_the_textbook_ones():
    wave = 20 * np.sin(2 * np.pi * 1.25 * np.arange(20_480) / 100)
    found = tcd.features(Signal(np.column_stack([60 + wave, 50 - wave]), 100))
    expected = {"std": 20 / np.sqrt(2), "kurtosis": 1.5, "peak_frequency_hz": 1.25, "centroid_hz": 1.25, "systolic": 80}
    expected |= {"diastolic": 40, "mean": 60, "pulsatility_index": 2 / 3, "a10_percent": 100 * 3600 / 3800}
    assert {name: found[name][0] for name in expected} == pytest.approx(expected, rel=0.01)
    assert found["correlation"] == pytest.approx(-1)
    assert abs(found["skewness"][0]) < 0.01 < 0.05 > found["bandwidth_hz"][0]
    assert found["wavelet_entropy"][0] == pytest.approx(stats.entropy([3600, 200], base=2), abs=0.03)


def test_dropouts_are_flagged_and_not_analysed_as_flow():
    clean = simulation.flow(100, 120)
    broken = clean.copy()
    broken[3000:3400], broken[7000:7003], broken[9000:9300] = 0, 400, 77
    flags = tcd.dropouts(Signal(broken, 100))[:, 0]
    assert flags[broken != clean].all()
    assert flags.mean() < 0.07
    ours, theirs = (tcd.features(Signal(x, 100)) for x in (broken, clean))
    for name in ("std", "skewness", "kurtosis", "pulsatility_index", "peak_frequency_hz"):
        assert ours[name] == pytest.approx(theirs[name], rel=0.03)
