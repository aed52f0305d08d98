from subnyq import eeg
from subnyq.codec.segments import round_trip
from subnyq.eeg import comparison
from tests.codec.simulated import SEGMENTS, TEST
from tests.signals import prdn


def error_at_ten_to_one(codec):
    assert codec.ratio == 10
    return prdn(TEST, round_trip(TEST, codec))


def test_the_learned_codec_beats_decimation_which_beats_the_papers_matrices():
    methods = ("learned", "bernoulli", "gaussian", "optimised")
    codecs = {method: eeg.train(SEGMENTS, ratio=10, method=method) for method in methods}
    assert codecs["optimised"].dictionary.shape == (192, 240)
    errors = {method: error_at_ten_to_one(codec) for method, codec in codecs.items()}
    decimation = prdn(TEST, comparison.decimated(TEST, 10))
    assert errors["learned"] < decimation < errors["optimised"] < errors["bernoulli"] < 70
    assert errors["gaussian"] < 70
