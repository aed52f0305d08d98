"""A figure from thinned or recovered samples is right, or has an interval that holds the truth, or is withheld."""

import json
from dataclasses import replace

import numpy as np
import pytest

import subnyq
from bench.doppler import sure_but_wrong
from subnyq import Signal, SubnyqWarning, tcd
from subnyq.tcd import simulation
from subnyq.tcd.probe import Probe
from subnyq.tcd.waveform import FIGURES

RATE = 8000
RECORD = "record --fast --preset doppler-audio --ratio 0.3 -o a.snq"
pytestmark = pytest.mark.filterwarnings("ignore::subnyq.SubnyqWarning")


def missed(found, truth):
    """The figures whose interval does not hold the truth."""
    return [
        name for name in FIGURES if np.any((found[f"{name}_low"] > truth[name]) | (found[f"{name}_high"] < truth[name]))
    ]


@pytest.fixture(scope="module")
def audio():
    return simulation.unkind(simulation.flow(RATE, 3.5), RATE)


@pytest.fixture(scope="module")
def envelopes():
    velocity = simulation.flow(100, 60)
    noise = np.random.default_rng(0).normal(size=(len(velocity), 2))
    return Signal(velocity[:, None] * [1, 0.9] + noise, 100, ("L", "R"), ("cm/s", "cm/s"))


@pytest.mark.parametrize("scheme", ["jittered", "adaptive"])
def test_a_thinned_carotid_keeps_its_diastolic_flow(run, data, scheme):
    run(f"{RECORD} --scheme {scheme} --seed 3 --virtual", data / "doppler/carotid.wav")
    found = json.loads(run("tcd features a.snq --probe 2e6 --json").out)
    for name, right in (("diastolic", 56.9), ("pulsatility_index", 1.55)):
        assert found[name][0] == pytest.approx(right, rel=0.1)
        assert found[f"{name}_low"][0] < right < found[f"{name}_high"][0]


def test_no_point_of_a_thinned_carotid_is_sure_and_wrong(run, data):
    run(f"{RECORD} --scheme jittered --seed 0 --virtual", data / "doppler/carotid.wav")
    found = tcd.envelope(subnyq.read_kept("a.snq"), quality=True)
    wrong = sure_but_wrong(found, tcd.envelope(subnyq.read(data / "doppler/carotid.wav")))
    assert (wrong.sum(), len(wrong) > 300) == (0, True)
    assert not abs(Probe(2e6).scale * found.data[498, 0] / 88 - 1) > 0.15  # it may be flagged


@pytest.mark.parametrize("name", ["tibial.wav", "weak_beats.wav"])
def test_the_systolic_interval_of_faint_flow_holds_the_full_rates(data, tmp_path, name):
    signal = subnyq.read(data / "doppler" / name)
    subnyq.sample(tmp_path / "a.snq", signal, 0.3, "jittered")
    found = tcd.features(subnyq.read_kept(tmp_path / "a.snq"))
    truth = tcd.features(signal)["systolic"]
    assert 0.7 * truth < found["systolic_low"] < truth < found["systolic_high"] < 1.4 * truth


def test_only_thinned_audio_has_intervals_and_its_saved_envelope_is_not_taken_for_exact(run, audio):
    subnyq.write("a.wav", audio)
    run("sample a.wav --ratio 0.5 -o a.snq")
    truth = tcd.features(audio)
    assert truth["systolic_low"] == truth["systolic"] == truth["systolic_high"]
    traced = tcd.envelope(subnyq.read_kept("a.snq"))
    found = tcd.features(traced)
    assert found["systolic_low"] < found["systolic"] < found["systolic_high"]
    assert missed(found, truth) == []
    beats = tcd.beats(traced.crop(0.2))["audio envelope"]
    assert len(beats["time_s"]) >= 2
    assert (beats["systolic_low"] < truth["systolic"]).all()
    assert (beats["systolic_high"] > truth["systolic"]).all()
    subnyq.write("e.csv", traced)
    saved = json.loads(run("tcd features e.csv --json").out)
    assert saved["pulsatility_index"] == [None]
    assert "give the capture" in saved["notes"][-1]


def test_recovered_audio_is_not_traced_as_if_it_were_measured(run, audio):
    subnyq.write("a.wav", audio)
    run("sample a.wav --ratio 0.3 -o a.snq")
    run("recover a.snq -o r.wav")
    found = json.loads(run("tcd features r.wav --json").out)
    assert (found["systolic"], found["pulsatility_index"]) == ([None], [None])
    assert "give its capture" in found["notes"][0]


@pytest.mark.parametrize("scheme", ["jittered", "adaptive"])
def test_a_recovered_envelope_has_intervals_that_hold_the_originals_figures(tmp_path, envelopes, scheme):
    subnyq.sample(tmp_path / "e.snq", envelopes, 0.3, scheme)
    found = tcd.features(subnyq.read(tmp_path / "e.snq"))
    truth = tcd.features(envelopes)
    assert found["pulsatility_index"] == pytest.approx(truth["pulsatility_index"], rel=0.1)
    assert missed(found, truth) == []


def test_an_evenly_thinned_envelope_has_no_figures(tmp_path, envelopes):
    subnyq.sample(tmp_path / "e.snq", envelopes, 0.05, "uniform")
    found = tcd.features(subnyq.read(tmp_path / "e.snq"))
    assert np.isnan(found["systolic"]).all()
    assert "alias" in found["notes"][0]


def test_a_gap_a_dead_span_and_clipping_belong_to_their_own_envelope(envelopes):
    truth = tcd.features(envelopes)
    holed, dead, clipped = (envelopes.data.copy() for _ in range(3))
    holed[1000:3000, 0] = np.nan
    dead[4000:, 0] = 60
    clipped[:, 0] = np.minimum(clipped[:, 0], 80)
    for data, systolic in ((holed, truth["systolic"][0]), (dead, truth["systolic"][0]), (clipped, np.nan)):
        found = tcd.features(replace(envelopes, data=data))
        assert found["systolic"][0] == pytest.approx(systolic, rel=0.01, nan_ok=True)
        assert (found["systolic"][1], found["dropout_percent"][1]) == (truth["systolic"][1], 0)
    assert "clipped" in found["notes"][-1]


@pytest.mark.parametrize("flaw", ["gap", "dead", "clipped"])
def test_a_flaw_in_one_probes_audio_is_flagged_in_its_envelope_alone(audio, flaw):
    data = np.tile(audio.data, 2)
    limit = 1.01 * np.abs(data).max()
    span = np.s_[RATE : 2 * RATE + RATE // 2, 0]
    data[span] = {"gap": np.nan, "dead": 0.0, "clipped": np.clip(20 * data[span], -limit, limit)}[flaw]
    with pytest.warns(SubnyqWarning, match="ch0"):
        found = tcd.envelope(Signal(data, RATE)).data
    assert np.isnan(found[102:248, 0]).all()
    assert np.isfinite(found[:90, 0]).mean() > 0.9
    np.testing.assert_array_equal(found[:, 1], tcd.envelope(audio).data[:, 0])


def test_no_flow_between_flagged_points_has_no_figures():
    still = np.where(np.arange(1000) % 100 < 12, np.nan, 0.0)
    assert np.isnan(tcd.features(Signal(still, 100))["std"]).all()
