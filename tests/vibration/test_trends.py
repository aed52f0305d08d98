import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

import subnyq
from subnyq.vibration.simulation import machine

RATE = 4000
BEARING = {"rpm": 1760, "bearing": (9, 7.94, 39.04)}


def growing(seconds=6.3):
    """A tone of 50 Hz whose RMS is 0.1 g in the first 2 s, 0.2 g in the next, and then 0.3 g."""
    time = np.arange(round(seconds * RATE)) / RATE
    noise = 1e-3 * np.random.default_rng(0).normal(size=len(time))
    data = 0.1 * np.minimum(time // 2 + 1, 3) * np.sqrt(2) * np.sin(2 * np.pi * 50 * time) + noise
    return subnyq.Signal(data, RATE, units=["g"], start=datetime(2027, 1, 5))


@pytest.mark.parametrize("options", [{"ratio": 1}, {"ratio": 0.3}, {"max_error": 0.001}])
def test_each_window_has_its_own_levels_and_no_point_is_left_out(options, tmp_path):
    subnyq.sample(tmp_path / "x.snq", growing(), **options)
    rows = subnyq.measure(tmp_path / "x.snq", window=2)
    assert [(row["start_s"], row["end_s"]) for row in rows] == [(0, 2), (2, 4), (4, 6.3)]
    assert rows[1]["start"].startswith("2027-01-05T00:00:02")
    assert [row["rms"] for row in rows] == pytest.approx([0.1, 0.2, 0.3], rel=0.02)
    assert rows[2]["velocity_rms_mm_s"] == pytest.approx(0.3 * 9806.65 / (2 * np.pi * 50), rel=0.03)


def test_a_window_in_a_gap_has_no_figure_and_is_not_within_a_limit():
    signal = growing()
    signal.data[2 * RATE : 4 * RATE] = np.nan
    rows = subnyq.measure(signal, window=2, limit={"rms": 1})
    assert [row["past_limit"] for row in rows] == [[], ["rms is not known, so it may be over its limit of 1"], []]


def test_a_limit_sets_the_status_and_the_files_are_written_all_the_same(run, tmp_path):
    subnyq.sample("x.snq", growing(), ratio=1)
    run("measure x.snq --window 2 --limit rms=0.35 --limit velocity=10")
    excess = "x.snq at 4 s, ch0: rms is 0.3, over its limit of 0.25"
    failed = run("measure x.snq --window 2 --limit rms=0.25 --json -o x.csv --plot x.png", fails=excess)
    assert [bool(row["past_limit"]) for row in json.loads(failed.out)] == [False, False, True]
    assert ((tmp_path / "x.csv").exists(), (tmp_path / "x.png").exists()) == (True, True)


def test_a_figure_whose_interval_passes_its_limit_is_not_within_it(tmp_path):
    subnyq.sample(tmp_path / "x.snq", machine(damage=1), ratio=0.05, scheme="jittered")
    [row] = subnyq.measure(tmp_path / "x.snq")
    [judged] = subnyq.measure(tmp_path / "x.snq", limit={"rms": (row["rms"] + row["rms_high"]) / 2})
    assert "may be as high as" in judged["past_limit"][0]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--limit rsm=1", "choose from rms"),
        ("--limit rms", "rms=0.5"),
        ("--limit rms=nan", "from 0 up"),
        ("--window 0", "or more"),
        ("--rpm 1800", "--bearing"),
    ],
)
def test_bad_options_name_their_cause(words, cause, run):
    subnyq.write("x.wav", growing())
    run(f"measure x.wav {words}", fails=cause)


def test_the_verdict_and_the_faults_line_follow_the_damage(tmp_path):
    parts = [machine(damage=damage, seed=seed) for seed, damage in enumerate((0, 0.5, 1))]
    signal = replace(parts[0], data=np.vstack([part.data for part in parts]))
    options = {"window": parts[0].duration, "limit": {"fault_line": 0}, **BEARING}
    sound, worn, damaged = subnyq.measure(signal, plot=tmp_path / "x.png", **options)
    assert [row["verdict"] for row in (sound, worn, damaged)] == ["no fault found", "inner race", "inner race"]
    assert [bool(row["past_limit"]) for row in (sound, worn, damaged)] == [False, True, True]
    assert damaged["fault_line"] / worn["fault_line"] == pytest.approx(2, rel=0.1)

    subnyq.sample(tmp_path / "x.snq", parts[2], ratio=0.3, scheme="jittered")
    [thinned] = subnyq.measure(tmp_path / "x.snq", **BEARING)
    assert thinned["fault_line_low"] < damaged["fault_line"] < thinned["fault_line_high"]


@pytest.mark.filterwarnings("ignore:the grid is the file")
def test_the_presets_snapshot_of_a_real_bearing_has_its_velocity(data, tmp_path):
    bearing = subnyq.read(data / "vibration/bearing_inner_race.mat", 12_000, variable="X105_DE_time").crop(0, 1)
    signal = subnyq.Signal(bearing.data, bearing.rate, units=["g"])
    with subnyq.Board.virtual(signal, fast=True) as board:
        board.record(tmp_path / "x.snq", preset="adxl1002")
    [truth] = subnyq.measure(signal)
    [row] = subnyq.measure(tmp_path / "x.snq")
    assert row["velocity_rms_mm_s"] == pytest.approx(truth["velocity_rms_mm_s"], rel=0.1)

    subnyq.sample(tmp_path / "rounded.snq", signal, max_error=0.01)
    [rounded] = subnyq.measure(tmp_path / "rounded.snq")
    assert 0.8 < rounded["velocity_rms_mm_s_low"] / truth["velocity_rms_mm_s"] < 1
    assert 1 < rounded["velocity_rms_mm_s_high"] / truth["velocity_rms_mm_s"] < 1.2
