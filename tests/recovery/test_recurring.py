"""What `auto` learns beyond its blocks: lines, beats, the past, and when there is nothing to learn."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import circulant
from scipy.signal import butter, sosfilt, spectrogram

import subnyq
from subnyq.recovery.estimators import beats, cosets
from subnyq.recovery.metrics import ErrorEstimate
from tests.recovery.test_methods import thinned
from tests.signals import prdn, smooth


def machine(length, seed=0):
    """Simulated: sixty lines a few bins wide, over a resonance."""
    random, time = np.random.default_rng(seed), np.arange(length)
    wander = np.cumsum(random.normal(size=(60, length)), axis=1) / 50
    waves = random.rayleigh(size=60) @ np.cos(2 * np.pi * random.uniform(0.1, 0.45, (60, 1)) * time + wander)
    resonance = sosfilt(butter(2, [0.5, 0.56], "band", output="sos"), random.normal(size=length))
    return waves / waves.std() + 0.4 * resonance / resonance.std()


def pulse(length, interval=80, seed=0):
    """Simulated: a sharp beat with a notch, on a clock that wanders by 7%."""
    random = np.random.default_rng(seed)
    starts = np.append(0, np.cumsum(interval * (1 + 0.07 * random.normal(size=2 * length // interval))))
    age = (np.arange(length) - starts[np.searchsorted(starts, np.arange(length), "right") - 1]) / interval
    shape = np.minimum(age / 0.08, np.exp((0.08 - age) / 0.2)) + 0.3 * np.exp(-(((age - 0.45) / 0.05) ** 2))
    return shape + 0.05 * smooth(length, cutoff=0.1 / interval) + 0.01 * random.normal(size=length)


@pytest.mark.parametrize("stretch", [3000, 32768])
def test_later_stretches_gain_from_earlier_ones_whatever_the_threads(stretch, monkeypatch):
    x = machine(min(25 * stretch, 131_072))
    indices, late = subnyq.schedule(len(x), 0.1), slice(-len(x) // 2, None)

    def streamed(jobs):
        stream = subnyq.Stream(stretch=stretch, jobs=jobs)
        return np.concatenate([stream.push(indices, x[indices]).data, stream.finish(len(x)).data])

    remembering = streamed(1)
    np.testing.assert_array_equal(remembering, streamed(3))
    monkeypatch.setattr("subnyq.recovery.memory.Memory.recall", lambda _: None)
    assert prdn(x[late], remembering[late]) < 0.97 * prdn(x[late], streamed(1)[late])


def test_lines_leave_no_seam_at_the_edge_of_a_stretch():
    x = machine(5 * 32768)
    error = (thinned(x, 0.2).data - x)[32768 - 16384 :][: 4 * 32768].reshape(4, 32, 1024)
    by_place = np.sqrt((error**2).mean(axis=(0, 2)))
    assert by_place[15:17].max() < 1.25 * np.median(by_place)


def test_a_spectrograms_floor_has_no_step_where_a_swallow_changes_the_next_stretchs_model(data):
    x = subnyq.read(data / "swallow/session.wav").data[98_304:170_000, 0]
    floor = 10 * np.log10(spectrogram(thinned(x, 0.3).data, window="hann", nperseg=512, noverlap=0)[2][128:].mean(0))
    steps, edge = np.abs(np.diff(floor[:100])), slice(62, 74)
    assert steps[edge].max() < 1.5 * np.delete(steps, edge).max()


def test_a_change_of_machine_is_not_held_back_by_the_past(monkeypatch):
    new = machine(32768, seed=1) * (-1) ** np.arange(32768)
    x = np.concatenate([machine(3 * 32768), new])
    remembering = prdn(new, thinned(x, 0.2).data[-32768:])
    monkeypatch.setattr("subnyq.recovery.memory.Memory.recall", lambda _: None)
    assert remembering < 1.03 * prdn(new, thinned(x, 0.2).data[-32768:])


@pytest.mark.parametrize("scheme", ["jittered", "random"])
@pytest.mark.parametrize("ratio", [0.02, 0.05, 0.3])
def test_noise_falls_to_the_mean_and_says_so(scheme, ratio):
    x, estimate = np.random.default_rng(3).normal(size=40_000), ErrorEstimate()
    result = thinned(x, ratio, scheme)
    estimate.add(result.data[:, None], result.std[:, None])
    assert prdn(x, result.data) < 101 * np.sqrt(1 - ratio)
    assert estimate.prdn[0] == pytest.approx(prdn(x, result.data), rel=0.05)


@pytest.mark.parametrize(("interval", "ratio", "sign"), [(80, 0.1, 1), (80, 0.1, -1), (700, 0.012, 1)])
def test_a_recurring_beat_is_learned_from_sparse_samples(interval, ratio, sign, monkeypatch):
    x = sign * pulse(30_000, interval)
    with_beats = prdn(x, thinned(x, ratio).data)
    monkeypatch.setattr(beats, "interval_of", lambda _: None)
    assert with_beats < 0.6 * prdn(x, thinned(x, ratio).data)


@pytest.mark.parametrize("ratio", [0.1, 0.3])
def test_a_rhythm_with_no_shape_of_its_own_is_left_to_the_blocks(ratio, monkeypatch):
    x = smooth(20_000, cutoff=0.003) * np.cos(np.arange(20_000) / 8) + 0.3 * smooth(20_000, cutoff=0.04, seed=1)
    error = prdn(x, thinned(x, ratio).data)
    monkeypatch.setattr(beats, "interval_of", lambda _: None)
    assert error < 1.02 * prdn(x, thinned(x, ratio).data)


def test_real_bearings_and_envelopes_at_a_tenth(data):
    bearing = subnyq.read(data / "vibration/bearing_inner_race.mat", 12_000, variable="X105_DE_time").data[:, 0]
    assert prdn(bearing, thinned(bearing, 0.1).data) < 47
    envelope = subnyq.read(data / "tcd/ftcd_a.exp").data[10_000:30_000, 0]
    assert prdn(envelope, thinned(envelope, 0.1).data) < 0.75 * 42.8


def test_a_real_envelope_is_tracked_from_four_samples_a_beat(data):
    envelope = subnyq.read(data / "tcd/ftcd_b.exp").data[10_000:30_000, 1]
    assert prdn(envelope, thinned(envelope, 0.05).data) < 0.47 * prdn(
        envelope, thinned(envelope, 0.05, method="linear").data
    )


@pytest.mark.parametrize("ratio", [0.3, 0.4, 0.75])
def test_lines_are_told_from_their_aliases_when_a_uniform_period_keeps_several_points(ratio, monkeypatch):
    x = machine(30_000)
    result = thinned(x, ratio, "uniform")
    assert 0.67 < np.linalg.norm(result.std) / np.linalg.norm(result.data - x) < 1.5
    monkeypatch.setattr(cosets, "_pattern", lambda _: None)
    assert prdn(x, result.data) < 0.8 * prdn(x, thinned(x, ratio, "uniform").data)


@given(st.integers(3, 12), st.integers(2, 7), st.integers(0, 999))
def test_the_block_circulant_covariance_matches_a_dense_one(period, periods, seed):
    random, size = np.random.default_rng(seed), period * periods
    points = np.arange(0, size, period)[:, None] + np.sort(random.choice(period, random.integers(2, period), False))
    spectrum, values, at = random.uniform(0.1, 2, size // 2 + 1), random.normal(size=points.shape), points.ravel()
    inverse = np.linalg.inv(circulant(np.fft.irfft(spectrum, size))[np.ix_(at, at)])
    waves, ours = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(size), at)), cosets._Covariance(spectrum, points, size)
    np.testing.assert_allclose(ours.solve(values).ravel(), inverse @ values.ravel(), atol=1e-5)
    np.testing.assert_allclose(ours.expected(), np.einsum("fi,ij,fj->f", waves, inverse, waves.conj()).real, rtol=1e-5)


def test_lost_samples_in_a_periodic_schedule_spoil_only_their_own_span():
    x, indices = machine(30_000), subnyq.schedule(30_000, 0.3, "uniform")
    left = indices[(indices < 20_000) | (indices >= 21_000)]
    whole, damaged = (subnyq.recover(kept, x[kept], len(x)).data[:19_900] for kept in (indices, left))
    assert prdn(x[:19_900], damaged) < 1.15 * prdn(x[:19_900], whole)
