"""Each channel's overall levels in one recording, without those that its sampling or its flaws leave unknown."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from subnyq import condition
from subnyq.model.description import Description
from subnyq.model.markers import Clipped
from subnyq.model.recording import Recording, measured
from subnyq.support.progress import Progress
from subnyq.vibration import density
from subnyq.vibration.band_levels import VELOCITY, BandHz, BandLevels, decades, has_fixed_schedule, segment_for
from subnyq.vibration.density_estimators import by_lag_products, estimators_for
from subnyq.vibration.fault_level import FAULT_LINE, BearingFigures
from subnyq.vibration.moments import Estimate, Moments
from subnyq.vibration.periodograms import energy_preserving_periodogram

Row = dict[str, Any]  # one channel of one recording, with the keys that `subnyq.measure` describes


def figure_names(row: Row) -> list[str]:
    """Returns the keys of a row that are figures, each of which has a "_low" and a "_high" beside it."""
    return [key for key in row if f"{key}_low" in row]


def _adding_to_moments(recording: Recording, moments: list[Moments], progress: Progress) -> Iterator[np.ndarray]:
    """Yields the grid without its gaps, and adds each piece to its channels' `moments` on the way."""
    about = recording.about
    done = 0
    for piece in measured(recording):
        in_gaps = about.in_gaps(done, done + len(piece))
        for channel, channel_moments in enumerate(moments):
            channel_moments.add(piece[~in_gaps[:, channel], channel])
        done += len(piece)
        yield piece
        progress(done, about.length)


def _band_figures(band_levels: BandLevels, bands: list[BandHz]) -> dict[str, Estimate]:
    """Returns the velocity and the RMS in each band, by name."""
    figures = {VELOCITY: band_levels.velocity()}
    for low, high in bands:
        name = f"band_{low:.10g}_{high:.10g}_hz"
        figures[name] = band_levels.rms(name, (low, high))
    return figures


def _widened_by(figure: Estimate, rms: Estimate) -> Estimate:
    """Widens a figure's interval by the relative interval of the overall RMS."""
    return Estimate(figure.value, figure.low * rms.low / rms.value, figure.high * rms.high / rms.value)


def _withhold(
    figures: dict[str, Estimate], band_notes: list[str], about: Description, channel: int, samples: int
) -> tuple[dict[str, Estimate], list[str]]:
    """Returns the figures without what cannot be known of this channel, and the notes on them."""
    sampling = about.samplings[channel]
    if math.isnan(figures["rms"].value):
        return figures, [f"{samples} samples are too few for any level", *band_notes]

    unknown = dict.fromkeys(figures, Estimate())
    if sampling.estimated:
        remedy = "record without the codec" if sampling.by_codec else "measure its capture"
        note = f"no level is known: this is {sampling.as_an_estimate()}, and its levels would be too low; {remedy}"
        return unknown, [note]
    if len(about.spans(Clipped, channel)):
        # Clipping can only lower the RMS and the peak. It can move any other figure either way.
        lower_bounds = {name: Estimate(low=figures[name].low) for name in ("rms", "peak")}
        note = "clipping leaves only lower bounds on rms and peak; record with a wider range or a lower gain"
        return unknown | lower_bounds, [note]

    notes = []
    if sampling.thinned:
        notes.append("peak and crest_factor are lower bounds, since the highest point may not have been converted")
    if sampling.max_error:
        notes.append(f"the samples were rounded by up to {sampling.max_error:.3g}, which each interval allows for")
    if sampling.aliased:
        notes.append("under uniform sampling, a tone in step with the samples can put a level outside its interval")
    return figures, notes + band_notes


def _row(about: Description, channel: int, samples: int, figures: dict[str, Estimate], notes: list[str]) -> Row:
    row: Row = {"channel": about.labels[channel], "unit": about.units[channel], "samples": samples}
    for name, figure in figures.items():
        row[name] = figure.value
        row[f"{name}_low"] = figure.low
        row[f"{name}_high"] = figure.high
    row["notes"] = condition.channel_notes(about, channel) + notes
    return row


def channel_rows(
    recording: Recording, bands: list[BandHz] | None, progress: Progress, bearing: BearingFigures | None = None
) -> list[Row]:
    """Measures each channel of an examined recording, in these `bands` or else in decades."""
    about = recording.about
    if bands is None:
        bands = decades(about.rate)
    segment = segment_for(bands, about)

    moments = [Moments(sampling) for sampling in about.samplings]
    grid = _adding_to_moments(recording, moments, progress)
    by_model = density.estimate(grid, segment, estimators_for(about.samplings), energy_preserving_periodogram)
    lag_product_power = by_model.power  # which no channel then uses
    if any(has_fixed_schedule(sampling) for sampling in about.samplings):
        lag_product_power = density.estimate(measured(recording), segment, [by_lag_products] * len(moments)).power

    rows = []
    for channel, sampling in enumerate(about.samplings):
        figures = moments[channel].figures()
        rms = figures["rms"]
        band_levels = BandLevels(about, channel, by_model, lag_product_power, figures["kurtosis"].value)
        for name, figure in _band_figures(band_levels, bands).items():
            if sampling.scheme == "adaptive" and rms.value > 0:  # an onset that was missed may be in any band
                figure = _widened_by(figure, rms)
            figures[name] = figure
        samples = moments[channel].count
        figures, notes = _withhold(figures, band_levels.notes, about, channel, samples)
        if bearing:
            figures[FAULT_LINE] = bearing.lines[channel]
            notes += bearing.notes
        rows.append(_row(about, channel, samples, figures, notes) | (bearing.columns if bearing else {}))
    return rows
