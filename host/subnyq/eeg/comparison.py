"""The EEG paper's table of three matrices at three ratios, with the learned codec and decimation added."""

from fractions import Fraction

import numpy as np
from scipy.signal import resample_poly

from subnyq.codec.codec import DEFAULT_LENGTH, Codec
from subnyq.codec.segments import training_segments
from subnyq.eeg.paper_matrices import PAPER_METHODS
from subnyq.eeg.training import train
from subnyq.model.signal import Signal

RATIOS = (5, 10, 12)
# From Fira (2016), for subject B of BCI Competition III, data set II.
# Each is the PRDN, and the percent of characters that were right after 15 repetitions.
PUBLISHED: dict[str, tuple[float | str, int]] = {
    "original": ("", 93),
    "bernoulli 5:1": (40.93, 92),
    "gaussian 5:1": (40.38, 90),
    "optimised 5:1": (29.77, 94),
    "bernoulli 10:1": (54.54, 87),
    "gaussian 10:1": (54.57, 86),
    "optimised 10:1": (43.07, 97),
    "gaussian 12:1": (59.84, 79),
    "optimised 12:1": (47.12, 91),
}


def decimated(data: np.ndarray, ratio: float) -> np.ndarray:
    """Filters and decimates (samples, channels) by `ratio`, and interpolates it again, with no quantisation."""
    down, up = Fraction(ratio).limit_denominator(100).as_integer_ratio()
    slow = resample_poly(data, up, down, padtype="line")
    return resample_poly(slow, down, up, padtype="line")[: len(data)]


def versions(training: Signal, test: Signal) -> dict[str, Codec | np.ndarray]:
    """Makes each row of the table, for `speller` to score: a trained codec, or the decimated test recording.

    "learned, same count" has as many measurements as the paper's codecs, and "learned" only as many bits.
    """
    segments = training_segments(training.data, DEFAULT_LENGTH)
    table: dict[str, Codec | np.ndarray] = {}
    for ratio in RATIOS:
        for method in PAPER_METHODS:
            table[f"{method} {ratio}:1"] = train(segments, ratio=ratio, method=method)
        table[f"decimation {ratio}:1"] = decimated(test.data, ratio)
        table[f"learned, same count {ratio}:1"] = train(segments, measurements=DEFAULT_LENGTH // ratio)
        table[f"learned {ratio}:1"] = train(segments, ratio=ratio)
    return table
