import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import subnyq
from subnyq.detection.error_bounds import bound_errors
from subnyq.detection.event_levels import event_levels
from subnyq.detection.hops import summarise
from subnyq.detection.time_intervals import EventSpan
from tests.detection.test_events import RATE, with_bursts

FIGURES = ("start", "end", "level_db", "rms", "peak")


def interval(event, figure):
    return getattr(event, f"{figure}_low"), getattr(event, f"{figure}_high")


def holds(event, truth, figure):
    low, high = interval(event, figure)
    return bool(np.all((low <= getattr(truth, figure)) & (getattr(truth, figure) <= high)))


def captured(signal, folder, **options):
    subnyq.sample(folder / "x.snq", signal, **options, force=True)
    return subnyq.events(folder / "x.snq")


def test_at_the_full_rate_each_figure_is_exact():
    signal = with_bursts([(2, 2.5)], 5, channels=2)
    [event] = subnyq.events(signal)
    own = signal.data[round(event.start * RATE) : round(event.end * RATE)]
    np.testing.assert_allclose(event.rms, own.std(axis=0))
    np.testing.assert_allclose(event.peak, np.abs(own - own.mean(axis=0)).max(axis=0))
    for figure in FIGURES:
        np.testing.assert_allclose(interval(event, figure), [getattr(event, figure)] * 2)
    assert event.notes == ()


@pytest.mark.parametrize("scheme", ["adaptive", "jittered"])
def test_a_captures_intervals_hold_the_full_rates_figures_and_are_of_use(scheme, tmp_path):
    signal = with_bursts([(0.5 + 1.2 * n, 0.8 + 1.2 * n) for n in range(20)], 24)
    pairs = list(zip(captured(signal, tmp_path, ratio=0.3, scheme=scheme), subnyq.events(signal), strict=True))
    for figure in FIGURES:
        assert sum(holds(event, truth, figure) for event, truth in pairs) >= 19
    assert np.median([event.rms / truth.rms for event, truth in pairs]) == pytest.approx(1, abs=0.05)
    assert np.median([event.rms_high / event.rms_low for event, _ in pairs]) < 1.5


@pytest.mark.parametrize(
    ("name", "scheme", "number", "peak"),
    [
        ("bursts/emg.wav", "jittered", 1, 0.900),
        ("bursts/emg.wav", "adaptive", 1, 0.900),
        ("swallow/session.wav", "jittered", 2, 0.898),
    ],
)
def test_a_real_events_intervals_hold_at_half_the_rate(name, scheme, number, peak, data, tmp_path):
    truths = subnyq.events(data / name)
    assert truths[number].peak == pytest.approx([peak], abs=0.003)
    for event, truth in zip(captured(data / name, tmp_path, ratio=0.5, scheme=scheme), truths, strict=True):
        assert [figure for figure in FIGURES if not holds(event, truth, figure)] == []
        assert event.peak <= 1.02 * truth.peak


def test_an_impact_whose_first_pulse_may_have_been_missed_has_only_lower_bounds(data, tmp_path):
    taps = subnyq.read(data / "corpus/taps.wav")
    found = captured(taps, tmp_path, ratio=0.1, scheme="adaptive")
    missed = 0
    for event in found:
        own = taps.data[round(event.start_low * taps.rate) : round(event.end * taps.rate)]
        peak = np.abs(own - own.mean(axis=0)).max(axis=0)
        assert not (peak > event.peak_high).any()
        if peak[0] > 4 * event.peak_low[0] and "first pulse" in " ".join(event.notes):
            missed += 1
    assert missed


def test_a_recovered_file_says_how_good_it_is_and_has_no_levels(run):
    subnyq.write("a.npz", with_bursts([(1, 1.3)], 3))
    run("sample a.npz --scheme jittered -o a.snq")
    run("recover a.snq -o b.wav")
    printed = run("events b.wav --json")
    [row] = json.loads(printed.out)
    assert row["start_s"] == pytest.approx(1, abs=0.02)
    assert {value for key, value in row.items() if "rms" in key or "peak" in key or "level" in key} == {None}
    for text in (printed.err, row["notes"][0]):
        assert float(re.search(r"estimated PRDN of ([\d.]+)%", text)[1]) == pytest.approx(70, abs=5)
        assert "its capture" in text
    run("events a.snq --save cut.npz")
    assert subnyq.read("cut-001.npz").about.samplings[0].prdn == pytest.approx(70, abs=10)


def test_the_command_gives_each_interval_in_every_form(run):
    subnyq.sample("a.snq", replace(with_bursts([(1, 1.3)], 3), units=["g"]), scheme="jittered")
    [event] = subnyq.events("a.snq")
    printed = run("events a.snq -o e.csv").out
    assert f"{event.peak[0]:.3g} ({event.peak_low[0]:.3g} to {event.peak_high[0]:.3g})" in printed
    [row] = csv.DictReader(Path("e.csv").read_text().splitlines())
    assert [float(row[key]) for key in ("ch0 rms_low (g)", "ch0 peak_high (g)", "end_s_high", "level_db_low")] == [
        event.rms_low[0],
        event.peak_high[0],
        event.end_high,
        event.level_db_low,
    ]


@pytest.mark.parametrize("scheme", ["adaptive", "jittered"])
def test_a_gap_in_one_channel_leaves_the_other_its_event_and_its_levels(scheme, tmp_path):
    signal = with_bursts([(2, 2.5)], 5, channels=2)
    [truth] = subnyq.events(signal)
    signal.data[RATE : 3 * RATE, 0] = np.nan
    [whole] = subnyq.events(signal)
    assert (whole.rms[1], whole.peak[1], whole.level_db) == pytest.approx((truth.rms[1], truth.peak[1], truth.level_db))
    [event] = captured(signal, tmp_path, scheme=scheme)
    assert event.rms_low[1] <= truth.rms[1] <= event.rms_high[1]
    assert np.isnan([event.rms[0], event.rms_low[0], event.peak[0]]).all()
    assert not event.incomplete
    assert event.notes == ("ch0 has a gap or a dead span over the whole event, so it has no levels",)


def test_the_intact_channel_of_a_holed_log_has_its_event(data, tmp_path):
    [event] = captured(data / "faults/hole_in_one_channel.csv", tmp_path)
    assert event.rms[0] == pytest.approx(2.1, rel=0.03)
    assert event.peak_low[0] <= 2.97 <= event.peak_high[0]


@pytest.mark.parametrize("flaw", ["clipped", "gap"])
def test_an_event_that_was_not_all_measured_has_only_lower_bounds(flaw):
    signal = with_bursts([(2, 3), (6, 6.5)], loudness=8)
    signal.data[2 * RATE : 3 * RATE] *= 5
    truths = subnyq.events(signal)
    if flaw == "clipped":
        np.clip(signal.data, -50, 50, out=signal.data)
    else:
        signal.data[round(2.3 * RATE) : round(2.6 * RATE)] = np.nan
    flawed, sound = subnyq.events(signal)
    for figure in ("rms", "peak", "level_db"):
        low, high = interval(flawed, figure)
        assert np.isnan([getattr(flawed, figure), high]).all()
        assert 0.3 < low / getattr(truths[0], figure) <= 1.005
    assert flaw in flawed.notes[0]
    assert (sound.rms, sound.notes) == (truths[1].rms, ())


def test_scattered_missing_rows_hide_no_event():
    signal = with_bursts([(2, 2.5)], 5)
    [truth] = subnyq.events(signal)
    signal.data[::150] = np.nan
    [event] = subnyq.events(signal)
    assert (event.start, event.end) == (truth.start, truth.end)
    assert holds(event, truth, "rms")
    assert np.isnan(event.peak_high)


def test_a_peak_over_a_drifting_mean_is_held_wherever_the_ends_fall():
    data = np.linspace(0, 1, 300)[:, np.newaxis]
    data[150] = 5
    hops = summarise(bound_errors(data, data, np.zeros(data.shape)), 10, np.zeros(data.shape[1]))
    _, [low], [high] = event_levels(hops, EventSpan(best=(10, 20), inner=(12, 18), outer=(8, 22))).peak
    peaks = [5 - data[10 * first : 10 * stop].mean() for first in range(8, 13) for stop in range(18, 23)]
    assert (low, high) == pytest.approx((min(peaks), max(peaks)))
