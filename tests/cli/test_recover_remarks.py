"""What `recover` says of a recovery that cannot be trusted."""

import numpy as np

import subnyq


def test_recover_says_when_it_fell_to_the_mean_and_when_aliases_go_uncounted(run):
    subnyq.write("in.wav", subnyq.Signal(np.random.default_rng(0).normal(size=20_000), 1000))
    run("sample in.wav --ratio 0.2 --scheme jittered -o x.snq")
    assert "about the mean" in run("recover x.snq -o x.wav").err
    run("sample in.wav --ratio 0.5 --scheme uniform -o u.snq")
    assert "is not known" in run("recover u.snq -o u.wav").out
