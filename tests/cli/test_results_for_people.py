"""Results that can be used as they come: paired channels, flat tables, round rates, honest pages and labelled plots."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.signal import butter, csd, sosfilt, welch

import subnyq
from subnyq.codec.passband import passbands
from subnyq.recovery.rival import SlowerAdc
from tests.signals import smooth


def low_passed(points, edge, channels=1, order=2):
    noise = np.random.default_rng(0).normal(size=(points, channels))
    return sosfilt(butter(order, edge, output="sos"), noise, axis=0)


@pytest.fixture
def figures(monkeypatch):
    """Each figure that would be saved."""
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **_: (drawn.append(figure), Path(path).touch()))
    return drawn


def test_a_dwl_export_is_compared_with_its_recording_through_a_preset(run, data):
    lines = (data / "tcd/ftcd_a.exp").read_bytes().splitlines(keepends=True)
    Path("a.exp").write_bytes(b"".join(lines[:2000]))
    run("record --virtual a.exp --fast --preset tcd-envelope --ratio 1 -o a.snq --recover a.edf")
    found = json.loads(run("compare --json a.exp a.edf").out)
    assert found["channels"] == ["MCA L To Probe Env", "MCA R To Probe Env."]
    assert max(found["prdn"]) < 1


def test_channels_under_other_labels_are_paired_by_likeness_or_refused(run):
    data = low_passed(3000, 0.2, 5) + 1e6
    data[:, 0] = data[:, 3] + 0.3 * (data[:, 0] - 1e6)  # much like the right one
    data[:, 2] = 7
    reference = subnyq.Signal(data, 100, list("abcde"))
    part = data[:, [3, 1]].copy()
    part[100:200, 0] = np.nan
    with pytest.warns(subnyq.SubnyqWarning, match="X, Y is compared with the most like it: d, b"):
        assert subnyq.compare(reference, subnyq.Signal(part, 100, list("XY")))["prdn"].tolist() == [0, 0]
    for unlike in (data[::-1, [3, 1]], data[:, [1, 1]]):
        with pytest.raises(subnyq.SubnyqError, match="the same `channels`"):
            subnyq.compare(reference, subnyq.Signal(unlike, 100, list("XY")))
    subnyq.write("whole.npz", reference)
    subnyq.sample("x.snq", subnyq.Signal(data[:, [3, 1]], 100, list("XY")), 1)
    run("report x.snq --reference whole.npz -o x.html")
    measured = re.search(r"Measured error</dt><dd>(\S+)% on X, (\S+)% on Y", Path("x.html").read_text("utf-8"))
    assert max(map(float, measured.groups())) < 1


def test_a_data_frame_of_events_is_the_commands_table(run):
    data = 0.01 * np.random.default_rng(0).standard_normal((6000, 2))
    for start in (1000, 4000):
        data[start : start + 300] += np.sin(np.arange(300) / 3)[:, None]
    subnyq.write("in.npz", subnyq.Signal(data, 1000, ["A-P", "S-I"], ["g", ""], [subnyq.Marker(3.5, "water")]))
    run("events in.npz -o events.csv")
    found = subnyq.events("in.npz")
    frame = pd.DataFrame(found)
    table = pd.read_csv("events.csv")
    assert list(frame) == list(table)
    numbers = table.select_dtypes(float).columns.drop("notes")
    assert {"start_s", "marker_s", "A-P rms (g)", "S-I peak_high"} <= set(numbers)
    pd.testing.assert_frame_equal(frame[numbers], table[numbers], rtol=1e-5)
    last = found[1]
    assert (last.start, last.marker.text, last.rms[0], last.incomplete, "in.npz") == tuple(
        frame.loc[1, ["start_s", "marker", "A-P rms (g)", "incomplete", "file"]]
    )


@pytest.mark.parametrize(("rate", "target"), [(10_000, 8), (44_100, 15), (997.3, 5)])
def test_a_slower_adc_is_advised_at_a_round_rate_that_meets_the_target(run, rate, target):
    data = low_passed(4000, 0.07, order=8)
    subnyq.write("in.npz", subnyq.Signal(data, rate))
    found = subnyq.evaluate(
        "in.npz", target, minimise="conversions", ratios=[0.101, 0.3], schemes=["adaptive"], methods=["linear"]
    )
    advice = found.advice
    assert advice.scheme == "slower-adc"
    assert advice.rate_hz == float(f"{advice.rate_hz:.2g}")
    assert f"--rate {advice.rate_hz:.0f} " in advice.commands[0]
    assert SlowerAdc(data).prdn(advice.rate_hz / rate)[0] == pytest.approx(advice.prdn)
    assert advice.prdn <= target


@pytest.mark.parametrize(("rate", "shown"), [(99.9873, "--rate 100 "), (1e6, "--rate 1000000 "), (5e6, "other hard")])
def test_evaluate_gives_a_rate_that_a_board_takes_and_writes_no_file(run, rate, shown):
    subnyq.write("in.npz", subnyq.Signal(low_passed(1000, 0.9), rate))
    assert shown in run("evaluate in.npz --target-prdn 1 --ratios 0.5 --schemes jittered --methods linear").out
    assert [path.name for path in Path().iterdir()] == ["in.npz"]


def test_a_codecs_stated_band_is_what_comes_back_of_a_recording(run):
    data = low_passed(24_000, 0.1, 2)
    subnyq.write("in.npz", subnyq.Signal(data, 250))
    trained = run("eeg train in.npz --ratio 10 -o x.codec").out
    [(low, high)] = passbands(subnyq.eeg.read_codec("x.codec"), 250)
    said = f"passes 0 to {high:.3g} Hz"
    assert low == 0 and said in trained
    for command in (
        "eeg compress in.npz --codec x.codec -o x.snq",
        "eeg recover x.snq -o a.npz",
        "recover x.snq -o b.npz",
        "compare in.npz x.snq",
        "info x.snq",
        "record --virtual in.npz --fast --duration 2 --codec x.codec -o y.snq",
    ):
        assert said in run(command).out, command
    run("report y.snq -o y.html")
    assert re.search(f'class="doubtful">.*{said}', Path("y.html").read_text("utf-8"))
    frequencies, cross = csd(data[:, 0], subnyq.read("a.npz").data[:, 0], 250, nperseg=250)
    gains = cross.real / welch(data[:, 0], 250, nperseg=250)[1]
    assert frequencies[np.argmax(gains < np.sqrt(0.5))] == pytest.approx(high, abs=1.5)


def test_the_ten_to_one_codec_of_real_eeg_is_a_30_hz_low_pass(run, data):
    assert "passes 0 to 30 Hz" in run("eeg train --ratio 10 -o x.codec", data / "eeg/p300_s1.mat").out


@pytest.mark.parametrize(("noise", "green"), [(0, True), (0.3, False)])
def test_a_reports_box_is_green_only_for_a_small_error(run, noise, green):
    clean = smooth(3000).ravel()
    data = clean / clean.std() + noise * np.random.default_rng(0).standard_normal(3000)
    subnyq.sample("x.snq", subnyq.Signal(data, 1000), 0.5, "jittered")
    subnyq.report("x.html", "x.snq")
    box = re.search(r'<div id="verdict".*?</div>', Path("x.html").read_text("utf-8"))[0]
    estimated = float(re.search(r"Estimated error</dt><dd>([\d.]+)%", box)[1])
    assert estimated < 10 if green else 15 < estimated < 35
    assert ("doubtful" not in box) == ("Warnings</dt><dd>None" in box) == ("over 10%" not in box) == green


def test_a_spectrum_takes_a_unit_and_a_range_to_draw(run, figures):
    time = np.arange(8000) / 4000
    data = 100 * np.sin(2 * np.pi * 50 * time) + np.sin(2 * np.pi * 700 * time) + 0.1 * low_passed(8000, 0.9)[:, 0]
    subnyq.write("in.npz", subnyq.Signal(data, 4000))
    assert "g²/Hz" in run("spectrum in.npz --unit g --plot a.png --plot-range 500,900").out
    found = subnyq.spectrum("in.npz", unit="g", plot="b.png", plot_range=(500, 900))
    assert found.units == ("g²/Hz",) and found.frequencies[-1] == 2000
    assert len(figures) == 2
    for [plot] in (figure.axes for figure in figures):
        assert plot.get_xlim() == (500, 900)
        assert "g²/Hz" in plot.get_ylabel()
        assert [round(float(text.get_text())) for text in plot.texts] == [700]
        assert plot.get_ylim()[1] < 1  # scaled to what is shown, without the strong tone
    run("spectrum in.npz --plot-range 500,900", fails="add --plot")
    run("spectrum in.npz --plot c.png --plot-range 900,500", fails="the lower first")
    run("spectrum in.npz --plot c.png --plot-range 3000,4000", fails="goes to 2000 Hz")
    with pytest.warns(subnyq.SubnyqWarning, match="the unit g is not used"):
        assert subnyq.spectrum(subnyq.Signal(data, 4000, units=["V"]), unit="g").units == ("V²/Hz",)


@pytest.mark.parametrize(("unit", "shown"), [("g", "g"), (None, "file's unit")])
def test_every_axis_of_a_trend_says_what_it_is_in(run, figures, unit, shown):
    subnyq.measure([subnyq.Signal(low_passed(4000, 0.5), 4000)] * 2, unit=unit, plot="x.png")
    labels = {plot.get_title(): plot.get_ylabel() for plot in figures[0].axes}
    assert labels["rms"] == labels["band_100_1000_hz"] == shown
    assert all(labels.values())
    assert [plot.get_xlabel() for plot in figures[0].axes[-2:]] == ["recording"] * 2
