"""EEGLAB's data sets, written here in each of the layouts that it saves."""

import contextlib
import shutil
import struct
import zlib
from pathlib import Path

import h5py
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import subnyq
from subnyq import Marker, SubnyqError, SubnyqWarning
from subnyq.model.markers import Break, annotations

X = np.random.default_rng(0).normal(size=(3, 100)).astype("<f4")
EVENTS = [("go", 11.0, 25.0), (7.0, 51.0, np.zeros((0, 0)))]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def put(group, name, value):
    """Stores a value in an HDF5 group, as MATLAB does in a file of version 7.3."""
    if isinstance(value, str):
        group[name] = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
        group[name].attrs["MATLAB_class"] = np.bytes_("char")
    elif isinstance(value, dict):
        structure = group.create_group(name)
        for field, item in value.items():
            put(structure, field, item)
    elif not np.size(value):
        group[name] = np.zeros(2, "u8")
        group[name].attrs["MATLAB_empty"] = 1
    elif np.asarray(value).dtype.names and len(value) == 1:
        put(group, name, {field: value[field][0] for field in value.dtype.names})
    elif np.asarray(value).dtype.names:
        store = group.file.require_group("#refs#")
        for field in value.dtype.names:
            references = [[put(store, str(len(store)), item).ref] for item in value[field]]
            group.create_dataset(f"{name}/{field}", data=references, dtype=h5py.ref_dtype)
    else:
        group[name] = np.atleast_2d(value).T
    return group[name]


def write(x=X, events=EVENTS, *, nested=False, hdf5=False, beside=False, **changes):
    fields = {
        "srate": 50.0,
        "nbchan": float(len(x)),
        "pnts": float(x.shape[1]),
        "trials": 1.0,
        "data": "x.fdt" if beside else x,
        "chanlocs": np.array([(label,) for label in ("Fz", "Cz", "Pz")[: len(x)]], [("labels", "O")]),
        "event": np.array(events, [("type", "O"), ("latency", "O"), ("duration", "O")]),
        "etc": {"old": {"srate": 32.0}},
    } | changes
    if beside:
        x.T.tofile("x.fdt")
    fields = {"EEG": fields} if nested else fields
    if not hdf5:
        savemat("x.set", fields, appendmat=False)
        return "x.set"
    with h5py.File("x.set", "w", userblock_size=512) as file:
        for name, value in fields.items():
            put(file, name, value)
    return "x.set"


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("hdf5", [False, True])
@pytest.mark.parametrize("beside", [False, True])
def test_every_layout_gives_the_same_signal(count, nested, hdf5, beside):
    signal = subnyq.read(write(X[:count], EVENTS[:count], nested=nested, hdf5=hdf5, beside=beside))
    assert (signal.rate, signal.labels, signal.units) == (50, ("Fz", "Cz", "Pz")[:count], ("µV",) * count)
    assert signal.markers == (Marker(0.2, "go", 0.5), Marker(1, "7"))[:count]
    np.testing.assert_array_equal(signal.data.T, X[:count])


@pytest.mark.parametrize("hdf5", [False, True])
def test_a_set_needs_no_events_and_no_labels_and_may_have_more_channels_than_samples(hdf5):
    signal = subnyq.read(write(X[:, :2], [], hdf5=hdf5, chanlocs=np.zeros((0, 0))))
    assert (signal.labels, signal.markers, signal.data.shape) == (("ch0", "ch1", "ch2"), (), (2, 3))


@pytest.mark.parametrize("beside", [False, True])
def test_mne_reads_the_same(beside):
    signal = subnyq.read(write(events=[("go", 11.0, 25.0), ("stop", 51.0, 0.0)], nested=True, beside=beside))
    raw = mne.io.read_raw_eeglab("x.set", verbose="error")
    assert (signal.rate, list(signal.labels)) == (raw.info["sfreq"], raw.ch_names)
    assert list(signal.markers) == [(note["onset"], note["description"], note["duration"]) for note in raw.annotations]
    np.testing.assert_allclose(signal.data.T, 1e6 * raw.get_data())


def test_what_was_cut_out_is_missing_and_a_join_is_a_break():
    events = [("boundary", 0.5, 40.0), ("a", 20.0, 0.0), ("boundary", 20.5, 30.0), ("b", 21.0, 0.0)]
    with pytest.warns(SubnyqWarning, match=r"0\.6 s cut out"):
        signal = subnyq.read(write(events=[*events, ("boundary", 60.5, np.nan)]))
    np.testing.assert_array_equal(signal.data.T, np.hstack([X[:, :20], np.full((3, 30), np.nan), X[:, 20:]]))
    assert annotations(signal.markers) == [Marker(19 / 50, "a"), Marker(1, "b")]
    assert [marker.time for marker in signal.markers if isinstance(marker, Break)] == [90 / 50]


def test_the_samples_are_looked_for_only_beside_the_set():
    write(beside=True, data=str(Path("x.fdt").resolve()))
    Path("moved").mkdir()
    shutil.copy("x.set", "moved/y.set")
    with pytest.raises(SubnyqError, match=r"needs 'x\.fdt' beside it"):
        subnyq.read("moved/y.set")
    for name, samples in (("X.FDT", X + 1), ("y.fdt", X + 2)):  # a pair that was renamed keeps to its own
        samples.T.tofile(f"moved/{name}")
        np.testing.assert_array_equal(subnyq.read("moved/y.set").data.T, samples)


def test_an_old_dat_file_holds_one_channel_after_another():
    X.tofile("x.dat")
    np.testing.assert_array_equal(subnyq.read(write(data="x.dat")).data.T, X)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"trials": 2.0, "pnts": 50.0}, "2 epochs"),
        ({"pnts": 1e8, "beside": True}, "declares 100000000 samples of 3 channels, but x.fdt has 300"),
        ({"pnts": 1e12, "beside": True}, "over the limit"),
        ({"pnts": 3.0, "nbchan": 100.0}, r"has an array of \(3, 100\)"),
        ({"srate": 0.0}, "a rate of 0 Hz"),
        ({"data": "notes.txt"}, r"no \.fdt file"),
        ({"events": [("boundary", 20.5, 1e15)]}, "over the limit"),
    ],
)
def test_a_set_that_is_not_one_whole_recording_is_refused(changes, cause):
    with pytest.raises(SubnyqError, match=cause):
        subnyq.read(write(**changes))


@pytest.mark.parametrize("compressed", [False, True])
def test_a_huge_array_of_events_is_refused_before_it_is_allocated(compressed):
    content = Path(write(nested=True)).read_bytes()
    body = content[128:].replace(struct.pack("<4I", 5, 8, 1, 2), struct.pack("<4I", 5, 8, 1, 2_000_000_000))
    if compressed:
        body = struct.pack("<II", 15, len(zlib.compress(body))) + zlib.compress(body)
    Path("x.set").write_bytes(content[:128] + body)
    with pytest.raises(SubnyqError, match="declares 2000000000 members"):
        subnyq.read("x.set")


@given(
    st.sampled_from(["srate", "nbchan", "pnts", "trials", "data", "chanlocs", "event"]),
    st.sampled_from([-1.0, 0.0, 2.5, np.nan, np.inf, "text", np.zeros((0, 0)), X, {"labels": X, "latency": np.inf}]),
    st.booleans(),
)
def test_a_field_of_the_wrong_kind_is_ignored_or_refused(field, value, hdf5):
    with contextlib.suppress(SubnyqError):
        np.testing.assert_array_equal(subnyq.read(write(hdf5=hdf5, **{field: value})).data.T, X)
