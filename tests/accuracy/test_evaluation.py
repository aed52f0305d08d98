import numpy as np
import pytest
from scipy.signal import butter, sosfilt

import subnyq
from subnyq.recovery.options import STRETCH
from tests.recovery.test_recurring import machine
from tests.signals import prdn, smooth


def real_prdn(signal, ratio, scheme):
    subnyq.sample("x.snq", signal, ratio, scheme, force=True)
    return prdn(signal.data, subnyq.read("x.snq").data)


def tried(signal, ratio, scheme):
    """With a target that nothing meets, so that no estimate is replaced by a measurement."""
    return subnyq.evaluate(signal, 0, ratios=[ratio], schemes=[scheme], methods=["auto"]).trials[0]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_estimate_for_a_long_simulated_machine_is_the_error_that_recover_gives():
    signal = subnyq.Signal(machine(9 * STRETCH), 10_000)
    trial = tried(signal, 0.1, "jittered")
    assert trial.estimated
    assert trial.prdn == pytest.approx(real_prdn(signal, 0.1, "jittered"), rel=0.15)


@pytest.mark.parametrize(
    ("name", "variable", "ratio", "scheme"),
    [
        ("vibration/bearing_inner_race.mat", "X105_DE_time", 0.2, "jittered"),
        ("swallow/session.wav", None, 0.2, "adaptive"),
        ("bursts/drinking.wav", None, 0.5, "uniform"),
    ],
)
def test_evaluate_agrees_with_recover_on_real_recordings(data, name, variable, ratio, scheme):
    whole = subnyq.read(data / name, variable and 12_000, variable=variable)
    signal = subnyq.Signal(whole.data[:, 0], whole.rate)
    assert tried(signal, ratio, scheme).prdn == pytest.approx(real_prdn(signal, ratio, scheme), rel=0.15)


def test_a_long_recording_is_evaluated_when_one_channel_is_nearly_all_missing():
    data = smooth(9 * STRETCH, 2)
    data[2000:, 1] = np.nan
    found = subnyq.evaluate(subnyq.Signal(data, 1000), 0, ratios=[0.5], schemes=["jittered"], methods=["spline"])
    assert 0 < found.trials[0].prdn < 1


def test_the_slower_adc_is_also_given_the_conversions_that_the_adaptive_scheme_spent():
    x = sosfilt(butter(2, 0.05, output="sos"), np.random.default_rng(0).normal(size=8000))
    found = subnyq.evaluate(subnyq.Signal(x, 10_000), ratios=[0.3], schemes=["adaptive"], methods=["linear"])
    [ours], [rival] = found.trials, found.matched
    assert rival.spent == ours.spent != 0.3
    spectrum = np.fft.rfft(x)
    spectrum[int(ours.spent * len(x) / 2) + 1 :] = 0
    assert rival.prdn == pytest.approx(prdn(x, np.fft.irfft(spectrum)))
