"""A profile's file, and the pilot that it is learned from."""

import os
from pathlib import Path

import numpy as np

from subnyq.formats import stored
from subnyq.formats.options import Options
from subnyq.recovery.core import LANES
from subnyq.recovery.gaussian.profiles import SIZE, Profile, learn
from subnyq.signal import Signal
from subnyq.workflows import reading

VERSION = 1


def write_profile(path: str | os.PathLike[str], profile: Profile) -> None:
    arrays = {"means": profile.means, "covariances": profile.covariances, "rate": profile.rate or 0.0}
    stored.save(Path(path), "profile", VERSION, arrays)


def read_profile(path: str | os.PathLike[str]) -> Profile:
    with stored.opened(Path(path), "profile", VERSION, "subnyq learn") as arrays:
        means = arrays["means"].reshape(-1, LANES, SIZE).reshape(-1, SIZE)
        covariances = arrays["covariances"].reshape(len(means), SIZE, SIZE)
        if not len(means):
            raise ValueError
        np.linalg.cholesky(covariances)  # raises unless they are covariances
        return Profile(means, covariances, float(arrays["rate"]) or None)


def profile_for(profile: Profile | str | os.PathLike[str] | None, rate: float | None) -> Profile | None:
    """A profile, or its file's, once it is known to suit `rate`."""
    if isinstance(profile, str | os.PathLike):
        profile = read_profile(profile)
    if isinstance(profile, Profile) and rate:
        profile.check_rate(rate)
    return profile


def learn_from(pilot: Path, options: Options) -> tuple[Profile, Signal]:
    reading.refuse_thinned_capture(pilot, "a pilot")
    signal = reading.load(pilot, options)
    return learn(signal), signal
