"""A capture from a full-rate signal, with no board."""

import os
from pathlib import Path

from subnyq.capture.calibration import fit_channels
from subnyq.capture.thinning import thin
from subnyq.paths import check_capture_name, replacing
from subnyq.progress import Progress, ignore
from subnyq.sampling.plans import plan_for
from subnyq.signal import Signal
from subnyq.workflows.reading import as_signal


def sample(
    path: str | os.PathLike[str],
    signal: Signal | str | os.PathLike[str],
    ratio: float | None = None,
    scheme: str = "jittered",
    seed: int = 0,
    *,
    max_miss: float | None = None,
    stagger: bool = False,
    progress: Progress | None = None,
) -> float:
    """Writes the capture `path` with the points of `signal` that a board would keep. Returns their share.

    `ratio` is 0.5 unless given, and for the adaptive scheme it is a ceiling on the mean. That scheme takes `max_miss`
    in its place: the error to aim at, in the signal's units, which is not a bound.
    """
    check_capture_name(Path(path))
    signal = as_signal(signal)
    gains = [channel.gain for channel in fit_channels(signal)]
    plan = plan_for(scheme, ratio, seed, max_miss=max_miss, stagger=stagger, rate=round(signal.rate, 3), gains=gains)
    with replacing(Path(path)) as temporary:
        return thin(temporary, signal, plan, progress or ignore)
