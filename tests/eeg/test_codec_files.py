import pytest

import subnyq
from subnyq import Marker, Signal
from tests.codec.simulated import SEGMENTS, TEST, TRAIN
from tests.signals import prdn


def test_the_commands_keep_markers_and_the_last_partial_segment(run):
    subnyq.write("train.npz", Signal(TRAIN, 250))
    original = Signal(TEST, 250, ["Fz", "Cz", "Pz"], ["uV"] * 3, [Marker(1.5, "1"), Marker(19.5, "-1")])
    subnyq.write("test.npz", original)
    run("eeg train train.npz -o c")
    run("eeg compress test.npz --codec c -o x.snq")
    run("eeg recover x.snq -o x.npz")
    result = subnyq.read("x.npz")
    assert (result.labels, result.units, result.markers) == (original.labels, original.units, original.markers)
    assert prdn(TEST, result.data) < 2
    assert prdn(TEST[4800:], result.data[4800:]) < 4
    run("eeg compress test.npz --rate 256 --codec c -o y.snq", fails="trained at 250 Hz")
    run("eeg compress test.npz --channels 0,1 --codec c -o y.snq", fails="trained on 3 channels")
    run("record --virtual test.npz --channels 2 --codec c -o y.snq", fails="trained on 3 channels")
    run("eeg train test.npz --method optimised -o d", fails="too little training data")
    run("eeg train test.npz --segment 1000 -o d", fails="too little training data")
    run("eeg speller train.npz", fails="no targets")


@pytest.mark.parametrize(
    ("parameter", "flag", "value"),
    [
        ("measurements", "--measurements", 2),
        ("ratio", "--ratio", 1),
        ("sample_bits", "--bits", 4),
        ("atoms", "--atoms", 0),
    ],
)
def test_a_refused_value_is_named_as_the_caller_typed_it(run, parameter, flag, value):
    with pytest.raises(subnyq.SubnyqError, match=f"`{parameter}` is {value};"):
        subnyq.eeg.train(SEGMENTS, **{parameter: value})
    subnyq.write("train.npz", Signal(TRAIN, 250))
    run(f"eeg train train.npz {flag} {value} -o c", fails=f"{flag} is {value};")
