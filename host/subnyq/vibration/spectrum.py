"""A spectrum in Hz and the signal's units, with what its schedule leaves unknown."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from subnyq.description import Description, Sampling
from subnyq.errors import SubnyqError
from subnyq.recovery.pieces import recovered
from subnyq.vibration import density
from subnyq.vibration.bearings import Line, strongest_lines

_USUAL_SEGMENT, _ENVELOPE_HZ, _LONGEST_SEGMENT = 1024, 0.5, 1 << 22
_ENVELOPE_BAND = 0.1  # of the rate, in which lines are listed; above it the square has the carrier's own


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """One-sided power densities (frequencies, channels). NaN marks what cannot be known, and `notes` says why."""

    frequencies: np.ndarray  # Hz
    density: np.ndarray
    low: np.ndarray  # with `high`, the 95% confidence band
    high: np.ndarray
    labels: tuple[str, ...]
    units: tuple[str, ...]  # of the density
    lines: list[Line]  # each channel's strongest first
    faults: dict[str, float]  # Hz
    notes: list[str]

    def __repr__(self) -> str:
        span = f"{len(self.frequencies)} frequencies to {self.frequencies[-1]:g} Hz"
        return (
            f"<Spectrum: {span}; {len(self.labels)} channel(s); {len(self.lines)} line(s); {len(self.notes)} note(s)>"
        )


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


def _squared(grid: Iterable[np.ndarray], adaptive: bool) -> Iterable[np.ndarray]:
    """About the first piece's level. An adaptive schedule favours loud points, so the others are estimated."""
    level: np.ndarray | float = np.nan
    for data, variance in ((p.data, p.std**2) for p in recovered(grid)) if adaptive else ((rows, 0.0) for rows in grid):
        counts = np.count_nonzero(~np.isnan(data), axis=0)
        level = np.where(np.isnan(level), np.nansum(data, axis=0) / np.where(counts, counts, np.nan), level)
        yield (data - level) ** 2 + variance


def _notes(about: Description) -> list[str]:
    """What each kind of sampling leaves unknown, and for which channels if it is not for all."""

    def note(how: Sampling) -> str:
        if how.recovered:
            return "this is a recovery, which lacks the power that could not be recovered; give its capture instead"
        if how.aliased:
            return (
                f"uniform sampling cannot show what lies above {how.ratio * about.rate / 2:g} Hz, and any power there "
                "is folded into the bands below; record with the jittered scheme to see it"
            )
        return (
            "an adaptive schedule favours loud stretches, so this spectrum comes through the recovery, "
            "and cannot show weak bands between events; the jittered scheme can"
        ) * (how.scheme == "adaptive")

    labels: dict[str, list[str]] = {}
    for channel in about.channels:
        labels.setdefault(note(channel.sampling), []).append(channel.label)
    return [f"in {', '.join(own[:8])}, " * (len(labels) > 1) + text for text, own in labels.items() if text]


def of_grid(
    grid: Iterable[np.ndarray], about: Description, segment: int, *, envelope: bool, faults: dict[str, float]
) -> Spectrum:
    """`grid` is pieces (points, channels), NaN where there is no sample."""
    rate, labels, units, samplings = about.rate, about.labels, about.units, about.samplings
    if envelope:
        adaptive = any(how.scheme == "adaptive" and not how.recovered for how in samplings)
        methods = [density.by_model if how.aliased else density.by_products for how in samplings]
        found = density.estimate(_squared(density.windows(grid, 1 << 17), adaptive), segment, methods)
    else:
        found = density.estimate(grid, segment)
    if np.isnan(found.power).all():
        raise SubnyqError(f"no stretch between gaps holds {segment} points; give a coarser --resolution")
    frequencies, notes = np.fft.rfftfreq(segment, 1 / rate), _notes(about)
    power, error = found.power / rate, found.error / rate
    power[frequencies[:, None] > [how.ratio * rate / 2 if how.aliased else np.inf for how in samplings]] = np.nan
    power, listed = np.maximum(power, 0), slice(round(segment * _ENVELOPE_BAND) if envelope else None)
    lines = [strongest_lines(c, rate / segment, power[listed, c], error[listed, c], faults) for c in range(len(labels))]
    exponent = "⁴" if envelope else "²"
    named = tuple(f"{unit if unit.isalnum() else f'({unit})'}{exponent}/Hz" if unit else "1/Hz" for unit in units)
    band = np.maximum(power - 1.96 * error, 0), power + 1.96 * error
    return Spectrum(
        frequencies, power, *band, tuple(labels), named, [each for own in lines for each in own], faults, notes
    )
