import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import subnyq
from subnyq.capture import layout
from subnyq.capture.file import Capture
from subnyq.capture.thinning import thin
from subnyq.sampling import framing
from subnyq.sampling.fixed import Schedule
from tests.signals import smooth

LENGTH, RECORD = 80_000, 8000


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    path = tmp_path_factory.mktemp("capture") / "x.snq"
    signal = subnyq.Signal(smooth(LENGTH), 1000, ["x"], ["g"], [subnyq.Marker(1.5, "go")])
    thin(path, signal, Schedule.from_ratio(0.25, "random", 3))
    return path.read_bytes(), np.concatenate(list(Capture(path).grid()))


def test_two_codes_are_in_every_three_bytes():
    assert layout.unpack_codes(bytes([0x23, 0x61, 0x45, 0x89, 0x07])).tolist() == [0x123, 0x456, 0x789]


@given(st.floats(0, 1), st.integers(0, 40), st.binary(max_size=40))
def test_damage_anywhere_costs_only_the_frames_that_it_hits(intact, tmp_path, where, removed, inserted):
    data, grid = intact
    at = int(where * len(data))
    (tmp_path / "x.snq").write_bytes(data[:at] + inserted + data[at + removed :])
    capture = Capture(tmp_path / "x.snq")
    found = np.concatenate(list(capture.grid()))
    lost = np.zeros(len(grid), bool)
    lost[len(found) :] = True
    for start, stop in capture.gaps:
        lost[start:stop] = True
    assert lost.sum() <= 2 * RECORD
    np.testing.assert_array_equal(found, np.where(lost[:, None], np.nan, grid)[: len(found)])


@given(
    st.sampled_from(b"HDCNMTEA"),
    st.binary(max_size=40) | st.sampled_from([b"[]", b'{"kind": "marker"}', b'{"kind": "break", "position": 1e999}']),
)
def test_a_well_framed_record_of_nonsense_changes_no_sample(intact, tmp_path, kind, payload):
    (tmp_path / "x.snq").write_bytes(intact[0] + framing.frame(kind, payload))
    capture = Capture(tmp_path / "x.snq")
    if capture.reader.scan().length != len(intact[1]):
        assert kind == layout.DATA or len(payload) == 8  # a real frame or end, further on
    np.testing.assert_array_equal(next(capture.grid())[:LENGTH], intact[1])


def test_a_capture_that_is_cut_short_opens_with_a_warning(intact, tmp_path):
    (tmp_path / "x.snq").write_bytes(intact[0][: len(intact[0]) // 2])
    with pytest.warns(subnyq.SubnyqWarning, match="cut short"):
        signal = subnyq.read(tmp_path / "x.snq")
    assert LENGTH / 2 - RECORD < len(signal.data) <= LENGTH / 2
    assert (signal.markers, signal.units) == ((subnyq.Marker(1.5, "go"),), ("g",))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"RIFF" * 9, "not a subnyq capture"),
        (layout.MAGIC + b"\x09\x00", "upgrade"),
        (layout.MAGIC + b"\x01\x00\xa5", "cut short"),
    ],
)
def test_what_is_no_capture_is_refused(tmp_path, data, cause):
    (tmp_path / "x.snq").write_bytes(data)
    with pytest.raises(subnyq.SubnyqError, match=cause):
        subnyq.read(tmp_path / "x.snq")
