"""What an adaptive schedule says about the signal: a long step is evidence of quiet.

A block that holds an onset spreads the event's energy over the quiet steps before it. The samples on
each side of a step say how much can really have happened in it.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from subnyq.recovery.interpolation import akima

_RUN = 8  # steps
# Tuned on swallows, a beam, EMG and heart sounds, at ratios of 10% to 30%.
_DOUBT = 2.0  # the blocks' variance, in squared misses, at which they and the interpolation count alike
_ERROR = 2.0  # of the interpolation, in squared misses


def follow_the_signal(samples: np.ndarray) -> bool:
    """Whether long steps come in runs, which no fixed schedule's do."""
    logs = np.log(np.diff(np.flatnonzero(~np.isnan(samples))))
    if len(logs) < 4 * _RUN:
        return False
    return bool(_RUN * uniform_filter1d(logs, _RUN).var() > (1.5 + 6 / np.sqrt(len(logs))) * logs.var() + 1e-9)


def restrain(samples: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> None:
    """Moves one channel, in place, to plain interpolation where the blocks claim more doubt than the samples show."""
    kept = np.flatnonzero(~np.isnan(samples))
    steps = np.diff(kept)
    # How far each sample is from the line through its neighbours, and the mean square on each side of a step.
    misses = np.diff(np.diff(samples[kept]) / steps) * steps[1:] * steps[:-1] / (steps[1:] + steps[:-1])
    sides = np.convolve(np.pad(misses**2, _RUN, "edge"), np.ones(_RUN) / _RUN, "valid") + 1e-20
    before, after, span = sides[:-_RUN], sides[_RUN:], slice(kept[0], kept[-1])
    claimed = np.add.reduceat(variance[span], kept[:-1] - kept[0]) / np.maximum(steps - 1, 1)
    share = 1 - 1 / (1 + (claimed / (_DOUBT * np.minimum(before, after))) ** 4)
    longest_before = maximum_filter1d(np.append(steps[0], steps[:-1]), _RUN, origin=(_RUN - 1) // 2)
    share[steps > 16 + 4 * longest_before] = 0  # a lost frame, which nobody chose
    own = np.repeat(np.minimum(_ERROR * np.sqrt(before * after) / (claimed + 1e-300), 1), steps)
    share = np.repeat(share, steps)
    mean[span] += share * (akima(samples)[span] - mean[span])
    variance[span] *= 1 + share * (own - 1)
