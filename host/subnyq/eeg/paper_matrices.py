"""The dictionary and the three projection matrices of the EEG paper.

Fira (2016), "Compressed sensing of multi-channel EEG signals: quantitative and qualitative evaluation with speller
paradigm", IJACSA 7(6).
"""

import numpy as np

from subnyq.support.errors import SubnyqError

PAPER_METHODS = ("bernoulli", "gaussian", "optimised")


def mega_dictionary(segments: np.ndarray, atoms: int, random: np.random.Generator) -> np.ndarray:
    """Draws (atoms, length) evenly from the channels of `segments` (count, channels, length).

    Each atom is a segment less its mean, at unit norm.
    """
    centred = segments - segments.mean(axis=2, keepdims=True)
    by_channel = centred.transpose(1, 0, 2)
    shuffled = np.stack([random.permutation(channel) for channel in by_channel], axis=1)
    pool = shuffled.reshape(-1, segments.shape[2])  # the channels take turns
    pool = pool[pool.any(axis=1)]  # a flat segment has no norm
    if len(pool) < atoms:
        raise SubnyqError(
            f"there is too little training data: {len(pool)} segments for {atoms} atoms; give more, or fewer `atoms`"
        )
    chosen = pool[:atoms]
    return chosen / np.linalg.norm(chosen, axis=1, keepdims=True)


def paper_rows(method: str, rows: int, dictionary: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Draws the matrix (rows, length) of one of `PAPER_METHODS`. `dictionary` is (atoms, length)."""
    atoms, length = dictionary.shape
    if method == "bernoulli":
        return random.integers(-1, 2, (rows, length)).astype(float)
    if method == "gaussian":
        return random.normal(size=(rows, length))
    return random.normal(size=(rows, atoms)) @ dictionary
