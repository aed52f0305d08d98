"""Overall vibration levels of a capture, of kept samples or of any signal."""

import math
import os
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from subnyq import condition, files
from subnyq.files import Source
from subnyq.formats.pictures import reserve_picture
from subnyq.model import units
from subnyq.model.description import Description, Sampling, local_time
from subnyq.model.markers import Clipped
from subnyq.model.recording import Recording, in_unit, measured
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Outputs
from subnyq.support.progress import Progress, ignore
from subnyq.vibration import density
from subnyq.vibration.moments import Figure, Moments, band_rms

Band = tuple[float, float]
VELOCITY, _VELOCITY_HZ = "velocity_rms_mm_s", (10.0, 1000.0)
_BINS_UNDER_A_BAND, _FEWEST_BINS = 10, 3  # wanted, and needed, under a band's lower edge and across it
_LONGEST_SEGMENT = 1 << 20
_GAUSSIAN_KURTOSIS = 3
_WIDEST = 3.0  # an interval's upper end over its lower, past which only the upper end is given


def _bands_for(given: Sequence[Sequence[float]] | None, rate: float) -> list[Band]:
    if given is None:
        edges = [10.0**k for k in range(1, 8) if rate / 1e5 < 10.0**k < rate / 2]
        return list(zip(edges, [*edges[1:], rate / 2], strict=False))
    return checked_bands(given)


def checked_bands(given: Sequence[Sequence[float]]) -> list[Band]:
    if not all(np.shape(band) == (2,) and 0 < band[0] < band[1] < math.inf for band in given):
        raise SubnyqError("a band takes two frequencies in Hz, over zero and the lower first; give one such as 10,1000")
    return [(float(low), float(high)) for low, high in given]


def _by_a_fixed_schedule(how: Sampling) -> bool:
    return how.thinned and not how.recovered and how.scheme != "adaptive"


class _Spectral:
    """One channel's levels in bands, and why any is not known."""

    def __init__(
        self, found: density.Density, products: np.ndarray, kurtosis: float, c: int, about: Description
    ) -> None:
        """`products` is the power by lag products, which assumes nothing and so checks the model's."""
        rate, segment, self._how = about.rate, 2 * len(products) - 2, about.samplings[c]
        power, scatter, bias = (part[:, c] / segment for part in (found.power, found.scatter, found.bias))
        # The model is least sure in weak bands, so the interval allows for all the aliases, as if there were no model.
        aliases = power.mean() * (1 / max(self._how.ratio, 1e-9) - 1) * math.sqrt(segment / about.length / 2)
        # Where a few impacts carry the power, fewer lag products count, so their variance grows with the kurtosis.
        aliases *= math.sqrt(np.fmax(kurtosis / _GAUSSIAN_KURTOSIS, 1))
        second = products[:, c] / segment if _by_a_fixed_schedule(self._how) else power
        self._parts = power, second, np.maximum(scatter, aliases), bias
        self._step, self._nyquist = rate / segment, rate / 2
        self.frequencies, self.notes = np.fft.rfftfreq(segment, 1 / rate), list[str]()

    def _obstacle(self, low: float, high: float) -> str:
        if self._how.aliased:
            return "uniform sampling folds higher frequencies into every band"
        if high > self._nyquist * 1.000001:
            return f"it passes the Nyquist frequency, {self._nyquist:g} Hz"
        if min(low, high - low) < _FEWEST_BINS * self._step or np.isnan(self._parts[0]).any():
            return "the recording, or each stretch between its gaps, is too short to resolve it"
        return ""

    def rms(self, name: str, low: float, high: float, gains: np.ndarray | float = 1.0) -> Figure:
        if obstacle := self._obstacle(low, high):
            self.notes.append(f"{name} is not known: {obstacle}")
            return Figure()
        # A bin at an edge counts in part. The last one is half as wide.
        top = np.inf if high >= self._nyquist else high
        inside = np.minimum(self.frequencies + self._step / 2, top) - np.maximum(self.frequencies - self._step / 2, low)
        found = band_rms(np.maximum(inside / self._step, 0) * np.square(gains), *self._parts)
        if self._how.recovered or not self._how.thinned:
            return Figure(found.value, found.value, found.value)
        if found.high > _WIDEST * found.low:
            self.notes.append(f"{name} is not known, but for an upper bound: aliases hide it, so use a higher ratio")
            return Figure(high=found.high)
        return found

    def velocity(self, unit: str) -> Figure:
        if factor := units.factor(unit, "mm/s2"):
            return self.rms(VELOCITY, *_VELOCITY_HZ, factor / (2 * np.pi * np.maximum(self.frequencies, self._step)))
        if factor := units.factor(unit, "mm/s"):
            return self.rms(VELOCITY, *_VELOCITY_HZ, factor)
        cause = f"{unit} is no acceleration or velocity" if unit else "the channel has no unit; give one with --unit"
        self.notes.append(f"{VELOCITY} is not known: {cause}")
        return Figure()


def _of_a_clipped_channel(figures: dict[str, Figure]) -> dict[str, Figure]:
    """Clipping can only lower the RMS and the peak. It can move any other figure either way."""
    return {name: Figure(low=each.low) if name in ("rms", "peak") else Figure() for name, each in figures.items()}


def _row(
    about: Description, position: int, moments: Moments, spectral: _Spectral, bands: list[Band], unit: str
) -> dict[str, Any]:
    channel = about.channels[position]
    how = channel.sampling
    figures = moments.figures()
    notes = condition.channel_notes(about, position)
    in_bands = {VELOCITY: spectral.velocity(unit)}
    for low, high in bands:
        name = f"band_{low:.10g}_{high:.10g}_hz"
        in_bands[name] = spectral.rms(name, low, high)
    if how.scheme == "adaptive" and (rms := figures["rms"]).value > 0:  # an onset that was missed may be in any band
        in_bands = {
            k: Figure(v, a * rms.low / rms.value, b * rms.high / rms.value) for k, (v, a, b) in in_bands.items()
        }
    figures |= in_bands
    if math.isnan(figures["rms"].value):
        notes.append(f"{moments.count} samples are too few for any level")
    elif how.estimated:
        figures = dict.fromkeys(figures, Figure())
        spectral.notes.clear()
        remedy = "record without the codec" if how.by_codec else "measure its capture"
        notes.append(f"no level is known: this is {how.as_an_estimate()}, and its levels would be too low; {remedy}")
    elif len(about.spans(Clipped, position)):
        figures = _of_a_clipped_channel(figures)
        spectral.notes.clear()
        notes.append("clipping leaves only lower bounds on rms and peak; record with a wider range or a lower gain")
    elif how.thinned:
        notes.append("peak and crest_factor are lower bounds, since the highest point may not have been converted")
        if how.aliased:
            notes.append("under uniform sampling, a tone in step with the samples can put a level outside its interval")
    row: dict[str, Any] = {"channel": channel.label, "unit": unit, "samples": moments.count}
    for name, each in figures.items():
        row |= {name: each.value, f"{name}_low": each.low, f"{name}_high": each.high}
    return row | {"notes": notes + spectral.notes}


def levels(
    source: Recording, file: str | None, bands: Sequence[Sequence[float]] | None, unit: str | None, progress: Progress
) -> list[dict[str, Any]]:
    source = in_unit(condition.examined(source), unit)
    about = source.about
    chosen, moments = _bands_for(bands, about.rate), [Moments(how) for how in about.samplings]
    finest = min(_VELOCITY_HZ[0], *(min(low, high - low) for low, high in chosen), math.inf) / _BINS_UNDER_A_BAND
    segment = 2 * max(int(min(about.rate / finest, about.length / 4, _LONGEST_SEGMENT)) // 2, 4)

    def tapped() -> Iterator[np.ndarray]:
        done = 0
        for piece in measured(source):
            lost = about.in_gaps(done, done + len(piece))
            for position, own in enumerate(moments):
                own.add(piece[~lost[:, position], position])
            done += len(piece)
            yield piece
            progress(done, about.length)

    found = density.estimate(tapped(), segment, density.methods_for(about.samplings), density.even_periodogram)
    rows = []
    products = found.power
    if any(map(_by_a_fixed_schedule, about.samplings)):
        products = density.estimate(measured(source), segment, [density.by_products] * len(moments)).power
    for c, channel in enumerate(about.channels):
        spectral = _Spectral(found, products, moments[c].figures()["kurtosis"].value, c, about)
        row = _row(about, c, moments[c], spectral, chosen, channel.unit)
        rows.append({"file": file, "start": about.start and about.start.isoformat()} | row)
    return rows


def in_order(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Of start time, if each has one. A time with no zone is taken to be this computer's."""
    if not all(known := [row["start"] for row in rows]):
        if any(known):
            warn("some of the recordings have no start time, so they are all in the order given")
        return rows
    return sorted(rows, key=lambda row: local_time(datetime.fromisoformat(row["start"])))


def measure(
    source: Source | Sequence[Source],
    *,
    bands: Sequence[Sequence[float]] | None = None,
    unit: str | None = None,
    plot: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    force: bool = False,
) -> list[dict[str, Any]]:
    """Measures overall levels from the kept samples, with no recovery of the waveform.

    Parameters
    ----------
    source : path, Kept or Signal, or a list of them
        Each channel's gaps and dead spans are left out. In a list, one that cannot be read gives a warning and no rows.
    bands : list of (float, float), optional
        Edges in Hz. By default they are the decades from 10 Hz to the Nyquist frequency.
    unit : str, optional
        Of the channels that have none, such as "g". The velocity needs an acceleration or a velocity.
    plot : path, optional
        A PNG, SVG or PDF file to draw the trend into.
    progress : callable, optional
        Called with the points done and the total, or for a list the recordings.
    force : bool
        Whether a file that exists may be replaced. An input never is.

    Returns
    -------
    list of dict
        One for each recording and channel, in order of start time if all have one. Each has "file", "start",
        "channel", "unit", "samples", and these figures, which are about the mean:

        - "rms" and "peak", in the channel's unit, and their ratio "crest_factor".
        - "kurtosis", which is 3 for a Gaussian.
        - "velocity_rms_mm_s", from 10 to 1000 Hz.
        - The RMS in each band, such as "band_100_1000_hz".

        A figure's 95% interval is from "rms_low" to "rms_high", and so on. What cannot be known is NaN, and "notes"
        says why. A channel that clipped has only "rms_low" and "peak_low". A recovery has no levels.

    Examples
    --------
    >>> first = subnyq.measure("x.snq")[0]
    >>> first["rms_low"] < first["rms"] < first["rms_high"]
    True
    """

    def one(each: Source, advance: Progress) -> list[dict[str, Any]]:
        return levels(
            files.open(each), os.fspath(each) if isinstance(each, str | os.PathLike) else None, bands, unit, advance
        )

    with Outputs(force, source if isinstance(source, list | tuple) else [source]) as outputs:
        picture = reserve_picture(outputs, plot)
        if isinstance(source, list | tuple):
            rows, sources = [], list(source)
            checked_bands(bands or ())
            for done, each in enumerate(sources, 1):
                try:
                    rows += one(each, ignore)
                except (SubnyqError, OSError) as error:
                    warn(f"recording {done} of {len(sources)} is left out: {error}")
                (progress or ignore)(done, len(sources))
        else:
            rows = one(source, progress or ignore)  # type: ignore[arg-type]
        rows = in_order(rows)
        if picture and rows:
            from subnyq.vibration.trend_plot import draw_trend

            draw_trend(picture, rows)
    return rows
