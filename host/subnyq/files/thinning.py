"""`subnyq.sample`: thins a full-rate signal into a capture, with no board."""

import os
from pathlib import Path

from subnyq import files
from subnyq.capture.calibration import fit_channels
from subnyq.capture.thinning import MOST_ADAPTIVE_CHANNELS, thin
from subnyq.model.description import Description
from subnyq.sampling.adaptive import ADAPTIVE
from subnyq.sampling.plans import (
    JITTERED,
    Choice,
    check_options,
    default_scheme,
    plan_for,
    ratio_under,
    warn_if_stagger_is_idle,
)
from subnyq.support.outputs import Outputs
from subnyq.support.paths import check_capture_name
from subnyq.support.progress import Progress, ignore


def scheme_for(
    about: Description,
    scheme: str | None,
    ratio: float | None,
    max_miss: float | None,
    max_error: float | None,
    stagger: bool,
) -> Choice:
    """Returns the scheme by which `sample` thins a recording, and the reason if the default could not be adaptive."""
    ratio = ratio_under(ratio, max_miss, max_error)
    if ratio == 1 and max_error is not None and scheme == ADAPTIVE:  # there is nothing for the rule to choose
        return Choice(JITTERED)
    if scheme is not None:
        return Choice(scheme)
    if max_miss is not None:
        return Choice(ADAPTIVE)
    obstacle = None
    if len(about.channels) > MOST_ADAPTIVE_CHANNELS:
        obstacle = f"the adaptive scheme takes at most {MOST_ADAPTIVE_CHANNELS} channels"
    return default_scheme(ratio, stagger=stagger, obstacle=obstacle)


def sample(
    path: str | os.PathLike[str],
    signal: files.Source,
    ratio: float | None = None,
    scheme: str | None = None,
    seed: int = 0,
    *,
    max_error: float | None = None,
    max_miss: float | None = None,
    stagger: bool = False,
    progress: Progress | None = None,
    force: bool = False,
) -> float:
    """Writes a capture of the points that a board would keep. Their values stay exact, unless `max_error` is given.

    Parameters
    ----------
    path : path
        The capture to write, which ends in .snq.
    signal : Signal or path
        At the full rate. Its missing samples become gaps.
    ratio : float, optional
        The share of the points to keep: by default 0.5, or 1 with `max_error`. For the adaptive scheme it is a
        ceiling on the mean.
    scheme : {"adaptive", "jittered", "random", "uniform"}, optional
        By default it is adaptive. It is jittered with `stagger`, or for a ratio of 1, which keeps every point.
    seed : int
        Of the schedule.
    max_error : float, optional
        A true bound on each kept sample's error, in its channel's unit. The capture is then smaller. Alone it keeps
        every point, so the whole signal is within it. With a `ratio` it does not cover the points between.
    max_miss : float, optional
        For the adaptive scheme, instead of `ratio`: the error to aim at, in the signal's unit. It is not a bound.
    stagger : bool
        Whether each channel has its own instants.
    progress : callable, optional
        Called with the points done and the total.
    force : bool
        Whether a file that exists may be replaced. An input never is.

    Returns
    -------
    float
        The share of the points that were kept.

    Examples
    --------
    >>> subnyq.sample("thin.snq", "swallows.wav", ratio=0.25) <= 0.25
    True
    """
    check_capture_name(Path(path))
    check_options(scheme, ratio, seed, max_miss, max_error)
    with Outputs(force, [signal]) as outputs:
        capture = outputs.reserve(path)
        source = files.recovered(files.open(signal))
        scheme = scheme_for(source.about, scheme, ratio, max_miss, max_error, stagger).scheme
        ratio = ratio_under(ratio, max_miss, max_error)
        warn_if_stagger_is_idle(scheme, stagger)
        channels = fit_channels(source)
        gains = [channel.gain for channel in channels]
        rate = round(source.about.rate, 3)  # as a board states it
        plan = plan_for(scheme, ratio, seed, max_miss=max_miss, stagger=stagger, rate=rate, gains=gains)
        with capture.writing() as temporary:
            return thin(temporary, source, plan, progress or ignore, channels, max_error)
