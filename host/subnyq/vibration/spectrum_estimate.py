"""A spectrum in Hz and the signal's units, with what its schedule leaves unknown."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from subnyq import condition
from subnyq.model.description import Description, Sampling
from subnyq.model.markers import Clipped
from subnyq.support.errors import SubnyqError
from subnyq.vibration import demodulation, density, envelope_spectrum, segmentation, spectral_lines, spectrum_bounds
from subnyq.vibration.bearing_diagnosis import Diagnosis, Survey
from subnyq.vibration.bearing_geometry import SHAFT, Bearing
from subnyq.vibration.demodulation import Band, Envelopes
from subnyq.vibration.spectral_lines import Line

MOST_LINES = 8  # of a channel
FEWEST_BINS = 16  # across a band that is demodulated
_USUAL_SEGMENT = 1024
_ENVELOPE_HZ = 0.5
_LONGEST_SEGMENT = 1 << 22
_NARROWEST_BAND = 1 / 16  # of the rate, that the kurtogram tries
_ENVELOPE_BAND = 0.1  # of the rate, in which lines are listed; above it the square has the carrier's own


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """One-sided power densities (frequencies, channels). NaN marks what cannot be known, and `notes` says why."""

    frequencies: np.ndarray  # Hz
    density: np.ndarray
    low: np.ndarray  # with `high`, the 95% confidence band. An estimate of unknown error has zero and infinity.
    high: np.ndarray
    labels: tuple[str, ...]
    units: tuple[str, ...]  # of the density
    lines: list[Line]  # each channel's strongest first
    notes: list[str]
    faults: dict[str, float] = field(default_factory=dict)  # Hz, at the shaft's measured speed
    demodulated: tuple[Band, ...] | None = None  # for an envelope, the edges of each channel's band in Hz
    diagnosis: Diagnosis | None = None

    @property
    def measured(self) -> np.ndarray:
        """Where the band stays over zero. Elsewhere only `high` says anything."""
        return self.low > 0

    def __repr__(self) -> str:
        span = f"{len(self.frequencies)} frequencies to {self.frequencies[-1]:g} Hz"
        parts = [span, f"{len(self.labels)} channel(s)", f"{len(self.lines)} line(s)", f"{len(self.notes)} note(s)"]
        if self.diagnosis:
            parts.append(self.diagnosis.verdict)
        return f"<Spectrum: {'; '.join(parts)}>"


def segment_for(resolution: float | None, rate: float, length: int, envelope: bool) -> int:
    if length < 16:
        raise SubnyqError(f"{length} points are too few for a spectrum; give at least 16")
    if resolution is None:
        wanted = max(rate / _ENVELOPE_HZ, _USUAL_SEGMENT) if envelope else _USUAL_SEGMENT
        return int(min(wanted, max(length // (2 if envelope else 4), 16), _LONGEST_SEGMENT))
    finest = rate / min(length, _LONGEST_SEGMENT)
    if not (math.isfinite(resolution) and finest * 0.999 <= resolution <= rate / 8):
        raise SubnyqError(
            f"the resolution is {resolution:g} Hz; for this recording give {finest:.3g} to {rate / 8:.3g} Hz"
        )
    return min(round(rate / resolution), length)


def _sampling_note(how: Sampling, rate: float) -> str:
    if how.estimated:
        known = "nothing" if np.isinf(spectrum_bounds.lacking_share(how)) else "only what stands clear of that error"
        remedy = "record without the codec" if how.by_codec else "give its capture instead"
        return f"this is {how.as_an_estimate()}, so {known} is measured; {remedy}"
    if how.aliased:
        return (
            f"uniform sampling cannot show what lies above {how.ratio * rate / 2:g} Hz, and any power there "
            "is folded into the bands below; record with the jittered scheme to see it"
        )
    return ""


def _notes(about: Description) -> list[str]:
    """What each channel's sampling and flaws leave unknown. A note names its channels unless it is for all."""
    labels: dict[str, list[str]] = {}
    for channel in about.channels:
        labels.setdefault(_sampling_note(channel.sampling, about.rate), []).append(channel.label)
    notes = [f"in {', '.join(own[:8])}, {text}" if len(labels) > 1 else text for text, own in labels.items() if text]
    notes += condition.notes(about)
    if any(len(about.spans(Clipped, c)) for c in range(len(about.channels))):
        notes.append(
            "clipping moves power between frequencies, so only what stands clear of that is measured; "
            "record with a wider range or a lower gain"
        )
    return notes


def impulsive_bands(grid: Iterable[np.ndarray], about: Description, segment: int) -> dict[int, Band]:
    """The kurtogram's choice for each channel that has every point."""
    bank = demodulation.bank(max(_NARROWEST_BAND, FEWEST_BINS / segment))
    whole = [c for c, how in enumerate(about.samplings) if not how.thinned]
    channels = {c: Envelopes(bank, segment, bins=1, thinned=False) for c in whole}
    if channels:
        demodulation.accumulate(grid, channels, segment, segment)
    return {c: envelopes.most_impulsive() for c, envelopes in channels.items()}


def _density_unit(unit: str, exponent: str) -> str:
    if not unit:
        return "1/Hz"
    return f"{unit}{exponent}/Hz" if unit.isalnum() else f"({unit}){exponent}/Hz"


def estimate_spectrum(
    grid: Iterable[np.ndarray],
    about: Description,
    segment: int,
    *,
    bands: Sequence[Band] | None = None,
    most_lines: int = MOST_LINES,
) -> Spectrum:
    """`grid` is pieces (points, channels), NaN where there is no sample.

    With `bands`, in cycles a sample, it is the spectrum of the squared envelope of each channel's band.
    """
    rate = about.rate
    clipping = spectrum_bounds.Clipping(about, segment)
    grid = clipping.counted(segmentation.blocks(grid, max(segmentation.MIN_BLOCK, segment)))
    if bands:
        found, low, high = envelope_spectrum.estimate(grid, about.samplings, bands, segment)
    else:
        found = density.estimate(grid, segment, density.methods_for(about.samplings))
        low, high = found.band
        errors = [spectrum_bounds.error_density(how, found.power[:, c]) for c, how in enumerate(about.samplings)]
        low, high = spectrum_bounds.widened(low, high, np.array(errors))
    low, high = clipping.widened(low, high, found.power, bands)
    if np.isnan(found.power).all():
        raise SubnyqError(f"no stretch between gaps holds {segment} points; give a coarser --resolution")
    frequencies = np.fft.rfftfreq(segment, 1 / rate)
    power, low, high, error = (part / rate for part in (np.maximum(found.power, 0), low, high, found.error))
    listed = []
    for c, how in enumerate(about.samplings):
        known = how.ratio / 2 if how.aliased else 0.5
        if bands:  # an envelope is no faster than its band is wide
            known = min(known, bands[c][1] - bands[c][0])
        for part in (power, low, high):
            part[frequencies > known * rate * (1 + 1e-9), c] = np.nan
        own = slice(round(segment * _ENVELOPE_BAND) if bands else None)
        listed += spectral_lines.strongest(c, rate / segment, power[own, c], error[own, c], low[own, c], most_lines)
    return Spectrum(
        frequencies=frequencies,
        density=power,
        low=low,
        high=high,
        labels=about.labels,
        units=tuple(_density_unit(unit, "⁴" if bands else "²") for unit in about.units),
        lines=listed,
        notes=_notes(about),
        demodulated=tuple((lower * rate, upper * rate) for lower, upper in bands) if bands else None,
    )


def of_machine(spectrum: Spectrum, survey: Survey, bearing: Bearing | None) -> Spectrum:
    """With the verdict, the fault frequencies and the names of the lines."""
    faults = {SHAFT: survey.rpm / 60} | (bearing.faults(survey.rpm) if bearing else {})
    named = spectral_lines.named(spectrum.lines, spectrum.frequencies[1], faults[SHAFT], survey.diagnosis)
    return replace(spectrum, lines=named, faults=faults, diagnosis=survey.diagnosis)
