"""A knock, a dropout or a drift in one part of a stretch costs `auto` little in the rest."""

import numpy as np
import pytest
from scipy.signal import chirp

import subnyq
from tests.recovery.test_recurring import machine, pulse
from tests.recovery.test_trust import kept_of

LENGTH = 24_000
TIME = np.arange(LENGTH)
SPAN, FAR = np.abs(TIME - 9000) < 300, np.abs(TIME - 9000) > 900


def noise(seed):
    return np.random.default_rng(seed).normal(size=LENGTH)


def sweep():
    """Simulated."""
    return chirp(TIME, 0.02, LENGTH, 0.3) + 0.03 * noise(0)


def cost_elsewhere(x, spoiled, ratio=0.2, scheme="jittered"):
    """The factor by which the error grows, far from SPAN."""
    kept = kept_of(spoiled, scheme, ratio)
    before, after = (np.linalg.norm((subnyq.recover(kept, y[kept], LENGTH).data - y)[FAR]) for y in (x, spoiled))
    return after / before


@pytest.mark.parametrize("stuck_at", [0, 3])
def test_a_dropout_or_a_saturated_sensor(stuck_at):
    x = sweep()
    assert cost_elsewhere(x, np.where(SPAN, stuck_at, x), 0.3) < 1.1


def test_a_drift_does_not_hide_a_machines_lines(data):
    x = subnyq.read(data / "vibration/bearing_ball.mat", variable="X186_DE_time", rate=12_000).data[:LENGTH, 0]
    assert cost_elsewhere(x, x + 10 * x.std() * np.sin(TIME / 4000), 0.3) < 1.2


def knocked(x):
    return x + 30 * x.std() * SPAN * noise(1)


@pytest.mark.parametrize(
    ("make", "ratio", "scheme"),
    [(machine, 0.2, "jittered"), (machine, 0.3, "uniform"), (machine, 0.1, "adaptive"), (pulse, 0.1, "jittered")],
)
def test_a_knock_does_not_drown_lines_or_beats(make, ratio, scheme):
    x = make(LENGTH)
    assert cost_elsewhere(x, knocked(x), ratio, scheme) < 1.2


def test_a_knock_does_not_screen_out_the_model_that_suits_the_rest(data):
    x = subnyq.read(data / "changing/run_up.wav").data[:LENGTH, 0]
    assert cost_elsewhere(x, knocked(x), 0.1) < 1.2
