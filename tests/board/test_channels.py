"""`channels` as labels: of a preset, of the pins and of a played file."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import subnyq
from subnyq.board.virtual import VirtualBoard
from subnyq.capture.file import Capture
from subnyq.hil.cases import case_from


@pytest.fixture(scope="module")
def port():
    """The host knows only its port, as it would a real board's."""
    with VirtualBoard(np.tile([[1000, 2000], [1010, 2010]], (50, 1)), 4000, fast=True) as board:
        yield board.port


def played(labels, rate=4000):
    """Each channel rests at its own level: 0.25, 0.5 and so on."""
    data = 0.25 * np.arange(1, len(labels) + 1) + 0.01 * np.sin(np.arange(200) / 5)[:, None]
    return subnyq.Signal(data, rate, list(labels))


def recorded(path="x.snq"):
    header = Capture(Path(path)).header
    return [channel.label for channel in header.channels], list(header.source["pins"])


def levels(path="x.snq"):
    return [round(float(np.mean(values)), 2) for values in subnyq.read_kept(path).values]


@pytest.mark.parametrize(
    ("options", "labels", "pins"),
    [
        ("--preset adxl335 --channels Z,x", ["Z", "X"], [28, 26]),
        ("--preset adxl335 --channels 0,2", ["X", "Z"], [26, 28]),
        ("--preset adxl335 --channels Z --pins 27", ["Z"], [27]),
        ("--preset adxl335 --channels 2", ["X", "Y"], [26, 27]),
        ("--channels GP28,GP26", ["GP28", "GP26"], [28, 26]),
        ("--channels GP28 --pins 27,28", ["GP28"], [28]),
        ("--channels throat,chest --pins 28,27", ["throat", "chest"], [28, 27]),
    ],
)
def test_labels_choose_a_boards_channels_and_pins(run, port, options, labels, pins):
    run(f"record --rate 4000 --duration 0.02 --scheme jittered -o x.snq {options} --port", port)
    assert recorded() == (labels, pins)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--channels Z", "add the --preset"),
        ("--channels a,b --pins 26", "one new label for each of --pins"),
        ("--channels a,a --pins 26,27", "twice"),
        ("--preset adxl335 --channels W", "X, Y, Z"),
        ("--preset adxl335 --channels X,x", "twice"),
        ("--preset adxl335 --channels Z --pins 26,27,28", "one pin for each"),
        ("--channels a,b,c,d,e", "1 to 4"),
    ],
)
def test_labels_that_choose_nothing_are_refused(run, port, options, cause):
    run(f"record --rate 4000 --duration 0.02 -o x.snq {options} --port", port, fails=cause)


@pytest.mark.parametrize(
    ("own", "options", "labels", "pins", "means"),
    [
        ("abc", "--channels c,a", ["c", "a"], [26, 27], [0.75, 0.25]),
        ("abc", "--channels 2", ["a", "b"], [26, 27], [0.25, 0.5]),
        ("abc", "--channels throat --pins 28", ["throat"], [28], [0.25]),
        ("abc", "--preset adxl335 --channels Z,Y", ["Z", "Y"], [28, 27], [0.75, 0.5]),
        ("abc", "--preset adxl335 --channels c", ["X"], [26], [0.75]),
        ("a", "--preset adxl335 --channels Z", ["Z"], [28], [0.25]),
        ("ZYX", "--preset adxl335 --channels Z", ["Z"], [28], [0.25]),
        ("ZaYX", "--preset adxl335", ["X", "Y", "Z"], [26, 27, 28], [1.0, 0.75, 0.25]),
    ],
)
def test_labels_choose_what_a_virtual_board_plays(run, own, options, labels, pins, means):
    subnyq.write("in.npz", played(own))
    run(f"record --virtual in.npz --fast --scheme jittered -o x.snq {options}")
    assert recorded() == (labels, pins)
    assert levels() == means


def test_python_and_a_case_take_labels_too(run):
    subnyq.Board.virtual(played("abc"), fast=True).record("x.snq", preset="adxl335", channels="Y")
    assert (*recorded(), levels()) == (["Y"], [27], [0.5])
    case = case_from({"signal": played("abc"), "preset": "adxl335", "channels": "Z, X"}, Path())
    assert (case.options.channels, case.signal.labels) == (("Z", "X"), ("c", "a"))


def test_a_file_with_too_few_channels_names_the_option(run):
    subnyq.write("in.npz", played("ab"))
    run("record --virtual in.npz --preset adxl335 -o x.snq", fails="--channels 2")
    run("record --virtual in.npz --preset adxl335 --channels Z -o x.snq", fails="a, b")


@pytest.mark.parametrize(("own", "asked", "grid", "told"), [(8000, None, 8000, True), (8000, 4000, 4000, False)])
def test_a_files_rate_does_not_replace_a_presets_in_silence(run, own, asked, grid, told):
    with warnings.catch_warnings(record=True, action="always") as caught:
        done = subnyq.Board.virtual(played("abc", own), fast=True).record("x.snq", preset="adxl335", rate=asked)
    assert done.rate == grid
    assert any("the file's 8000 Hz, not the preset's 4000 Hz" in str(each.message) for each in caught) == told
