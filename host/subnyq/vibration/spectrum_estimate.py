"""A spectrum in Hz and the signal's units, with what its schedule and its flaws leave unknown."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from subnyq import condition
from subnyq.model.description import Description, Sampling
from subnyq.model.markers import Clipped
from subnyq.support.errors import SubnyqError
from subnyq.vibration import density, envelope_spectrum, spectral_lines, spectrum_bounds
from subnyq.vibration.bearing_verdict import Diagnosis
from subnyq.vibration.demodulation import Band
from subnyq.vibration.density import Density
from subnyq.vibration.density_estimators import estimators_for
from subnyq.vibration.segmentation import MIN_BLOCK, blocks
from subnyq.vibration.spectral_lines import Line

MAX_LINES = 8  # of a channel
_ENVELOPE_LINES_BAND = 0.1  # of the rate, in which an envelope's lines are listed; above it are the carrier's own
_MAX_LABELS_IN_A_NOTE = 8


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
        """Whether the confidence band is over zero: (frequencies, channels). Elsewhere only `high` says anything."""
        return self.low > 0

    def __repr__(self) -> str:
        span = f"{len(self.frequencies)} frequencies to {self.frequencies[-1]:g} Hz"
        parts = [span, f"{len(self.labels)} channel(s)", f"{len(self.lines)} line(s)", f"{len(self.notes)} note(s)"]
        if self.diagnosis:
            parts.append(self.diagnosis.verdict)
        return f"<Spectrum: {'; '.join(parts)}>"


def _sampling_note(sampling: Sampling, rate: float) -> str:
    """Returns what a channel's sampling leaves unknown, or nothing."""
    if sampling.estimated:
        error_is_known = np.isfinite(spectrum_bounds.relative_error_power(sampling))
        known = "only what stands clear of that error" if error_is_known else "nothing"
        remedy = "record without the codec" if sampling.by_codec else "give its capture instead"
        return f"this is {sampling.as_an_estimate()}, so {known} is measured; {remedy}"
    if sampling.aliased:
        return (
            f"uniform sampling cannot show what lies above {sampling.ratio * rate / 2:g} Hz, and any power there "
            "is folded into the bands below; record with the jittered scheme to see it"
        )
    if sampling.max_error:
        return (
            f"the samples were rounded by up to {sampling.max_error:.3g}, so only what stands clear of that is "
            "measured; record with a lower max_error to see more"
        )
    return ""


def _notes(about: Description) -> list[str]:
    """Returns what the channels' sampling and flaws leave unknown. A note names its channels unless it is for all."""
    labels_by_note: dict[str, list[str]] = {}
    for channel in about.channels:
        note = _sampling_note(channel.sampling, about.rate)
        if note:
            labels_by_note.setdefault(note, []).append(channel.label)
    notes = []
    for note, labels in labels_by_note.items():
        if len(labels) < len(about.channels):
            note = f"in {', '.join(labels[:_MAX_LABELS_IN_A_NOTE])}, {note}"
        notes.append(note)
    notes += condition.notes(about)
    if any(len(about.spans(Clipped, channel)) for channel in range(len(about.channels))):
        notes.append(
            "clipping moves power between frequencies, so only what stands clear of that is measured; "
            "record with a wider range or a lower gain"
        )
    return notes


def _density_unit(unit: str, of_envelope: bool) -> str:
    """Returns the unit of the density of a channel in `unit`, or of its squared envelope."""
    if not unit:
        return "1/Hz"
    base = unit if unit.isalnum() else f"({unit})"
    exponent = "⁴" if of_envelope else "²"
    return f"{base}{exponent}/Hz"


def _density_with_band(
    grid: Iterable[np.ndarray], about: Description, segment: int, bands: Sequence[Band] | None
) -> tuple[Density, np.ndarray, np.ndarray]:
    """Returns the density at a rate of 1, and the ends (bins, channels) of a band that allows for all its errors."""
    clipping = spectrum_bounds.ClippingCounter(about, segment)
    grid = clipping.counting(blocks(grid, max(MIN_BLOCK, segment)))
    if bands:
        found, low, high = envelope_spectrum.estimate(grid, about.samplings, bands, segment)
    else:
        found = density.estimate(grid, segment, estimators_for(about.samplings))
        low, high = found.confidence_band()
        for channel, sampling in enumerate(about.samplings):
            error = spectrum_bounds.error_density(sampling, found.power[:, channel])
            error += spectrum_bounds.rounding_density(sampling, found.power[:, channel])
            low[:, channel] = spectrum_bounds.lowered(low[:, channel], error)
            high[:, channel] = spectrum_bounds.raised(high[:, channel], error)
    low, high = clipping.widened(low, high, found.power, bands)
    return found, low, high


def _highest_known(sampling: Sampling, band: Band | None) -> float:
    """Returns the frequency, in cycles a sample, above which a channel's spectrum or envelope spectrum is not known."""
    highest = sampling.ratio / 2 if sampling.aliased else 0.5
    if band:  # an envelope is no faster than its band is wide
        highest = min(highest, band[1] - band[0])
    return highest


def estimate_spectrum(
    grid: Iterable[np.ndarray],
    about: Description,
    segment: int,
    *,
    bands: Sequence[Band] | None = None,
    max_lines: int = MAX_LINES,
) -> Spectrum:
    """Estimates each channel's power density in segments of that many points, and lists its strongest lines.

    `grid` is pieces (points, channels), NaN where there is no sample. With `bands`, in cycles a sample, the result is
    the spectrum of the squared envelope of each channel's band.
    """
    found, low, high = _density_with_band(grid, about, segment, bands)
    if np.isnan(found.power).all():
        raise SubnyqError(f"no stretch between gaps holds {segment} points; give a coarser `resolution`")
    rate = about.rate
    frequencies = np.fft.rfftfreq(segment, 1 / rate)
    power = np.maximum(found.power, 0) / rate
    standard_error = found.standard_error / rate
    low = low / rate
    high = high / rate

    searched = slice(None)
    demodulated = None
    if bands:
        searched = slice(round(segment * _ENVELOPE_LINES_BAND))
        demodulated = tuple((lower * rate, upper * rate) for lower, upper in bands)
    lines = []
    for channel, sampling in enumerate(about.samplings):
        highest_hz = _highest_known(sampling, bands[channel] if bands else None) * rate
        is_unknown = frequencies > highest_hz * (1 + 1e-9)
        for array in (power, low, high):
            array[is_unknown, channel] = np.nan
        lines += spectral_lines.strongest(
            channel,
            power[searched, channel],
            standard_error[searched, channel],
            low[searched, channel],
            bin_hz=rate / segment,
            max_lines=max_lines,
        )
    return Spectrum(
        frequencies=frequencies,
        density=power,
        low=low,
        high=high,
        labels=about.labels,
        units=tuple(_density_unit(unit, of_envelope=bool(bands)) for unit in about.units),
        lines=lines,
        notes=_notes(about),
        demodulated=demodulated,
    )
