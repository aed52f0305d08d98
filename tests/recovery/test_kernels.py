"""Each C kernel against a plain NumPy twin, on every instruction set that this machine has."""

import os
import threading
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.fft import dct
from scipy.ndimage import correlate1d, gaussian_filter1d
from scipy.signal.windows import dpss
from scipy.special import softmax

from subnyq import SubnyqError, _native
from subnyq.recovery import native
from subnyq.recovery.gaussian import priors
from subnyq.recovery.native import Blocks
from subnyq.recovery.pursuit import dictionaries

seeds = st.integers(0, 2**32 - 1)


@pytest.fixture(params=native.INSTRUCTION_SETS, autouse=True)
def instruction_set(request, monkeypatch):
    assert os.environ.get("SUBNYQ_EXPECT_CORE", "") in _native.__file__
    monkeypatch.setenv("SUBNYQ_ISA", request.param)


def random_blocks(random, channels, size, share):
    samples = random.normal(size=(channels, 3 * size)) + 5
    samples[random.random(samples.shape) > share] = np.nan
    return Blocks(samples, size, random.integers(0, 2 * size + 1, 6), centred=random.random() < 0.5)


def random_priors(random, channels, size):
    roots = random.normal(size=(8, channels * size, 2 * channels * size + 2)) / np.sqrt(2 * channels * size)
    return priors.dense(roots @ roots.transpose(0, 2, 1), random.normal(size=(8, channels * size)), channels)


def conditioned(blocks, start, family, lane):
    """The prior's covariance, the kept points, their residual, and the prior's mean."""
    x = blocks.samples[:, start : start + blocks.size]
    level = np.repeat([np.nansum(row) / max(np.sum(~np.isnan(row)), 1) for row in x], blocks.size)
    kept, mean = ~np.isnan(x.ravel()), level * blocks.centred + family.mean[:, lane]
    return family.table[family.row[:, None] + family.column, lane], kept, (x.ravel() - mean)[kept], mean


@given(seeds, st.integers(1, 3), st.integers(1, 24), st.floats(0, 1))
def test_evidence_and_gradient_match_numpy(seed, channels, size, share):
    random = np.random.default_rng(seed)
    blocks, family = random_blocks(random, channels, size, share), random_priors(random, channels, size)
    weight, scale = random.random((2, 6, 8)) + 0.1
    misfit, log_determinant = native.evidence(blocks, family)
    outer, inverse = np.zeros((2, *family.table.shape))
    for block, start in enumerate(blocks.starts):
        for lane in range(8):
            covariance, kept, y, _ = conditioned(blocks, start, family, lane)
            precision = np.linalg.inv(covariance[np.ix_(kept, kept)])
            assert misfit[block, lane] == pytest.approx(y @ precision @ y, rel=1e-8, abs=1e-9)
            assert log_determinant[block, lane] == pytest.approx(-np.linalg.slogdet(precision)[1], abs=1e-8)
            lower = np.tril(np.ones_like(precision)) - np.eye(len(y)) / 2
            at = family.row[kept][:, None] + family.column[kept]
            outer[at, lane] += lower * weight[block, lane] / scale[block, lane] * np.outer(precision @ y, precision @ y)
            inverse[at, lane] += lower * weight[block, lane] * precision
    np.testing.assert_allclose(native.gradient(blocks, family, weight, scale), [outer, inverse], rtol=1e-7, atol=1e-7)


def taper(rank, count):
    along = (rank + 1) / (count + 1)
    return (along * (1 - along)) ** 2


def student_t_mixture(models, seen, y, point, degrees, tails):
    """One point's mean and variance given the `seen` points, under each of (covariance, mean, scale, share)."""
    logs, means, variances = [], [], []
    for covariance, mean, scale, share in models:
        precision, rest = np.linalg.inv(covariance[np.ix_(seen, seen)]), (y - mean)[seen]
        energy, gain = rest @ precision @ rest + tails * scale, covariance[point, seen] @ precision
        cost = -np.linalg.slogdet(precision)[1] + (degrees + tails) * np.log(energy) - tails * np.log(scale)
        logs.append(np.log(share) - cost / 4)
        means.append(mean[point] + gain @ rest)
        variances.append((covariance[point, point] - gain @ covariance[seen, point]) * energy / (degrees + tails))
    return softmax(logs), np.array(means), np.array(variances)


@settings(max_examples=12)
@given(seeds, st.integers(1, 2), st.integers(1, 10), st.floats(0, 1))
def test_the_mixture_posterior_matches_numpy_with_each_sample_really_left_out(seed, channels, size, share):
    random = np.random.default_rng(seed)
    blocks = random_blocks(random, channels, size, share).subset(slice(3))
    families = [random_priors(random, channels, size) for _ in range(2)]
    mixture = native.Mixture(families, int(random.integers(2, 7)), random.uniform(0.5, 2, 16), random.random(16) + 0.1)
    sums = np.zeros((3, *blocks.samples.shape))
    for start in blocks.starts:
        x = blocks.samples[:, start : start + size]
        counts, kept = (~np.isnan(x)).sum(axis=1), ~np.isnan(x.ravel())
        degrees = np.maximum(counts - blocks.centred, 0).sum()
        found = [conditioned(blocks, start, families[p // 8], p % 8) for p in range(16)]
        models = [(f[0], f[3], *own) for f, *own in zip(found, mixture.scales, mixture.shares, strict=True)]
        for point, (c, t) in enumerate(np.ndindex(x.shape)):
            if counts[c] <= kept[point]:
                continue
            seen = kept & (np.arange(x.size) != point)
            weight, means, variances = student_t_mixture(
                models, seen, x.ravel(), point, degrees - kept[point], mixture.tails
            )
            within = weight @ variances if kept[point] else variances[weight.argmax()]
            rank = np.sum(~np.isnan(x[c, :t])) - 0.5 * ~kept[point]
            sums[:, c, start + t] += (
                np.array([1, weight @ means, weight @ means**2 + within]) * taper(rank, counts[c]) / within
            )
    mean, square = sums[1:] / np.where(sums[0] > 0, sums[0], np.nan)
    np.testing.assert_allclose(native.posterior(blocks, mixture), [mean, square - mean**2], rtol=1e-6, atol=1e-6)


def stationary_blocks(random, size, share, shared):
    """Blocks of unlike spans, and an autocovariance for them all or for each."""
    blocks = replace(random_blocks(random, 1, size, share), spans=random.integers(1, size + 1, 6))
    return blocks, dct(random.random((1 if shared else 6, size)) + 0.1, norm="forward")


@given(seeds, st.integers(1, 60), st.floats(0, 1), st.booleans())
def test_lag_sums_match_numpy(seed, size, share, shared):
    random = np.random.default_rng(seed)
    (blocks, by_lag), weights = stationary_blocks(random, size, share, shared), random.random(6)
    expected = np.zeros((2, *by_lag.shape))
    for block, (start, stop) in enumerate(zip(blocks.starts, blocks.stops, strict=True)):
        x, row = blocks.samples[0, start:stop], 0 if shared else block
        if len(at := np.flatnonzero(~np.isnan(x))):
            y, lags = x[at] - blocks.centred * x[at].mean(), np.abs(at[:, None] - at)
            precision = np.linalg.inv(by_lag[row, lags] + 3)
            scale = (y @ precision @ y + 1e-14) / max(len(at) - blocks.centred, 1)
            for half, matrix in zip(expected, (np.outer(precision @ y, precision @ y) / scale, precision), strict=True):
                half[row] += weights[block] / 2 * np.bincount(lags.ravel(), matrix.ravel(), size)
    np.testing.assert_allclose(native.lag_sums(blocks, by_lag, 3, weights), expected, rtol=1e-7, atol=1e-7)


@given(seeds, st.integers(8, 90), st.floats(0.2, 1), st.booleans())
def test_kriging_matches_numpy_with_each_sample_really_left_out(seed, size, share, shared):
    random = np.random.default_rng(seed)
    blocks, by_lag = stationary_blocks(random, size, share, shared)
    blocks = replace(blocks, samples=np.tile(blocks.samples, 2), starts=size * np.arange(6))  # so that none overlap
    mean, variance = native.krige(blocks, by_lag, 3)[:, 0]
    for block, (start, stop) in enumerate(zip(blocks.starts, blocks.stops, strict=True)):
        x, time = blocks.samples[0, start:stop], np.arange(stop - start)
        at, covariance = np.flatnonzero(~np.isnan(x)), by_lag[0 if shared else block, np.abs(time[:, None] - time)] + 3
        assert np.isnan(mean[stop : start + size]).all()
        assert np.isnan(mean[start:stop]).all() == (len(at) < 2)
        for t in time if len(at) > 2 else ():
            seen, level = at[at != t], blocks.centred * x[at].mean()
            precision, y = np.linalg.inv(covariance[np.ix_(seen, seen)]), x[seen] - level
            gain, scale = covariance[t, seen] @ precision, y @ precision @ y / (len(seen) - blocks.centred)
            assert mean[start + t] == pytest.approx(level + gain @ y, abs=1e-7)
            if t in at or t in (at[1:] + at[:-1]) // 2:
                assert variance[start + t] == pytest.approx(
                    scale * (covariance[t, t] - gain @ covariance[seen, t]), abs=1e-7
                )


@given(seeds, st.integers(1, 24), st.floats(0, 1), st.sampled_from([native.Skip.KEPT, native.Skip.MISSING]))
def test_skipping_some_points_changes_none_of_the_others(seed, size, share, skip):
    random = np.random.default_rng(seed)
    blocks, by_lag = stationary_blocks(random, size, share, True)
    mixture = native.Mixture([random_priors(random, 1, size)], 3, np.ones(8), np.ones(8))
    skipped = np.isnan(blocks.samples) == (skip is native.Skip.MISSING)
    for solve in (lambda given: native.krige(given, by_lag, 3), lambda given: native.posterior(given, mixture)):
        np.testing.assert_array_equal(solve(replace(blocks, skip=skip)), np.where(skipped, np.nan, solve(blocks)))


def plain_resolutions(sides, resolutions):
    """The step, and the second side after it."""
    step, (explained, expected) = 1, sides
    for width, threshold, exponent in resolutions:
        ratio = gaussian_filter1d(explained, width, truncate=3) / gaussian_filter1d(expected, width, truncate=3)
        score = (np.abs(ratio - 1) / np.sqrt(np.minimum(ratio, 1))) ** 4
        accepted = ratio ** (score / (score + threshold**4))
        step, expected = step * accepted**exponent, expected * accepted
    return step, expected


@given(seeds, st.integers(1, 9), st.integers(60, 200), st.floats(0.3, 12))
def test_the_update_of_spectra_matches_numpy(seed, count, bins, width):
    """The kernel decimates a wide Gaussian and approximates fractional powers, so it is exact to a few percent."""
    random = np.random.default_rng(seed)
    spectra = random.uniform(0.1, 10, (count, bins))
    sides = np.exp(
        0.2 * random.normal(size=(2, count, bins))
        + 0.3 * np.sin(np.arange(bins) / 20 + random.uniform(0, 6, (2, count, 1)))
    )
    update = native.Update(
        [(width, 0, 2), (0.7, 0.3, 1.5)], [(width, 0.2, 1), (1.1, 0.4, 1.8)], np.array([0.3, 1, 0.6]), 2
    )
    shared, expected = plain_resolutions(sides.mean(axis=1), update.shared)
    near = correlate1d(sides, update.taps, axis=1, mode="constant")
    near[1] *= expected / sides[1].mean(axis=0)
    step = np.clip(shared * plain_resolutions(near, update.local)[0], 0.5, 2)
    wanted, gains = spectra * step, native.update_spectra(spectra, sides / spectra, update)
    np.testing.assert_allclose(spectra, wanted / wanted.mean(axis=1, keepdims=True), rtol=0.05)
    rise = np.sum((sides[0] - sides[1]) * (step - 1), axis=1) / (2 * sides[1].sum(axis=1))
    np.testing.assert_allclose(gains, rise, rtol=0.1, atol=0.005)


@given(seeds, st.integers(1, 40), st.floats(0, 1))
def test_the_beats_clock_matches_a_plain_forward_and_backward_pass(seed, length, share):
    random = np.random.default_rng(seed)
    shape, scatter, hazard = random.normal(size=16), random.uniform(0.5, 2), np.append(random.random(15) / 3, 1)
    samples = np.where(random.random(length) < share, random.normal(size=length), np.nan)
    moves = np.eye(16, k=1) * (1 - hazard[:, None]) + np.outer(hazard, np.eye(16)[0])
    seen = np.nan_to_num((1 + ((samples[:, None] - shape) / scatter) ** 2 / 7) ** -4 / scatter, nan=1)
    forward, backward = [seen[0]], [np.ones(16)]
    for early, late in zip(seen[1:], seen[:0:-1], strict=True):
        forward.append(forward[-1] @ moves * early)
        backward.append(moves @ (backward[-1] * late))
    both = np.array(forward) * backward[::-1]
    np.testing.assert_allclose(
        native.track_beats(samples, shape, scatter, hazard), both / both.sum(1)[:, None], atol=1e-3
    )


def plain_pursuit(atoms, x, limit, tolerance, orthogonal):
    """Equations 17 to 22 of the swallowing paper."""
    kept = ~np.isnan(x)
    seen, y = atoms[:, kept], x[kept]
    gains, residual, chosen = np.zeros(len(atoms)), y, []
    while len(chosen) < limit and residual @ residual > tolerance * (y @ y):
        chosen.append(np.argmax((seen @ residual) ** 2 / (seen**2).sum(1)))
        if orthogonal:
            gains[chosen] = np.linalg.lstsq(seen[chosen].T, y)[0]
        else:
            gains[chosen[-1]] += seen[chosen[-1]] @ residual / (seen[chosen[-1]] @ seen[chosen[-1]])
        residual = y - gains @ seen
    return gains @ atoms, len(chosen)


@given(seeds, st.sampled_from([63, 64, 100, 256]), st.booleans(), st.integers(0, 12), st.sampled_from([0, 0.02, 0.3]))
def test_pursuit_matches_the_papers_steps(seed, size, orthogonal, limit, tolerance):
    bands = dictionaries.equal_bands(0.2, 4)
    blocks = random_blocks(np.random.default_rng(seed), 1, size, 0.6)
    found = native.pursue(
        blocks, dictionaries.prepared(size, bands), limit=limit, tolerance=tolerance, orthogonal=orthogonal
    )
    for start, estimate, steps in zip(blocks.starts, *found, strict=True):
        x = blocks.samples[0, start : start + size]
        expected, count = plain_pursuit(dictionaries.mdpss(size, bands), x, limit, tolerance, orthogonal)
        assert steps == count
        np.testing.assert_allclose(estimate, expected, atol=1e-7)


def test_the_sequences_are_scipys_and_the_papers_dictionary_has_844_atoms():
    np.testing.assert_allclose(np.abs(dictionaries.dpss(256, 0.15) @ dpss(256, 38.4, 78).T), np.eye(78), atol=1e-7)
    assert dictionaries.mdpss(256, dictionaries.equal_bands(0.15, 10)).shape == (844, 256)


def test_atoms_lie_in_the_band_that_the_user_gave():
    atoms = dictionaries.mdpss(256, ((0.2, 0.3),))[:20]
    power, frequency = np.abs(np.fft.rfft(atoms, 4096)) ** 2, np.fft.rfftfreq(4096)
    assert power[:, (frequency > 0.2) & (frequency < 0.3)].sum() > 0.999 * power.sum()


@given(seeds, st.sampled_from([np.nan, np.inf, -np.inf, 0.0, 1e308, 5e-324]), st.floats(0, 1))
def test_no_value_crashes_the_core_or_leaks_into_other_blocks(seed, poison, share):
    random = np.random.default_rng(seed)
    family, dictionary = random_priors(random, 1, 16), dictionaries.prepared(16, dictionaries.equal_bands(0.2, 2))
    clean = random.normal(size=(1, 32))
    dirty = clean.copy()
    dirty[0, :16][random.random(16) < share] = poison
    mixture = native.Mixture([family], 1, np.ones(8), np.ones(8))
    results = []
    for samples in (clean, dirty):
        samples[0, 20] = np.nan
        blocks = Blocks(samples, 16, np.array([0, 16]))
        pursuits = [native.pursue(blocks, dictionary, limit=40, tolerance=0, orthogonal=o)[0][1] for o in (False, True)]
        moments = native.posterior(blocks, mixture)[:, 0, 20]
        by_lag = np.exp(-np.arange(16) / np.array([[3], [5]]))
        kriged, sums = native.krige(blocks, by_lag, 1)[:, 0, 20], native.lag_sums(blocks, by_lag, 1, np.ones(2))[0, 1]
        native.update_spectra(
            np.ones((2, 16)),
            np.tile(samples.reshape(2, 16), (2, 1, 1)),
            native.Update([(5, 1, 2)], [(1, 1, 1)], np.ones(3), 2),
        )
        results.append(np.concatenate([native.evidence(blocks, family)[0][1], moments, kriged, sums, *pursuits]))
    np.testing.assert_array_equal(*results)


def test_sizes_and_indices_out_of_range_are_refused():
    random = np.random.default_rng(0)
    blocks, family = random_blocks(random, 1, 8, 0.5), random_priors(random, 1, 8)
    for bad_blocks, bad_family in [
        (replace(blocks, starts=np.array([17])), family),
        (replace(blocks, starts=np.array([-1])), family),
        (replace(blocks, size=9), family),
        (blocks, replace(family, row=family.row + 1)),
        (blocks, replace(family, column=family.column - 1)),
        (blocks, replace(family, table=family.table[:-1])),
    ]:
        with pytest.raises(SubnyqError, match="C core"):
            native.evidence(bad_blocks, bad_family)


def test_python_runs_on_while_a_kernel_does():
    random = np.random.default_rng(0)
    blocks, family = Blocks(random.normal(size=(1, 128)), 128, np.zeros(400, int)), random_priors(random, 1, 128)
    misfit = np.zeros((400, 8))
    call = native.Call()
    arguments = _native.lib.snq_evidence, call.blocks(blocks), call.priors(family, 128)
    worker = threading.Thread(target=call.run, args=arguments, kwargs={"results": (misfit, misfit.copy())})
    worker.start()
    saw_it_half_done = False
    while worker.is_alive():
        saw_it_half_done |= bool(misfit[0, 0] and not misfit[-1, 0])
    assert saw_it_half_done


@given(st.lists(st.tuples(st.integers(1, 9), st.floats(0, 9)), min_size=2, max_size=20), st.integers(1, 5))
def test_a_walks_variance_is_a_brownian_bridge_in_each_step(steps_and_strengths, after):
    steps, strengths = np.transpose(steps_and_strengths)
    points = np.cumsum(steps).astype(int) - 1
    found = native.walk_variance(points, strengths, points[-1] + after)
    np.testing.assert_allclose(found[: points[0]], strengths[0] * np.arange(points[0], 0, -1))
    np.testing.assert_allclose(found[points[-1] :], strengths[-1] * np.arange(after))
    for i, step in enumerate(np.diff(points)):
        bridge = np.arange(step) - np.arange(step) ** 2 / step
        np.testing.assert_allclose(found[points[i] : points[i + 1]], bridge * np.prod(strengths[i : i + 2]) ** 0.5)


@pytest.mark.parametrize("points", [[], [3], [-1, 3], [3, 9], [3, 3], [5, 3, 6]])
def test_points_that_do_not_rise_within_the_grid_are_refused(points):
    assert np.isfinite(native.walk_variance(np.array([0, 8]), np.ones(2), 9)).all()
    with pytest.raises(SubnyqError, match="C core"):
        native.walk_variance(np.array(points), np.ones(len(points)), 9)
