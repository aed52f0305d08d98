import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import subnyq

RATE = 50
TIMES = np.arange(20, 400, 40)


def session(percent, seed=0, labels=("MCA L", "MCA R")):
    """Two pulsing envelopes that drift together. The left is so much higher from 3 s to 17 s after each marker."""
    random = np.random.default_rng(seed)
    time = np.arange(420 * RATE) / RATE
    pulse = 1 + 0.8 * np.exp(-(time * 1.13 % 1) / 0.25)
    drift = 1 + 0.05 * np.sin(time / 7)
    data = (pulse * drift)[:, None] * [60, 45] * (1 + 0.03 * random.normal(size=(len(time), 2)))
    data[((time - 23) % 40 < 14), 0] *= 1 + percent / 100
    markers = [subnyq.Marker(float(time), "word") for time in TIMES]
    return subnyq.Signal(data, RATE, labels=labels, units=["cm/s"] * 2, markers=markers)


@pytest.mark.parametrize(("percent", "side"), [(5, "left"), (-3, "right"), (0, "neither shown")])
def test_a_planted_difference_is_found(percent, side):
    result = subnyq.tcd.laterality(session(percent))
    assert (result["index"], result["side"], len(result["trials"])) == (pytest.approx(percent, abs=0.25), side, 10)
    assert result["index_low"] < result["index"] < result["index_high"]
    curves = result["curves"]
    assert np.abs(curves["difference"][curves["time_s"] < 0]).max() < 0.6


def test_the_interval_of_no_effect_holds_zero_about_as_often_as_it_says():
    sides = [subnyq.tcd.laterality(session(0, seed))["side"] for seed in range(40)]
    assert sides.count("neither shown") >= 35


def test_labels_that_put_the_right_first_are_believed():
    assert subnyq.tcd.laterality(session(5, labels=("MCA_R", "MCA_L")))["side"] == "right"


def test_bad_trials_are_rejected_with_their_reasons():
    signal = session(5)
    signal.data[62 * RATE : 70 * RATE, 1] = 0
    signal.data[105 * RATE : 108 * RATE] *= 1.7
    signal.data[145 * RATE : 155 * RATE, 0] *= 0.7
    result = subnyq.tcd.laterality(replace(signal, markers=[*signal.markers, subnyq.Marker(415, "word")]))
    causes = {60: "dropout", 100: "outside", 140: "apart", 415: "runs past"}
    assert [trial["time_s"] for trial in result["rejected"]] == list(causes)
    assert all(causes[trial["time_s"]] in trial["reason"] for trial in result["rejected"])
    assert result["index"] == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"period": (15, 5)}, "start and an end"),
        ({"baseline": (-10, 6)}, "overlaps"),
        ({"period": (5, 1e12)}, "longer than the recording"),
        ({"period": (405, 409)}, "every trial was rejected"),
        ({"marker": "dry"}, "from: word"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(subnyq.SubnyqError, match=cause):
        subnyq.tcd.laterality(session(5), **options)


def test_the_command_takes_a_table_of_events_and_writes_its_files(run):
    subnyq.write("x.edf", replace(session(5), markers=[]))
    run("tcd laterality x.edf", fails="--trigger")
    Path("cues.csv").write_text("time,label\n" + "".join(f"{time},word\n{time + 20},rest\n" for time in TIMES))
    words = "tcd laterality x.edf --events cues.csv --baseline=-10,0 --period 5,15"
    result = json.loads(run(f"{words} --json -o trials.csv --plot x.png").out)
    assert result["index"] == pytest.approx(5, abs=0.25)
    assert len(Path("trials.csv").read_text().splitlines()) == 11
    assert "from 10 of 10 trials. Side: left" in run(words).out


@pytest.mark.parametrize("name", ["a", "b"])
def test_a_real_index_survives_sampling(name, data, tmp_path):
    signal = subnyq.read(data / f"tcd/ftcd_{name}.exp", channels=[0, 1])
    subnyq.sample(tmp_path / "x.snq", signal, ratio=0.3)
    expected = subnyq.tcd.laterality(signal)["index"]
    assert subnyq.tcd.laterality(tmp_path / "x.snq")["index"] == pytest.approx(expected, abs=0.2)
