"""A gap belongs to its channel, through every format."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import subnyq
from subnyq.model.markers import Gap
from subnyq.model.signal import stated, without_gaps

pytestmark = pytest.mark.filterwarnings("ignore::subnyq.SubnyqWarning")


def holed(labels=("good", "holed")):
    data = np.random.default_rng(0).normal(size=(2000, 2)).cumsum(axis=0)
    data[500:600, 1] = np.nan
    data[1500:1550] = np.nan
    return subnyq.Signal(data, 100, labels, ["uV", "uV"])


@pytest.mark.parametrize("labels", [("good", "holed"), ("same", "same"), ("a long label, µ one", 'a "b" | c ')])
@pytest.mark.parametrize("suffix", ["snq", "wav", "edf", "bdf", "csv", "mat", "npy", "npz"])
def test_each_channel_keeps_its_own_gaps(tmp_path, suffix, labels):
    signal = holed(labels)
    path = tmp_path / f"x.{suffix}"
    if suffix == "snq":
        subnyq.sample(path, signal, 1)
    else:
        subnyq.recover_file(path, signal, method="linear", force=True)
    lost = np.isnan(signal.data)
    assert (np.isnan(without_gaps(subnyq.read(path))) == lost).all()
    for chosen in ([0], [1], [1, 0]):
        assert (np.isnan(without_gaps(subnyq.read(path, channels=chosen))) == lost[:, chosen]).all()
    assert (np.isnan(without_gaps(subnyq.read(path).crop(4, 16))) == lost[400:1600]).all()


def test_a_table_keeps_them_without_its_sidecar(tmp_path):
    subnyq.recover_file(tmp_path / "x.csv", holed(), method="linear")
    (tmp_path / "x.csv.json").unlink()
    assert [gap.channel for gap in subnyq.read(tmp_path / "x.csv").markers] == ["holed", None]
    assert len(subnyq.read(tmp_path / "x.csv", channels="good").markers) == 1


def test_a_gap_keeps_its_channel_when_passed_on_and_counts_for_all_once_that_is_renamed():
    signal = subnyq.Signal(np.zeros((100, 2)), 10, ["a", "b"], markers=[Gap(1, "gap", 2).of("b")])
    for passed_on in (pickle.loads(pickle.dumps(signal)), replace(signal, data=signal.data + 1)):
        assert stated(passed_on).in_gaps(0, 100).sum(axis=0).tolist() == [0, 20]
    assert stated(replace(signal, labels=["x", "y"])).in_gaps(0, 100).sum(axis=0).tolist() == [20, 20]


@pytest.mark.parametrize("suffix", ["snq", "wav", "edf", "csv"])
@pytest.mark.parametrize("with_a_gap", [False, True])
def test_a_users_marker_is_never_taken_for_a_span(tmp_path, suffix, with_a_gap):
    texts = ['gap in "a"', 'dead in "a"', "BAD_gap", "BAD_clipped@@a", "BAD_gap@@a ", "gap", "dead", "break"]
    markers = [subnyq.Marker(at, text, 0.5) for at, text in enumerate(texts)] + [Gap(9, "gap", 1)] * with_a_gap
    signal = subnyq.Signal(holed().data[:1000, 0], 100, ["a"], markers=markers)
    path = tmp_path / f"x.{suffix}"
    subnyq.sample(path, signal, 1) if suffix == "snq" else subnyq.write(path, signal, force=True)
    back = subnyq.read(path).markers
    assert [(type(marker), marker.text) for marker in back] == [(type(marker), marker.text) for marker in markers]


def test_the_intact_channel_is_measured_whole(data, tmp_path):
    subnyq.sample(tmp_path / "x.snq", data / "faults/hole_in_one_channel.csv")
    good, _ = subnyq.measure(tmp_path / "x.snq")
    assert good["rms_low"] <= 0.480 <= good["rms_high"] < 0.55


def test_mne_rejects_the_epochs_in_a_gap_of_an_edf_file(tmp_path):
    mne = pytest.importorskip("mne")
    subnyq.recover_file(tmp_path / "x.edf", holed(), method="linear")
    from_file = mne.io.read_raw_edf(tmp_path / "x.edf", verbose="error")
    for raw in (from_file, subnyq.read(tmp_path / "x.edf").to_mne()):
        assert list(raw.annotations.description) == ["BAD_gap", "BAD_gap"]
        assert list(raw.annotations.ch_names) == [("holed",), ()]
        assert len(mne.make_fixed_length_epochs(raw, 1.0, preload=True, verbose="error")) == 18


def test_a_gap_in_an_edf_file_of_version_1_still_reads(tmp_path):
    markers = [subnyq.Marker(2, "gap", 1), subnyq.Marker(4, "BAD_gap", 1)]
    subnyq.write(tmp_path / "x.edf", subnyq.Signal(np.arange(1000), 100, markers=markers))
    stored = (tmp_path / "x.edf").read_bytes()
    (tmp_path / "x.edf").write_bytes(stored.replace(b"subnyq v=2 gaps=none", b"subnyq".ljust(20)))
    assert list(map(type, subnyq.read(tmp_path / "x.edf").markers)) == [Gap, subnyq.Marker]
    (tmp_path / "x.edf").write_bytes(stored.replace(b"v=2", b"v=3"))
    with pytest.raises(subnyq.SubnyqError, match="upgrade"):
        subnyq.read(tmp_path / "x.edf")
