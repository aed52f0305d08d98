import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.signal.windows import dpss

import subnyq
from subnyq.recovery.options import METHODS
from subnyq.recovery.pursuit import solvers
from tests.signals import prdn, smooth, tones


def thinned(x, ratio=0.5, scheme="jittered", **settings):
    indices = subnyq.schedule(len(x), ratio, scheme)
    return subnyq.recover(indices, x[indices], len(x), **settings)


def spline(x, ratio, scheme):
    indices = subnyq.schedule(len(x), ratio, scheme)
    return CubicSpline(indices, x[indices])(np.clip(np.arange(len(x)), indices[0], indices[-1]))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_recovers_several_channels_whatever_their_offset_and_scale(method):
    x = smooth(3001, 2, cutoff=0.03)
    plain, moved = thinned(x, method=method), thinned(x * [1e-12, 1e12] + [1e-6, -1e18], method=method)
    assert plain.data.shape == plain.std.shape == x.shape
    assert prdn(x, plain.data) < 8
    assert prdn(x, (moved.data - [1e-6, -1e18]) / [1e-12, 1e12]) == pytest.approx(prdn(x, plain.data), rel=0.02)


@pytest.mark.parametrize("scheme", ["uniform", "jittered", "random"])
@pytest.mark.parametrize("ratio", [0.3, 0.5])
def test_auto_is_no_worse_than_a_spline_on_a_smooth_signal(scheme, ratio):
    x = smooth(8000)
    assert prdn(x, thinned(x, ratio, scheme).data) < 1.02 * prdn(x, spline(x, ratio, scheme))


@pytest.mark.parametrize("length", [256, 3000, 40_000])
def test_auto_finds_tones_far_above_the_nyquist_frequency_of_the_kept_samples(length):
    x = tones(length)
    assert prdn(x, spline(x, 0.3, "jittered")) > 80
    assert prdn(x, thinned(x, 0.3).data) < 5


def test_a_loud_stretch_does_not_spill_into_a_quiet_one():
    x = smooth(6000) * np.where(np.arange(6000) < 3000, 1e-3, 1)
    assert prdn(x[:2950], thinned(x).data[:2950]) < 3


@pytest.mark.parametrize("method", ["auto", "mp", "omp"])
def test_blocks_and_stretches_leave_no_seams(method):
    x = smooth(40_000, cutoff=0.03)
    error = (thinned(x, method=method).data - x)[256:-256]
    by_place = np.sqrt((error[: len(error) // 128 * 128].reshape(-1, 16, 8) ** 2).mean(axis=(0, 2)))
    assert by_place.max() < 2 * by_place.min()
    assert error[32768 - 256 - 64 :][:256].std() < 3 * error.std()


def test_least_squares_is_equation_31():
    x, indices = tones(256, (0.02, 0.1)), subnyq.schedule(256, 0.6)
    basis, level = dpss(256, 38.4, 78).T, x[indices].mean()
    expected = basis @ np.linalg.pinv(basis[indices].T @ basis[indices]) @ basis[indices].T @ (x[indices] - level)
    np.testing.assert_allclose(subnyq.recover(indices, x[indices], 256, "dpss").data, expected + level, atol=1e-6)


def test_pursuit_stops_at_the_tolerance_and_honours_band_edges():
    x, indices = tones(256, (0.31, 0.33), noise=0), subnyq.schedule(256, 0.5)
    for tolerance in (0.1, 0.001):
        fit = subnyq.recover(indices, x[indices], 256, "mp", bands=[0.3, 0.32, 0.34], tolerance=tolerance).data
        assert tolerance / 10 < (prdn(x[indices], fit[indices]) / 100) ** 2 <= tolerance
    assert prdn(x, fit) < 0.25 * prdn(x, thinned(x, method="mp").data)


@pytest.mark.parametrize("scheme", ["jittered", "random"])
def test_the_error_band_holds_most_missing_points(scheme):
    x = smooth(20_000) + 0.05 * np.random.default_rng(1).normal(size=20_000)
    result = thinned(x, 0.3, scheme)
    missing = result.std > 0
    assert missing.mean() == pytest.approx(0.7, abs=0.01)
    assert 0.88 < np.mean((np.abs(result.data - x) < 1.96 * result.std)[missing]) < 0.98


@pytest.mark.parametrize("method", ["auto", "mp", "linear"])
@pytest.mark.parametrize(("first", "stop"), [(4000, 5000), (0, 1500), (88_000, 90_000), (3000, 80_000), (0, 70_000)])
def test_a_long_gap_is_finite_and_honestly_wide(first, stop, method):
    x, indices = smooth(90_000) + 100, subnyq.schedule(90_000, 0.5)
    indices = indices[(indices < first) | (indices >= stop)]
    result, inside = subnyq.recover(indices, x[indices], len(x), method), slice(first + 100, stop - 100)
    assert np.mean((np.abs(result.data - x) < 1.96 * result.std)[inside]) > 0.85
    assert 0.5 < np.median(result.std[inside]) < 3


@pytest.mark.parametrize("method", METHODS)
def test_awkward_channels_give_finite_results_and_leave_the_others_alone(method):
    good = smooth(2000, cutoff=0.02)
    spike = (np.arange(2000) == subnyq.schedule(2000)[500]) * 1e3
    x = np.column_stack([good, np.zeros(2000), np.full(2000, 7.0), np.clip(good, -0.3, 0.3), spike])
    result = thinned(x, method=method)
    assert np.isfinite([result.data, result.std]).all()
    np.testing.assert_array_equal(result.data[:, 1:3], x[:, 1:3])
    np.testing.assert_allclose(result.data[:, 0], thinned(good, method=method).data)
    assert np.abs(result.data[:700, 4]).max() < 1e-3


@given(st.lists(st.tuples(st.integers(1, 90), st.floats(-1e6, 1e6)), min_size=1, max_size=50), st.sampled_from(METHODS))
def test_any_few_samples_give_a_finite_result(steps_and_values, method):
    steps, values = np.array(steps_and_values).T
    indices = np.cumsum(steps).astype(int) - 1
    result = subnyq.recover(indices, values, indices[-1] + 3, method)
    assert np.isfinite([result.data, result.std]).all()
    if method == "auto":
        np.testing.assert_array_equal(result.data[indices], values)


def test_staggered_channels_that_share_a_source_help_each_other():
    x = smooth(8000)[:, None] * [1, -2] + 0.02 * smooth(8000, 2, seed=1)
    indices = [subnyq.schedule(8000, 0.1, stagger=(c, 2)) for c in range(2)]
    together = subnyq.recover(indices, [x[i, c] for c, i in enumerate(indices)], 8000).data
    alone = subnyq.recover(indices[0], x[indices[0], 0], 8000).data
    assert prdn(x[:, 0], together[:, 0]) < 0.5 * prdn(x[:, 0], alone)


def test_a_profile_resolves_what_uniform_sampling_cannot_and_a_wrong_one_is_harmless(tmp_path):
    def high(seed):
        return smooth(6000, cutoff=0.02, seed=seed) * np.cos(2 * np.pi * 0.37 * np.arange(6000))

    subnyq.write_profile(tmp_path / "p", subnyq.learn(subnyq.Signal(high(1), 1000)))
    profile, low = subnyq.read_profile(tmp_path / "p"), smooth(6000)
    assert profile.rate == 1000
    assert prdn(high(2), thinned(high(2), 0.5, "uniform", profile=profile).data) < 10
    assert prdn(high(2), thinned(high(2), 0.5, "uniform").data) > 60
    assert prdn(low, thinned(low, profile=profile).data) < 1.03 * prdn(low, thinned(low).data)


@pytest.mark.parametrize(("stretch", "length"), [(500, 3000), (32768, 49_151), (32768, 49_152), (32768, 70_000)])
def test_a_stream_keeps_its_delay_and_ignores_how_it_is_fed(stretch, length):
    x, indices = smooth(length), subnyq.schedule(length)
    stream, pieces = subnyq.Stream(stretch=stretch, jobs=1), []
    for part in np.split(indices, np.sort(np.random.default_rng(0).choice(len(indices), 20, replace=False))):
        pieces.append(stream.push(part, x[part]))
        assert not len(part) or pieces[-1].start + len(pieces[-1].data) > part[-1] - stream.delay
    pieces.append(stream.finish(length))
    at_once = subnyq.Stream(stretch=stretch, jobs=3)
    expected = np.concatenate([at_once.push(indices, x[indices], until=length).data, at_once.finish().data])
    np.testing.assert_array_equal(np.concatenate([piece.data for piece in pieces]), expected)
    if stretch > 500:
        np.testing.assert_array_equal(expected, thinned(x).data)


@pytest.mark.parametrize(
    ("indices", "values", "settings", "cause"),
    [
        ([0, 2, 1], [1, 2, 3], {}, "unsorted"),
        ([0, 1, 1], [1, 2, 3], {}, "repeated"),
        ([0, 1, 2], [1, np.nan, 3], {}, "NaN"),
        ([0, 1, 10], [1, 2, 3], {}, "out of range"),
        ([-1, 1, 2], [1, 2, 3], {}, "out of range"),
        ([0, 1], [1, 2, 3], {}, "one row of values"),
        ([], [], {}, "no samples"),
        ([0], [1j], {}, "real numbers"),
        ([0], [1], {"method": "magic"}, "no method"),
        ([0], [1], {"method": "mp", "block": 0}, "block"),
        ([0], [1], {"method": "mp", "half_bandwidth": 0.7}, "half_bandwidth"),
        ([0], [1], {"method": "mp", "bands": [0.3, 0.1]}, "band edges"),
        ([0], [1], {"atoms": 5}, "no option `atoms`"),
        ([0], [1], {"jobs": 0}, "jobs"),
    ],
)
def test_bad_input_names_its_cause(indices, values, settings, cause):
    with pytest.raises(subnyq.SubnyqError, match=cause):
        subnyq.recover(indices, values, 10, **settings)


def test_the_metrics_match_a_worked_example():
    errors = subnyq.compare([1, 2, 3, 6], [1, 2, 3, 8])
    expected = {
        "cc": 2000 / np.sqrt(14 * 29),
        "prd": 200 / np.sqrt(50),
        "prdn": 200 / np.sqrt(14),
        "rmse": 1,
        "maxerr": 2,
    }
    assert {name: value[0] for name, value in errors.items()} == pytest.approx(expected)


def test_auto_beats_interpolation_on_a_real_bearing(data):
    x = subnyq.read(data / "vibration/bearing_inner_race.mat", 12_000, variable="X105_DE_time").data[90_000:114_000, 0]
    assert prdn(x, thinned(x, 0.3).data) < 0.4 * prdn(x, spline(x, 0.3, "jittered"))


def test_adaptive_pursuit_follows_a_peak_that_the_fixed_dictionary_misses():
    time, kept = np.arange(4000), subnyq.schedule(4000)
    x = np.sin(2 * np.pi * np.where(time < 2000, 0.03, 0.36) * time)
    adaptive, fixed = (prdn(x, subnyq.recover(kept, x[kept], 4000, method).data) for method in ("mp-adaptive", "mp"))
    assert adaptive < 25 < 60 < fixed
    assert solvers.adaptive_band(0.35, 0.15) == pytest.approx((0.4, 0.1))
