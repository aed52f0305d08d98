"""`subnyq hil` fails deliberately broken firmware with the right cause, and passes sound firmware on a noisy ADC."""

import re
from pathlib import Path

import numpy as np
import pytest

import subnyq
from hil.broken import FAULTS, edited, in_the_adc, planned_off_by, with_a_real_adc
from subnyq import cli
from subnyq.board.virtual import VirtualBoard
from subnyq.hil.watchdog import Watchdog

# Each fault is tried on its own case. These are tried on the loopback too, and `python -m bench hil` tries them all.
LOOPED = ("pins reversed", "a point late", "a sample repeated", "a gain error")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def causes_only(monkeypatch):
    """Reports, recovery and parsing the firmware take most of a case's time, and play no part in naming a cause."""
    monkeypatch.setattr("subnyq.hil.playing.worst_prdn", lambda *_: 0.0)
    monkeypatch.setattr("subnyq.hil.targets.check_folder", lambda *_, **__: None)
    monkeypatch.setattr("subnyq.hil.runner.write_report", lambda *_, **__: None)


def problems_of_own_case(data, rate, keys, edits):
    """Runs a user's case and returns its problems. It sets no limit, so only the check of the samples can fail it."""
    subnyq.write("signal.npz", subnyq.Signal(data, rate), force=True)
    Path("cases.toml").write_text(f'version = 1\n[[case]]\nsignal = "signal.npz"\n{keys}')
    return subnyq.hil.run("cases.toml", firmware=edited(Path("firmware"), edits)).outcomes[0].problems


@pytest.mark.parametrize(("name", "loopback"), [(name, False) for name in FAULTS] + [(name, True) for name in LOOPED])
def test_the_built_in_suite_names_the_cause_and_no_other(tmp_path, causes_only, name, loopback):
    fault = FAULTS[name]
    folder = (with_a_real_adc if loopback else edited)(tmp_path / "firmware", fault.edits)
    results = subnyq.hil.run(firmware=folder, only=fault.case, loopback=loopback)
    causes = [problem for problem in results.outcomes[0].problems if "over the limit" not in problem]
    assert (results.passed, len(causes)) == (False, 1)
    assert re.search(fault.cause, causes[0])


def test_the_command_fails_reversed_pins_and_keeps_the_evidence(capsys):
    edited(Path("mine"), FAULTS["pins reversed"].edits)
    assert cli.run(["hil", "--firmware", "mine", "--only", "jittered", "--only", "unknown times"]) == 1
    printed = capsys.readouterr().out
    assert "jittered: channels are swapped" in printed
    assert "1 failed, 1 passed" in printed
    assert Path("hil-failures/jittered.html").exists()


@pytest.mark.parametrize("name", ["a point late", "a frame's last sample repeated"])
def test_a_fault_shows_through_the_loopback_though_the_cases_signal_is_too_slow_to_show_it(causes_only, name):
    sine = np.sin(2 * np.pi * np.arange(3000) / 6000)
    problems = problems_of_own_case(sine, 10_000, "ratio = 1\nloopback = true", FAULTS[name].edits)
    assert len(problems) == 1
    assert FAULTS[name].cause in problems[0]


def test_a_tone_that_fits_several_shifts_is_given_the_smallest(causes_only):
    tone = np.sin(2 * np.pi * np.arange(1260) / 63)
    assert "1 grid point too late" in problems_of_own_case(tone, 4000, "", FAULTS["a point late"].edits)[0]


def test_a_delay_of_part_of_a_point_is_not_calibrated_away(causes_only):
    tone = np.sin(np.arange(1000) / 9)
    problems = problems_of_own_case(tone, 4000, "loopback = true", planned_off_by("60"))
    assert "about 60 us too late" in problems[0]


def test_noise_is_given_no_false_cause(causes_only):
    noisy = in_the_adc("import random", "code = read(due_us, channel) + random.getrandbits(7) - 64")
    problems = problems_of_own_case(np.sin(np.arange(1000) / 9), 4000, "loopback = true", noisy)
    assert len(problems) == 1
    assert "the samples are not those of the input" in problems[0]


@pytest.mark.parametrize("name", [None, "pins reversed", "a point late"])
def test_a_codecs_projections_are_checked_too(causes_only, name):
    walks = np.random.default_rng(0).normal(size=(50, 2, 240)).cumsum(axis=2)
    subnyq.eeg.write_codec("eeg.codec", subnyq.eeg.train(walks, measurements=48))
    data = walks[:4].transpose(0, 2, 1).reshape(-1, 2)[:900]
    problems = problems_of_own_case(data, 250, 'codec = "eeg.codec"', FAULTS[name].edits if name else [])
    assert problems == ([FAULTS[name].cause] if name else [])


@pytest.mark.parametrize(
    "errors",
    [{"seed": 2, "gain": 1.02, "offset": 37, "noise": 3, "delay_us": 8}, {"seed": 3, "gain": 1.1}],
    ids=["a poor RP2040", "with a 3.0 V reference"],
)
def test_sound_firmware_passes_on_a_board_with_a_real_adcs_errors(tmp_path, errors):
    folder = with_a_real_adc(tmp_path / "firmware", **errors)
    with VirtualBoard(np.zeros((1, 4)), 1000, fast=True, loopback_s=1.2e-3, source=folder) as board:
        results = subnyq.hil.run(target="board", port=board.port, only=["every point*", "adaptive, *"])
    assert [outcome.problems for outcome in results.outcomes] == [[], [], []]
    assert results.passed


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        (("sampler.py", "finished = self._finished()", "finished = False"), "does not end the run"),
        (("sampler.py", "busy = self._work()", "busy = self._sequence < 1 and self._work()"), "sends no new frame"),
    ],
)
def test_firmware_that_answers_but_never_finishes_fails(monkeypatch, edit, said):
    monkeypatch.setattr("subnyq.hil.targets.Watchdog", lambda _, *rest: Watchdog(2, *rest))
    results = subnyq.hil.run(firmware=edited(Path("mine"), [edit]), only="jittered")
    assert said in results.outcomes[0].problems[0]


def test_firmware_that_does_not_parse_is_refused_with_the_line():
    folder = edited(Path("mine"), [("sampler.py", "from array import array", "from array import")])
    with pytest.raises(subnyq.SubnyqError, match=r"sampler\.py, line 3: "):
        subnyq.hil.run(firmware=folder)


def test_firmware_that_does_not_start_is_refused_with_its_error(monkeypatch):
    monkeypatch.setattr("subnyq.hil.targets.Virtual.timeout", 1.5)
    folder = edited(Path("mine"), [("sampler.py", "from array import array", "import absent")])
    with pytest.raises(subnyq.SubnyqError, match=r"crashed with \w+Error.*absent.*sampler\.py"):
        subnyq.hil.run(firmware=folder)


def test_a_change_that_the_virtual_board_cannot_test_is_pointed_out():
    folder = edited(Path("mine"), [("boards/rp2/__init__.py", "enumerate(pins)", "enumerate(pins[::-1])")])
    with pytest.warns(
        subnyq.SubnyqWarning, match=r"does not run subnyq_fw/boards/rp2/__init__\.py; .*`target='emulated'`"
    ):
        subnyq.hil.run(firmware=folder, only="overload refused")
