"""A capture from a full-rate signal, with no board."""

import os
from pathlib import Path

from subnyq.arguments import explained
from subnyq.capture.calibration import fit_channels
from subnyq.capture.thinning import thin
from subnyq.paths import check_capture_name, check_distinct, replacing
from subnyq.progress import Progress, ignore
from subnyq.recordings import Streamed
from subnyq.recovery.result import Recovery
from subnyq.sampling.plans import plan_for, warn_if_stagger_is_idle
from subnyq.signal import Signal
from subnyq.workflows.reading import as_recording


@explained
def sample(
    path: str | os.PathLike[str],
    signal: Signal | Recovery | Streamed | str | os.PathLike[str],
    ratio: float | None = None,
    scheme: str = "jittered",
    seed: int = 0,
    *,
    max_miss: float | None = None,
    stagger: bool = False,
    progress: Progress | None = None,
) -> float:
    """Writes a capture of the points that a board would keep, replacing any of that name. Their values stay exact.

    Parameters
    ----------
    path : path
        The capture to write, which ends in .snq.
    signal : Signal or path
        At the full rate. Its missing samples become gaps.
    ratio : float, optional
        The share of the points to keep, 0.5 by default. For the adaptive scheme it is a ceiling on the mean.
    scheme : {"jittered", "uniform", "random", "adaptive"}
    seed : int
        Of the schedule.
    max_miss : float, optional
        For the adaptive scheme, instead of `ratio`: the error to aim at, in the signal's unit. It is not a bound.
    stagger : bool
        Whether each channel has its own instants.
    progress : callable, optional
        Called with the points done and the total.

    Returns
    -------
    float
        The share of the points that were kept.

    Examples
    --------
    >>> round(subnyq.sample("thin.snq", "swallow.wav", ratio=0.25), 2)
    0.25
    """
    check_capture_name(Path(path))
    check_distinct(Path(path), inputs=[signal])
    warn_if_stagger_is_idle(scheme, stagger)
    source = as_recording(signal)
    fitted, rate = fit_channels(source), round(source.about.rate, 3)
    plan = plan_for(scheme, ratio, seed, max_miss=max_miss, stagger=stagger, rate=rate, gains=[c.gain for c in fitted])
    with replacing(Path(path)) as temporary:
        return thin(temporary, source, plan, progress or ignore, fitted)
