"""A simulated signal, for the demo and for tests. It is not a recording."""

import numpy as np
from scipy.signal import butter, sosfiltfilt

from subnyq.signal import Marker, Signal


def swallow(rate: float = 10_000, seconds: float = 2.0, seed: int = 0) -> Signal:
    """Two axes of a throat accelerometer: the larynx's slow rise and fall, bursts of vibration, and clicks."""
    random = np.random.default_rng(seed)
    time = np.arange(round(rate * seconds)) / rate

    def bump(centre: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((time / seconds - centre) / width) ** 2)[:, None]

    def noise(cutoff_hz: float) -> np.ndarray:
        shaped = sosfiltfilt(
            butter(2, min(cutoff_hz, 0.45 * rate), fs=rate, output="sos"), random.normal(size=(len(time), 2)), axis=0
        )
        return shaped / shaped.std()

    data = (bump(0.42, 0.05) - 0.7 * bump(0.6, 0.07)) * [0.12, 0.2] + 0.002 * noise(1500)
    data += (0.1 * bump(0.45, 0.03) + 0.05 * bump(0.62, 0.04)) * noise(500)
    for centre in (0.4, 0.47, 0.63):
        since = np.maximum(time - centre * seconds, 0)[:, None]
        data += (
            random.uniform(0.3, 0.6, 2)
            * np.exp(-since / 0.004)
            * np.sin(2 * np.pi * random.uniform(400, 900, 2) * since)
        )
    return Signal(data, rate, ("A-P", "S-I"), ("g", "g"), [Marker(0.35 * seconds, "simulated swallow")])
