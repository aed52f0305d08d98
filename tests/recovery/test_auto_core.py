"""The part of `auto` that is in C against its NumPy oracle, on every instruction set that this machine has."""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import subnyq
from subnyq import SubnyqError, _native
from subnyq.recovery import native, native_auto
from subnyq.recovery.blocks import of_samples
from subnyq.recovery.native_auto import Row
from subnyq.recovery.window import hold_out
from tests.recovery import oracle

seeds = st.integers(0, 2**32 - 1)
schemes = st.sampled_from(["jittered", "random", "uniform"])
ratios = st.sampled_from([0.07, 0.25, 0.3, 0.6])


@pytest.fixture(params=native.INSTRUCTION_SETS, autouse=True)
def instruction_set(request, monkeypatch):
    assert os.environ.get("SUBNYQ_EXPECT_CORE", "") in _native.__file__
    monkeypatch.setenv("SUBNYQ_ISA", request.param)


def standardised(values, kept):
    samples = np.full(len(values), np.nan)
    samples[kept] = (values[kept] - values[kept].mean()) / values[kept].std()
    return samples


def window(seed, scheme, ratio):
    """Coloured noise that swells, with a tone."""
    random = np.random.default_rng(seed)
    length = int(random.integers(60, 500) / ratio)
    time = np.arange(length)
    noise = lfilter([1], [1, -random.uniform(0, 0.98)], random.normal(size=length))
    values = noise * np.exp(np.sin(time / 300)) + np.sin(random.uniform(0, 3) * time)
    samples = standardised(values, subnyq.schedule(length, ratio, scheme, seed % 1000))
    return samples, hold_out(samples)


@settings(max_examples=12)
@given(seeds, schemes, ratios)
def test_the_kriging_estimates_and_the_misfit(seed, scheme, ratio):
    samples, held = window(seed, scheme, ratio)
    found = native_auto.recover(samples, held)
    for row, estimate in ((Row.REFERENCE, oracle.smooth), (Row.LOWPASS, oracle.lowpass)):
        expected = estimate(samples, held)
        expected = np.where(np.isnan(expected), found.estimates[Row.CUBIC], expected)
        np.testing.assert_allclose(found.estimates[row], expected, rtol=1e-3, atol=1e-3)
    assert found.misfit == pytest.approx(oracle.misfit(samples, found.estimates[Row.REFERENCE, 0]), abs=1e-6)
    kept = np.flatnonzero(~np.isnan(samples))
    assert native_auto.describe_schedule(kept, samples[kept]) == pytest.approx(oracle.schedule(kept, samples[kept]))


@settings(max_examples=20)
@given(seeds, schemes, ratios, st.integers(0, 3), st.booleans())
def test_the_combiner(seed, scheme, ratio, more, aliases_known):
    samples, held = window(seed, scheme, ratio)
    found = native_auto.recover(samples, held)
    plain = oracle.combine(samples, held, found.estimates, aliases_known=False, lead_power=native_auto.LEAD_POWER)
    np.testing.assert_allclose(found.result, plain, rtol=1e-6, atol=1e-6)

    # The further estimates are too good at the samples that were not held out, and stray between the samples.
    random = np.random.default_rng(seed)
    estimates = found.estimates[[*Row, *[Row.REFERENCE] * more]]
    for mean, _ in estimates[len(Row) :]:
        mean += np.where(
            np.isnan(samples) | held, 0.3 * random.normal(size=len(mean)), random.random() * (samples - mean)
        )
    options = {"aliases_known": aliases_known, "lead_power": 9}
    expected = oracle.combine(samples, held, estimates, **options)
    np.testing.assert_allclose(native_auto.combine(samples, held, estimates, **options), expected, rtol=1e-6, atol=1e-6)


steps = st.lists(st.sampled_from([1, 1, 1, 2, 3, 50, 3000]), min_size=8, max_size=150)


@settings(max_examples=25)
@given(steps, st.integers(0, 9000), st.integers(1, 9000), seeds)
def test_any_schedule_gives_finite_estimates_within_its_memory(steps, before, after, seed):
    kept = before + np.cumsum(steps)
    values = np.random.default_rng(seed).integers(0, 2, kept[-1] + after).astype(float)
    values[kept[0]] = 2
    samples = standardised(values, kept)
    found = native_auto.recover(samples, hold_out(samples))
    assert np.isfinite(found.estimates).all() and np.isfinite(found.result).all() and np.isfinite(found.misfit).all()
    assert (found.estimates[:, 1] >= 0).all() and (found.result[1] >= 0).all()
    most = np.resize(found.estimates, (16, 2, len(samples)))
    assert np.isfinite(native_auto.combine(samples, hold_out(samples), most, aliases_known=False, lead_power=9)).all()


@given(steps, st.integers(3, 130), st.sampled_from([-2, 0, 1 / 3, 1 / 2, 7 / 8]))
def test_blocks_lie_within_the_grid_and_hold_no_more_samples_than_were_asked_for(steps, count, overlap):
    samples = np.full((1, sum(steps) + 5), np.nan)
    samples[0, np.cumsum(steps)] = 1
    blocks = of_samples(samples, count, overlap=overlap)
    held = np.diff(blocks.ranks[0], axis=0)
    assert (held <= count).all() and (blocks.starts >= 0).all() and (blocks.stops <= samples.size).all()
    if max(steps) == 1 and overlap >= 0:
        assert (held == min(count, len(steps))).all() and (blocks.starts[1:] <= blocks.stops[:-1]).all()


def test_too_few_samples_or_too_many_estimates_are_refused():
    samples, held = window(0, "jittered", 0.3)
    with pytest.raises(SubnyqError, match="C core"):
        native_auto.recover(samples[:12], held[:12])
    with pytest.raises(SubnyqError, match="C core"):
        native_auto.combine(samples, held, np.ones((17, 2, len(samples))), aliases_known=False, lead_power=3)
