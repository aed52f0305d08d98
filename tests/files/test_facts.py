"""A recording's facts survive each path between files, and each channel keeps its own."""

import json
import sys
import threading
import warnings
from dataclasses import replace
from pathlib import Path

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info

import subnyq
from subnyq import Marker, Signal, SubnyqError, SubnyqWarning
from subnyq.recovery.metrics import errors_over
from subnyq.recovery.threads import sharing_cores
from subnyq.tcd import simulation
from tests.signals import smooth

X = smooth(10_000, 2)
SIGNAL = Signal(X, 1000, ["L", "R"], ["g", "g"], [Marker(1, "first"), Marker(8, "second")])


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def holed(channels=slice(None)):
    data = X.copy()
    data[3000:5000, channels] = np.nan
    return replace(SIGNAL, data=data)


def lose_a_record(path):
    data = Path(path).read_bytes()
    Path(path).write_bytes(data[: len(data) // 2] + data[len(data) // 2 + 1 :])


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("sample in.npz --ratio 1 -o", "x.snq"),
        ("record --virtual in.npz --fast --ratio 1 -o", "x.snq"),
        *(("recover in.npz -o", f"x.{suffix}") for suffix in ("edf", "bdf", "csv")),
    ],
)
def test_the_probes_frequency_reaches_the_envelope_through_any_file(run, command, name):
    subnyq.write("in.npz", replace(simulation.doppler(simulation.flow(10_000, 1), 10_000, 30), carrier=5e6))
    run(command, name)
    direct, through = (json.loads(run("tcd envelope --iq --json", each).out)["mean_cm_s"] for each in ("in.npz", name))
    assert through == pytest.approx(direct, rel=0.02)
    assert direct != pytest.approx(json.loads(run("tcd envelope --iq --json --probe 2e6", name).out)["mean_cm_s"], 0.5)


def test_a_recording_keeps_the_probe_that_it_was_given():
    subnyq.Board.virtual(SIGNAL, fast=True).record("x.snq", probe=4e6)
    assert subnyq.read("x.snq").carrier == subnyq.recover(subnyq.read_kept("x.snq")).to_signal().carrier == 4e6


@pytest.mark.parametrize("scheme", ["jittered", "adaptive"])
@pytest.mark.parametrize("channels", [slice(None), 1])
def test_missing_samples_are_a_gap_after_sampling_and_recovery(run, scheme, channels):
    subnyq.sample("x.snq", holed(channels), 0.3, scheme)
    printed = run("recover x.snq -o x.edf").err
    assert ("1 gap(s), 2 s in all, filled" in printed, "too sparsely" in printed) == (True, False)
    assert subnyq.read("x.edf").about.gaps == subnyq.read("x.snq").about.gaps == [(3, "gap", 2)]


@pytest.mark.parametrize("sidecar", [True, False])
@pytest.mark.parametrize("rate", [1000, 2500])
def test_a_hole_in_a_table_is_a_gap_at_any_output_rate(run, sidecar, rate):
    subnyq.write("in.csv", holed())
    if not sidecar:
        Path("in.csv.json").unlink()
    run(f"recover in.csv --rate {rate} --method spline -o x.npz")
    assert subnyq.read("x.npz").about.gaps == [(pytest.approx(3, abs=1e-3), "gap", pytest.approx(2, abs=2e-3))]


def test_an_export_keeps_its_gaps_and_markers_and_reads_back(run):
    subnyq.sample("x.snq", Signal(smooth(40_000, 2), 1000, markers=SIGNAL.markers), 0.3)
    lose_a_record("x.snq")
    assert "listed in kept.csv.json" in run("export x.snq -o kept.csv").err
    with warnings.catch_warnings(action="ignore"):
        kept, table = subnyq.read_kept("x.snq"), subnyq.read("kept.csv")
    assert (table.about, len(table.about.gaps)) == (kept.about, 1)
    np.testing.assert_allclose(table.data, np.concatenate(list(kept.grid())), rtol=1e-12)


def test_a_gap_in_a_good_capture_is_not_blamed_on_the_ratio(run):
    subnyq.sample("x.snq", Signal(smooth(10_000), 1000), 0.5)
    data = Path("x.snq").read_bytes()
    Path("x.snq").write_bytes(data[: len(data) // 2] + data[len(data) * 7 // 10 :])  # which loses a fifth
    printed = run("recover x.snq -o x.npz").err
    assert "lies in its gaps" in printed
    assert "ratio" not in printed


def test_each_channel_of_a_table_has_its_own_scheme(run):
    data = np.random.default_rng(0).normal(size=(8000, 2))
    data[np.arange(8000) % 4 > 0, 0] = np.nan
    for order in ([0, 1], [1, 0]):
        table = Signal(data[:, order], 8000, np.array(["thin", "full"])[order])
        with pytest.warns(SubnyqWarning, match="in thin, uniform sampling cannot show what lies above 1000 Hz"):
            found = subnyq.spectrum(table)
        assert np.isnan(found.density[found.frequencies > 1000]).any(axis=0).tolist() == [at == 0 for at in order]
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert subnyq.recover_file("x.npz", table, method="linear", force=True).uniform
            subnyq.tcd.envelope(table)
        assert any("sampling of thin is uniform" in str(each.message) for each in caught)


def test_a_users_annotation_named_gap_is_no_gap():
    x = np.sin(np.arange(4000.0)) * np.where(np.arange(4000) < 2000, 0.01, 1)
    notes = [edfio.EdfAnnotation(2, 2, "gap")]
    edfio.Edf([edfio.EdfSignal(x, 1000)], annotations=notes).write("theirs.edf")
    subnyq.write("ours.edf", subnyq.read("theirs.edf"))
    subnyq.sample("ours.snq", "theirs.edf", ratio=1)
    for name in ("theirs.edf", "ours.edf", "ours.snq"):
        found = subnyq.spectrum(name, 10)
        assert 10 * found.density.sum() == pytest.approx(x.var(), rel=0.05)
        assert subnyq.read(name).markers == ((2, "gap", 2),)


def test_compare_matches_channels_by_label_and_converts_units(run):
    other = Signal(1000 * X[:, ::-1], 1000, ["R", "L"], ["mg", "mg"])
    with pytest.warns(SubnyqWarning, match="compared in g"):
        assert subnyq.compare(SIGNAL, other)["prdn"].max() < 1e-9
    subnyq.write("a.npz", SIGNAL)
    subnyq.write("b.npz", other)
    printed = run("compare a.npz b.npz --json")
    assert (max(json.loads(printed.out)["prdn"]) < 1e-9, "mg" in printed.err) == (True, True)
    with pytest.warns(SubnyqWarning, match="may mean nothing"):
        subnyq.compare(SIGNAL, replace(SIGNAL, units=["V", "V"]))
    with pytest.warns(SubnyqWarning, match="L is in only one"):
        assert subnyq.compare(SIGNAL, Signal(X[:, 1], 1000, ["R"]))["prdn"].tolist() == [0]
    with pytest.warns(SubnyqWarning, match="labels differ"):
        subnyq.compare(SIGNAL, replace(SIGNAL, labels=["x", "y"]))
    with pytest.raises(SubnyqError, match="same `channels`"):
        subnyq.compare(SIGNAL, replace(SIGNAL, labels=["R", "y"]))


def test_compare_takes_arrays_signals_recoveries_and_paths_alike():
    subnyq.write("in.npz", SIGNAL)
    subnyq.sample("x.snq", "in.npz", 0.3)
    result = subnyq.recover(kept := subnyq.read_kept("x.snq"))
    expected = 100 * np.linalg.norm(X - result.data, axis=0) / np.linalg.norm(X - X.mean(axis=0), axis=0)
    for reference in (X, SIGNAL, SIGNAL.to_pandas(), "in.npz"):
        for recovered in (result.data, result, result.to_signal().to_pandas()[["R", "L"]], kept, Path("x.snq")):
            if reference is X and hasattr(recovered, "iloc"):
                continue  # an array has no labels to match
            np.testing.assert_allclose(subnyq.compare(reference, recovered)["prdn"], expected)


@given(st.integers(3, 200), st.lists(st.integers(0, 200), max_size=4), st.sampled_from([0, 1e9]))
def test_the_figures_do_not_depend_on_the_pieces(length, cuts, offset):
    x, noise = np.random.default_rng(length).normal(size=(2, length, 1))
    x, y = x + offset, x + offset + noise
    pieces = zip(*(np.split(each, sorted({cut % length for cut in cuts} - {0})) for each in (x, y)), strict=True)
    error = x - y
    rms = np.sqrt(np.mean(error**2))
    expected = [100 * np.corrcoef(x.T, y.T)[0, 1], 100 * rms / np.sqrt(np.mean(x**2)), 100 * rms / x.std(), rms]
    found = np.ravel(list(errors_over(pieces).values()))
    np.testing.assert_allclose(found, [*expected, np.abs(error).max()], rtol=1e-5, atol=1e-4 * bool(offset))


def test_a_report_matches_its_reference_as_compare_does():
    subnyq.sample("x.snq", SIGNAL, 1)
    with pytest.warns(SubnyqWarning, match="compared in g"):
        subnyq.report("x.html", "x.snq", reference=Signal(1000 * X[:, ::-1], 1000, ["R", "L"], ["mg", "mg"]))
    assert Path("x.html").read_text("utf-8").count("<td>100</td>") == 2  # each channel's CC


def test_a_recovery_is_not_taken_for_the_truth(run):
    subnyq.sample("x.snq", SIGNAL, 0.3)
    run("evaluate x.snq", fails="not recorded at the full rate")
    run("recover x.snq -o x.edf")
    assert "is itself a recovery" in run("evaluate x.edf --ratios 0.5 --methods linear --schemes uniform").err
    assert "is itself a recovery" in run("learn x.edf -o x.profile").err
    assert "this is a recovery" in run("spectrum x.edf").err


def test_a_played_file_is_converted_to_the_presets_unit():
    played = replace(SIGNAL, data=X / np.abs(X).max() * 20, units=["m/s²", "cm/s"])
    with pytest.warns(SubnyqWarning, match="R is in cm/s"):
        subnyq.Board.virtual(played, fast=True).record("x.snq", preset="adxl322", ratio=1)
    recorded = subnyq.read("x.snq")
    assert recorded.units == ("g", "cm/s")
    np.testing.assert_allclose(recorded.data[:, 0], played.data[:, 0] / 9.80665, atol=0.002)


def test_a_played_files_markers_repeat_with_it_and_end_with_the_recording():
    subnyq.Board.virtual(SIGNAL, fast=True).record("long.snq", duration=22)
    assert [marker.time for marker in subnyq.read_kept("long.snq").markers] == [1, 8, 11, 18, 21]
    board = subnyq.Board.virtual(SIGNAL)
    board.record("short.snq", progress=lambda done, _: done > 1100 and board.stop())
    assert subnyq.read_kept("short.snq").markers == ((1, "first", 0),)


def test_a_marker_set_after_the_board_has_finished_reaches_the_recovered_file():
    board = subnyq.Board.virtual(SIGNAL, fast=True)
    for piece in board.stream("x.snq", recover="x.npz", method="linear"):
        if piece.start + len(piece.data) == len(X):
            board.mark("late")
    assert [marker.text for marker in subnyq.read("x.npz").markers] == ["first", "second", "late"]


@pytest.mark.parametrize("pins", [27, "27", "GP27", [27]])
def test_one_pin_may_be_given_alone(pins):
    subnyq.Board.virtual(SIGNAL, fast=True).record("x.snq", pins=pins, duration=0.1)
    assert subnyq.capture.file.Capture(Path("x.snq")).header.source["pins"] == [27]


def test_sample_does_not_replace_its_own_input():
    subnyq.sample("x.snq", SIGNAL)
    with pytest.raises(SubnyqError, match="already an input"):
        subnyq.sample("x.snq", "x.snq", force=True)


def test_a_channel_with_no_samples_can_be_left_out_as_the_error_advises(run):
    subnyq.sample("x.snq", replace(SIGNAL, data=X * [np.nan, 1]))
    run("recover x.snq -o x.npz", fails="leave it out")
    run("recover x.snq --channels R -o x.npz")
    np.testing.assert_array_equal(subnyq.read("x.npz").data, subnyq.read("x.snq", channels=["R"]).data)
    assert subnyq.read("x.npz").labels == ("R",)


def test_recoveries_that_overlap_leave_the_process_as_they_found_it():
    def state():
        return sys.getswitchinterval(), [each["num_threads"] for each in threadpool_info()]

    def second():
        with sharing_cores():
            entered.set()
            first_left.wait(10)

    subnyq.recover([0, 3], [1, 2], 5)  # loads the libraries
    entered, first_left, thread = threading.Event(), threading.Event(), threading.Thread(target=second)
    before = state()
    with sharing_cores():
        thread.start()
        entered.wait(10)
        assert state() != before
    first_left.set()
    thread.join()
    assert state() == before
