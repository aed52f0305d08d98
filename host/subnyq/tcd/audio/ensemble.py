"""Beat-synchronous ensemble averaging: each frame borrows the log likelihoods of the same phase of other beats."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

_SYSTOLE, _LEAD, _SHORTEST, _LONGEST, _SHIFT = 30, 10, 35, 200, 5  # frames
_MOST_EVIDENCE, _LIKENESS, _ODD = 12, 0.1, 1e-3  # nats a frame; how far beats' edges differ; the chance of an odd one


def _upstrokes(evidence: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Where `edges` surge, each then moved to where its evidence is most like the others'."""
    rise = gaussian_filter1d(edges, 3, order=1)
    peaks, facts = find_peaks(rise, height=0, distance=_SHORTEST)
    if len(peaks) < 3:
        return peaks
    peaks = peaks[facts["peak_heights"] > 0.4 * np.quantile(facts["peak_heights"], 0.85)]
    padded = np.pad(evidence - evidence.mean(axis=1, keepdims=True), ((2 * _SYSTOLE,) * 2, (0, 0)))
    shifts, span = np.arange(-_SHIFT, _SHIFT + 1), np.arange(-_LEAD, _SYSTOLE) + 2 * _SYSTOLE
    padded -= padded[peaks[:, None] + span].mean(axis=(0, 1))
    for _ in range(2):
        own = padded[peaks[:, None] + span]
        around = padded[peaks[:, None, None] + shifts[:, None] + span]
        peaks = peaks + shifts[np.einsum("bste,bte->bs", around, own.sum(axis=0) - own).argmax(axis=1)]
    return peaks


def same_phase(evidence: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For each frame, its like in each other beat, or -1: (frames, beats). Only diastole stretches."""
    starts, time = _upstrokes(np.maximum(evidence, -_MOST_EVIDENCE), edges) - _LEAD, np.arange(len(edges))
    if len(starts) < 3:
        return np.full((len(edges), 0), -1)
    usual = int(np.median(np.diff(starts)))
    starts = np.concatenate([[starts[0] - usual], starts, [starts[-1] + usual]])
    lengths = np.diff(starts)
    regular = (np.abs(lengths / usual - 1) < 0.35) & (lengths > _SYSTOLE + _LEAD) & (lengths < _LONGEST)
    beat = np.clip(np.searchsorted(starts, time, "right") - 1, 0, len(lengths) - 1)
    age, rest = (time - starts[beat])[:, None], np.maximum(lengths - _SYSTOLE - _LEAD, 1)
    late = np.maximum(age - _SYSTOLE - _LEAD, 0)
    found = np.rint(starts[:-1] + age + late * (rest / rest[beat, None] - 1)).astype(int)
    valid = (
        regular
        & (regular[beat] & (time >= starts[0]) & (time < starts[-1]))[:, None]
        & (found >= 0)
        & (found < len(time))
    )
    return np.where(valid & (np.arange(len(lengths)) != beat[:, None]), found, -1)


def averaged(evidence: np.ndarray, edges: np.ndarray, others: np.ndarray, most: float) -> np.ndarray:
    """`evidence` (frames, edges) with that of the `others`, which count as `most` frames at most, and loosely."""
    total, count = np.zeros_like(evidence), (others >= 0).sum(axis=1, keepdims=True)
    for column in others.T:
        total[column >= 0] += np.maximum(evidence[column[column >= 0]], -_MOST_EVIDENCE)
    total *= most / (most + count)
    alike = np.exp(-0.5 * ((edges - edges[:, None]) / (_LIKENESS * (edges + 300))) ** 2)
    posterior = np.exp(total - total.max(axis=1, keepdims=True))
    blurred = np.max(posterior[:, :, None] * alike, axis=1)
    return evidence + np.log(blurred + _ODD)
