import numpy as np
import pytest

import subnyq
from subnyq import Signal, eeg
from subnyq.codec.segments import round_trip, training_segments
from tests.codec.simulated import SEGMENTS, TEST, TRAIN
from tests.signals import prdn


@pytest.fixture(scope="module")
def codec():
    return eeg.train(SEGMENTS, ratio=10, rate=250)


def test_offsets_and_slow_drift_do_no_harm(codec, tmp_path):
    def drift(x):
        return x + 60_000 + 1000 * np.sin(np.arange(len(x)) / 4000)[:, None]

    drifting = eeg.train(training_segments(drift(TRAIN), 240), ratio=10)
    plain = np.std((round_trip(TEST, codec) - TEST)[:4800])
    for made in (codec, drifting):
        eeg.compress(tmp_path / "x.snq", Signal(drift(TEST), 250), made, force=True)
        assert np.std((eeg.recover(tmp_path / "x.snq").data - drift(TEST))[:4800]) < 1.1 * plain


def test_a_lost_segment_is_a_gap_and_its_neighbours_are_whole(codec, tmp_path):
    eeg.compress(tmp_path / "x.snq", Signal(TEST, 250), codec)
    data = bytearray((tmp_path / "x.snq").read_bytes())
    data[-1500] ^= 1
    data[-1499] ^= 1  # one wrong byte would be repaired
    (tmp_path / "x.snq").write_bytes(data)
    with pytest.warns(subnyq.SubnyqWarning):
        result = subnyq.read(tmp_path / "x.snq")
    [(time, text, duration)] = result.markers
    assert (text, duration) == ("gap", 0.96)
    lost = np.arange(240) + round(250 * time)
    assert prdn(np.delete(TEST, lost, 0), np.delete(result.data, lost, 0)) < 10
