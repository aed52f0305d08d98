"""`files.open` gives the stored samples of any input, and recovery is a call of its own."""

import numpy as np
import pytest

import subnyq
from subnyq import files


@pytest.fixture
def signal():
    seconds = np.arange(4000) / 1000
    data = np.column_stack([np.sin(2 * np.pi * 7 * seconds), np.cos(2 * np.pi * 11 * seconds)])
    return subnyq.Signal(data, 1000, labels=["a", "b"])


@pytest.fixture
def capture(tmp_path, signal):
    path = tmp_path / "x.snq"
    subnyq.sample(path, signal, ratio=0.3, scheme="jittered")
    return path


def samples_of(recording):
    return np.concatenate(list(recording.grid()))


@pytest.mark.parametrize("suffix", [".wav", ".csv", ".npz", ".mat", ".bdf"])
def test_every_format_opens_with_the_channels_and_the_rate_that_were_asked_for(tmp_path, signal, suffix):
    path = tmp_path / f"x{suffix}"
    subnyq.write(path, signal)
    recording = files.open(path, files.ReadOptions(channels=["b"], rate=2000))
    assert recording.about.labels == ("b",)
    assert recording.about.rate == 2000
    np.testing.assert_allclose(samples_of(recording), signal.data[:, 1:], atol=1e-4)


def test_a_capture_opens_as_its_kept_samples(capture, signal):
    stored = samples_of(files.open(capture))
    is_kept = ~np.isnan(stored)
    assert is_kept.mean() == pytest.approx(0.3, abs=0.01)
    np.testing.assert_allclose(stored[is_kept], signal.data[is_kept], atol=1e-6)


def test_a_capture_and_its_kept_samples_in_memory_recover_alike(capture, signal):
    from_file = samples_of(files.recovered(files.open(capture)))
    from_memory = samples_of(files.recovered(files.open(subnyq.read_kept(capture))))
    np.testing.assert_array_equal(from_file, from_memory)
    np.testing.assert_array_equal(from_file, files.load(capture).data)
    assert np.std(from_file - signal.data) < 0.01


def test_a_capture_is_told_by_its_content_when_it_has_another_suffix(capture):
    renamed = capture.with_suffix(".bin")
    renamed.write_bytes(capture.read_bytes())
    np.testing.assert_array_equal(samples_of(files.open(renamed)), samples_of(files.open(capture)))


def test_missing_samples_of_another_format_are_not_filled(tmp_path, signal):
    signal.data[100:110, 0] = np.nan
    subnyq.write(tmp_path / "x.npz", signal)
    assert np.isnan(files.load(tmp_path / "x.npz").data).sum() == 10


def test_a_bare_array_is_refused():
    with pytest.raises(TypeError, match="wrap an array"):
        files.open(np.zeros(10))
