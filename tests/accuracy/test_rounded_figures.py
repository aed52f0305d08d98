"""The figures of a rounded capture: each interval holds the figure of the same samples without loss."""

import numpy as np
import pytest

import subnyq
from subnyq.model.markers import Clipped, Dead
from tests.signals import smooth

pytestmark = pytest.mark.filterwarnings("ignore::subnyq.SubnyqWarning")
RATE = 10_000
TIME = np.arange(40_000) / RATE


def noise(std, seed=0):
    return np.random.default_rng(seed).normal(0, std, len(TIME))


SIGNALS = {
    "a clean tone": np.sin(2 * np.pi * 157 * TIME) + noise(0.002),
    "a faint tone beside a loud one": np.sin(2 * np.pi * 50 * TIME) + 0.02 * np.sin(2 * np.pi * 1900 * TIME),
    "smooth noise": smooth(len(TIME)) / smooth(len(TIME)).std() / 3,
    "bursts": noise(0.004) + noise(0.4, seed=1) * (TIME % 1 > 0.8),
}


def recorded(path, data, **options):
    with subnyq.Board.virtual(subnyq.Signal(data, RATE, units=["g"]), fast=True) as board:
        return board.record(path, **options).path


def both(tmp_path, data, max_error):
    return recorded(tmp_path / "x.snq", data, max_error=max_error), recorded(tmp_path / "exact.snq", data, ratio=1)


@pytest.mark.parametrize("name", SIGNALS)
@pytest.mark.parametrize("max_error", [0.005, 0.2])
def test_levels_and_the_spectrum_hold(tmp_path, name, max_error):
    rounded, exact = both(tmp_path, SIGNALS[name], max_error)
    [row] = subnyq.measure(rounded)
    [truth] = subnyq.measure(exact)
    for figure in [key for key in row if f"{key}_low" in row]:
        assert not truth[figure] < row[f"{figure}_low"], figure
        assert not truth[figure] > row[f"{figure}_high"], figure
    assert row["rms_high"] - row["rms_low"] <= 2 * max_error

    spectrum = subnyq.spectrum(rounded)
    true_spectrum = subnyq.spectrum(exact)
    assert np.mean((spectrum.low <= true_spectrum.density) & (true_spectrum.density <= spectrum.high)) > 0.95
    for line in spectrum.lines:  # none is rounding's own
        assert np.interp(line.frequency, spectrum.frequencies, true_spectrum.density[:, 0]) > line.density / 10


@pytest.mark.parametrize(("max_error", "rest_is_known"), [(0.002, True), (0.05, False)])
def test_events_are_the_same_and_their_intervals_hold(tmp_path, max_error, rest_is_known):
    rounded, exact = both(tmp_path, SIGNALS["bursts"][:38_000], max_error)
    events = subnyq.events(rounded)
    truths = subnyq.events(exact)
    assert len(events) == len(truths) == 3
    for event, truth in zip(events, truths, strict=True):
        for figure in ("start", "end", "level_db", "rms", "peak"):
            assert not getattr(truth, figure) < getattr(event, f"{figure}_low"), figure
            assert not getattr(truth, figure) > getattr(event, f"{figure}_high"), figure
        assert np.isfinite(event.level_db_high) == rest_is_known
        assert any("rests more quietly" in note for note in event.notes) != rest_is_known


def test_a_slow_drift_that_rounding_makes_into_steps_is_no_event(tmp_path):
    drift = np.sin(2 * np.pi * 0.3 * TIME) + noise(0.002)
    assert subnyq.events(recorded(tmp_path / "x.snq", drift, max_error=0.1)) == []


def flaws(path, kind):
    return [flaw for flaw in subnyq.read_kept(path).about.flaws if isinstance(flaw, kind)]


def test_a_rest_that_rounding_flattens_is_not_dead_but_a_dead_sensor_is(tmp_path):
    loud = noise(0.3)
    is_quiet = (TIME > 1) & (TIME < 1.6)
    resting = np.where(is_quiet, noise(0.01), loud)
    assert flaws(recorded(tmp_path / "rest.snq", resting, max_error=0.05), Dead) == []
    assert len(flaws(recorded(tmp_path / "dead.snq", np.where(is_quiet, 0, loud), max_error=0.002), Dead)) == 1


@pytest.mark.parametrize("max_error", [0.002, 0.01])
def test_a_sensor_that_clips_inside_the_adcs_range_is_found_and_a_tone_is_not(tmp_path, max_error):
    assert flaws(recorded(tmp_path / "clipped.snq", np.clip(noise(0.5), -1, 1), max_error=max_error), Clipped)
    assert flaws(recorded(tmp_path / "tone.snq", SIGNALS["a clean tone"], max_error=max_error), Clipped) == []


def test_a_velocity_envelopes_features_have_intervals_that_hold(tmp_path):
    beat = np.arange(3000) / 100 % 0.9
    waveform = 50 - 15 * beat + 60 * np.exp(-(((beat - 0.2) / 0.09) ** 2))
    velocity = subnyq.Signal(waveform + noise(1)[:3000], 100, units=["cm/s"])
    subnyq.sample(tmp_path / "x.snq", velocity, max_error=1)
    features = subnyq.tcd.features(subnyq.read(tmp_path / "x.snq"))
    truth = subnyq.tcd.features(velocity)
    for figure in ("systolic", "diastolic", "mean", "pulsatility_index"):
        assert features[f"{figure}_low"] < truth[figure] < features[f"{figure}_high"]
        assert np.isfinite(features[figure])
