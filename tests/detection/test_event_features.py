import csv
from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import subnyq
from subnyq.stats.spectral_shape import mean_wavelet_energies, wavelet_energies

RATE = 4000
FEATURES = ("centroid_hz", "bandwidth_hz", "entropy")


def tone_bursts(frequencies, tasks=None, seed=0):
    """A burst of 1 s at each frequency, or pair of them, every 3 s."""
    data = 1e-3 * np.random.default_rng(seed).normal(size=(3 * len(frequencies) + 2) * RATE)
    time = np.arange(RATE) / RATE
    for number, hz in enumerate(frequencies):
        tones = np.sin(2 * np.pi * np.outer(hz, time)).sum(axis=0)
        data[(3 * number + 2) * RATE :][:RATE] += np.hanning(RATE) * tones
    markers = [subnyq.Marker(3 * number + 1.5, task) for number, task in enumerate(tasks or ())]
    return subnyq.Signal(data + 5, RATE, markers=markers)


def test_the_features_of_tones_are_known():
    one, two = subnyq.events(tone_bursts([350.3, (170.3, 710.3)]))
    assert (one.centroid_hz, two.centroid_hz) == pytest.approx((350.3, 440.3), abs=0.5)
    assert (one.bandwidth_hz < 5, two.bandwidth_hz) == (True, pytest.approx(270, abs=0.5))
    assert (one.entropy, two.entropy) == pytest.approx((0, 1), abs=0.05)
    assert one.duration == pytest.approx(one.end - one.start)
    assert one.centroid_hz_low == one.centroid_hz == one.centroid_hz_high


@given(st.integers(0, 1000))
def test_the_energies_of_a_spectrum_are_the_mean_of_the_transforms_of_its_shifts(seed):
    values = np.random.default_rng(seed).normal(size=1024).cumsum()
    power = np.abs(np.fft.rfft(values)) ** 2
    power[[0, -1]] /= 2
    of_spectrum = mean_wavelet_energies(power)
    of_shifts = np.mean([wavelet_energies(np.roll(values, shift)) for shift in range(16)], axis=0)
    # Sixteen shifts are all that the four finest levels have.
    assert (of_spectrum / of_spectrum.sum())[-4:] == pytest.approx((of_shifts / of_shifts.sum())[-4:], rel=0.05)


@pytest.mark.filterwarnings("ignore::subnyq.SubnyqWarning")
@pytest.mark.parametrize("options", [{"ratio": 0.2}, {"ratio": 0.2, "scheme": "jittered"}, {"max_error": 0.02}])
def test_the_real_throats_intervals_hold_the_full_rates_features(options, data, tmp_path):
    path = data / "corpus/throat_water.wav"
    subnyq.sample(tmp_path / "x.snq", path, **options)
    for truth, event in zip(subnyq.events(path), subnyq.events(tmp_path / "x.snq"), strict=True):
        for name in FEATURES:
            assert getattr(event, f"{name}_low") <= getattr(truth, name) <= getattr(event, f"{name}_high")


def test_the_real_sessions_features_are_within_a_tenth(data, tmp_path):
    path = data / "swallow/session.wav"
    subnyq.sample(tmp_path / "x.snq", path, ratio=0.2)
    for truth, event in zip(subnyq.events(path), subnyq.events(tmp_path / "x.snq"), strict=True):
        for name in FEATURES:
            assert getattr(event, name) == pytest.approx(getattr(truth, name), rel=0.1)


def test_a_summary_by_task_and_by_file_finds_what_differs(run):
    tasks = ["water", "dry"] * 3
    for seed, name in enumerate("ab"):
        subnyq.write(f"{name}.wav", tone_bursts(np.array([200, 600, 210, 610, 220, 620]) + 0.37 + seed, tasks, seed))
    assert "mean ± SD" in run("events a.wav b.wav --summary summary.csv -o events.csv").out
    summary = pandas.read_csv("summary.csv").set_index(["feature", "by", "group"]).loc["ch0 centroid_hz"]
    water = summary.loc["task", "water"]
    assert (water["events"], water["mean"], water["sd"]) == pytest.approx((6, 210.87, 8.96), abs=0.2)
    assert water["kruskal_wallis_p"] == water["mann_whitney_p water/dry"] == pytest.approx(2 / 924)
    assert summary.loc["file", "a.wav"]["kruskal_wallis_p"] > 0.5
    assert list(pandas.DataFrame(subnyq.events("a.wav"))) == list(pandas.read_csv("events.csv"))


def test_a_corrected_table_is_measured_as_it_stands(run):
    subnyq.sample("x.snq", tone_bursts([200.3, 600.3, 300.3], ["water", "dry", "water"]), ratio=0.5)
    run("events x.snq -o events.csv")
    first, _, last = csv.DictReader(Path("events.csv").read_text("utf-8-sig").splitlines())
    pandas.DataFrame([last | {"marker": "cough"}, first | {"end_s": 2.5003}]).to_csv("mine.csv", index=False)
    halved, renamed = subnyq.events("x.snq", events="mine.csv")
    assert (halved.end, halved.end_high, halved.marker.text) == (pytest.approx(2.5003), halved.end, "water")
    assert (renamed.marker.text, renamed.rms) == ("cough", pytest.approx(float(last["ch0 rms"]), rel=0.01))
    assert renamed.centroid_hz == pytest.approx(300.3, rel=0.02)
    assert "2 event(s)." in run("events x.snq --events mine.csv --save s.wav").out


@pytest.mark.parametrize(("start", "duration", "cause"), [(2, 0, "no length"), (99, 2, "not within"), (1, 90, "lasts")])
def test_an_impossible_event_is_refused(start, duration, cause):
    with pytest.raises(subnyq.SubnyqError, match=cause):
        subnyq.events(subnyq.Signal(np.zeros(100 * RATE), RATE), events=[subnyq.Marker(start, "x", duration)])
