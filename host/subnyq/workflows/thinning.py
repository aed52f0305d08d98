"""A capture from a full-rate signal, with no board."""

import os
from pathlib import Path

from subnyq.capture.thinning import thin
from subnyq.paths import check_capture_name, replacing
from subnyq.progress import Progress, ignore
from subnyq.sampling.fixed import Schedule
from subnyq.signal import Signal
from subnyq.workflows.reading import as_signal


def sample(
    path: str | os.PathLike[str],
    signal: Signal | str | os.PathLike[str],
    ratio: float = 0.5,
    scheme: str = "jittered",
    seed: int = 0,
    *,
    stagger: bool = False,
    progress: Progress | None = None,
) -> float:
    """Writes the capture `path` with the points of `signal` that a board would keep. Returns their share."""
    check_capture_name(Path(path))
    signal = as_signal(signal)
    plan = Schedule.from_ratio(ratio, scheme, seed, len(signal.labels), stagger)
    with replacing(Path(path)) as temporary:
        thin(temporary, signal, plan, progress or ignore)
    return plan.ratio
