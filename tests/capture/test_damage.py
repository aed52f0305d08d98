"""A wrong byte is repaired, wider damage costs little, and every command calls either one damage."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import subnyq
from subnyq.capture.reader import Reader
from subnyq.codec.opening import open_capture
from tests.signals import smooth

RELEASED = Path(__file__).parent.parent / "released" / "3f80f44"
# By name: the grid points and their rate, the writer, its options, and the largest share that wider damage may cost.
KINDS = {
    "short sample": (6000, 10_000, "sample", {"scheme": "jittered", "ratio": 0.3}, 0.34),
    "long sample": (150_000, 10_000, "sample", {"scheme": "adaptive", "ratio": 0.1}, 0.06),
    "short record": (6000, 10_000, "record", {"scheme": "jittered", "ratio": 0.5}, 0.16),
    "long record": (50_000, 10_000, "record, never repacked", {"scheme": "jittered", "ratio": 0.5}, 0.03),
    "long repacked": (50_000, 10_000, "record", {"scheme": "jittered", "ratio": 0.5}, 0.05),
    "short compacted": (3000, 100, "record", {"scheme": "adaptive", "ratio": 0.5}, 0.35),
    "long compacted": (40_000, 100, "record", {"scheme": "jittered", "ratio": 0.5}, 0.06),
}


def read(path):
    """The capture, its grid, and what reading it said."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        capture = open_capture(path)
        grid = np.concatenate(list(capture.grid()))
        capture.warn_of_damage()
    return capture, grid, " ".join(str(warning.message) for warning in caught)


@pytest.fixture(scope="module", params=KINDS)
def intact(request, tmp_path_factory):
    length, rate, writer, options, share = KINDS[request.param]
    path = tmp_path_factory.mktemp("intact") / "x.snq"
    signal = subnyq.Signal(smooth(length, 2), rate, markers=[subnyq.Marker(0.2, "go")])
    if writer == "sample":
        subnyq.sample(path, signal, **options)
    else:
        with subnyq.Board.virtual(signal, fast=True) as board, pytest.MonkeyPatch.context() as patch:
            if writer != "record":
                patch.setattr("subnyq.live.acquisition.compact", lambda _: None)
            board.record(path, **options)
    _, grid, said = read(path)
    assert not said
    return path.read_bytes(), grid, share


def lost_share(path, grid):
    """Checks that the capture is called damaged, and that whatever is not in a gap is as it was."""
    capture, found, said = read(path)
    assert "damaged" in said
    lost = np.arange(len(grid)) >= len(found)
    for start, stop in capture.gaps:
        lost[start:stop] = True
    np.testing.assert_array_equal(found, np.where(lost[:, None], np.nan, grid)[: len(found)])
    return lost.mean()


@given(st.floats(0, 1), st.sets(st.integers(0, 7), min_size=1) | st.sets(st.integers(0, 127), min_size=2))
@example(0, {0})
@example(1, {7})
def test_flipped_bits_anywhere_are_called_damage_cost_little_and_give_no_wrong_sample(intact, tmp_path, where, bits):
    data, grid, share = intact
    data = bytearray(data)
    in_one_byte = max(bits) < 8
    # Wider damage to the end record's length can look just like a file that was cut short.
    start = round(where * (len(data) - (1 if in_one_byte else 34)))
    for bit in bits:
        data[start + bit // 8] ^= 1 << bit % 8
    (tmp_path / "x.snq").write_bytes(data)
    assert lost_share(tmp_path / "x.snq", grid) <= (1 / 32 if in_one_byte else share)


@pytest.mark.parametrize("at", range(10))
def test_a_wrong_byte_before_the_header_changes_nothing(tmp_path, at):
    data = bytearray((RELEASED / "values.snq").read_bytes())
    data[at] ^= 4
    (tmp_path / "x.snq").write_bytes(data)
    assert lost_share(tmp_path / "x.snq", read(RELEASED / "values.snq")[1]) == 0
    assert Reader(tmp_path / "x.snq").version == 3


def test_a_flipped_bit_in_a_captures_codec_is_repaired(tmp_path):
    path = tmp_path / "x.snq"
    subnyq.eeg.compress(path, subnyq.read(RELEASED / "projection.snq"), subnyq.eeg.read_codec(RELEASED / "eeg.codec"))
    grid = read(path)[1]
    data = bytearray(path.read_bytes())
    data[len(Reader(path).attachment) // 2] ^= 1
    path.write_bytes(data)
    assert lost_share(path, grid) == 0


@pytest.mark.parametrize(
    "command",
    [
        "info",
        "recover -o x.wav",
        "export -o x.csv",
        "measure",
        "spectrum",
        "events",
        "report -o x.html",
        "compare y.snq",
    ],
)
def test_a_capture_with_no_readable_samples_is_called_damaged_by_every_command(run, command):
    subnyq.sample("y.snq", subnyq.Signal(smooth(200), 100), 1)
    data = Path("y.snq").read_bytes()
    start = data.index(b"\xa5\x5a", data.index(b"\xa5\x5aR") + 1)  # of the samples, after the header's parity
    Path("x.snq").write_bytes(data[:start] + bytes(len(data) - start - 18) + data[-18:])
    run(f"{command} x.snq", fails="x.snq is damaged")


def test_a_released_capture_of_one_record_with_one_flipped_bit_is_called_damaged(run, data):
    run("info", data / "faults/one_bit_flipped.snq", fails="is damaged")


def test_a_capture_that_is_only_cut_short_is_not_called_damaged(run):
    subnyq.sample("x.snq", subnyq.Signal(smooth(6000), 100))
    Path("x.snq").write_bytes(Path("x.snq").read_bytes()[:-2000])
    printed = run("info x.snq --json")
    assert ("cut short" in printed.err, "damaged" in printed.err) == (True, False)
    assert "damaged_bytes" not in json.loads(printed.out)
