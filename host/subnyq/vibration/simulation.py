"""Simulated signals, for the demo and for tests. They are not recordings."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import butter, iirpeak, lfilter, sosfiltfilt

from subnyq.model.signal import Marker, Signal

_AXES = ("A-P", "S-I")  # anterior-posterior and superior-inferior
_UNITS = ("g", "g")
_RESONANCE_Q = 12


def _noise(points: int, cutoff_hz: float, rate: float, random: np.random.Generator) -> np.ndarray:
    """Returns low-pass Gaussian noise (points, 2) of unit variance."""
    low_pass = butter(2, min(cutoff_hz, 0.45 * rate), fs=rate, output="sos")
    shaped = sosfiltfilt(low_pass, random.normal(size=(points, len(_AXES))), axis=0)
    return shaped / shaped.std()


def _sensor_noise(points: int, rate: float, random: np.random.Generator) -> np.ndarray:
    """Returns what an accelerometer gives at rest: (points, 2), in g."""
    return 0.002 * _noise(points, 1500, rate, random)


def _ringing(blows: np.ndarray, resonance_hz: float, rate: float) -> np.ndarray:
    """Returns the response (points,) of one resonance to a train of impulses (points,)."""
    numerator, denominator = iirpeak(resonance_hz, _RESONANCE_Q, rate)
    return lfilter(numerator, denominator, blows)


def swallow(rate: float = 10_000, seconds: float = 2.0, seed: int = 0) -> Signal:
    """Simulates two axes of a throat accelerometer: the larynx's slow rise and fall, bursts of vibration and clicks."""
    random = np.random.default_rng(seed)
    time = np.arange(round(rate * seconds)) / rate

    def bump(centre: float, width: float) -> np.ndarray:
        """Returns a Gaussian pulse (points, 1), whose centre and width are shares of the duration."""
        return np.exp(-0.5 * ((time / seconds - centre) / width) ** 2)[:, None]

    movement = (bump(0.42, 0.05) - 0.7 * bump(0.6, 0.07)) * [0.12, 0.2]
    data = movement + _sensor_noise(len(time), rate, random)
    burst_envelope = 0.1 * bump(0.45, 0.03) + 0.05 * bump(0.62, 0.04)
    data += burst_envelope * _noise(len(time), 500, rate, random)
    for click_share in (0.4, 0.47, 0.63):
        amplitudes = random.uniform(0.3, 0.6, len(_AXES))
        frequencies = random.uniform(400, 900, len(_AXES))
        since_click = np.maximum(time - click_share * seconds, 0)[:, None]
        data += amplitudes * np.exp(-since_click / 0.004) * np.sin(2 * np.pi * frequencies * since_click)
    return Signal(data, rate, labels=_AXES, units=_UNITS, markers=[Marker(0.35 * seconds, "simulated swallow")])


def session(rate: float = 10_000, rests_s: Sequence[float] = (4, 2, 5, 1)) -> Signal:
    """Simulates rests of these lengths in seconds, with a swallow of 2 s between each two."""
    random = np.random.default_rng(0)
    parts = [_sensor_noise(round(rests_s[0] * rate), rate, random)]
    markers = []
    for number, rest_s in enumerate(rests_s[1:], 1):
        start_s = sum(len(part) for part in parts) / rate
        one_swallow = swallow(rate, seed=number)
        markers += [Marker(start_s + marker.time, marker.text) for marker in one_swallow.markers]
        parts.append(one_swallow.data)
        parts.append(_sensor_noise(round(rest_s * rate), rate, random))
    return Signal(np.concatenate(parts), rate, labels=_AXES, units=_UNITS, markers=markers)


def machine(damage: float, rate: float = 12_000, seconds: float = 4.0, seed: int = 0) -> Signal:
    """Simulates an accelerometer on a shaft at 1797 rpm, whose 6205 bearing has a fault on its inner race.

    The fault's impacts ring a resonance at 3 kHz, and are loudest once a turn. `damage` is from 0 to about 1.
    """
    random = np.random.default_rng(seed)
    time = np.arange(round(rate * seconds)) / rate
    shaft_hz = 1797 / 60
    fault_hz = 162.19
    shaft_angle = 2 * np.pi * shaft_hz * time
    impulses = np.diff(np.floor(fault_hz * time), prepend=0)
    load = 1.2 + np.cos(shaft_angle)
    ringing = _ringing(impulses * load, min(3000, 0.3 * rate), rate)
    unbalance = 0.04 * (1 + damage) * np.sin(shaft_angle) + 0.03 * np.sin(2 * shaft_angle)
    noise = 0.02 * _noise(len(time), 1500, rate, random)[:, 0]
    return Signal(unbalance + noise + 6 * damage * ringing, rate, labels=("bearing",), units=("g",))


def impacts(
    fault_hz: float,
    modulation_hz: float = 0.0,
    *,
    rate: float = 12_000,
    seconds: float = 4.0,
    jitter: float = 0.01,
    seed: int = 0,
) -> np.ndarray:
    """Simulates a bearing's fault (points,), with an RMS of 1: impacts that ring a resonance at a quarter of the rate.

    They are loudest `modulation_hz` times a second. Each interval strays by `jitter` of itself, and the errors add up
    (Antoni and Randall, 2003).
    """
    random = np.random.default_rng(seed)
    points = round(rate * seconds)
    enough_impacts = int(1.1 * fault_hz * seconds) + 2
    times = np.cumsum(1 + jitter * random.normal(size=enough_impacts)) / fault_hz
    times = times[times < seconds]
    load = 1.2 + np.cos(2 * np.pi * modulation_hz * times)
    strengths = load * (1 + 0.2 * random.normal(size=len(times)))
    blows = np.bincount((times * rate).astype(int), weights=strengths, minlength=points)[:points]
    ringing = _ringing(blows, 0.25 * rate, rate)
    return ringing / ringing.std()
