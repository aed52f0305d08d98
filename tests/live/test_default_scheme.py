"""The scheme that is taken when none is named."""

import numpy as np
import pytest

import subnyq
from subnyq.board import presets
from subnyq.recovery.rival import SlowerAdc
from subnyq.vibration import simulation
from tests.signals import smooth


@pytest.fixture
def files(run):
    subnyq.write("x.wav", simulation.swallow(5000, 0.3))
    subnyq.write("fast.wav", subnyq.Signal(np.sin(np.arange(20_000) / 5), 1_000_000))


def scheme_of(path):
    return subnyq.read_kept(path).scheme


def test_it_is_adaptive_for_the_commands_and_their_functions(run, files):
    assert "jittered" not in run("sample x.wav -o a.snq").out
    assert "jittered" not in run("record --virtual x.wav --fast -o b.snq").out
    run("record --virtual x.wav --fast --max-miss 0.01 -o c.snq")
    subnyq.sample("d.snq", "x.wav")
    with subnyq.Board.virtual("x.wav", fast=True) as board:
        recorded = board.record("e.snq")
    assert (recorded.scheme, recorded.scheme_reason) == ("adaptive", None)
    assert {scheme_of(f"{name}.snq") for name in "abcde"} == {"adaptive"}


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        ("record --virtual x.wav --fast --back-end dma", "DMA"),
        ("record --virtual x.wav --fast --timestamps none", "--timestamps none"),
        ("record --virtual fast.wav --fast --ratio 0.1", "cannot walk the adaptive rule"),
        ("sample x.wav --stagger", "staggered channels need a fixed schedule"),
        ("sample fast.wav --ratio 0.002", "a ratio of 0.005"),
    ],
)
def test_where_that_cannot_serve_it_is_jittered_and_the_command_says_why(run, files, command, reason):
    said = run(f"{command} -o x.snq").out.splitlines()[0]
    assert said.startswith("The scheme is jittered, because ")
    assert reason in said
    assert scheme_of("x.snq") == "jittered"


def test_a_scheme_that_is_named_is_never_replaced(run, files):
    run("record --virtual fast.wav --fast --ratio 0.1 --scheme adaptive -o x.snq", fails="cannot sustain")
    run("record --virtual x.wav --max-miss 0.01 --timestamps none -o x.snq", fails="adaptive")


def test_a_ratio_of_1_keeps_every_point(run, files):
    assert subnyq.sample("a.snq", "x.wav", 1) == 1
    run("record --virtual x.wav --fast --ratio 1 -o b.snq")
    assert subnyq.read_kept("b.snq").ratio == 1


def test_a_preset_carries_a_scheme_and_a_ratio_which_the_options_override(run, tmp_path):
    subnyq.write("x.wav", subnyq.Signal(smooth(3000)[:, None], 10_000, units=["g"]))
    (tmp_path / "mine.toml").write_text('preset = "adxl1002"\nscheme = "random"\nratio = 0.4\n')
    for options, scheme, ratio in [
        ("--preset adxl1002 --ratio 0.2", "jittered", 0.2),
        ("--preset mine.toml", "random", 0.4),
        ("--preset mine.toml --scheme uniform --ratio 0.25", "uniform", 0.25),
    ]:
        assert "because" not in run(f"record --virtual x.wav --fast {options} -o x.snq --force").out
        kept = subnyq.read_kept("x.snq")
        assert (kept.scheme, kept.ratio) == (scheme, pytest.approx(ratio, abs=0.01))


@pytest.mark.parametrize("line", ['scheme = "best"', "ratio = 0", "ratio = 20", "scheme = 1"])
def test_a_presets_bad_scheme_or_ratio_is_named(tmp_path, line):
    (tmp_path / "mine.toml").write_text(f'preset = "adxl322"\n{line}\n')
    with pytest.raises(subnyq.SubnyqError, match=f"mine.toml has {line.split()[0]} = "):
        presets.load(str(tmp_path / "mine.toml"))


def test_it_beats_a_slower_adc_on_a_session_with_rests(tmp_path):
    session = simulation.session(5000, (2, 2))
    spent = subnyq.sample(tmp_path / "x.snq", session, 0.2)
    errors = subnyq.compare(session, tmp_path / "x.snq")["prdn"]
    assert (errors < 0.6 * SlowerAdc(session.data).prdn(spent)).all()
