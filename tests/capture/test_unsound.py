"""Captures whose checksums are sound but whose contents are not, and captures at the limits."""

import json
import warnings
import zlib
from pathlib import Path

import numpy as np
import pytest

import subnyq
from subnyq.capture import columns, header_json, layout, markers
from subnyq.sampling import framing
from tests.signals import smooth


def rewritten(change):
    """x.snq, with `change` applied to each record's kind and payload."""
    subnyq.sample("x.snq", subnyq.Signal(smooth(600), 100), scheme="jittered", force=True)
    data = Path("x.snq").read_bytes()
    found = framing.Parser().feed(data[10:], final=True)
    Path("x.snq").write_bytes(data[:10] + b"".join(framing.frame(*new) for old in found for new in change(*old)))


def in_the_header(**fields):
    def change(kind, payload):
        if kind != layout.HEADER:
            return [(kind, payload)]
        header = layout.unpack_json(payload, header_json._DICTIONARY)
        (header["schedule"] if "stagger" in fields else header).update(fields)
        return [(kind, layout.pack_json(header))]

    return change


def table_of_markers(texts, *table):
    packed = layout.pack_json(texts)
    return len(packed).to_bytes(4, "little") + packed + columns.pack(table)


def before_the_end(kind, payload):
    return lambda *record: [(kind, payload)] * (record[0] == layout.END) + [record]


@pytest.mark.parametrize(
    "fields",
    [
        {"started": 5},
        {"stagger": "x"},
        {"rate": 1e12},
        {"carrier": "x"},
        {"carrier": 10**400},
        {"earlier": [{"ratio": 7}]},
        {"channels": 5},
        {"channels": [{"label": "x", "gain": "x"}]},
        {"schedule": []},
        {"version": "4"},
        {"unknown": 1},
    ],
)
def test_a_header_that_makes_no_sense_is_damage(run, fields):
    rewritten(in_the_header(**fields))
    run("info x.snq", fails="damaged")
    run("recover x.snq -o x.edf", fails="damaged")


@pytest.mark.parametrize(
    "record",
    [
        (layout.MARKERS, layout.pack_json([[1e306, "far", 0]])),
        (layout.MARKERS, zlib.compress(b"[" * 100_000)),
        (layout.NOTE, b"[" * 50_000),
        (layout.NOTE, json.dumps({"kind": "break", "position": 10**400}).encode()),
        (layout.NOTE, b'{"kind": "overrun"}'),
        (layout.MARKERS, layout.pack_json([[1, "no duration"]])),
        (layout.MARKER_TABLE, table_of_markers(["only"], [1.0], [1.0], [0.0])),
        (layout.MARKER_TABLE, table_of_markers(["only"], [1.0, 2.0], [0.0], [0.0])),
        (layout.COMPACT, bytes(25)),
        (layout.DATA | framing.FLAGGED, bytes(20) + b"\xff\xff"),
    ],
    ids=[
        "far marker",
        "nested markers",
        "nested note",
        "far break",
        "note without its field",
        "short marker",
        "text outside the table",
        "uneven table",
        "short frame",
        "flags longer than their frame",
    ],
)
def test_a_record_that_makes_no_sense_is_skipped_with_a_warning(run, record):
    rewritten(before_the_end(*record))
    for line in ("info x.snq", "recover x.snq -o x.csv", "report x.snq -o x.html"):
        assert "damaged bytes" in run(line).err
    assert subnyq.read("x.csv").markers == ()


def test_a_bug_in_reading_a_record_is_not_called_damage(run, monkeypatch):
    def faulty(*_):
        raise KeyError("a bug")

    subnyq.sample("x.snq", subnyq.Signal(smooth(600), 100, markers=[subnyq.Marker(1, "go")]))
    monkeypatch.setattr(markers, "unpack", faulty)
    with pytest.raises(KeyError, match="a bug"):
        subnyq.read_kept("x.snq")


def test_an_end_far_past_the_samples_is_listed_but_never_filled(run):
    rewritten(lambda kind, payload: [(kind, (1 << 39).to_bytes(8, "little") if kind == layout.END else payload)])
    assert json.loads(run("info x.snq --json").out)["samples"] == 1 << 39
    for line in ("recover x.snq -o x.edf", "spectrum x.snq", "report x.snq -o x.html"):
        run(line, fails="over the limit")
    assert "300 kept samples" in run("export x.snq -o x.csv").out


def test_the_most_channels_with_long_labels_fit_in_a_capture(tmp_path):
    random = np.random.default_rng(0)
    signal = subnyq.Signal(np.ones((2, 4096)), 1, [random.bytes(18).hex() for _ in range(4096)])
    subnyq.sample(tmp_path / "x.snq", signal, 1)
    with warnings.catch_warnings(action="error"):
        assert subnyq.read_kept(tmp_path / "x.snq").labels == signal.labels


@pytest.mark.parametrize(
    ("name", "read", "spoil"),
    [
        ("swallow.profile", subnyq.read_profile, lambda a: {key: a[key][:0] for key in ("means", "covariances")}),
        ("eeg.codec", subnyq.eeg.read_codec, lambda a: {"autocovariances": 0 * a["autocovariances"]}),
    ],
)
def test_an_empty_profile_and_a_codec_with_no_variance_are_refused(tmp_path, name, read, spoil):
    arrays = dict(np.load(Path(__file__).parent.parent / "released/6d0f38b" / name))
    np.savez(tmp_path / "x.npz", **arrays | spoil(arrays))
    with pytest.raises(subnyq.SubnyqError, match=r"empty|damaged"):
        read(tmp_path / "x.npz")
