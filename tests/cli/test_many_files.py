import json
from pathlib import Path

import numpy as np
import pytest

import subnyq
from tests.signals import smooth


@pytest.fixture
def run(run):
    for name, channels in (("a", 1), ("b", 2)):
        signal = subnyq.Signal(smooth(6000, channels), 1000, markers=[(2.5, "go")])
        subnyq.sample(f"{name}.snq", signal, ratio=0.3)
    Path("bad.snq").write_text("no")
    return run


def test_recover_writes_each_file_that_it_can(run):
    run("recover a.snq bad.snq b.snq -o {name}.edf --std errors", fails="bad.snq")
    assert [len(subnyq.read(name).labels) for name in ("a.edf", "b.edf", "errors/b-std.wav")] == [1, 2, 2]
    run("recover a.snq b.snq -o x.wav", fails="{name}.wav")
    run("recover a.snq other/a.snq -o out", fails="both be written")
    Path("a.edf").unlink()
    run("recover a.snq b.snq -o {name}.edf", fails="b.edf exists")
    assert Path("a.edf").exists()


def test_spectrum_and_events_name_each_file(run):
    found = json.loads(run("spectrum a.snq absent.snq b.snq -o out --json", fails="absent.snq").out)
    assert [each["file"] for each in found] == ["a.snq", "b.snq"]
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.csv", "b.csv"]
    warnings = run("events a.snq b.snq -o e.csv").err.splitlines()
    assert [line.split(": ")[1] for line in warnings] == ["a.snq", "b.snq"]
    assert Path("e.csv").read_text().startswith("start_s,end_s,")


def test_a_span_is_that_part_of_the_whole_recovery(run):
    subnyq.sample("long.snq", subnyq.Signal(smooth(150_000), 1000, markers=[(101, "go")]), ratio=0.2)
    run("recover long.snq --start 100 --stop 102.5 -o part.npz")
    part, whole = subnyq.read("part.npz"), subnyq.read("long.snq").crop(100, 102.5)
    np.testing.assert_allclose(part.data, whole.data, atol=1e-9)
    assert part.markers == ((1, "go", 0),)
    run("recover a.snq --start 7 -o x.wav", fails="choose in 0 to 6 s")


def test_the_examples_overwrite_nothing(run):
    Path("log.csv").write_text("mine")
    run("examples", fails="log.csv exists")
    assert not Path("swallow.wav").exists()
