"""The spectrum of a capture, of kept samples or of any signal."""

import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from subnyq import condition, files
from subnyq.formats.pictures import reserve_picture
from subnyq.model.description import Description
from subnyq.model.recording import Recording, in_unit, measured
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Outputs
from subnyq.support.progress import Progress, ignore
from subnyq.vibration.bearing_diagnosis import survey
from subnyq.vibration.bearing_geometry import Bearing
from subnyq.vibration.demodulation import WHOLE, Band
from subnyq.vibration.spectrum_bounds import clips_often
from subnyq.vibration.spectrum_estimate import (
    FEWEST_BINS,
    MOST_LINES,
    Spectrum,
    estimate_spectrum,
    impulsive_bands,
    of_machine,
    segment_for,
)


def _checked_bearing(rpm: float | None, bearing: Sequence[float] | None) -> Bearing | None:
    if rpm is not None and not 0 < rpm < math.inf:
        raise SubnyqError(f"the shaft's speed is {rpm:g}; give a positive number of revolutions a minute")
    if bearing is None:
        return None
    if rpm is None:
        raise SubnyqError("a bearing's fault frequencies depend on its speed; add --rpm")
    if len(bearing) not in (3, 4):
        raise SubnyqError("a bearing takes 3 or 4 numbers; give elements, element diameter, pitch diameter, angle")
    geometry = Bearing(*bearing)
    geometry.faults(rpm)  # which refuses an impossible one
    return geometry


def _checked_band(demodulate: Sequence[float] | None, envelope: bool, about: Description, segment: int) -> Band | None:
    """In cycles a sample."""
    if demodulate is None:
        return None
    if not envelope:
        raise SubnyqError("only an envelope spectrum has a band to demodulate; add --envelope")
    nyquist = about.rate / 2
    if len(demodulate) != 2 or not 0 <= demodulate[0] < demodulate[1] <= nyquist:
        raise SubnyqError(
            f"the band to demodulate takes two frequencies from 0 to {nyquist:g} Hz, the lower first; "
            f"give one such as {nyquist / 4:g},{nyquist / 2:g}"
        )
    low, high = demodulate
    narrowest = FEWEST_BINS * about.rate / segment
    if high - low < narrowest:
        raise SubnyqError(
            f"a band {high - low:g} Hz wide has no envelope spectrum; demodulate {narrowest:.3g} Hz or more"
        )
    if any(how.aliased for how in about.samplings):
        raise SubnyqError(
            "uniform sampling folds other frequencies into any band, so none can be demodulated; "
            "record with the jittered scheme"
        )
    return low / about.rate, high / about.rate


def checked_range(plot_range: Sequence[float] | None, plot: object) -> tuple[float, float] | None:
    """The frequencies to draw, in Hz."""
    if plot_range is None:
        return None
    if not plot:
        raise SubnyqError("--plot-range is for a picture; add --plot FILE")
    if len(plot_range) != 2 or not 0 <= plot_range[0] < plot_range[1] < math.inf:
        raise SubnyqError("--plot-range takes two frequencies in Hz, the lower first; give one such as 0,500")
    return plot_range[0], plot_range[1]


def _counted(source: Recording, before: int, readings: int, progress: Progress) -> Iterator[np.ndarray]:
    """The grid, for one of several readings that share the progress."""
    length = source.about.length
    done = before * length
    for piece in measured(source):
        yield piece
        done += len(piece)
        progress(done // readings, length)


def spectrum(
    source: files.Source,
    resolution: float | None = None,
    *,
    envelope: bool = False,
    demodulate: Sequence[float] | None = None,
    rpm: float | None = None,
    bearing: Sequence[float] | None = None,
    unit: str | None = None,
    plot: str | os.PathLike[str] | None = None,
    plot_range: Sequence[float] | None = None,
    progress: Progress | None = None,
    force: bool = False,
) -> Spectrum:
    """Estimates the power density that Welch's method would give on every point, from the kept samples alone.

    Parameters
    ----------
    source : path, Kept or Signal
        A capture or a WAV file of any length is read in flat memory. Each channel's gaps and dead spans are left out.
    resolution : float, optional
        The spacing of the frequencies, in Hz: by default the rate over 1024, or 0.5 for an envelope.
    envelope : bool
        Whether to give the spectrum of the squared envelope of one band, where a fault's repetition shows.
    demodulate : (float, float), optional
        That band's edges, in Hz. By default it is the band that best shows a bearing's fault, or else the most
        impulsive one. For a capture with no fault it is the whole signal.
    rpm : float, optional
        The shaft's speed, in revolutions a minute. It may be 3% wrong, since it is measured again in the signal.
    bearing : sequence of float, optional
        The count of rolling elements, their diameter, the pitch diameter, and optionally the contact angle
        in degrees. The bearing is then diagnosed.
    unit : str, optional
        Of the channels that have none, such as "g".
    plot : path, optional
        A PNG, SVG or PDF file to draw into.
    plot_range : (float, float), optional
        The lowest and the highest frequency to draw, in Hz. The result still has every frequency.
    progress : callable, optional
        Called with the points done and the total.
    force : bool
        Whether a file that exists may be replaced. An input never is.

    Returns
    -------
    Spectrum
        `frequencies` in Hz; the one-sided `density` (frequencies, channels) in `units`, with its 95% band
        from `low` to `high`; `measured`, true where that band stays over zero; the strongest `lines`; the `faults`
        in Hz; each channel's `demodulated` band; and `notes` on what is NaN or left out, and why.

        With a bearing, `diagnosis.verdict` is "inner race", "outer race", "rolling element",
        "no fault found" or "cannot tell", or two faults that the signal cannot tell apart, such as
        "cage or rolling element". `diagnosis.evidence` says why, in sentences.

    Examples
    --------
    >>> subnyq.spectrum("x.snq", resolution=50).density.shape
    (101, 2)
    """
    with Outputs(force, [source]) as outputs:
        picture = reserve_picture(outputs, plot)
        shown = checked_range(plot_range, plot)
        geometry = _checked_bearing(rpm, bearing)
        opened = in_unit(condition.examined(files.open(source)), unit)
        about = opened.about
        segment = segment_for(resolution, about.rate, about.length, envelope)
        band = _checked_band(demodulate, envelope, about, segment)
        progress = progress or ignore

        surveyed = None
        chosen: dict[int, Band] = {}
        if rpm is not None:
            surveyed = survey(_counted(opened, 0, 2, progress), about, rpm, geometry, band)
            chosen = surveyed.bands
        elif envelope and not band:
            chosen = impulsive_bands(_counted(opened, 0, 2, progress), about, segment)
        before = 1 if surveyed or chosen else 0
        chosen = {c: own for c, own in chosen.items() if not clips_often(about, c)}
        result = estimate_spectrum(
            _counted(opened, before, before + 1, progress),
            about,
            segment,
            bands=[band or chosen.get(c, WHOLE) for c in range(len(about.channels))] if envelope else None,
            most_lines=2 * MOST_LINES if geometry else MOST_LINES,
        )
        if surveyed:
            result = of_machine(result, surveyed, geometry)
        for note in result.notes:
            warn(note)
        if picture:
            from subnyq.vibration.spectrum_plot import draw_spectrum

            title = Path(source).name if isinstance(source, str | os.PathLike) else ""
            draw_spectrum(picture, title, result, shown)
    return result
