"""Under uniform sampling `auto` takes the lower alias, and its error bars allow for the others."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, sosfilt

import subnyq
from tests.recovery import oracle
from tests.recovery.test_methods import spline, thinned
from tests.signals import prdn, smooth, tones


def claimed_over_real(x, result):
    return np.linalg.norm(result.std) / np.linalg.norm(result.data - x)


def band(low, high, seed=0):
    """Noise between two frequencies, in cycles a point."""
    return sosfilt(butter(4, [low, high], "band", fs=1, output="sos"), np.random.default_rng(seed).normal(size=12_000))


@pytest.mark.parametrize("ratio", [0.1, 0.25])
@pytest.mark.parametrize(("low", "high"), [(0.001, 0.49), (0.01, 0.3), (0.13, 0.4)])
def test_the_error_bars_count_noise_that_reaches_past_the_samples_nyquist_frequency(ratio, low, high):
    x = band(low, high)
    assert claimed_over_real(x, thinned(x, ratio, "uniform")) > 0.67


def test_they_count_a_noise_floor_under_a_slow_signal_and_only_where_it_is():
    x = smooth(12_000, cutoff=0.005) + 0.3 * band(0.001, 0.49) * (np.arange(12_000) > 6000)
    result = thinned(x, 0.1, "uniform")
    assert 0.67 < result.std[6200:].mean() / (result.data - x)[6200:].std() < 1.5
    assert result.std[200:5800].mean() < 0.1 * result.std[6200:].mean()


@pytest.mark.parametrize("frequency", [0.027, 0.033])
def test_a_tone_of_three_or_four_samples_a_cycle_is_not_split_with_its_alias(frequency):
    x = tones(12_000, (frequency,), noise=0.001)
    assert prdn(x, thinned(x, 0.1, "uniform").data) < 0.5 * prdn(x, spline(x, 0.1, "uniform"))


def test_a_few_points_lost_at_the_full_rate_have_no_alias():
    x, kept = tones(6000, (0.45,), noise=0.01), np.delete(np.arange(6000), np.arange(100, 6000, 400))
    assert subnyq.recover(kept, x[kept], len(x)).std.max() < 0.1 * x.std()


def test_a_profile_that_resolves_the_aliases_narrows_the_error_bars():
    x, profile = band(0.27, 0.33), subnyq.learn(band(0.27, 0.33, seed=1))
    informed, blind = (thinned(x, 0.5, "uniform", profile=each).std.mean() for each in (profile, None))
    assert informed < 0.3 * blind


def test_staggered_uniform_channels_resolve_what_they_share_above_their_own_nyquist_frequency():
    x = (band(0.002, 0.07) + 5 * band(0.002, 0.01, seed=3))[:, None] + 0.01 * np.column_stack(
        [band(0.002, 0.02, seed) for seed in (1, 2)]
    )
    kept = [subnyq.schedule(len(x), 0.1, "uniform", stagger=(c, 2)) for c in range(2)]
    together = subnyq.recover(kept, [x[own, c] for c, own in enumerate(kept)], len(x)).data
    assert prdn(x[:, 0], together[:, 0]) < 0.55 * prdn(x[:, 0], spline(x[:, 0], 0.1, "uniform"))


def test_a_ball_fault_whose_resonance_folds_low_is_recovered_from_three_points_in_ten(data):
    x = subnyq.read(data / "vibration/bearing_ball.mat", 12_000, variable="X186_DE_time").data[:24_000, 0]
    assert prdn(x, thinned(x, 0.3, "uniform").data) < 35


@settings(max_examples=20, derandomize=True, deadline=None)
@given(mean_step=st.integers(3, 50), scale=st.floats(1e-3, 1e3), seed=st.integers(0, 99))
def test_hidden_noise_is_that_of_the_samples_whatever_smooth_signal_carries_it(mean_step, scale, seed):
    random = np.random.default_rng(seed)
    indices = np.cumsum(mean_step + random.integers(0, 2, 4000))
    carrier = 100 * np.sin(indices / mean_step / 5)
    noise = random.normal(size=len(indices))
    no_limit = np.full(len(indices), 100 * scale)
    found = oracle.hidden_noise(indices, scale * (carrier + noise), no_limit)
    assert 0.7 < found.mean() / scale**2 < 1.2
    assert oracle.hidden_noise(indices, scale * carrier, no_limit).mean() < 1e-6 * scale**2
