"""Simulated signals, for tests and benchmarks. None is a recording."""

import numpy as np
from scipy.signal import butter, lfilter, sosfilt, sosfiltfilt

from subnyq.model.signal import Marker, Signal

_SOUND_CM_S = 154_000
_SCATTERERS = 300
_STATE_S = 45.0
_TASK_GAINS = {"rest": (0, 0), "word": (1, 0.4), "rotation": (1, 1)}  # on the left and the right side's flow
_RESPONSE_S = 4  # the time constant with which the flow follows a task


def _gaussian_pulse(x: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-((x / width) ** 2))


def flow(rate: float, seconds: float, seed: int = 0) -> np.ndarray:
    """Returns a middle cerebral artery's maximum velocity (points,) in cm/s, with a heart rate that wanders."""
    time = np.arange(round(rate * seconds)) / rate
    phase = (1.1 * time + 0.15 * np.sin(2 * np.pi * 0.23 * time + seed)) % 1  # in the beat
    systole = (1 - _gaussian_pulse(phase, 0.06)) * np.exp(-phase / 0.3)
    dicrotic_wave = 0.18 * _gaussian_pulse(phase - 0.45, 0.07)
    ramp = phase * np.exp(-1 / 0.3)  # so that a beat ends where the next begins
    return 42 + 75 * (systole + dicrotic_wave - ramp)


def limb_flow(rate: float, seconds: float) -> np.ndarray:
    """Returns a peripheral artery's maximum velocity (points,) in cm/s: a sharp systole, and then no flow."""
    phase = np.arange(round(rate * seconds)) / rate / 0.9 % 1  # in a beat of 0.9 s
    in_systole = np.abs(phase - 0.45) < 0.15
    systole_phase = np.clip((phase - 0.3) / 0.3, 0, 1)
    return 90 * np.sin(np.pi * systole_phase) ** 0.7 * in_systole


def doppler(
    velocity: np.ndarray, rate: float, snr_db: float, probe_hz: float = 2e6, angle_deg: float = 0, seed: int = 0
) -> Signal:
    """Returns I and Q from laminar flow, with noise and the echo of the vessel's wall.

    The scatterers' speeds spread evenly up to `velocity`, which is (points,) in cm/s.
    """
    random = np.random.default_rng(seed)
    points = len(velocity)
    highest_shift_hz = 2 * probe_hz * np.cos(np.radians(angle_deg)) * velocity / _SOUND_CM_S
    cycles = np.cumsum(highest_shift_hz) / rate
    relative_speeds = (np.arange(_SCATTERERS) + random.random(_SCATTERERS)) / _SCATTERERS

    echo = np.zeros(points, complex)
    for relative_speed in relative_speeds:
        echo += np.exp(2j * np.pi * (relative_speed * cycles + random.random())) / np.sqrt(_SCATTERERS)
    noise_parts = 10 ** (-snr_db / 20) * random.normal(size=(points, 2))
    echo += noise_parts @ [1, 1j] / np.sqrt(2)
    echo += 5 * np.exp(2j * np.pi * 20 * np.arange(points) / rate)  # the wall, at 20 Hz
    return Signal(np.column_stack([echo.real, echo.imag]), rate, labels=("I", "Q"))


def unkind(velocity: np.ndarray, rate: float, seed: int = 0) -> Signal:
    """Returns audio from a 2 MHz probe with the faults of real recordings. `velocity` is (points,) in cm/s.

    Its noise is coloured and swells, a loudspeaker's resonance shapes it, and it has two steady tones,
    clicks and bursts of hiss from handling. Flow at zero is silent, and flow past the Nyquist frequency folds.
    """
    random = np.random.default_rng(seed)
    time = np.arange(len(velocity)) / rate
    duration = time[-1]

    def filtered_noise(order: int, cut_off_hz: float, kind: str) -> np.ndarray:
        noise = sosfilt(butter(order, cut_off_hz, kind, fs=rate, output="sos"), random.normal(size=len(time)))
        return noise / noise.std()

    loudness = np.sqrt(np.minimum(velocity / 30, 1))
    audio = doppler(velocity, rate, snr_db=200, seed=seed).data[:, 0] * loudness
    swell = 1 + 0.15 * np.sin(0.9 * time)
    audio += 0.12 * filtered_noise(1, 1200, "lowpass") * swell
    tones = np.sin(2 * np.pi * np.outer(time, [470, 3300]) + seed)
    audio += 0.08 * tones.sum(axis=1)

    hiss = filtered_noise(4, 0.3 * rate, "highpass")
    click_count = max(round(duration / 1.5), 1)
    for click_s in random.uniform(0, duration, click_count):
        hiss_s = (click_s + 0.7) % duration
        audio += 1.5 * _gaussian_pulse(time - click_s, 0.002) * random.normal(size=len(time))
        audio += 0.08 * _gaussian_pulse(time - hiss_s, 0.06) * hiss
    resonance = sosfilt(butter(1, [1500, 2200], "bandpass", fs=rate, output="sos"), audio)
    return Signal(audio + resonance, rate, labels=("audio",))


def _slow_drifts(points: int, count: int, rate: float, random: np.random.Generator) -> np.ndarray:
    """Returns noise (points, count) under 0.08 Hz, with a standard deviation of 1."""
    margin = 4000  # points at each end, in which the filter settles
    white = random.normal(size=(points + 2 * margin, count))
    drifts = sosfiltfilt(butter(2, 0.08, fs=rate, output="sos"), white, axis=0)[margin:-margin]
    return drifts / drifts.std()


def mental_tasks(effect: float = 0.03, seed: int = 0, rate: float = 50) -> Signal:
    """Returns a session as in Myrden and others (2011): 45 s of rest before each of 20 word and 20 rotation tasks.

    Words raise the left side's flow by the share `effect` and the right's by less; rotation raises both.
    The third channel is a respiration belt, which the tasks do not move.
    """
    random = np.random.default_rng(seed)
    names = []
    for task in random.permutation(["word", "rotation"] * 20).tolist():
        names += ["rest", task]
    demand = np.repeat([_TASK_GAINS[name] for name in names], round(_STATE_S * rate), axis=0)
    smoothing = 1 / (_RESPONSE_S * rate)
    response = lfilter([smoothing], [1, smoothing - 1], demand, axis=0)

    # The drifts are of both sides together, of the left, of the right, and of the breathing rate.
    drifts = _slow_drifts(len(demand), 4, rate, random)
    level = 1 + effect * response + 0.04 * drifts[:, :1] + 0.01 * drifts[:, 1:3]
    pulse = flow(rate, len(demand) / rate, seed)
    velocities = pulse[:, None] * level * [1, 0.93] + random.normal(size=level.shape)
    breathing_hz = 0.25 + 0.03 * drifts[:, 3]
    belt = np.sin(2 * np.pi * np.cumsum(breathing_hz) / rate)
    return Signal(
        np.column_stack([velocities, belt]),
        rate,
        labels=("MCA L", "MCA R", "belt"),
        units=("cm/s", "cm/s", ""),
        markers=[Marker(_STATE_S * number, name) for number, name in enumerate(names)],
    )
