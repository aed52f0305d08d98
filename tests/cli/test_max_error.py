"""--max-error as a user meets it: in the commands, in presets, in HIL cases and in what is made of a capture."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import subnyq
from tests.signals import prdn, smooth


@pytest.fixture
def signal(run):
    signal = subnyq.Signal(0.3 * smooth(12_000, 2) / smooth(12_000, 2).std(), 10_000, ["A-P", "S-I"], ["g", "g"])
    subnyq.write("in.npz", signal)
    return signal


def largest_error(path, reference):
    return np.abs(subnyq.read(path).data - subnyq.read(reference).data).max()


def test_alone_it_keeps_every_point_within_the_bound_in_fewer_bytes(run, signal):
    run("sample in.npz --ratio 1 -o exact.snq")
    assert "Every point is within 0.01 g" in run("sample in.npz --max-error 0.01 -o x.snq").out
    assert 0.009 < largest_error("x.snq", "in.npz") <= 0.01
    assert Path("x.snq").stat().st_size < 0.2 * Path("exact.snq").stat().st_size
    assert json.loads(run("info x.snq --json").out)["max_error"] == 0.01


@pytest.mark.parametrize("chip", ["", "--virtual-adc rp2040"])
def test_a_board_keeps_the_bound_on_what_is_read(run, signal, chip):
    board = f"record --virtual in.npz --fast --preset adxl322 {chip}"
    run(f"{board} --ratio 1 -o exact.snq")
    assert "Every point is within 0.01 g" in run(f"{board} --max-error 0.01 -o x.snq --recover x.npz").out
    exact = np.transpose(subnyq.read_kept("exact.snq").values)
    assert 0.008 < np.abs(subnyq.read("x.snq").data - exact).max() <= 0.01
    assert largest_error("x.npz", "x.snq") == 0
    assert Path("x.snq").stat().st_size < 0.7 * Path("exact.snq").stat().st_size


def test_codes_that_the_board_corrected_cannot_be_read_uncorrected(run, signal):
    run("record --virtual in.npz --fast --virtual-adc rp2040 --max-error 0.01 -o x.snq")
    run("recover x.snq --no-linearise -o x.npz", fails="has no uncorrected codes")
    assert json.loads(run("info x.snq --json").out)["adc"] == "rp2040, corrected"


@pytest.mark.parametrize("command", ["sample in.npz", "record --virtual in.npz --fast"])
@pytest.mark.parametrize("scheme", ["uniform", "jittered", "random", "adaptive"])
def test_with_a_ratio_it_covers_the_kept_samples_and_the_error_bars_hold(run, signal, command, scheme):
    printed = run(f"{command} --scheme {scheme} --ratio 0.4 --max-error 0.05 -o x.snq")
    assert "covers only the kept samples" in printed.out
    kept = subnyq.read_kept("x.snq")
    recovery = subnyq.recover(kept)
    errors = np.abs(recovery.data - signal.data)
    half_a_code = np.ptp(signal.data) / 8000
    assert 0.2 < kept.ratio < 0.65
    assert errors[kept.indices[0], 0].max() <= 0.05 + half_a_code
    assert np.mean(errors <= 1.96 * recovery.std) > 0.9


@pytest.mark.parametrize("command", ["sample in.npz", "record --virtual in.npz --fast"])
@pytest.mark.parametrize(
    ("bound", "cause"), [("-1", "from 0 up"), ("nan", "finite"), ("inf", "finite"), ("9", "range")]
)
def test_a_bound_that_makes_no_sense_is_refused_and_writes_nothing(run, signal, command, bound, cause):
    assert "--max-error" in run(f"{command} --max-error={bound} -o x.snq", fails=cause).err
    assert not Path("x.snq").exists()


def test_a_bound_under_half_a_code_loses_nothing(run, signal):
    run("record --virtual in.npz --fast --preset adxl322 --ratio 1 -o exact.snq")
    run("record --virtual in.npz --fast --preset adxl322 --max-error 0.0008 -o x.snq")
    assert largest_error("x.snq", "exact.snq") == 0


def test_it_is_refused_where_single_samples_are_not_sent(run, signal):
    run("record --virtual in.npz --timestamps none --max-error 0.01 -o x.snq", fails="bounds single samples")


def test_a_preset_holds_it_and_the_options_override_the_preset(run, signal):
    Path("mine.toml").write_text('preset = "adxl322"\nscheme = "jittered"\nratio = 0.25\nmax_error = 0.02\n')
    board = "record --virtual in.npz --fast --preset mine.toml"
    run(f"{board} -o preset.snq")
    run(f"{board} --ratio 1 --max-error 0.005 -o own.snq")
    facts = [json.loads(run(f"info {name}.snq --json").out) for name in ("preset", "own")]
    assert [(own["ratio"], own["max_error"]) for own in facts] == [(0.25, 0.02), (1, 0.005)]


def test_a_presets_bound_is_converted_to_the_channels_unit_or_refused(run, signal):
    Path("mine.toml").write_text('max_error = 20\nmax_error_unit = "mg"\n')
    assert "within 0.02 g" in run("record --virtual in.npz --fast --preset mine.toml -o x.snq").out
    Path("volts.toml").write_text('max_error = 0.02\nmax_error_unit = "V"\n')
    run("record --virtual in.npz --fast --preset volts.toml -o y.snq", fails="is in V, and A-P is in g")


@pytest.mark.parametrize("suffix", ["wav", "edf", "csv", "npz"])
def test_a_written_file_still_says_that_it_was_rounded(run, signal, suffix):
    run("sample in.npz --max-error 0.0123 -o x.snq")
    run(f"recover x.snq -o x.{suffix}")
    [first, _] = json.loads(run(f"info x.{suffix} --json").out)["channels"]
    assert 0.0123 <= first["max_error"] < 0.0125


def test_a_bound_that_swamps_the_signal_is_named_as_the_cause(run, signal):
    run("sample in.npz --max-error 0.4 -o x.snq")
    warnings = run("recover x.snq -o x.npz").err
    assert "lower any --max-error" in warnings
    assert "ratio" not in warnings


def test_a_hil_case_takes_it_and_fails_firmware_that_breaks_it(run, signal, tmp_path):
    from hil.helpers import firmware_copy

    Path("cases.toml").write_text('version = 1\n[[case]]\nsignal = "in.npz"\nmax_error = 0.01\nmax_prdn = 3\n')
    [outcome] = subnyq.hil.run("cases.toml").outcomes
    assert (outcome.problems, outcome.figures["ratio"]) == ([], 1)
    assert outcome.figures["bits_per_sample"] < 5
    broken = firmware_copy(tmp_path / "firmware", "half_step = step >> 1", "half_step = 0", name="viper_coder.py")
    [outcome] = subnyq.hil.run("cases.toml", firmware=broken).outcomes
    assert "further from the input than max_error" in outcome.problems[0]


@pytest.mark.parametrize("target", [3, 30])
def test_the_preset_that_evaluate_saves_gives_the_error_and_the_bytes_that_it_promised(run, signal, target):
    line = f"evaluate in.npz --target-prdn {target} --ratios 0.1,0.15,0.3 --methods auto --save-preset mine.toml --json"
    result = json.loads(run(line).out)
    advice = result["advice"]
    assert tomllib.loads(Path("mine.toml").read_text())["max_error"] == advice["max_error"]
    run("record --virtual in.npz --fast --preset mine.toml -o x.snq")
    recovered = subnyq.read("x.snq").data
    worst = max(prdn(signal.data[:, channel], recovered[:, channel]) for channel in range(2))
    assert worst == pytest.approx(advice["prdn"], rel=0.01)
    assert 0.85 * target < advice["prdn"] <= target
    assert Path("x.snq").stat().st_size == pytest.approx(advice["bytes"], rel=0.06)
    own_ways = [trial for trial in result["trials"] + result["bounded"] if trial["scheme"] != "slower-adc"]
    assert advice["bytes"] == min(trial["bytes"] for trial in own_ways if trial["prdn"] <= target)


def test_evaluate_refuses_an_unknown_aim_and_a_preset_that_record_would_not_read(run, signal):
    run("evaluate in.npz --minimise power", fails="use bytes or conversions")
    run("evaluate in.npz --save-preset mine.txt", fails="end the name with .toml")
