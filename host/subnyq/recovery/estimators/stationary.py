"""Kriging in long blocks under one spectrum, at a level that changes with time: resonances, hum, steady tones.

`gaussian/spectra.py` fits the spectrum by maximum likelihood to a sample of the blocks. Each block has its own
scale, and the estimate is its Gaussian posterior mean, K* K^-1 y, overlap-added.
"""

from dataclasses import replace

import numpy as np

from subnyq.recovery import blocks as cutting
from subnyq.recovery.gaussian import spectra
from subnyq.recovery.window import Window, channel_by_channel

# Tuned on the corpus's gearbox, ramped_tone and chin_emg, and on bearings, EMG and Doppler audio.
_SAMPLES = 128  # in a block


@channel_by_channel
def estimate(window: Window) -> np.ndarray | None:
    blocks = cutting.of_samples(window.samples, _SAMPLES, overlap=cutting.SHORT_OVERLAP)
    if not len(blocks.starts):
        return None
    training, weights = cutting.training_sample(replace(blocks, samples=window.steady.samples), window.held, _SAMPLES)
    first = spectra.first_spectrum(blocks, window.kept[0])
    return spectra.krige_if(blocks, spectra.fit(training, weights, first, spectra.MANY_ROUNDS), window.is_won_by)
