import json
import math
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import subnyq
from subnyq.model.description import Sampling
from subnyq.vibration.moments import Moments
from subnyq.vibration.simulation import machine

TIME = np.arange(16_000) / 4000


def thinned(signal, ratio=0.1, scheme="jittered", seed=0):
    kept = subnyq.schedule(len(signal.data), ratio, scheme, seed=seed)
    facts = len(signal.data), signal.rate, signal.labels, signal.units
    return subnyq.Kept([kept], [signal.data[kept, 0]], *facts, scheme=scheme)


@given(st.integers(0, 99), st.floats(1e-9, 1e9), st.floats(-1e4, 1e4), st.integers(1, 9))
def test_every_point_gives_the_exact_figures_in_pieces_of_any_size(seed, scale, offset, pieces):
    x, moments = np.random.default_rng(seed).exponential(size=500), Moments(Sampling())
    for piece in np.array_split(scale * (x + offset), pieces):
        moments.add(piece)
    peak = np.abs(x - x.mean()).max()
    expected = [scale * x.std(), scale * peak, peak / x.std(), stats.kurtosis(x, fisher=False)]
    np.testing.assert_allclose(list(moments.figures().values()), np.repeat(expected, 3).reshape(4, 3), rtol=1e-6)


@pytest.mark.parametrize("scheme", ["jittered", "random"])
def test_the_intervals_hold_the_full_rate_figures_nine_times_in_ten_and_are_not_wide(scheme):
    x = machine(0.7).data[:, 0]
    peak, held, widths = np.abs(x - x.mean()).max(), [], []
    for seed in range(60):
        grid, moments = np.full(len(x), np.nan), Moments(Sampling(scheme, 0.1))
        grid[kept] = x[kept := subnyq.schedule(len(x), 0.1, scheme, seed=seed)]
        moments.add(grid)
        _, low, high = np.transpose(list(moments.figures().values()))
        truth = np.array([x.std(), peak, peak / x.std(), stats.kurtosis(x, fisher=False)])
        held.append((low <= truth) & (truth <= high))
        widths.append(high[0] / low[0])
    assert (np.mean(held, axis=0) >= 0.9).all()
    assert max(widths) < 1.15


def test_a_tones_velocity_and_band_are_those_of_its_formula():
    tones = np.sin(2 * np.pi * 50 * TIME) + 0.5 * np.sin(2 * np.pi * 1530 * TIME)
    signal = subnyq.Signal(1 + tones, 4000, ["z"], ["g"])
    for source, tolerance in ((signal, 0.003), (thinned(signal), 0.03)):
        [found] = subnyq.measure(source, bands=[(1000, 2000), (100, 1000), (1000, 3000)])
        assert found["velocity_rms_mm_s"] == pytest.approx(9806.65 / (2 * np.pi * 50) / 2**0.5, rel=tolerance)
        assert found["band_1000_2000_hz"] == pytest.approx(0.5 / 2**0.5, rel=tolerance)
        assert math.isnan(found["band_1000_3000_hz"])
    assert (math.isnan(found["band_100_1000_hz"]), found["band_100_1000_hz_high"] < 0.3) == (True, True)
    assert all(any(word in note for note in found["notes"]) for word in ("Nyquist", "upper bound", "lower bounds"))


@pytest.mark.parametrize("onset_s", [0.005, 1.0, 1.9])
def test_an_impacts_band_holds_all_its_power_wherever_it_falls(onset_s):
    since = np.maximum(np.arange(8000) / 4000 - onset_s, 0)
    signal = subnyq.Signal(np.sin(2 * np.pi * 500 * since) * np.exp(-since / 0.02), 4000)
    [found] = subnyq.measure(signal, bands=[(100, 1000)])
    assert found["band_100_1000_hz"] == pytest.approx(signal.data.std(), rel=0.01)


def test_the_bands_of_real_bursts_are_within_their_intervals_nine_times_in_ten(data):
    missed = []
    for name in ("corpus/bat.wav", "corpus/chin_emg.wav", "bursts/emg.wav"):
        signal = subnyq.read(data / name, channels=[0])
        truth, *runs = subnyq.measure([signal, *(thinned(signal, seed=seed) for seed in range(4))])
        bands = [key for key in truth if key.endswith("_hz") and not math.isnan(truth[key])]
        missed += [truth[k] < run[f"{k}_low"] or truth[k] > run[f"{k}_high"] for k in bands for run in runs]
    assert np.mean(missed) <= 0.1


def test_what_the_samples_cannot_tell_is_said():
    signal = machine(0.5, seconds=1)
    [uniform] = subnyq.measure(thinned(signal, scheme="uniform"))
    assert (math.isnan(uniform["velocity_rms_mm_s"]), "folds" in uniform["notes"][-1]) == (True, True)
    [recovery] = subnyq.measure(subnyq.recover(thinned(signal), method="linear"))
    assert (math.isnan(recovery["rms_high"]), "is a recovery" in recovery["notes"][0]) == (True, True)
    assert "unit option" in subnyq.measure(replace(signal, units=[""]))[0]["notes"][0]
    assert subnyq.measure(subnyq.Signal(np.ones(999), 100))[0]["rms"] == 0
    assert "too few" in subnyq.measure(subnyq.Signal([1, 2, 3], 100))[0]["notes"][0]


def test_an_adaptive_schedule_is_weighted_and_a_gap_is_left_out(tmp_path):
    x = np.random.default_rng(0).normal(size=40_000) * np.where(np.arange(40_000) % 10_000 < 2000, 1, 0.01)
    x[33_000:39_000] = np.nan
    subnyq.sample(tmp_path / "x.snq", subnyq.Signal(x, 4000), ratio=0.3, scheme="adaptive")
    assert subnyq.read_kept(tmp_path / "x.snq").values[0].std() > 1.2 * np.nanstd(x)
    assert subnyq.measure(tmp_path / "x.snq")[0]["rms"] == pytest.approx(np.nanstd(x), rel=0.03)


def test_many_files_come_in_order_of_start_and_a_bad_one_stops_nothing(run):
    for name, day in (("late", 9), ("early", 2)):
        subnyq.write(f"{name}.wav", replace(machine(day / 9, seconds=1), start=datetime(2026, 1, day)))
    Path("bad.wav").write_text("no")
    rows = json.loads(run("measure late.wav bad.wav early.wav --json -o t.csv --plot t.png", fails="bad.wav").out)
    assert [row["file"] for row in rows] == ["early.wav", "late.wav"]
    assert rows[0]["rms"] == pytest.approx(subnyq.read("early.wav").data.std())
    assert (len(Path("t.csv").read_text().splitlines()), Path("t.png").exists()) == (3, True)
    with pytest.warns(subnyq.SubnyqWarning, match="2 of 2 is left out"):
        assert len(subnyq.measure(["late.wav", "bad.wav"])) == 1
    run("measure late.wav --band 5", fails="two frequencies")


def test_real_bearings_and_a_gearbox_at_a_jittered_tenth(data):
    for name, rate in (("vibration/bearing_inner_race.mat", 12_000), ("corpus/gearbox.wav", None)):
        signal = subnyq.read(data / name, rate, channels=0)
        [found], x = subnyq.measure(thinned(signal)), signal.data[:, 0]
        assert found["rms"] == pytest.approx(x.std(), rel=0.03)
        assert found["kurtosis"] == pytest.approx(stats.kurtosis(x, fisher=False), rel=0.1)


@pytest.mark.parametrize(("name", "widest"), [("corpus/ecg", 2.5), ("bursts/heart_sounds", 2), ("corpus/gearbox", 1.1)])
def test_the_default_schemes_intervals_hold_and_are_narrow_enough_to_use(data, tmp_path, name, widest):
    signal = subnyq.read(data / f"{name}.wav")
    x = signal.data[:20_000, 0]
    for seed in range(3):
        subnyq.sample(tmp_path / "x.snq", subnyq.Signal(x, signal.rate), 0.3, seed=seed, force=True)
        [row] = subnyq.measure(tmp_path / "x.snq")
        assert row["rms_low"] < x.std() < row["rms_high"] < widest * row["rms_low"]
        assert row["peak_low"] <= np.abs(x - x.mean()).max() <= row["peak_high"]
