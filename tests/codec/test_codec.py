from subnyq import eeg
from tests.codec.simulated import SEGMENTS, TEST
from tests.signals import prdn


def test_the_documented_call_round_trips_plain_segments():
    codec = eeg.train(SEGMENTS.reshape(-1, 240), measurements=24)
    segments = TEST[:4800, 0].reshape(20, 240)
    measurements = codec.encode(segments)
    assert (measurements.shape, codec.ratio) == ((20, 24), 10)
    alone = prdn(segments.ravel(), codec.decode(measurements).ravel())
    together = prdn(segments.ravel(), codec.decode(measurements, consecutive=True).ravel())
    assert alone < 30
    assert together < 0.97 * alone
