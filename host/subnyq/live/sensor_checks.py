"""What `doctor` tries on a digital accelerometer that lies still: its identity, gravity and its self-test."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from subnyq.board import probing
from subnyq.board.device import Device
from subnyq.live.findings import Finding
from subnyq.sensors.accelerometer import AXES, Accelerometer

_ALL_AXES = (0, 1, 2)
_MOST_GRAVITY_ERROR_G = 0.3  # since an axis of a sound chip may be off by a quarter of a g


def _gravity(still_g: np.ndarray) -> Finding:
    """`still_g` is (points, 3)."""
    means = still_g.mean(axis=0)
    magnitude = float(np.linalg.norm(means))
    axes = ", ".join(f"{axis} {mean:+.3f}" for axis, mean in zip(AXES, means, strict=True))
    text = f"{magnitude:.3f} g ({axes}), noise {1000 * still_g.std(axis=0).max():.1f} mg"
    if abs(magnitude - 1) > _MOST_GRAVITY_ERROR_G:
        return Finding("gravity", "warning", f"{text}; that should be 1 g, so lay the sensor still, or replace it")
    return Finding("gravity", "ok", text)


def _self_test(device: Device, sensor: Accelerometer) -> Finding:
    """The chip pushes its own mass electrostatically, and each axis must move by as much as its maker says."""
    test = sensor.chip.self_test
    at_rest = replace(sensor, rate=test.rate, range=test.range)
    before = probing.try_out(device, at_rest, _ALL_AXES).g.mean(axis=0)
    during = probing.try_out(device, replace(at_rest, is_testing=True), _ALL_AXES).g.mean(axis=0)
    moves = np.abs(during - before)
    text = "it moved " + ", ".join(f"{axis} by {move:.2f} g" for axis, move in zip(AXES, moves, strict=True))
    for axis, move, least, most in zip(AXES, moves, test.least_g, test.most_g, strict=True):
        if not least <= move <= most:
            remedy = "try again with the sensor still, and then replace it"
            return Finding("self-test", "failed", f"{text}, where {axis} should move {least:g} to {most:g} g; {remedy}")
    return Finding("self-test", "ok", text)


def findings(device: Device, sensor: Accelerometer) -> Iterator[Finding]:
    """Raises SubnyqError if the sensor cannot be read."""
    sensor = probing.find(device, sensor)
    sample = probing.try_out(device, sensor, _ALL_AXES)
    place = f"I2C at {sensor.address:#04x}" if sensor.address else "SPI"
    clock = f"{sample.rate:.5g} Hz, {sample.rate / sensor.rate - 1:+.2%} from its nominal rate"
    yield Finding("sensor", "ok", f"{sensor.chip.title} on {place}, at {clock}")
    yield _gravity(sample.g)
    yield _self_test(device, sensor)
