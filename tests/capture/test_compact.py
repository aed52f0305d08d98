import zlib

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import subnyq
from subnyq.board import session
from subnyq.capture import columns, compaction, facts, markers, repacking
from subnyq.capture.file import Capture
from subnyq.capture.layout import COMPACT, VERSION, Merged
from subnyq.capture.writer import Writer
from subnyq.live import acquisition, starting
from subnyq.support.outputs import Outputs
from tests.signals import smooth

SCHEMES = ["uniform", "jittered", "random", "adaptive"]
wholes = st.lists(st.integers(-(2**15), 2**15), min_size=12, max_size=40).map(np.array)
any_bits = st.lists(st.integers(-(2**63), 2**63 - 1), max_size=9).map(lambda bits: np.array(bits, np.int64).view(float))
channels = st.lists(
    any_bits
    | st.lists(st.floats(), min_size=14, max_size=20).map(np.array)
    | st.builds(np.append, wholes.map(lambda n: n[:30] / 8), any_bits)
    | st.builds(lambda n, gain, offset: n * gain + offset, wholes, st.floats(-1e9, 1e9), st.floats(-1e9, 1e9))
    | st.builds(lambda n, divisor: n / divisor, wholes, st.sampled_from([1, 32768, 1000])),
    min_size=1,
    max_size=4,
)


def compact(path):
    with Outputs(force=True) as outputs:
        compaction.compact(outputs.reserve(path))


@given(channels)
def test_any_floats_come_back_bit_for_bit(sent):
    found = columns.unpack(columns.pack(sent), len(sent), 40)
    assert [own.tobytes() for own in found] == [own.astype(float).tobytes() for own in sent]


@given(channels, st.floats(0, 1), st.binary(max_size=9), st.integers(0, 9))
def test_forged_columns_are_refused_or_stay_within_their_bounds(sent, where, inserted, removed):
    data = zlib.decompress(columns.pack(sent), -15)
    at = int(where * len(data))
    found = columns.unpack(zlib.compress(data[:at] + inserted + data[at + removed :], wbits=-15), len(sent), 40)
    assert found is None or (len(found) == len(sent) and max(map(len, found)) <= 40)
    assert columns.unpack(columns.pack(sent)[:-1], len(sent), 40) is None


@pytest.mark.parametrize(
    ("scale", "most_bits"),
    [(lambda n: n / 32768, 12.3), (lambda n: n / 100, 12.3), (lambda n: (n + 0.37) * 0.0123, 20)],
    ids=["pcm", "text", "edf"],
)
def test_values_cost_about_the_bits_of_their_source(scale, most_bits):
    values = scale(np.random.default_rng(0).integers(-2048, 2048, 8000))
    assert 8 * len(columns.pack([values])) / len(values) < most_bits


@given(st.integers(0, 5000), st.integers(1, 200), st.floats(1e-3, 10), st.text(max_size=5))
def test_any_number_of_markers_comes_back(count, texts, apart, text):
    sent = [subnyq.Marker(at * apart, f"{text}{at % texts}", at % 3 / 7) for at in range(count)]
    assert [marker for record in markers.pack(sent) for marker in markers.unpack(*record, VERSION)] == sent


@pytest.mark.parametrize("scheme", SCHEMES)
def test_sample_shrinks_even_white_noise_and_keeps_it_exact(tmp_path, scheme):
    soundfile.write(
        tmp_path / "x.wav", np.random.default_rng(0).integers(-32768, 32768, (200_000, 2), np.int16), 10_000
    )
    subnyq.sample(tmp_path / "x.snq", tmp_path / "x.wav", 0.3, scheme)
    kept, original = subnyq.read_kept(tmp_path / "x.snq"), subnyq.read(tmp_path / "x.wav")
    np.testing.assert_array_equal(kept.values[1], original.data[kept.indices[1], 1])
    assert (tmp_path / "x.snq").stat().st_size <= 0.33 * (tmp_path / "x.wav").stat().st_size


@pytest.mark.parametrize("scheme", ["jittered", "adaptive"])
def test_floats_that_overflow_a_record_are_split(tmp_path, scheme):
    data = np.random.default_rng(0).normal(size=(9000, 3))
    subnyq.sample(tmp_path / "x.snq", subnyq.Signal(data, 1000), 0.9, scheme)
    kept = subnyq.read_kept(tmp_path / "x.snq")
    np.testing.assert_array_equal(kept.values[2], data[kept.indices[2], 2])
    assert (kept.markers, len(kept.indices[2]) > 7000) == ((), True)


SLOW = subnyq.Signal(smooth(24_000, 2, cutoff=0.02), 100, markers=[subnyq.Marker(9.5, "go")])


def recorded(path, scheme):
    with subnyq.Board.virtual(SLOW, fast=True) as board:
        return board.record(path, scheme=scheme, ratio=0.1).path


def everything(path):
    capture = Capture(path)
    return np.concatenate(list(capture.grid())).tobytes(), facts.of_capture(capture)


@pytest.fixture
def loose(tmp_path, monkeypatch):
    """Records as a killed recorder leaves it, but for the end record. Its frames are short, as if it were watched."""
    monkeypatch.setattr(starting, "prepare", lambda *arguments, watched: session.prepare(*arguments, watched=True))
    monkeypatch.setattr(acquisition, "compact", lambda _: None)
    return lambda scheme: recorded(tmp_path / "x.snq", scheme)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_slow_recording_ends_small_and_its_size_is_foreseen(tmp_path, scheme):
    path = recorded(tmp_path / "x.snq", scheme)
    kept = subnyq.read_kept(path)
    assert 8 * path.stat().st_size / sum(map(len, kept.indices)) <= 13
    [trial] = subnyq.evaluate(SLOW, ratios=[0.1], schemes=[scheme], methods=["linear"]).trials
    assert trial.bytes == pytest.approx(path.stat().st_size, rel=0.05)


@pytest.mark.parametrize("scheme", ["jittered", "adaptive"])
def test_compaction_keeps_every_fact_through_gaps_breaks_and_bad_frames(loose, tmp_path, scheme):
    source = Capture(loose(scheme))
    writer = Writer(path := tmp_path / "eventful.snq", source.header)
    for at, frame in enumerate(source.reader.frames()):
        if at in (100, 300):
            writer.note("break", position=frame.position)
            writer.note("overrun", frames=2)
        if at != 100:
            clock_us = (frame.clock_us + 7 * at + 12345 * (at >= 300)) % 2**30
            payload = frame.payload[:-1] if at == 400 else frame.payload
            writer.frame(frame._replace(clock_us=clock_us, worst_lateness_us=at, mean_lateness_us=2, payload=payload))
    writer.close(24_100, [subnyq.Marker(3, "late")])
    before, size = everything(path), path.stat().st_size
    compact(path)
    assert everything(path) == before
    assert (len(before[1]["gaps"]), before[1]["breaks"], path.stat().st_size < 0.7 * size) == (3, 2, True)


def test_compaction_keeps_the_flags_of_a_frame_that_the_board_sent_without_samples(loose, tmp_path):
    source = Capture(loose("jittered"))
    path = tmp_path / "flagged.snq"
    writer = Writer(path, source.header)
    for at, frame in enumerate(source.reader.frames()):
        writer.frame(frame._replace(payload=b"", flags=b"\x07") if at == 100 else frame)
    writer.close(24_000)
    before = everything(path)
    size = path.stat().st_size
    compact(path)
    assert everything(path) == before
    assert (before[1]["flagged_conversions"], len(before[1]["gaps"])) == (3, 1)
    assert path.stat().st_size < 0.7 * size


@pytest.mark.parametrize("harm", [lambda data: data[:-5], lambda data: data[:2000] + data[2001:]])
def test_a_harmed_capture_is_left_as_it_is(loose, harm):
    path = loose("jittered")
    path.write_bytes(data := harm(path.read_bytes()))
    compact(path)
    assert path.read_bytes() == data


def test_a_failure_to_compact_loses_nothing(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(repacking, "pack", full)
    with pytest.warns(subnyq.SubnyqWarning, match="is whole, but.*No space"):
        path = recorded(tmp_path / "x.snq", "jittered")
    assert (list(tmp_path.iterdir()), subnyq.read_kept(path).length) == ([path], 24_000)


@pytest.mark.parametrize("code", [-1, 4096, 0.5, np.nan])
def test_a_compact_record_of_what_are_not_codes_is_a_gap(loose, tmp_path, code):
    source = Capture(loose("uniform"))
    frame, writer = next(source.reader.frames()), Writer(tmp_path / "forged.snq", source.header)
    payload = columns.pack(2 * [np.full(frame.points // 10, code)])
    writer.frame(frame._replace(payload=payload, kind=COMPACT, merged=Merged()))
    writer.close(frame.points)
    assert everything(writer.path)[1]["gaps"] == [{"start_s": 0, "duration_s": frame.points / 100}]
