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
_SAMPLES = 56  # in a block


@channel_by_channel
def estimate(window: Window) -> np.ndarray | None:
    blocks = cutting.of_samples(window.samples, _SAMPLES)
    if not len(blocks.starts):
        return None
    first = spectra.first_spectrum(blocks, window.kept[0])
    training = replace(blocks, samples=window.training)
    weights = np.ones(len(blocks.starts))
    fitted = spectra.fit(training, weights, first, spectra.MANY_ROUNDS, local=True)
    return spectra.krige_if(blocks, fitted, window.is_won_by)
