"""Simulated signals that several test files use."""

import numpy as np
from scipy.signal import butter, sosfiltfilt


def smooth(length, channels=None, cutoff=0.05, seed=0):
    shape = (length + 400,) if channels is None else (length + 400, channels)
    noise = np.random.default_rng(seed).normal(size=shape)
    shaped = sosfiltfilt(butter(3, 2 * cutoff, output="sos"), noise, axis=0)
    return shaped[200:-200] / shaped.std()


def tones(length, frequencies=(0.11, 0.29, 0.37), noise=0.01, seed=0):
    random = np.random.default_rng(seed)
    phases = random.uniform(0, 6, len(frequencies))
    return np.sin(2 * np.pi * np.outer(np.arange(length), frequencies) + phases).sum(1) + noise * random.normal(
        size=length
    )


def prdn(truth, estimate):
    return 100 * np.linalg.norm(truth - estimate) / np.linalg.norm(truth - truth.mean(axis=0))
