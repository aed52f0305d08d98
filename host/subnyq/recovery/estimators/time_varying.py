"""Kriging under a spectrum and a level that change with time: ring-downs, sweeps, a machine that starts.

Each block has its own scale and its own power spectrum, which `gaussian/spectra.py` fits by maximum likelihood
to the block and its neighbours. The estimate is each block's Gaussian posterior mean, K* K^-1 y, overlap-added.
"""

from dataclasses import replace

import numpy as np

from subnyq.recovery import blocks as cutting
from subnyq.recovery.gaussian import spectra
from subnyq.recovery.window import Window, channel_by_channel

# Tuned on the corpus's hammer, ramped_tone and bat, and on generated ring-downs, sweeps and hopping tones.
_FAST, _SLOW = 28, 56  # samples in a block


def _estimate(window: Window, samples: int) -> np.ndarray | None:
    blocks = cutting.of_samples(window.samples, samples)
    if not len(blocks.starts):
        return None
    first, training = spectra.first_spectrum(blocks, window.kept[0]), replace(blocks, samples=window.training)
    rounds = round(window.effort * spectra.MANY_ROUNDS)
    return spectra.krige(blocks, spectra.fit(training, np.ones(len(blocks.starts)), first, rounds, local=True))


@channel_by_channel
def fast(window: Window) -> np.ndarray | None:
    """Short blocks, which follow a quick sweep."""
    return _estimate(window, _FAST)


@channel_by_channel
def slow(window: Window) -> np.ndarray | None:
    """Longer blocks, which resolve several modes or harmonics."""
    return _estimate(window, _SLOW)
