"""`subnyq hil` as a user runs it, on the virtual board."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import subnyq
from subnyq import cli
from subnyq.board.virtual import VirtualBoard
from subnyq.hil import cases, scenarios
from subnyq.vibration.simulation import swallow

CASE = 'version = 1\n[[case]]\nname = "water swallow"\nsignal = "swallow.wav"\nscheme = "adaptive"\nratio = 0.2\n'


@pytest.fixture
def hil(tmp_path, monkeypatch, capsys):
    """Runs a file of cases that lies in another folder. Returns the status and what was printed."""
    monkeypatch.chdir(tmp_path)
    Path("mine").mkdir()
    subnyq.write("mine/swallow.wav", swallow(seconds=0.6))

    def run(text, options=""):
        Path("mine/cases.toml").write_text(text)
        capsys.readouterr()
        return cli.run(["hil", "mine/cases.toml", *options.split()]), capsys.readouterr()

    return run


def test_the_built_in_suite_passes_and_writes_junit(run):
    assert "passed in" in run("hil --junit out/results.xml").out
    found = ElementTree.parse("out/results.xml").getroot()
    assert (found.get("failures"), int(found.get("tests"))) == ("0", len(found.findall("testsuite/testcase")))
    assert [path.name for path in Path("out").iterdir()] == ["results.xml"]


def test_a_case_has_the_prdn_that_record_and_compare_give(hil, run):
    assert hil(CASE + "max_prdn = 10\n", "--junit r.xml")[0] == 0
    run("record --virtual mine/swallow.wav --scheme adaptive --ratio 0.2 --fast -o x.snq")
    stated = ElementTree.parse("r.xml").find(".//testcase//property[@name='prdn']").get("value")
    assert float(stated) == pytest.approx(subnyq.compare("mine/swallow.wav", "x.snq")["prdn"].max(), rel=1e-4)


def test_an_impossible_limit_fails_with_status_1_and_keeps_the_capture_and_a_report(hil):
    status, printed = hil(CASE + "max_prdn = 0.001\nmax-bits-per-sample = 1\n" + CASE[12:].replace("water", "other"))
    assert (status, printed.err, "1 failed, 1 passed" in printed.out) == (1, "", True)
    assert "over the limit of 0.001" in printed.out
    assert "bits a sample, over the limit of 1" in printed.out
    assert sorted(path.name for path in Path("hil-failures").iterdir()) == ["water-swallow.html", "water-swallow.snq"]
    assert "<dt>Failed</dt><dd>the PRDN is" in Path("hil-failures/water-swallow.html").read_text(encoding="utf-8")
    assert subnyq.read("hil-failures/water-swallow.snq").labels == ("A-P", "S-I")


def test_a_figure_that_is_worse_than_its_baseline_fails(hil):
    assert hil(CASE, "--baseline b.json --save-baseline")[0] == hil(CASE, "--baseline b.json")[0] == 0
    stored = Path("b.json").read_text()
    status, printed = hil(CASE.replace("0.2", "0.05"), "--baseline b.json")
    assert (status, "in the baseline" in printed.out, Path("b.json").read_text()) == (1, True, stored)
    assert json.loads(stored)["version"] == 1


def test_a_case_that_the_baseline_does_not_have_fails_until_it_is_saved_again(hil):
    assert hil(CASE, "--baseline b.json --save-baseline")[0] == 0
    both = CASE + CASE[12:].replace("water", "new") + "duration = 0.1\n"
    status, printed = hil(both, "--baseline b.json --junit r.xml")
    assert (status, "1 passed, 1 failed" in printed.out) == (1, True)
    assert "new swallow: the baseline b.json does not have this case" in printed.out
    assert "save the baseline again" in ElementTree.parse("r.xml").find(".//failure").get("message")
    assert hil(both, "--baseline b.json --save-baseline --only new*")[0] == 0
    assert hil(both, "--baseline b.json")[0] == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"version": 2, "rigs": []}', "format version 2, newer"),
        ('{"version": 1, "targets": {"virtual": {"x": {"prdn": NaN}}}}', "not a baseline"),
        ('{"version": 1, "targets": {"virtual": []}}', "not a baseline"),
        ("[]", "not a baseline"),
    ],
)
def test_a_baseline_that_is_newer_or_misshapen_is_refused(tmp_path, text, cause):
    (tmp_path / "b.json").write_text(text)
    with pytest.raises(subnyq.SubnyqError, match=cause):
        subnyq.hil.run(baseline=tmp_path / "b.json")


def test_the_loopback_has_a_baseline_of_its_own(hil):
    mono = CASE + "channels = 1\nduration = 0.1\n"
    assert hil(mono, "--baseline b.json --save-baseline")[0] == 0
    status, printed = hil(mono, "--baseline b.json --loopback")
    assert (status, "on the virtual loopback target" in printed.out) == (1, True)
    assert hil(mono, "--baseline b.json --loopback --save-baseline")[0] == 0
    stored = json.loads(Path("b.json").read_text())["targets"]
    assert stored["virtual"] != stored["virtual loopback"]


def test_python_runs_the_cases_that_are_named_in_the_suites_order(tmp_path):
    results = subnyq.hil.run(only=["Overload*", "uniform"], junit=tmp_path / "r.xml")
    assert [outcome.name for outcome in results.outcomes] == ["uniform", "overload refused"]
    assert (results.passed, repr(results)) == (True, "<Results: 2 passed on the virtual target>")
    with pytest.raises(subnyq.SubnyqError, match="empty list"):
        subnyq.hil.run(only=[])
    with pytest.raises(TypeError):
        subnyq.hil.run(only=5)


def test_a_loopback_plays_each_channel_in_turn_about_as_well_as_a_direct_feed(hil):
    figures = []
    for more in ("", "loopback = true\n"):
        assert hil(CASE.replace("adaptive", "jittered") + more, "--baseline b.json --save-baseline")[0] == 0
        figures.append(json.loads(Path("b.json").read_text())["targets"]["virtual"]["water swallow"]["prdn"])
    assert figures[1] == pytest.approx(figures[0], rel=0.05)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (CASE + "ratio = ", "", "not valid TOML"),
        (CASE[12:], "", "version = 1"),
        (CASE.replace("= 1", "= 2"), "", "upgrade subnyq"),
        (CASE.replace("[[case]]", "[case]"), "", "[[case]]"),
        (CASE + "max_prnd = 5", "", "unknown key 'max_prnd'; use max_prdn"),
        (CASE + 'max_prdn = "5"', "", "give a number"),
        (CASE + "live = true", "", "cannot use"),
        (CASE + CASE[12:], "", "two cases named"),
        (CASE.replace("adaptive", "clever"), "", "no scheme 'clever'"),
        (CASE.replace("swallow.wav", "absent.wav"), "", "absent.wav does not exist"),
        (CASE + "loopback = true\nduration = 200", "", "give a duration of at most"),
        (CASE, "--target board --port nowhere", "nowhere does not exist"),
        (CASE, "--target emulated", "give its path with --uf2"),
        (CASE, "--port nowhere", "--port is for --target board"),
        (CASE, "--save-baseline", "--save-baseline needs a file to store it in; name one with --baseline"),
        (CASE, "--target emulated --uf2 mine/swallow.wav", "not a whole UF2"),
        (CASE, "--only water", "no case 'water'; use one of 'water swallow'"),
        (CASE, "--only water-swallow", "use 'water swallow'"),
        (CASE, "--firmware absent", "absent does not exist"),
        (CASE, "--firmware mine/swallow.wav", "is not a folder"),
        (CASE, "--firmware mine", "mine has no main.py"),
        (CASE, "--baseline absent.json", "--save-baseline"),
        (CASE, "--baseline mine/swallow.wav --save-baseline", "not a baseline"),
        (CASE, "--junit mine/swallow.wav", "does not hold JUnit"),
    ],
)
def test_what_cannot_run_gives_one_line_and_status_2(hil, text, options, cause):
    status, printed = hil(text, options)
    assert (status, printed.err.count("\n")) == (2, 1)
    assert cause in printed.err


@pytest.mark.parametrize(
    ("time_constant_s", "status", "said"), [(0, 2, "not wired"), (0.01, 2, "100 nF from GP26 to AGND"), (0.0013, 0, "")]
)
def test_a_board_on_a_port_needs_its_loopback(hil, time_constant_s, status, said):
    floating = np.random.default_rng(0).integers(900, 1100, (5000, 4))
    with VirtualBoard(floating, 10_000, loopback_s=time_constant_s) as board:
        found, printed = hil(CASE + "channels = 1\nmax_prdn = 10", f"--target board --port {board.port}")
    assert (found, printed.err.count("\n"), said in printed.err) == (status, status // 2, True)


values = (
    st.booleans() | st.integers(-2, 5) | st.floats() | st.text(max_size=3) | st.lists(st.integers(-1, 30), max_size=3)
)


@given(st.dictionaries(st.sampled_from(sorted(cases.KEYS - {"signal"})), values, max_size=2))
def test_any_keys_make_a_case_or_a_clear_error(keys):
    try:
        case = cases.case_from({"signal": scenarios.tones(100, 1, 2)} | keys, Path())
    except subnyq.SubnyqError as error:
        assert ";" in str(error)
    else:
        assert case.limits["lost_frames"] >= 0


def test_the_plugin_gives_pytest_the_same_target(pytester):
    subnyq.write(pytester.path / "swallow.wav", swallow(seconds=0.3))
    pytester.makepyfile(
        """
        def test_loose(hil_case, hil_target):
            outcome = hil_case("swallow.wav", ratio=0.5, max_prdn=20)
            assert outcome.passed and outcome.figures["ratio"] == 0.5 and hil_target.name == "virtual"

        def test_tight(hil_case):
            assert hil_case("swallow.wav", ratio=0.5, max_prdn=0.001).passed
        """
    )
    result = pytester.runpytest_subprocess("-p", "subnyq.hil.plugin", "--target", "virtual")
    result.assert_outcomes(passed=1, failed=1)
    assert "FAILED: the PRDN is" in result.stdout.str()


def test_the_plugin_names_its_own_options_in_a_refusal(pytester):
    pytester.makepyfile("def test_nothing(hil_target): pass")
    result = pytester.runpytest_subprocess("-p", "subnyq.hil.plugin", "--port", "nowhere")
    assert result.ret == 2
    assert "--port is for --target board" in result.stdout.str()
