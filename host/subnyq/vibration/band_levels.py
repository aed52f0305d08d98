"""The RMS of a channel in bands of frequency, and of its velocity, from its power density."""

import math
from collections.abc import Sequence

import numpy as np

from subnyq.model import units
from subnyq.model.description import Description, Sampling
from subnyq.support.errors import SubnyqError
from subnyq.vibration.density import Density
from subnyq.vibration.moments import Z_95, Estimate
from subnyq.vibration.spectrum_bounds import coherent_share

BandHz = tuple[float, float]  # the lower and the upper edge
VELOCITY = "velocity_rms_mm_s"
_VELOCITY_BAND: BandHz = (10.0, 1000.0)
_WANTED_BINS = 10  # under a band's lower edge, and across it
_MIN_BINS = 3
_MAX_SEGMENT = 1 << 20  # points
_GAUSSIAN_KURTOSIS = 3
_HANN_BINS = 1.94  # neighbouring bins of a Hann window's periodogram vary together, as so many would
_MAX_INTERVAL_RATIO = 3.0  # an interval's upper end over its lower, past which only the upper end is given


def checked_bands(bands: Sequence[Sequence[float]]) -> list[BandHz]:
    """Checks the bands that a user gave, and returns them as pairs of floats."""
    for band in bands:
        if np.shape(band) != (2,) or not 0 < band[0] < band[1] < math.inf:
            raise SubnyqError(
                "a band takes two frequencies in Hz, over zero and the lower first; give one such as 10,1000"
            )
    return [(float(low), float(high)) for low, high in bands]


def decades(rate: float) -> list[BandHz]:
    """Returns the default bands: the decades from 10 Hz to the Nyquist frequency, but none under 1e-5 of the rate."""
    nyquist = rate / 2
    powers_of_ten = [10.0**exponent for exponent in range(1, 8)]
    return [(low, min(10 * low, nyquist)) for low in powers_of_ten if rate / 1e5 < low < nyquist]


def segment_for(bands: list[BandHz], about: Description) -> int:
    """Returns the even count of points in a transform that resolves these bands and the velocity's, if it can."""
    finest_hz = _VELOCITY_BAND[0]
    for low, high in bands:
        finest_hz = min(finest_hz, low, high - low)
    resolution = finest_hz / _WANTED_BINS
    longest = about.length / 4
    if not any(sampling.thinned for sampling in about.samplings):  # there are no aliases to average away
        just_enough = (_MIN_BINS + 0.1) * about.rate / finest_hz
        longest = max(longest, min(just_enough, about.length / 2))
    points = int(min(about.rate / resolution, longest, _MAX_SEGMENT))
    return 2 * max(points // 2, 4)


def has_fixed_schedule(sampling: Sampling) -> bool:
    """Tells whether points are missing whatever the signal did, so that lag products estimate its density."""
    return sampling.thinned and not sampling.recovered and sampling.scheme != "adaptive"


class BandLevels:
    """Sums one channel's density over bands. `notes` gathers why any level is not known.

    `lag_product_power` (bins, channels) is the density by lag products, which assumes nothing and so checks the
    model's. It is used only for a channel with a fixed schedule.
    """

    def __init__(
        self, about: Description, channel: int, density: Density, lag_product_power: np.ndarray, kurtosis: float
    ) -> None:
        self.notes: list[str] = []
        self._sampling = about.samplings[channel]
        self._length = about.length
        self._unit = about.units[channel]
        segment = 2 * (len(density.power) - 1)
        self._bin_hz = about.rate / segment
        self._nyquist = about.rate / 2
        self._frequencies = np.fft.rfftfreq(segment, 1 / about.rate)

        # These are (bins,), in the square of the channel's unit, so that the bins of a power add up to the variance.
        self._power = density.power[:, channel] / segment
        self._bias = density.bias[:, channel] / segment
        self._second_power = self._power
        if has_fixed_schedule(self._sampling):
            self._second_power = lag_product_power[:, channel] / segment
        # The model is least sure in weak bands, so the interval allows for all the aliases, as if there were no model.
        missing_per_sample = 1 / max(self._sampling.ratio, 1e-9) - 1
        alias_scatter = self._power.mean() * missing_per_sample * math.sqrt(segment / about.length / 2)
        # Where a few impacts carry the power, fewer lag products count, so their variance grows with the kurtosis.
        alias_scatter *= math.sqrt(np.fmax(kurtosis / _GAUSSIAN_KURTOSIS, 1))
        self._scatter = np.maximum(density.scatter[:, channel] / segment, alias_scatter)

    def _why_unknown(self, band: BandHz) -> str:
        """Returns why the level in this band cannot be known, or nothing if it can."""
        low, high = band
        if self._sampling.aliased:
            return "uniform sampling folds higher frequencies into every band"
        if high > self._nyquist * 1.000001:
            return f"it passes the Nyquist frequency, {self._nyquist:g} Hz"
        if min(low, high - low) < _MIN_BINS * self._bin_hz or np.isnan(self._power).any():
            return "the recording, or each stretch between its gaps, is too short to resolve it"
        return ""

    def _shares_inside(self, band: BandHz) -> np.ndarray:
        """Returns the share of each bin that lies in the band: (bins,)."""
        low, high = band
        if high >= self._nyquist:  # the last bin is half as wide, and counts whole
            high = np.inf
        tops = np.minimum(self._frequencies + self._bin_hz / 2, high)
        bottoms = np.maximum(self._frequencies - self._bin_hz / 2, low)
        return np.maximum((tops - bottoms) / self._bin_hz, 0)

    def _weighted_rms(self, weights: np.ndarray) -> Estimate:
        """Returns the root of the sum of the bins with these `weights` (bins,).

        The bins' scatter is independent, and their bias is shared. The interval also covers the second estimate of
        the power. A model can misplace only the power that it had to guess, so neither that second estimate nor the
        scatter counts for more than the bias of all the bins together.
        """
        power = max(float(weights @ self._power), 0)
        limit = Z_95 * float(self._bias.sum() * weights.max())
        second_power = float(np.clip(weights @ self._second_power, max(power - limit, 0), power + limit))
        scatter_margin = Z_95 * math.sqrt(_HANN_BINS * weights**2 @ self._scatter**2)
        bias_margin = Z_95 * weights @ self._bias
        margin = math.hypot(min(scatter_margin, limit), bias_margin)
        low = max(min(power, second_power) - margin, 0)
        high = max(power, second_power) + margin
        return Estimate(math.sqrt(power), math.sqrt(low), math.sqrt(high))

    def _allowing_for_rounding(self, level: Estimate, max_error: float, weights: np.ndarray) -> Estimate:
        """Widens the interval of the RMS under these `weights` (bins,), of samples that were rounded.

        The share of the error that follows the signal may all lie in the heaviest bin. The rest is white, so it adds
        its power, which is at most that of the bound, and its chance correlation with the signal.
        """
        segment = 2 * (len(weights) - 1)
        coherent = 1.0 if self._sampling.thinned else coherent_share(max_error, self._power * segment)
        white_power = (1 - coherent) * max_error**2 * weights.mean()
        chance_margin = Z_95 * max_error * math.sqrt((1 - coherent) * weights.max() / self._length)
        without_white = level._replace(low=math.sqrt(max(level.low**2 - white_power, 0)))
        return without_white.widened(max_error * math.sqrt(coherent * weights.max()) + chance_margin)

    def rms(self, name: str, band: BandHz, gains: np.ndarray | float = 1.0) -> Estimate:
        """Returns the RMS in a band, after each bin's amplitude is multiplied by its gain. A note calls it `name`."""
        if reason := self._why_unknown(band):
            self.notes.append(f"{name} is not known: {reason}")
            return Estimate()
        weights = self._shares_inside(band) * np.square(gains)
        level = self._weighted_rms(weights)
        if self._sampling.recovered or not self._sampling.thinned:
            level = Estimate(level.value, level.value, level.value)
        cause = "aliases hide it, so use a higher ratio"
        if self._sampling.max_error:
            if level.high <= _MAX_INTERVAL_RATIO * level.low:
                cause = "rounding hides it, so record with a lower max_error"
            level = self._allowing_for_rounding(level, self._sampling.max_error, weights)
        if level.high > _MAX_INTERVAL_RATIO * level.low:
            self.notes.append(f"{name} is not known, but for an upper bound: {cause}")
            return Estimate(high=level.high)
        return level

    def velocity(self) -> Estimate:
        """Returns the RMS velocity from 10 to 1000 Hz, in mm/s, if the channel is an acceleration or a velocity."""
        if factor := units.factor(self._unit, "mm/s2"):
            angular_frequencies = 2 * np.pi * np.maximum(self._frequencies, self._bin_hz)
            return self.rms(VELOCITY, _VELOCITY_BAND, gains=factor / angular_frequencies)
        if factor := units.factor(self._unit, "mm/s"):
            return self.rms(VELOCITY, _VELOCITY_BAND, gains=factor)
        if self._unit:
            cause = f"{self._unit} is no acceleration or velocity"
        else:
            cause = "the channel has no unit; give one, such as g, with the unit option"
        self.notes.append(f"{VELOCITY} is not known: {cause}")
        return Estimate()
