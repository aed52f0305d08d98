"""`auto` invents no signal: properties over simulated signals that change, under every scheme."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import Akima1DInterpolator
from scipy.signal import chirp, welch

import subnyq
from subnyq.capture.calibration import digitise, fit_channels
from subnyq.recovery import combination, native_auto
from subnyq.recovery.gaussian import gaps
from subnyq.recovery.native_auto import Row
from subnyq.sampling.plans import SCHEMES, plan_for
from tests.signals import prdn, smooth, tones

LENGTH = 12_000
TIME = np.arange(LENGTH)


def tone(random):
    return np.sin(2 * np.pi * random.uniform(0.002, 0.45) * TIME + random.uniform(0, 6))


def switched(random):
    return np.choose(np.searchsorted(np.sort(random.uniform(0, LENGTH, 3)), TIME), [tone(random), 0, tone(random), 0])


def sweep(random):
    return chirp(TIME, random.uniform(0.001, 0.4), LENGTH, random.uniform(0.001, 0.4))


def decay(random):
    since = TIME - random.uniform(0, LENGTH / 2)
    return (tone(random) + tone(random) / 2) * (since > 0) * np.exp(-np.abs(since) / random.uniform(100, 3000))


def bursts(random):
    envelope = np.exp(-(((TIME - random.uniform(0, LENGTH, (4, 1))) / random.uniform(30, 400, (4, 1))) ** 2))
    return envelope.sum(axis=0) * smooth(LENGTH, cutoff=random.uniform(0.01, 0.3), seed=random.integers(99))


def steps(random):
    return random.normal(size=9)[np.searchsorted(np.sort(random.uniform(0, LENGTH, 8)), TIME)]


def clipped(random):
    return np.clip(
        3 * smooth(LENGTH, cutoff=random.uniform(0.002, 0.05), seed=random.integers(99)) + tone(random), -1, 1
    )


KINDS = (switched, sweep, decay, bursts, steps, clipped)
RATIOS = (0.02, 0.05, 0.1, 0.3, 0.6)
NOISES = (0, 1e-3, 0.03)
kinds, schemes, seeds = st.sampled_from(KINDS), st.sampled_from(SCHEMES), st.integers(0, 999)
ratios, noises = st.sampled_from(RATIOS), st.sampled_from(NOISES)


def made(kind, seed, noise=0):
    random = np.random.default_rng(seed)
    return kind(random) + noise * random.normal(size=LENGTH)


def kept_of(x, scheme, ratio, seed=0):
    if scheme != "adaptive":
        return subnyq.schedule(len(x), ratio, scheme, seed)
    channels = fit_channels(subnyq.Signal(x, 10_000))
    rule = plan_for(scheme, ratio, seed, rate=10_000, gains=[channels[0].gain])
    return np.flatnonzero(rule.mask_for(digitise(x[:, None], channels)))


def recovered(x, kept):
    return subnyq.recover(kept, x[kept], len(x), jobs=1).data


def cubic(x, kept):
    return Akima1DInterpolator(kept, x[kept], method="makima")(np.clip(np.arange(len(x)), kept[0], kept[-1]))


@settings(max_examples=100)
@given(kinds, schemes, ratios, noises, seeds, st.booleans())
def test_the_peak_is_at_most_1_3_times_the_samples_own(kind, scheme, ratio, noise, seed, wild):
    x = made(kind, seed, noise)
    kept = kept_of(x, scheme, ratio, seed)
    x[kept[seed % len(kept)]] += 100 * wild
    estimate = recovered(x, kept)
    np.testing.assert_array_equal(estimate[kept], x[kept])
    assert np.abs(estimate - x.mean()).max() <= 1.3 * np.abs(x[kept] - x.mean()).max() + 1e-9


def test_the_estimate_is_flat_among_flat_samples_however_loud_the_rest():
    """It may fail only in a gap, where it falls to the mean, or with under 10 flat samples on each side.

    `adaptive` at 2% keeps so few, and then fails about one case in 4. At that rate, 997 of 1000 draws of these 120
    cases have at most four failures.
    """
    random = np.random.default_rng(0)
    failures = []
    for kind, scheme, ratio in itertools.product(KINDS, SCHEMES, RATIOS):
        seed = int(random.integers(1000))
        x = made(kind, seed)
        x[4000:8000] = 0.25
        kept = kept_of(x, scheme, ratio, seed)
        flat = kept[(kept >= 4000) & (kept < 8000)]
        margin = min(10, len(flat) // 2)
        inside = slice(flat[margin], flat[-margin])
        is_flat = np.abs(recovered(x, kept)[inside] - 0.25).max(initial=0) < 1e-3 * np.ptp(x)
        if not is_flat:
            failures.append((kind.__name__, scheme, ratio, seed))
            has_gap = np.diff(flat).max() > gaps.longest_step(kept)
            assert margin < 10 or has_gap, failures[-1]
    assert len(failures) <= 4, failures


def test_the_error_is_seldom_far_above_interpolations():
    """About one case in 300 is, where nearly all the error is at a switch that no sample places.

    At that rate, 996 of 1000 draws of these 90 cases have at most two failures.
    """
    random = np.random.default_rng(0)
    failures = []
    for kind, scheme, ratio in itertools.product(KINDS, ["jittered", "random", "adaptive"], RATIOS):
        seed = int(random.integers(1000))
        noise = random.choice(NOISES)
        x = made(kind, seed, noise)
        kept = kept_of(x, scheme, ratio, seed)
        within_bound = prdn(x, recovered(x, kept)) < 1.3 * prdn(x, cubic(x, kept)) + 0.1
        if not within_bound:
            failures.append((kind.__name__, scheme, ratio, noise, seed))
    assert len(failures) <= 2, failures


@settings(max_examples=60)
@given(kinds, schemes, ratios, seeds)
def test_a_wild_sample_spoils_only_the_steps_beside_it(kind, scheme, ratio, seed):
    x = made(kind, seed, 1e-3)
    kept = kept_of(x, scheme, ratio, seed)
    at, spoiled = 1 + seed % (len(kept) - 2), x.copy()
    spoiled[kept[at]] = 100 * np.abs(x).max()
    away = (kept[at - 1] >= TIME) | (kept[at + 1] <= TIME)
    without = recovered(x, np.delete(kept, at))
    np.testing.assert_allclose(recovered(spoiled, kept)[away], without[away], atol=0.02 * np.ptp(x))


@pytest.mark.parametrize("output", ["noise", "huge", "missing", "true only at the samples"])
def test_an_estimator_that_fails_costs_no_accuracy(output, monkeypatch):
    x = smooth(LENGTH) + 0.1 * tones(LENGTH)
    kept = subnyq.schedule(LENGTH, 0.3)
    sound = prdn(x, recovered(x, kept))

    def failing(window):
        noise = np.random.default_rng(0).normal(size=window.samples.shape)
        memorised = np.where(np.isnan(window.training), noise, window.training)
        mean = {"noise": noise, "huge": 1e6 * noise, "missing": np.nan * noise}.get(output, memorised)
        return np.array([mean, np.full(mean.shape, 1e-6)])

    monkeypatch.setattr(combination, "COSTLY", (*combination.COSTLY, combination.Costly(failing, lambda _: True)))
    assert prdn(x, recovered(x, kept)) < 1.02 * sound


def test_the_low_pass_estimate_does_not_pass_white_noise_on_between_the_samples():
    clean = smooth(5000)
    x, kept = np.full((1, 5000), np.nan), subnyq.schedule(5000, 0.5)
    x[0, kept] = clean[kept] + 0.03 * np.random.default_rng(1).normal(size=len(kept))
    mean = native_auto.recover(x[0], np.zeros(5000, bool)).estimates[Row.LOWPASS, 0]
    assert np.delete(mean - clean, kept).std() < 0.8 * 0.03


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(-99, 99)), min_size=10, max_size=40))
def test_the_cubic_is_scipys_modified_akima_with_and_without_each_sample(steps_and_values):
    gaps, values = np.transpose(steps_and_values)
    kept, x = np.cumsum(gaps), np.full(gaps.sum() + 3, np.nan)
    x[kept] = values
    ours = native_auto.recover(x, np.zeros(len(x), bool)).estimates[Row.CUBIC, 0]
    missing = np.setdiff1d(np.arange(kept[2], kept[-3]), kept)  # SciPy extrapolates the slopes at the ends
    np.testing.assert_allclose(ours[missing], cubic(x, kept)[missing], atol=1e-6)
    for at in range(3, len(kept) - 3):
        assert ours[kept[at]] == pytest.approx(cubic(x, np.delete(kept, at))[kept[at]], abs=1e-6)


@pytest.mark.parametrize("scheme", ["jittered", "adaptive"])
@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("changing/switched_tone", 6),
        ("changing/sweep", 5),
        ("changing/run_up", 20),
        ("corpus/ramped_tone", 2),
        ("corpus/hammer", 20),
    ],
)
def test_signals_whose_level_or_spectrum_changes_are_recovered_from_a_tenth(data, name, limit, scheme, tmp_path):
    signal = subnyq.read(data / f"{name}.wav")
    subnyq.sample(tmp_path / "x.snq", signal, 0.1, scheme)
    assert prdn(signal.data[:, 0], subnyq.read(tmp_path / "x.snq").data[:, 0]) < limit


@pytest.mark.parametrize("seed", range(6))
def test_the_error_bars_allow_for_an_onset_inside_a_step(data, seed):
    x = subnyq.read(data / "corpus/hammer.wav").data[:, 0]
    codes = digitise(x[:, None], fit_channels(subnyq.Signal(x, 25_600)))
    kept = np.flatnonzero(plan_for("adaptive", 0.1, seed, rate=25_600).mask_for(codes))
    result = subnyq.recover(kept, x[kept], len(x))
    assert np.linalg.norm(result.std) > 0.5 * np.linalg.norm(result.data - x)


def test_message_passing_does_not_diverge_in_a_span_that_no_held_out_sample_sees():
    time = np.arange(100_000)
    x = np.rint(680 * np.sin(2 * np.pi * np.outer(time, [0.04, 0.311, 0.455])).sum(axis=1))
    kept = np.flatnonzero(plan_for("jittered", 0.1).spaced(3).mask(0, len(x)))
    assert prdn(x, subnyq.recover(kept, x[kept], len(x)).data) < 2


def test_no_swing_is_drawn_in_the_long_step_before_a_click(data):
    signal = subnyq.read(data / "swallow/fluid_1.wav")
    x, kept = signal.data[:, 0], kept_of(signal.data[:, 0], "adaptive", 0.1, 803)
    assert prdn(x, recovered(x, kept)) < 1.1 * prdn(x, cubic(x, kept))


def test_a_lead_at_nearly_regular_samples_buys_no_freedom_between_them(data, tmp_path):
    signal = subnyq.read(data / "corpus/gearbox.wav")
    subnyq.sample(tmp_path / "x.snq", signal, 0.2, "adaptive")
    x, kept = signal.data[:, 0], subnyq.read_kept(tmp_path / "x.snq").indices[0]
    spline = subnyq.recover(kept, x[kept], len(x), "spline").data
    assert prdn(x, recovered(x, kept)) < prdn(x, spline)


def test_a_ring_down_is_not_drawn_back_with_confidence_before_its_onset(data, tmp_path):
    signal = subnyq.read(data / "corpus/hammer.wav")
    subnyq.sample(tmp_path / "x.snq", signal, 0.1, "adaptive")
    x, kept = signal.data[:, 0], subnyq.read_kept(tmp_path / "x.snq").indices[0]
    result = subnyq.recover(kept, x[kept], len(x))
    before = slice(np.argmax(np.abs(x) > 0.05 * np.abs(x).max()))
    assert (np.abs(result.data - x)[before] < 4 * result.std[before] + 0.02 * np.abs(x).max()).all()


def test_no_false_tones_are_drawn_in_noise_that_the_samples_cannot_resolve(data, tmp_path):
    signal = subnyq.read(data / "bursts/drinking.wav")
    x = signal.data[:200_000, 0]
    subnyq.sample(tmp_path / "x.snq", subnyq.Signal(x, signal.rate), 0.2, "adaptive")
    estimate = recovered(x, subnyq.read_kept(tmp_path / "x.snq").indices[0])
    ours, truth = (welch(each[:30_000], nperseg=1024)[1][160:] for each in (estimate, x))
    assert (ours / truth).max() < 0.25


def test_lines_that_overfit_few_samples_do_not_narrow_the_error_bars(data):
    x = subnyq.read(data / "vibration/bearing_inner_race.mat", variable="X105_DE_time", rate=12_000).data[:24_000, 0]
    for seed in range(10):
        kept = subnyq.schedule(len(x), 0.02, seed=seed)
        result = subnyq.recover(kept, x[kept], len(x))
        assert np.mean(np.abs(result.data - x) <= 1.96 * result.std) > 0.8
        assert np.linalg.norm(result.std) > 0.85 * np.linalg.norm(result.data - x)


def test_the_error_bars_allow_for_an_estimate_that_the_samples_favour_but_cannot_vouch_for(data):
    x = subnyq.read(data / "corpus/gearbox.wav").data[:40_000, 0]
    kept = subnyq.schedule(len(x), 0.3, "uniform")
    result = subnyq.recover(kept, x[kept], len(x))
    assert np.linalg.norm(result.std) > 0.7 * np.linalg.norm(result.data - x)


@pytest.mark.parametrize("name", ["fluid_1", "fluid_2", "solid_2"])
def test_a_lucky_guess_at_a_click_does_not_earn_a_costly_estimator_a_place(data, name, monkeypatch):
    x = subnyq.read(data / f"swallow/{name}.wav").data[:, 0]
    schedules = [subnyq.schedule(len(x), 0.5, seed=seed) for seed in range(4)]
    ours = [recovered(x, kept) for kept in schedules]
    monkeypatch.setattr(combination, "COSTLY", ())
    changed = [(recovered(x, kept) != own).any() for kept, own in zip(schedules, ours, strict=True)]
    assert sum(changed) <= 1


def test_a_beams_resonances_are_recovered_in_every_stretch(data, tmp_path):
    signal = subnyq.read(data / "bursts/beam.wav")
    subnyq.sample(tmp_path / "x.snq", signal, 0.1, "adaptive")
    x, kept = signal.data[:, 0], subnyq.read_kept(tmp_path / "x.snq").indices[0]
    ours, theirs = recovered(x, kept), cubic(x, kept)
    for part in (slice(32_768), slice(36_864, None)):
        assert prdn(x[part], ours[part]) < 0.8 * prdn(x[part], theirs[part])


def adaptive_recovery(signal, ratio, seed, tmp_path):
    path = tmp_path / f"{seed}.snq"
    subnyq.sample(path, signal, ratio, "adaptive", seed, force=True)
    x = signal.data[:, 0]
    kept = subnyq.read_kept(path).indices[0]
    return x, kept, subnyq.recover(kept, x[kept], len(x))


def sharpness(estimate, x, kept):
    """The second difference at the samples that stand alone, over the truth's."""
    steps = np.diff(kept)
    alone = kept[1:-1][(steps[:-1] > 3) & (steps[1:] > 3)]
    return np.linalg.norm(np.diff(estimate, 2)[alone - 1]) / np.linalg.norm(np.diff(x, 2)[alone - 1])


def test_kept_samples_do_not_stand_out_as_spikes(data, tmp_path):
    x, kept, result = adaptive_recovery(subnyq.read(data / "corpus/chin_emg.wav"), 0.05, 0, tmp_path)
    assert sharpness(result.data, x, kept) < 1.5


@pytest.mark.parametrize("seed", range(4))
def test_no_oscillation_is_drawn_through_a_loud_burst_with_few_samples(data, seed, tmp_path):
    x, kept, result = adaptive_recovery(subnyq.read(data / "swallow/fluid_3.wav"), 0.03, seed, tmp_path)
    burst = slice(11_123, 11_217)
    assert np.abs(np.diff(result.data[burst])).sum() < np.abs(np.diff(x[burst])).sum()
    assert sharpness(result.data, x, kept) < 1.5


@pytest.mark.parametrize("ratio", [0.2, 0.3, 0.5])
def test_the_error_bars_count_noise_that_nearly_equal_steps_hide(ratio, tmp_path):
    noisy = smooth(12_000, cutoff=0.02) + 0.05 * np.random.default_rng(0).normal(size=12_000)
    x, _, result = adaptive_recovery(subnyq.Signal(noisy, 1000), ratio, 0, tmp_path)
    assert 0.67 < np.linalg.norm(result.std) / np.linalg.norm(result.data - x) < 1.5
