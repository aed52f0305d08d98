"""The brain-computer interface: its features, its evaluation and its classifier."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import subnyq
from subnyq import Marker, Signal, tcd
from subnyq.model.signal import select
from subnyq.tcd import bci_features, discriminant, simulation
from subnyq.tcd.classifier import Decider

QUICK = {"runs": 3, "shuffles": 10}
CLASSIFIER = tcd.Classifier("word", 45.0, offsets_s=(0.0,), chosen=np.array([0]), weights=np.ones(1), bias=0.0)


@pytest.fixture(scope="module")
def session():
    return simulation.mental_tasks(effect=0.12, rate=20)


def test_shuffled_labels_get_only_a_valid_p(run, data):
    printed = run("tcd bci --runs 5 --shuffles 30 --json", data / "faults/null_labels.npz").out
    for found in json.loads(printed)["tasks"].values():
        assert [key for key in found if key.endswith("_p") or "_p_" in key] == ["permutation_p"]
        assert found["permutation_p"] > 0.05


def test_the_forty_features_are_table_1():
    time = np.arange(450) / 10
    features = dict(
        zip(
            bci_features.feature_names(45),
            bci_features.state_features(np.column_stack([1 + time, 3 - 2 * time]), 10),
            strict=True,
        )
    )
    assert len(features) == 40
    expected = {
        "LM 0-15 s": 8.45,
        "RS 30-45 s": -2,
        "DS 0-45 s": 3,
        "CC 15-30 s": -1,
        "DM 0-15 s": 20.35,
        "LSD 0-15 s": 15 / 12**0.5,
    }
    assert {name: features[name] for name in expected} == pytest.approx(expected, rel=1e-3)


def test_selection_takes_the_best_feature_and_then_the_least_correlated():
    random, active = np.random.default_rng(0), np.arange(200) < 100
    best = 3 * active + random.normal(size=200)
    features = np.column_stack([best + random.normal(size=200), best, 0.5 * active + random.normal(size=200)])
    assert discriminant.select_features(features, active, 2) == [1, 2]


def test_selection_inside_the_folds_finds_nothing_in_noise():
    noise = np.random.default_rng(0).normal(size=(20, 40, 40))
    assert 44 < np.mean([discriminant.cross_validate(x, np.arange(40) < 20, 3, 2, 0)[0] for x in noise]) < 56


def test_the_simulated_protocol_separates_both_tasks_and_passes_its_controls(session):
    result = tcd.bci(select(session, (0, 1)), respiration=session.data[:, 2], **QUICK)
    assert result["length_s"] == 45
    for found in result["tasks"].values():
        accuracy = {name: condition["accuracy"] for name, condition in found["conditions"].items()}
        assert found["states"] == {"active": 20, "rest": 40}
        assert accuracy["3 features"] > 85 > 70 > max(accuracy["respiration"], accuracy["shuffled labels"])
        assert found["permutation_p"] == 1 / 11
    assert next(iter(result["tasks"]["word"]["conditions"]["1 feature"]["chosen"])).startswith("DM")


def test_a_saved_classifier_decides_a_new_session_causally(session, tmp_path):
    tcd.write_classifier(tmp_path / "c", tcd.train_classifier(session, "word"))
    classifier, fresh = tcd.read_classifier(tmp_path / "c"), select(simulation.mental_tasks(0.12, 1, 20), (0, 1))
    decisions = tcd.decide(classifier, fresh)
    assert (
        np.mean([d.state == m.text for d, m in zip(decisions, fresh.markers, strict=True) if m.text != "rotation"])
        > 0.85
    )
    decider = Decider(classifier, fresh.rate)
    streamed = [
        decision for piece in np.array_split(fresh.data[:18_000], 77) for decision in decider.push(piece, fresh.markers)
    ]
    assert [d.score for d in streamed] == pytest.approx([d.score for d in decisions[:20]], abs=0.05)


def test_markers_from_any_source_and_a_running_board_agree(run, session):
    codes = np.zeros(len(session.data))
    codes[::900] = [1 if marker.text == "rest" else 2 for marker in session.markers]
    subnyq.write("s.edf", session)
    subnyq.write("t.npz", Signal(np.column_stack([session.data[:, :2], codes]), 20, ["L", "R", "T"]))
    Path("e.csv").write_text(
        "onset;label\n" + "".join(f"{m.time:.1f};{m.text}\n".replace(".", ",") for m in session.markers)
    )
    quick = "--runs 2 --shuffles 2 --json"
    annotated = json.loads(run(f"tcd bci s.edf {quick} --save c --task word --plot b.png -o b.csv").out)["tasks"]
    listed = json.loads(run(f"tcd bci t.npz --channels L,R --events e.csv {quick}").out)["tasks"]
    assert listed["word"]["conditions"]["1 feature"] == annotated["word"]["conditions"]["1 feature"]
    assert json.loads(run(f"tcd bci t.npz --trigger T --rest 1 {quick}").out)["tasks"]["2"]["states"]["active"] == 40
    offline = json.loads(run("tcd decide s.edf --classifier c --json --plot d.png").out)[:6]
    live = run(
        "record --virtual s.edf --channels 2 --fast --duration 270 --scheme jittered --classifier c -o x.snq"
    ).out
    assert [line.split()[2] for line in live.splitlines() if "score" in line] == [d["state"] for d in offline]


def test_what_the_interface_lacks_is_named(session):
    for signal, cause in [
        (select(session, [0]), "two channels"),
        (replace(session, markers=[]), "no markers"),
        (replace(session, markers=session.markers[:6]), "too few states"),
        (replace(session, markers=[*session.markers, Marker(3590, "word")]), "past the end"),
    ]:
        with pytest.raises(subnyq.SubnyqError, match=cause):
            tcd.bci(signal, length_s=45, **QUICK)


def test_a_real_export_has_its_labels_markers_and_pulsatility(data):
    signal = subnyq.read(data / "tcd/ftcd_b.exp")
    assert (signal.rate, signal.labels[0], signal.units[:2], len(signal.markers)) == (
        100,
        "MCA L To Probe Env",
        ("cm/s",) * 2,
        13,
    )
    assert np.diff([marker.time for marker in signal.markers]) == pytest.approx(66.29, abs=0.3)
    assert tcd.features(signal)["pulsatility_index"] == pytest.approx(
        np.median(signal.data[:, [3, 5]], axis=0), rel=0.1
    )
    assert "before each marker" in tcd.bci(signal, **QUICK)["design"]


def test_a_message_names_a_parameter_in_python_and_its_flag_in_the_command(run, session):
    with pytest.raises(subnyq.SubnyqError, match="give a `length_s` of"):
        tcd.bci(session, length_s=1)
    subnyq.write("marked.npz", session)
    run("tcd bci marked.npz --length 1", fails="give a --length of")

    subnyq.write("bare.npz", replace(session, markers=[]))
    tcd.write_classifier("c", CLASSIFIER)
    run("tcd bci bare.npz", fails="with --trigger, or give an --events file")
    run("tcd decide bare.npz --classifier c", fails="give --trigger, --events or --every")
    run("tcd decide bare.npz --classifier c --every 0", fails="every 0 s")


@pytest.mark.parametrize(
    "damage",
    [
        {"chosen": np.array([40])},
        {"chosen": np.array([-1])},
        {"chosen": np.array([0.5])},
        {"chosen": np.array([], int), "weights": np.array([])},
        {"weights": np.ones(2)},
        {"length_s": 1.0},
        {"bias": np.nan},
    ],
)
def test_a_classifier_that_could_not_have_been_trained_is_refused(tmp_path, damage):
    tcd.write_classifier(tmp_path / "c", replace(CLASSIFIER, **damage))
    with pytest.raises(subnyq.SubnyqError, match="is damaged"):
        tcd.read_classifier(tmp_path / "c")
