"""Unknown sample times, pulse trains, and samples off the grid. Every signal here is simulated."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal as filters

import subnyq
from subnyq.capture.layout import Channel, Frame, Header
from subnyq.capture.writer import Writer
from subnyq.sampling import subblocks
from subnyq.sampling.fixed import Schedule
from tests.signals import prdn, smooth

seeds = st.integers(0, 2**32 - 1)


def coefficients(times, values, harmonics, period):
    return np.exp(-2j * np.pi * np.outer(np.arange(harmonics + 1), times) / period) @ values


def separated(random, count, period):
    return (np.arange(count) + random.uniform(0.2, 0.8, count)) * period / count, random.uniform(
        0.5, 2, count
    ) * random.choice([-1, 1], count)


def waveform(time, top=0.1):
    random = np.random.default_rng(0)
    return np.sin(2 * np.pi * np.outer(time, random.uniform(0, top, 12)) + random.uniform(0, 6, 12)).sum(axis=1)


@given(seeds, st.integers(1, 24), st.integers(0, 5), st.floats(1e-3, 1e3), st.booleans())
def test_exact_coefficients_give_exact_times_and_values(seed, count, spare, period, counted):
    times, values = separated(np.random.default_rng(seed), count, period)
    found = subnyq.estimate_times(
        coefficients(times, values, count + spare, period), count if counted else None, period
    )
    np.testing.assert_allclose(found[0], times, atol=1e-8 * period)
    np.testing.assert_allclose(found[1], values, atol=1e-7)


def test_a_long_jittered_block_is_exact_including_time_zero():
    times = np.append(0, subnyq.schedule(256)[1:])
    values = np.random.default_rng(0).integers(1, 4096, 128)
    np.testing.assert_allclose(
        subnyq.estimate_times(coefficients(times, values, 128, 256), 128, 256), [times, values], atol=1e-5
    )


@given(seeds, st.integers(1, 6))
def test_noisy_coefficients_give_the_count_and_close_times(seed, count):
    random = np.random.default_rng(seed)
    times, values = separated(random, count, 1)
    noisy = coefficients(times, values, 24, 1) + 0.05 * random.normal(size=(25, 2)) @ [1, 1j]
    np.testing.assert_allclose(subnyq.estimate_times(noisy, None, 1)[0], times, atol=2e-3)


@pytest.mark.parametrize(
    ("given_", "count", "cause"),
    [
        (coefficients([1, 2, 3], [1, 1, 1], 2, 8), 3, "too few"),
        (coefficients([1, 5, 5], [1, 1, 2], 6, 8), 3, "coincident"),
        (np.zeros(5), 2, "all zero"),
        ([1, np.nan, 1], 1, "finite"),
    ],
)
def test_hopeless_coefficients_are_refused(given_, count, cause):
    with pytest.raises(subnyq.SubnyqError, match=cause):
        subnyq.estimate_times(given_, count, 8)


@given(seeds, st.floats(0.02, 1), st.sampled_from(["jittered", "random"]), st.sampled_from([0, 1, 4096]))
def test_a_sub_block_is_exact_or_flagged_but_never_wrong(seed, ratio, scheme, top):
    period, kept, harmonics = subblocks.shape(ratio)
    assert kept / period == pytest.approx(ratio, rel=0.06)
    random = np.random.default_rng(seed)
    mask = Schedule(period, kept, scheme, seed % 2**30).mask(0, 50 * period).reshape(50, period)
    codes = np.where(mask, random.integers(0, top, mask.shape) if top else 4095, np.nan)
    words = subblocks.encode(codes, harmonics)
    assert np.abs(words).max() < 2**23
    words[7, random.integers(words.shape[1])] += 1
    found = subblocks.decode(words, period, kept)
    solved = ~np.isnan(found).all(axis=1)
    np.testing.assert_array_equal(found[solved], codes[solved])
    assert not solved[7]
    assert solved.sum() == 49 or (ratio < 0.3 and scheme == "random") or ratio < 0.1


def test_a_sub_block_that_fails_its_check_is_a_marked_gap(tmp_path):
    plan = Schedule(16, 8, "jittered", 0)
    words = subblocks.encode(np.where(plan.mask(0, 320)[:, 0], 1000, np.nan).reshape(20, 16), 8)
    words[5, 3] += 99
    writer = Writer(tmp_path / "x.snq", Header(100, plan, (Channel("x"),), "fourier", harmonics=8))
    writer.frame(Frame(0, 320, words.astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes()))
    writer.close(320)
    with pytest.warns(subnyq.SubnyqWarning, match="1 gap"):
        result = subnyq.read(tmp_path / "x.snq")
    assert result.markers == (subnyq.Marker(0.8, "gap", 0.16),)
    assert (result.data == 1000).all()


def test_recording_without_timestamps_is_as_good_as_with_them(run):
    x = smooth(5003, 2) + 0.03 * np.random.default_rng(1).normal(size=(5003, 2))
    subnyq.write("in.wav", subnyq.Signal(x, 5000))
    run("record --virtual in.wav --fast --timestamps none -o none.snq")
    run("record --virtual in.wav --fast --scheme jittered -o seeded.snq")
    assert prdn(x, subnyq.read("none.snq").data) == pytest.approx(prdn(x, subnyq.read("seeded.snq").data), rel=0.05)
    run("record --virtual in.wav --timestamps none --scheme uniform -o x.snq", fails="jittered and random")


@pytest.mark.parametrize(
    ("method", "top", "limit"), [("auto", 0.1, 0.5), ("auto", 0.35, 8), ("spline", 0.03, 0.5), ("omp", 0.1, 8)]
)
def test_fractional_indices_are_used_as_they_are(method, top, limit):
    times = 2 * (np.arange(1500) + np.random.default_rng(1).random(1500))
    truth = waveform(np.arange(3000), top)
    result = subnyq.recover(times, waveform(times, top), 3000, method)
    rounded, first = np.unique(np.minimum(np.rint(times), 2999), return_index=True)
    naive = subnyq.recover(rounded, waveform(times, top)[first], 3000, method)
    assert prdn(truth[9:-9], result.data[9:-9]) < min(limit, 0.5 * prdn(truth[9:-9], naive.data[9:-9]))
    assert np.isfinite(result.std).all()


@given(st.lists(st.tuples(st.floats(0.001, 70), st.floats(-1e6, 1e6)), min_size=1, max_size=40))
def test_any_few_fractional_samples_give_a_finite_result(steps_and_values):
    steps, values = np.array(steps_and_values).T
    result = subnyq.recover(np.cumsum(steps), values, int(steps.sum()) + 2)
    assert np.isfinite([result.data, result.std]).all()


def test_a_table_of_irregular_times_is_rebuilt_at_the_given_rate(run):
    times = np.sort(np.random.default_rng(2).uniform(0, 2000, 1200))
    np.savetxt(
        "x.csv", np.column_stack([times / 500, waveform(times, 0.05)]), delimiter=",", header="time,x (mV)", comments=""
    )
    run("recover x.csv -o y.wav", fails="--rate")
    run("recover x.csv --rate 500 -o y.wav")
    result = subnyq.read("y.wav")
    assert (result.rate, result.units) == (500, ("mV",))
    assert prdn(waveform(np.arange(20, 1980), 0.05), result.data[20:1980, 0]) < 1


@pytest.mark.parametrize("low_pass", ["gaussian", "butterworth4", "h.wav"])
def test_a_pulse_train_gives_its_times_and_its_signal(run, low_pass):
    """Pulses at 2 kHz on average, filtered at 4 kHz on a 100 times finer clock, and recorded at 24 kHz."""
    random, fine = np.random.default_rng(3), 2_400_000
    at = np.rint((np.arange(600) + random.uniform(0.25, 0.75, 600)) * fine / 2000).astype(int)
    train = np.zeros(round(0.3 * fine))
    train[at] = 100 * (8 + waveform(at / fine * 4000, 0.08))
    if low_pass == "gaussian":
        shape = filters.windows.gaussian(1001, np.sqrt(np.log(2)) / (2 * np.pi * 4000) * fine)
        smoothed = filters.fftconvolve(train, shape / shape.sum(), "same")
    else:
        design = filters.butter(4, 4000, fs=fine, output="sos")
        smoothed = filters.sosfilt(design, train)
        subnyq.write("h.wav", subnyq.Signal(filters.sosfilt(design, np.arange(6000) == 0)[::10], fine / 10))
    subnyq.write("x.wav", subnyq.Signal(smoothed[::100] + 0.005 * random.normal(size=7200), 24_000))
    run(f"recover --pulses x.wav --filter {low_pass} --cutoff 4000 --rate 4000 --times t.csv -o y.wav")
    np.testing.assert_allclose(
        np.loadtxt("t.csv", delimiter=",", skiprows=1, usecols=1)[:599], at[:599] / fine, atol=0.03 / 24_000
    )
    assert prdn(8 + waveform(np.arange(10, 1190), 0.08), subnyq.read("y.wav").data[10:1190, 0]) < 2
    assert "explain" in run("recover --pulses x.wav --cutoff 800 -o z.wav").err
    run("recover --pulses x.wav -o w.wav", fails="--cutoff")
    run("recover --pulses x.wav --cutoff 20000 -o w.wav", fails="check --cutoff, in Hz")
    assert not Path("w.wav").exists()
