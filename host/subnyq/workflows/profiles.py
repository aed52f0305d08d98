"""A profile's file."""

import os
from pathlib import Path

import numpy as np

from subnyq.formats import stored
from subnyq.recovery.core import LANES
from subnyq.recovery.gaussian.profiles import SIZE, Profile

VERSION = 1


def write_profile(path: str | os.PathLike[str], profile: Profile) -> None:
    arrays = {"means": profile.means, "covariances": profile.covariances, "rate": profile.rate or 0.0}
    stored.save(Path(path), "profile", VERSION, arrays)


def read_profile(path: str | os.PathLike[str]) -> Profile:
    with stored.opened(Path(path), "profile", VERSION, "subnyq learn") as arrays:
        means = arrays["means"].reshape(-1, LANES, SIZE).reshape(-1, SIZE)
        covariances = arrays["covariances"].reshape(len(means), SIZE, SIZE)
        np.linalg.cholesky(covariances)  # raises unless they are covariances
        return Profile(means, covariances, float(arrays["rate"]) or None)
