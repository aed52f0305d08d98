"""Nesting and options that would take unbounded time or memory get a refusal."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import subnyq
from subnyq.board.playback import resampled
from tests.signals import smooth

DEEP = "[" * 5000 + "]" * 5000


@pytest.fixture
def signal(run):
    subnyq.write("in.wav", subnyq.Signal(smooth(2000), 24_000))


@pytest.mark.parametrize(
    "line",
    [f"rate = {DEEP}", "rate = " + "{a = " * 5000 + "1" + "}" * 5000, "rate." * 900 + "a = 1", "a." * 10**5 + "a = 1"],
    ids=["lists", "tables", "dotted", "very dotted"],
)
def test_deep_toml_is_refused(run, signal, line):
    Path("deep.toml").write_text(f"version = 1\n{line}\n")
    run("record --virtual in.wav --preset deep.toml -o x.snq", fails="over 16 deep")
    run("hil deep.toml", fails="over 16 deep")


def test_deep_json_is_damage(run, signal):
    np.savez("deep.npz", data=np.zeros(10), fs=100.0, subnyq=DEEP)
    run("info deep.npz", fails="deep.npz")


def test_a_grid_out_of_all_proportion_is_refused(run, signal):
    times = np.sort(np.random.default_rng(0).uniform(0, 1, 500))
    np.savetxt("irregular.csv", np.column_stack([times, np.sin(times)]), "%.9f", ",", header="time (s),x", comments="")
    subnyq.write("long.wav", subnyq.Signal(np.arange(10**5), 24_000))
    run("recover --pulses in.wav --cutoff 4000 --rate 1e9 -o x.wav", fails="over the limit of 1000 times")
    run("recover irregular.csv --rate 1e8 -o x.wav", fails="over the limit of 1000 times")
    run("recover --pulses long.wav --cutoff 4000 --rate 2e7 -o x.wav", fails="over the limit of 67108864")
    run("record --virtual in.wav --rate 1 -o x.snq", fails="over the limit of 1000 times")
    run("record --virtual in.wav --duration 1e12 -o x.snq", fails="over the limit")
    run("tcd envelope in.wav --wall 1e-12", fails="wall filter")


@pytest.mark.parametrize("duration", [1e12, 1e4])
def test_a_case_that_is_too_long_to_hold_is_refused(run, signal, duration):
    Path("cases.toml").write_text(f'version = 1\n[[case]]\nsignal = "in.wav"\nduration = {duration}\n')
    run("hil cases.toml", fails="over the limit")


def test_resampling_by_an_awkward_factor_takes_little_memory():
    tone = subnyq.Signal(np.sin(np.arange(200) / 10), 1000.37)
    tracemalloc.start()
    fast = resampled(tone, 900_001)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6
    middle = np.arange(45_000, 135_000)
    np.testing.assert_allclose(fast.data[middle, 0], np.sin(middle * 1000.37 / 900_001 / 10), atol=0.01)
