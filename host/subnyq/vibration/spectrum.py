"""The spectrum of a capture, of kept samples or of any signal."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq import condition, files
from subnyq.formats.options import ReadOptions
from subnyq.formats.pictures import reserve_picture
from subnyq.model.description import Description
from subnyq.model.recording import Recording, in_unit, measured
from subnyq.support.errors import warn
from subnyq.support.outputs import Name, Outputs
from subnyq.support.progress import Progress, ignore
from subnyq.vibration import demodulation, spectral_lines, spectrum_tables
from subnyq.vibration.bearing_diagnosis import Survey, survey
from subnyq.vibration.bearing_geometry import SHAFT, Bearing
from subnyq.vibration.demodulation import FULL_BAND, Band, EnvelopeBank
from subnyq.vibration.spectrum_bounds import clips_often
from subnyq.vibration.spectrum_estimate import MAX_LINES, Spectrum, estimate_spectrum
from subnyq.vibration.spectrum_options import MIN_BAND_BINS, SpectrumOptions, checked_plot_range
from subnyq.vibration.spectrum_plot import draw_spectrum

_NARROWEST_BAND = 1 / 16  # of the rate, that the kurtogram tries


def _grid_with_progress(
    recording: Recording, progress: Progress, *, passes_done: int, passes: int
) -> Iterator[np.ndarray]:
    """Yields the grid without its gaps, as one of several passes over the recording that share the progress."""
    length = recording.about.length
    done = passes_done * length
    for piece in measured(recording):
        yield piece
        done += len(piece)
        progress(done // passes, length)


def _most_impulsive_bands(grid: Iterable[np.ndarray], about: Description, segment: int) -> dict[int, Band]:
    """Returns the kurtogram's choice for each channel that has every point. If none has, `grid` is not read."""
    bands = demodulation.filter_bank(max(_NARROWEST_BAND, MIN_BAND_BINS / segment))
    banks = {}
    for channel, sampling in enumerate(about.samplings):
        if not sampling.thinned:
            banks[channel] = EnvelopeBank(bands, segment, bins=1, thinned=False)
    if banks:
        demodulation.accumulate(grid, banks, segment, min_length=segment)
    return {channel: bank.most_impulsive_band() for channel, bank in banks.items()}


def _bands_to_demodulate(about: Description, given: Band | None, best: dict[int, Band]) -> list[Band]:
    """Returns each channel's band: the one that was given, or else its `best`, or else the full band."""
    bands = []
    for channel in range(len(about.channels)):
        if given:
            bands.append(given)
        elif channel in best and not clips_often(about, channel):
            bands.append(best[channel])
        else:
            bands.append(FULL_BAND)
    return bands


def _with_survey(found: Spectrum, surveyed: Survey, bearing: Bearing | None) -> Spectrum:
    """Adds the verdict, the fault frequencies and the names of the lines to a machine's spectrum."""
    faults = {SHAFT: surveyed.rpm / 60}
    if bearing:
        faults |= bearing.faults(surveyed.rpm)
    lines = spectral_lines.named(
        found.lines, bin_hz=found.frequencies[1], shaft_hz=faults[SHAFT], diagnosis=surveyed.diagnosis
    )
    return replace(found, lines=lines, faults=faults, diagnosis=surveyed.diagnosis)


def _estimate(recording: Recording, options: SpectrumOptions, bearing: Bearing | None, progress: Progress) -> Spectrum:
    """Estimates an examined recording's spectrum. A first pass, if needed, surveys the machine or chooses the bands."""
    about = recording.about
    segment = options.segment_for(about)
    given_band = options.band_for(about, segment)

    first_pass = _grid_with_progress(recording, progress, passes_done=0, passes=2)
    surveyed = None
    best_bands: dict[int, Band] = {}
    if options.rpm is not None:
        surveyed = survey(first_pass, about, options.rpm, bearing, given_band)
        best_bands = surveyed.bands
    elif options.envelope and not given_band:
        best_bands = _most_impulsive_bands(first_pass, about, segment)

    passes = 2 if surveyed or best_bands else 1
    last_pass = _grid_with_progress(recording, progress, passes_done=passes - 1, passes=passes)
    bands = _bands_to_demodulate(about, given_band, best_bands) if options.envelope else None
    max_lines = 2 * MAX_LINES if bearing else MAX_LINES
    found = estimate_spectrum(last_pass, about, segment, bands=bands, max_lines=max_lines)
    if surveyed:
        found = _with_survey(found, surveyed, bearing)
    return found


def estimate_and_write(
    source: files.Source,
    options: SpectrumOptions,
    outputs: Outputs,
    progress: Progress,
    *,
    reading: ReadOptions | None = None,
    table: Name | None = None,
    band_table: Name | None = None,
    plot: Name | None = None,
    plot_range: tuple[float, float] | None = None,
) -> Spectrum:
    """Opens a source, estimates its spectrum, and warns of each of its notes.

    `table` names a CSV file for the density, `band_table` one for its confidence band, and `plot` a picture.
    They join `outputs`.
    """
    table_file = outputs.reserve(table)
    band_file = outputs.reserve(band_table)
    picture = reserve_picture(outputs, plot)
    bearing = options.checked_bearing()
    recording = in_unit(condition.examined(files.open(source, reading)), options.unit)
    found = _estimate(recording, options, bearing, progress)
    for note in found.notes:
        warn(note)
    if picture:
        name = Path(source).name if isinstance(source, str | os.PathLike) else ""
        draw_spectrum(picture, name, found, plot_range)
    if table_file:
        spectrum_tables.write_density(table_file, found)
    if band_file:
        spectrum_tables.write_confidence_band(band_file, found)
    return found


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
    options = SpectrumOptions(
        resolution=resolution, envelope=envelope, demodulate=demodulate, rpm=rpm, bearing=bearing, unit=unit
    )
    plot_range = checked_plot_range(plot_range, has_plot=bool(plot))
    with Outputs(force, [source]) as outputs:
        return estimate_and_write(source, options, outputs, progress or ignore, plot=plot, plot_range=plot_range)
