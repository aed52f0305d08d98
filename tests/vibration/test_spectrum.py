import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.signal import butter, get_window, sosfilt, welch

import subnyq
from subnyq.vibration.periodograms import expected_periodogram
from tests.recovery.test_recurring import machine
from tests.signals import smooth


def thinned(x, ratio, scheme="jittered", rate=1024):
    grid, kept = np.full(len(x), np.nan), subnyq.schedule(len(x), ratio, scheme)
    grid[kept] = x[kept]
    return subnyq.Signal(grid, rate)


def error(found, truth):
    return np.abs(found.density[:, 0] - truth).sum() / truth.sum()


def impacts(rate, seconds, hz):
    """Simulated: a resonance struck at a fault's rate, with slip, in noise."""
    random, blows = np.random.default_rng(0), np.zeros(rate * seconds)
    times = (np.arange(1, int(hz * seconds) - 1) + 0.01 * random.normal(size=int(hz * seconds) - 2)) / hz
    blows[(times * rate).astype(int)] = random.normal(size=len(times)) + 2
    ring = sosfilt(butter(1, [0.5, 0.56], "band", output="sos"), blows)
    return ring / ring.std() + 0.3 * random.normal(size=len(ring))


@given(st.integers(0, 2**32 - 1), st.integers(4, 40))
def test_a_covariance_becomes_the_periodogram_that_welch_expects(seed, size):
    covariance, window = np.random.default_rng(seed).normal(size=size), get_window("hann", size)
    rows = np.fft.rfft(window * (np.eye(size) - 1 / size), axis=1).T
    expected = np.einsum("fi,ij,fj->f", rows, toeplitz(covariance), rows.conj()).real / (window @ window)
    np.testing.assert_allclose(expected_periodogram(covariance), expected, atol=1e-9)


@pytest.mark.parametrize("resolution", [4, 3.3])
def test_a_full_rate_signal_gives_welchs_answer(resolution):
    x = smooth(20_000, 2) + 5
    found = subnyq.spectrum(subnyq.Signal(x, 1024, units=["g", "m/s"]), resolution)
    frequencies, expected = welch(x, 1024, nperseg=round(1024 / resolution), axis=0)
    np.testing.assert_allclose(found.frequencies, frequencies)
    np.testing.assert_allclose(found.density, expected, rtol=1e-6, atol=1e-12)
    assert found.units == ("g²/Hz", "(m/s)²/Hz")


@pytest.mark.parametrize(("make", "ratio"), [(machine, 0.1), (machine, 0.5), (smooth, 0.2)])
@pytest.mark.parametrize("scheme", ["jittered", "random"])
def test_sparse_samples_give_the_density_and_a_band_that_holds_it(make, ratio, scheme):
    x = make(60_000) + 0.1 * np.random.default_rng(1).normal(size=60_000)
    found, truth = subnyq.spectrum(thinned(x, ratio, scheme), 4), welch(x, 1024)[1]
    assert error(found, truth) < 0.15
    assert np.mean((found.low[:, 0] <= truth) & (truth <= found.high[:, 0])) > 0.8
    assert (found.high - found.low).sum() < 1.5 * truth.sum()


def test_gaps_change_neither_the_level_nor_the_shape():
    x = machine(300_000)
    signal = thinned(x, 0.2)
    signal.data[20_000:170_000] = signal.data[250_000:251_000] = np.nan
    assert error(subnyq.spectrum(signal, 4), welch(x, 1024)[1]) < 0.1


def test_uniform_captures_say_what_cannot_be_known_and_adaptive_ones_keep_their_level(tmp_path):
    x = smooth(30_000) * np.where(np.arange(30_000) % 6000 < 1500, 1, 0.02)
    for scheme in ("uniform", "adaptive"):
        subnyq.sample(tmp_path / f"{scheme}.snq", subnyq.Signal(x, 1024), ratio=0.25, scheme=scheme)
    with pytest.warns(subnyq.SubnyqWarning, match="folded"):
        uniform = subnyq.spectrum(subnyq.read_kept(tmp_path / "uniform.snq"), 4)
    adaptive = subnyq.spectrum(subnyq.read_kept(tmp_path / "adaptive.snq"), 4)
    assert np.isnan(uniform.density[40:]).all()
    assert np.nansum(uniform.density) == pytest.approx(welch(x, 1024)[1].sum(), rel=0.05)
    assert error(adaptive, welch(x, 1024)[1]) < 0.05


def test_the_command_names_a_fault_from_a_fiftieth_of_the_points(run):
    subnyq.write("in.wav", subnyq.Signal(impacts(12_000, 10, 107.1), 12_000))
    run("sample in.wav --ratio 0.02 --scheme jittered -o x.snq")
    out = run(
        "spectrum x.snq --envelope --rpm 1797 --bearing 9,7.94,39.04 -o s.csv --band b.csv --plot s.png --json"
    ).out
    line = json.loads(out)["lines"][0]
    assert (line["frequency"], line["name"]) == (pytest.approx(107.1, abs=0.1), "outer race")
    table, band = (np.loadtxt(name, delimiter=",", skiprows=1, encoding="utf-8") for name in ("s.csv", "b.csv"))
    assert table[table[:2400, 1].argmax(), 0] == 107
    assert ((band[:, 1] <= table[:, 1]) & (table[:, 1] <= band[:, 2])).all()
    assert Path("s.png").stat().st_size > 10_000


@pytest.mark.parametrize("ratio", [0.05, 1])
def test_noise_and_silence_have_no_lines(ratio):
    for x in (np.random.default_rng(0).normal(size=50_000), np.ones(50_000)):
        for envelope in (False, True):
            found = subnyq.spectrum(thinned(x, ratio), envelope=envelope)
            assert (found.lines, np.isfinite(found.density).all()) == ([], True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"resolution": 0.001}, "resolution"),
        ({"resolution": np.nan}, "resolution"),
        ({"bearing": (9, 8, 39)}, "add `rpm`"),
        ({"rpm": -1}, "speed"),
        ({"rpm": 100, "bearing": (9, 39, 8)}, "no bearing"),
        ({"rpm": 100, "bearing": (9,)}, "3 or 4"),
    ],
)
def test_bad_settings_name_their_cause(options, cause):
    with pytest.raises(subnyq.SubnyqError, match=cause):
        subnyq.spectrum(subnyq.Signal(smooth(2000), 100), **options)


def test_real_bearings_at_a_tenth(data):
    for name, variable in (("inner_race", "X105_DE_time"), ("ball", "X186_DE_time")):
        x = subnyq.read(data / f"vibration/bearing_{name}.mat", 12_000, variable=variable).data[:, 0]
        assert error(subnyq.spectrum(thinned(x, 0.1), 4), welch(x, 1024)[1]) < 0.15
