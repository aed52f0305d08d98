import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer

import subnyq
from subnyq import cli
from subnyq.board import transport, virtual
from subnyq.vibration.simulation import swallow
from tests.signals import prdn, smooth


@pytest.fixture
def original(run):
    signal = subnyq.Signal(3 + smooth(6000, 2), 5000, ["A-P", "S-I"], ["g", "g"], [subnyq.Marker(0.5, "go")])
    subnyq.write("in.wav", signal)
    return signal


def test_a_real_swallow_is_recorded_recovered_and_compared(run, data):
    wav = data / "swallow/fluid_1.wav"
    run("record --scheme jittered --ratio 0.5 -o x.snq --virtual", wav)
    for method, least in (("auto", 99), ("mp", 94)):
        run(f"recover x.snq --method {method} -o {method}.wav")
        assert json.loads(run("compare --json", wav, f"{method}.wav").out)["cc"][0] >= least


@pytest.mark.parametrize("interpreter", ["micropython", "cpython"])
def test_recording_keeps_length_rate_units_and_markers(run, original, interpreter, monkeypatch):
    if interpreter == "cpython":
        monkeypatch.setattr(virtual, "micropython_command", lambda *_: None)
    elif virtual.micropython_command() is None:
        pytest.skip("the MicroPython unix port is not installed")
    printed = run("record --virtual in.wav --fast --stagger -o x.snq --recover live.npz")
    assert interpreter in printed.out
    assert printed.err == ""
    result = subnyq.read("live.npz")
    assert (result.rate, result.labels, result.units, result.markers) == (
        5000,
        original.labels,
        original.units,
        original.markers,
    )
    assert prdn(original.data, result.data) < 2
    np.testing.assert_array_equal(result.data, subnyq.read("x.snq").data)
    facts = json.loads(run("info x.snq --json").out)
    assert (facts["samples"], facts["measured_rate_hz"], facts["gaps"]) == (6000, 5000, [])


def test_recovery_estimates_its_error_and_warns_when_it_is_large(run, original):
    subnyq.write("noise.wav", subnyq.Signal(np.random.default_rng(0).normal(size=4000), 100))
    run("sample noise.wav -o noise.snq")
    assert "about the mean" in run("recover noise.snq -o noise.csv").err
    noisy = original.data + 0.05 * np.random.default_rng(1).normal(size=original.data.shape)
    subnyq.write("noisy.wav", subnyq.Signal(noisy, 100, original.labels))
    shares = []
    for seed in range(8):
        run(f"sample noisy.wav --scheme jittered --ratio 0.2 --channels A-P --seed {seed} -o {seed}.snq")
        printed = run(f"recover {seed}.snq -o {seed}.mat --std std{seed}.npy")
        actual = prdn(noisy[:, :1], subnyq.read(f"{seed}.mat").data)
        shares.append(float(printed.out.split("A-P ")[1].strip("%\n")) / actual)
        assert printed.err == ""
    assert 0.8 < np.mean(shares) < 1.25
    assert 0.65 < min(shares) <= max(shares) < 1.3
    assert np.mean(np.load("std0.npy") == 0) == pytest.approx(0.2, abs=0.01)


def test_a_profile_from_another_rate_is_refused(run, original):
    run("learn in.wav --rate 4000 -o p.profile")
    run("sample in.wav -o x.snq")
    run("recover x.snq --profile p.profile -o x.wav", fails="learned at 4000 Hz")
    run("recover x.snq --profile in.wav -o x.wav", fails="not a profile")


def test_evaluate_names_a_ratio_that_really_meets_the_target(run, original):
    found = json.loads(run("evaluate in.wav --target-prdn 3 --ratios 0.1,0.3,0.6 --methods auto --json -o c.png").out)
    assert found["best"]["ratio"] == 0.3
    assert Path(found["plot"]).stat().st_size > 10_000
    run(found["commands"][0].removeprefix("subnyq ") + " --virtual in.wav --fast")
    assert prdn(original.data, subnyq.read("x.snq").data) < 3


def test_evaluate_advises_a_slower_adc_for_a_steady_signal_and_the_adaptive_scheme_for_events(run, original):
    subnyq.write(
        "in.wav", subnyq.Signal(smooth(6000) + 0.03 * np.random.default_rng(0).normal(size=6000), 5000), force=True
    )
    line = "--target-prdn 5 --minimise conversions --ratios 0.1,0.2,0.3,0.5 --methods auto --schemes jittered,adaptive"
    advice = json.loads(run(f"evaluate in.wav {line} --json").out)["advice"]
    assert (advice["scheme"], advice["rate_hz"]) == ("slower-adc", advice["ratio"] * original.rate)
    assert f"corner is at {advice['rate_hz'] / 2:g} Hz" in run(f"evaluate in.wav {line}").out
    subnyq.write("events.wav", swallow())
    assert json.loads(run(f"evaluate events.wav {line} --json").out)["advice"]["scheme"] == "adaptive"
    assert not list(Path().glob("*.png"))


def test_the_demo_recovers_two_axes_and_draws_them(run):
    printed = run("demo").out
    assert "Simulated" in printed
    *_, ours, slower_adcs = next(line for line in printed.splitlines() if line.startswith("A-P")).split()
    assert float(ours) < 0.5 * float(slower_adcs)
    result = subnyq.read("out/demo.edf")
    assert (result.data.shape, result.rate, result.units) == ((180_000, 2), 10_000, ("g", "g"))
    assert [marker.text for marker in result.markers] == 3 * ["simulated swallow"]
    assert "rp2040, corrected" in run("info out/demo.snq").out
    assert Path("out/demo.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("record --port /no/such/port --rate 100 -o x.snq", "does not exist"),
        ("record --virtual in.wav --ratio 1.5 -o x.snq", "outside (0, 1]"),
        ("record --virtual in.wav --channels 5 -o x.snq", "from 1 to 4"),
        ("record --virtual in.wav --channels 3 -o x.snq", "the file has 2"),
        ("record --virtual in.wav --rate 490000 --ratio 1 -o x.snq --marker-pin 26", "used twice"),
        ("record --virtual in.wav --recover y.wav --method magic -o x.snq", "no method"),
        ("record --virtual in.wav --preset nothing -o x.snq", "no preset"),
        ("record --virtual in.wav -o old.snq", "--force"),
        ("record --virtual empty.wav -o x.snq", "empty"),
        ("sample bare.npy -o x.snq", "--rate"),
        ("sample in.wav --scheme best -o x.snq", "no scheme"),
        ("sample in.wav --ratio half -o x.snq", "--ratio"),
        ("sample in.wav -o nowhere/x.snq", "does not exist"),
        ("recover missing.snq -o x.wav", "does not exist"),
        ("recover old.snq -o x.wav", "not a subnyq capture"),
        ("recover old.snq -o x.mp3", "cannot write"),
        ("recover in.wav -o in.wav --force", "already an input"),
        ("compare in.wav bare.npy --rate 5000", "same stretch"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_no_file(run, original, line, cause):
    Path("empty.wav").touch()
    Path("old.snq").write_text("precious")
    np.save("bare.npy", np.arange(9.0))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    run(line, fails=cause)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_help_loads_no_numerical_library():
    program = "import sys, subnyq.cli; subnyq.cli.run(['--help']); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0


def test_a_long_help_is_grouped_with_a_first_recording_on_top(run):
    top, rest = run("", "record", "--help").out.split("Sensor and board:")
    assert all(flag in top for flag in ("--output", "--preset", "--ratio", "--duration", "--virtual"))
    assert top.count("\n  -") <= 10
    assert "--encoding" in rest.split("Reading a file:")[1]


def test_no_summary_is_cut_off_and_no_page_shows_a_python_type(run):
    top = typer.main.get_command(cli.app)
    pages = [
        [name, *inner] for name, each in top.commands.items() for inner in [[], *zip(getattr(each, "commands", ()))]
    ]
    for words in ([], *pages):
        text = re.sub(r"INPUT\.\.\.|\{name\}", "", run("", *words, "--help").out)  # which the user does type
        assert not re.search(r"\w\.\.\.$|<\w|\{\w|\[\[|x[<>]", text, re.M)


def test_each_meaning_of_a_number_of_channels_is_said(run, original):
    assert "count here, so this records A-P." in run("record --virtual in.wav --fast --channels 1 -o x.snq").out
    assert "number from 0 here, so this took S-I." in run("sample in.wav --channels 1 -o y.snq").out


@pytest.mark.parametrize(
    ("line", "option"),
    [
        ("sample in.wav --scheme adaptive --stagger", "--stagger"),
        ("record --virtual in.wav --fast --scheme adaptive --stagger", "--stagger"),
        ("record --virtual in.wav --fast --angle 20", "--angle"),
        ("record --virtual in.wav --fast --every 5", "--every"),
        ("record --virtual in.wav --fast --method mp", "--method"),
    ],
)
def test_an_option_that_does_nothing_says_so(run, original, line, option):
    assert re.search(f"{option}.* does nothing", run(f"{line} -o x.snq").err)


def test_only_a_command_with_a_virtual_board_advises_one(run, monkeypatch):
    monkeypatch.setattr(transport, "ports", list)
    for line in ("flash", "info", "record --rate 100 -o x.snq"):
        assert ("--virtual" in run(line, fails="no board").err) == line.startswith("record")


def test_a_label_cannot_steer_the_terminal_through_an_error(run):
    subnyq.write("in.npz", subnyq.Signal(smooth(100), 100, ["\x1b[2Jx"]))
    assert "\x1b" not in run("info in.npz --channels absent", fails="no channel").err


def test_compare_fails_past_a_limit_and_still_prints_its_table(run):
    wave = np.sin(np.arange(1000) * np.pi / 10)
    subnyq.write("a.npz", subnyq.Signal(np.column_stack([wave, wave, 0 * wave]), 100, ["x", "y", "flat"]))
    subnyq.write("b.npz", subnyq.Signal(np.column_stack([wave, 0.9 * wave, 0 * wave]), 100, ["x", "y", "flat"]))
    subnyq.write("c.npz", subnyq.Signal(np.column_stack([wave, wave, wave]), 100, ["x", "y", "flat"]))
    run("compare a.npz b.npz --max-prdn 10.1")
    assert "PRDN" in run("compare a.npz b.npz --max-prdn 9.9", fails="limit of 9.9%: y 10%").out
    run("compare a.npz c.npz --max-prdn 1000", fails="flat")
    run("compare a.npz b.npz --max-prdn nan", fails="give a percentage")
