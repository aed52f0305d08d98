"""Times recovery through the public interface alone, so that it runs on the package of any commit."""

import time
from pathlib import Path

import numpy as np

import subnyq


def seconds_to_recover(path: Path) -> list[float]:
    """For each grid in an archive, NaN where not kept: the least of three runs on one thread."""

    def once(grid: np.ndarray) -> float:
        kept = np.flatnonzero(~np.isnan(grid))
        began = time.perf_counter()
        subnyq.recover(kept, grid[kept], len(grid), jobs=1)
        return time.perf_counter() - began

    with np.load(path) as grids:
        return [min(once(grids[name]) for _ in range(3)) for name in grids]
