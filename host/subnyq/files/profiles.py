"""A profile's file, and the pilot that it is learned from."""

import os
from pathlib import Path

import numpy as np

from subnyq import files
from subnyq.files.captures import refuse_thinned_capture
from subnyq.formats import stored
from subnyq.formats.options import ReadOptions
from subnyq.model.signal import Signal
from subnyq.recovery.gaussian.profiles import SIZE, Profile, learn
from subnyq.recovery.native import LANES

VERSION = 2  # which added the spectrum


def write_profile(path: str | os.PathLike[str], profile: Profile, *, force: bool = False) -> None:
    """Writes a profile to a file.

    Parameters
    ----------
    path : path
    profile : Profile
    force : bool
        Whether a file that exists may be replaced.

    Examples
    --------
    >>> subnyq.write_profile("copy.profile", subnyq.read_profile("p.profile"))
    """
    arrays = {
        "means": profile.means,
        "covariances": profile.covariances,
        "rate": profile.rate or 0.0,
        "spectrum": () if profile.spectrum is None else profile.spectrum,
    }
    stored.save(path, "profile", VERSION, arrays, force=force)


def read_profile(path: str | os.PathLike[str]) -> Profile:
    """Reads a profile that `write_profile` or `subnyq learn` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : path

    Returns
    -------
    Profile

    Examples
    --------
    >>> subnyq.read_profile("p.profile").rate
    10000.0
    """
    arrays = stored.read(Path(path), "profile", VERSION, "subnyq learn")
    means = arrays.reals("means", None, SIZE)
    covariances = arrays.reals("covariances", len(means), SIZE, SIZE)
    arrays.require(len(means) > 0 and len(means) % LANES == 0)  # the C core takes them in whole groups
    try:
        np.linalg.cholesky(covariances)
    except np.linalg.LinAlgError:
        raise arrays.damage from None
    spectrum = arrays.reals("spectrum", None) if arrays.version > 1 else np.empty(0)
    rate = arrays.number("rate") or None
    return Profile(means, covariances, rate=rate, spectrum=spectrum if spectrum.size else None)


def profile_for(profile: Profile | str | os.PathLike[str] | None, rate: float | None = None) -> Profile | None:
    """Reads a profile if it is given as a path, and checks that it suits `rate` if that is known."""
    if isinstance(profile, str | os.PathLike):
        profile = read_profile(profile)
    if isinstance(profile, Profile) and rate:
        profile.check_rate(rate)
    return profile


def learn_from(pilot: Path, options: ReadOptions) -> tuple[Profile, Signal]:
    """Learns a profile from a file at the full rate. Returns it with the signal that was read."""
    recording = files.open(pilot, options)
    refuse_thinned_capture(recording, "a pilot")
    signal = files.load(recording)
    return learn(signal), signal
