"""Presets and cases as people save them, and what each is told of a wrong key."""

from pathlib import Path

import numpy as np
import pytest

import subnyq
from subnyq.board import presets
from subnyq.hil.cases import case_from, read_cases

RELEASED = Path(__file__).parents[1] / "released"
PRESET = 'preset = "eeg"\nrate = 500\n\n[[channels]]\nlabel = "Stirn"\nunit = "µV"\n'
SIGNAL = subnyq.Signal(np.sin(np.arange(100)), 100)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_preset_is_the_same_however_it_was_saved(encoding, newline):
    Path("mine.toml").write_text(PRESET, encoding, newline=newline)
    preset = presets.load("mine.toml")
    assert (preset.rate, preset.labels, preset.channels[0].unit) == (500, ["Stirn", "Cz", "Pz"], "µV")


def test_utf_16_with_no_byte_order_mark_is_named():
    Path("mine.toml").write_text(PRESET, "utf-16-le")
    with pytest.raises(subnyq.SubnyqError, match="UTF-16 with no byte order mark"):
        presets.load("mine.toml")


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*/sensor.toml")), ids=lambda path: path.parent.name)
def test_a_released_preset_loads(path):
    assert presets.load(str(path)).pins == (28, 27)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rate = true", "mine.toml has rate = True; give a positive number"),
        ("rate = 0", "mine.toml has rate = 0; give a positive number"),
        ("rate = inf", "mine.toml has rate = inf; give a positive number"),
        ("rat = 1", "mine.toml has an unknown key 'rat'; use rate"),
        ('doppler = "iq"', "unknown key 'doppler'; use version, preset, rate, scheme, ratio, max_error, max_error_un"),
        ('scheme = "randomly"', "mine.toml has scheme = 'randomly'; give one of .*jittered"),
        ("channels = [26]", r"mine.toml has channels = \[26\]; give each channel as a table"),
        ("channels = [{pin = 26}, {zero_volts = nan}]", "channel 2 of mine.toml has zero_volts = nan; give a number"),
        ('channels = [{pin = "GP26"}]', "channel 1 of mine.toml has pin = 'GP26'; give a pin's number"),
        ('channels = [{label = "a"}]', "channel 1 of mine.toml has no pin"),
        ("channels = [{pin = 26, volts_per_unit = 0}]", "channel 1 of mine.toml has volts_per_unit = 0"),
        ("rate = 100", "mine.toml has no channels"),
        ("version = 99\nlater_key = 1", "mine.toml has format version 99, .*upgrade subnyq"),
    ],
)
def test_a_presets_mistake_is_named_with_what_is_allowed(text, message):
    Path("mine.toml").write_text(text)
    with pytest.raises(subnyq.SubnyqError, match=message):
        presets.load("mine.toml")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("seed = 1.5", "it has seed = 1.5; give a whole number"),
        ("stagger = 1", "it has stagger = 1; give true or false"),
        ("pins = [26, true]", "it has pins = [26, True]; give a number, a name or a list"),
        ("max_prdn = nan", "it has max_prdn = nan; give a number from 0 up"),
        ("codec = 3", "it has codec = 3; give a file's name"),
        ('back-end = "fast"', "back_end is 'fast'; use one of auto, alarm, dma"),
        ("duration = -1", "duration is -1; give a positive number of seconds"),
    ],
)
def test_a_cases_mistake_names_the_file_the_case_and_the_key_and_no_flag(run, line, message):
    subnyq.write("x.wav", SIGNAL)
    Path("cases.toml").write_text(f'version = 1\n[[case]]\nname = "one"\nsignal = "x.wav"\n{line}\n')
    run("hil cases.toml", fails=f"cases.toml, case 'one': {message}")


def test_a_case_takes_the_boards_options_and_an_infinite_limit():
    subnyq.write("x.wav", SIGNAL)
    lines = 'signal = "x.wav"\npins = "GP27"\nseed = 4\nno-linearise = true\nmethod = "spline"\nmax_prdn = inf\n'
    Path("cases.toml").write_text(f"version = 1\n[[case]]\n{lines}", "utf-16")
    (case,) = read_cases(Path("cases.toml"))
    assert (case.name, case.options.pin_numbers, case.options.seed, case.options.linearise) == ("x", (27,), 4, False)
    assert (case.recovery.method, case.limits) == ("spline", {"lost_frames": 0, "prdn": np.inf})


def test_python_may_give_a_case_paths_and_numpy_numbers():
    subnyq.write("x.wav", SIGNAL)
    assert case_from({"signal": Path("x.wav"), "ratio": np.float64(0.25)}, Path()).options.ratio == 0.25
