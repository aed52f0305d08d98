"""Cases and baselines that a release stored keep their meaning."""

import json
from pathlib import Path

import pytest

import subnyq
from subnyq.hil.cases import case_from
from subnyq.hil.scenarios import tones

RELEASED = Path(__file__).parents[1] / "released" / "3f80f44"


@pytest.mark.parametrize("left_out", [(), ("scheme", "ratio")], ids=["as stored", "with no scheme or ratio"])
def test_a_released_baseline_still_holds(run, left_out):
    lines = (RELEASED / "cases.toml").read_text().splitlines()
    Path("cases.toml").write_text("\n".join(line for line in lines if not line.startswith(left_out)))
    Path("written.wav").write_bytes((RELEASED / "written.wav").read_bytes())
    run("hil cases.toml --baseline", RELEASED / "baseline.json")

    run("hil cases.toml --baseline new.json --save-baseline")
    stored = json.loads((RELEASED / "baseline.json").read_text())["targets"]["virtual"]["swallow"]
    measured = json.loads(Path("new.json").read_text())["targets"]["virtual"]["swallow"]
    assert measured["ratio"] == stored["ratio"]
    assert measured["bits_per_sample"] == pytest.approx(stored["bits_per_sample"], rel=0.01)


@pytest.mark.parametrize("name", ["adaptive, through the loopback", "jittered"])
def test_a_released_baseline_of_the_built_in_suite_still_holds(tmp_path, name):
    results = subnyq.hil.run(only=name, baseline=RELEASED / "built_in_baseline.json", junit=tmp_path / "r.xml")
    assert results.outcomes[0].problems == []
    assert results.passed


@pytest.mark.parametrize(
    ("preset", "ratio"),
    [
        (None, 0.5),
        ("adxl322", 0.5),
        ("adxl335", 0.5),
        ("doppler-audio", 0.5),
        ("doppler-pair", 0.5),
        ("doppler-iq", 0.5),
        ("tcd-envelope", 0.5),
        ("eeg", 0.5),
        ("eeg-ad8232", 0.5),
        ("ultrasonic", 0.2),
        ("acoustic-emission", 0.1),
    ],
)
def test_a_case_that_names_no_scheme_is_jittered_at_the_released_ratio(preset, ratio):
    keys = {"preset": preset} if preset else {}
    options = case_from({"signal": tones(1000, 0.1, 3)} | keys, Path()).options
    assert (options.scheme, options.ratio) == ("jittered", ratio)


def test_a_case_with_max_miss_is_adaptive():
    assert case_from({"signal": tones(1000, 0.1, 1), "max_miss": 0.01}, Path()).options.scheme == "adaptive"


@pytest.mark.parametrize(("base", "ratio"), [("adxl322", 0.5), ("Ultrasonic", 0.2)])
def test_so_is_one_whose_preset_file_builds_on_a_built_in_preset(tmp_path, base, ratio):
    (tmp_path / "mine.toml").write_text(f'preset = "{base}"')
    options = case_from({"signal": tones(1000, 0.1, 3), "preset": "mine.toml"}, tmp_path).options
    assert (options.scheme, options.ratio) == ("jittered", ratio)
