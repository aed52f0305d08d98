"""Envelopes that are estimates: draws of what the full rate could have given, and the intervals that follow."""

from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.ndimage import gaussian_filter1d

from subnyq.model.signal import Signal, select, stated
from subnyq.tcd.audio.trace import NYQUIST_SHARE

# The correlation time of a recovery's error, in mean steps between samples. Its file does not say, so the draws span
# what it can be.
_ERROR_WIDTHS = (0.01, 0.1, 0.2, 0.4, 0.8)


@dataclass(frozen=True, eq=False, repr=False)
class Envelope(Signal):
    """A signal that was traced from Doppler audio."""

    _draws: np.ndarray | None = field(default=None, kw_only=True)  # (points, channels, draws), if it is an estimate
    _ceiling: float = field(default=np.inf, kw_only=True)  # the Nyquist frequency, in the channels' unit

    def _with_draws(self, part: Signal, rows: slice, columns: slice | list[int]) -> "Envelope":
        """Turns a part of this signal, which is those rows and columns of its data, into an envelope."""
        attributes = {each.name: getattr(part, each.name) for each in fields(Signal)}
        draws = None if self._draws is None else self._draws[rows, columns]
        return Envelope(**attributes, _draws=draws, _ceiling=self._ceiling)

    def crop(self, start_s: float = 0.0, stop_s: float | None = None) -> Signal:
        part = super().crop(start_s, stop_s)
        start, stop = stated(self).points_between(start_s, stop_s)
        return self._with_draws(part, rows=slice(start, stop), columns=slice(None))


def select_with_draws(signal: Signal, positions: list[int]) -> Signal:
    """Returns the channels at these positions, with their draws if they have any."""
    part = select(signal, positions)
    if isinstance(signal, Envelope):
        return signal._with_draws(part, rows=slice(None), columns=positions)
    return part


def ceiling(signal: Signal) -> float:
    """Returns the highest value that an envelope could have shown. It is infinite unless the envelope was traced."""
    return signal._ceiling if isinstance(signal, Envelope) else np.inf


def cut_off_level(signal: Signal) -> float:
    """Returns the value over which a peak of an envelope may have been cut off by the Nyquist frequency."""
    return NYQUIST_SHARE * ceiling(signal)


class Uncertainty(NamedTuple):
    """How far one channel may be from the envelope that the full rate would have given."""

    draws: tuple[np.ndarray, ...] = ()  # of that envelope, each (points,). There are none if the channel is exact.
    why_unknown: str = ""  # the cause and the remedy, if nothing can be said of it


def _draws_around_recovery(velocity: np.ndarray, prdn: float, ratio: float, seed: int) -> tuple[np.ndarray, ...]:
    """Adds noise to a recovered envelope (points,), of the size of its estimated error in percent."""
    # The truth varies as much as the recovery does, and by its error besides.
    relative_error = prdn / 100
    error_rms = np.nanstd(velocity) * relative_error / np.sqrt(1 - relative_error**2)
    random = np.random.default_rng(seed)
    draws = []
    for width in _ERROR_WIDTHS:
        noise = gaussian_filter1d(random.normal(size=len(velocity)), width / ratio)
        draws.append(velocity + error_rms * noise / noise.std())
    return tuple(draws)


def _draws_around_rounding(velocity: np.ndarray, max_error: float | None, seed: int) -> tuple[np.ndarray, ...]:
    """Adds noise to an envelope (points,) that was rounded by up to so much. An exact one has no draws."""
    if not max_error:
        return ()
    random = np.random.default_rng(seed)
    return tuple(velocity + random.uniform(-max_error, max_error, len(velocity)) for _ in _ERROR_WIDTHS)


def uncertainty_of(signal: Signal, position: int) -> Uncertainty:
    """Returns one channel's uncertainty. A traced envelope has draws, and a recovered one gets them from its error."""
    sampling = stated(signal).samplings[position]
    if not sampling.estimated:
        return Uncertainty(draws=_draws_around_rounding(signal.data[:, position], sampling.max_error, seed=position))
    traced_draws = signal._draws if isinstance(signal, Envelope) else None
    if traced_draws is not None and traced_draws.shape[:2] == signal.data.shape:
        return Uncertainty(draws=tuple(traced_draws[:, position].T))
    if sampling.scheme == "uniform" and not sampling.by_codec:
        return Uncertainty(why_unknown="uniform sampling cannot rule out an alias; record with another scheme")
    if sampling.prdn is None or sampling.prdn >= 100:
        return Uncertainty(why_unknown=f"it is {sampling.as_an_estimate()}; give the capture that it came from")
    draws = _draws_around_recovery(signal.data[:, position], sampling.prdn, sampling.ratio, seed=position)
    return Uncertainty(draws=draws)


def interval(value: np.ndarray | float, draws: np.ndarray, allowance: np.ndarray | float) -> np.ndarray:
    """Returns the ends (2, ...) of a 95% interval, from a figure's `value` and its values in `draws` (draws, ...).

    It is Rubin's (1987) for multiple imputation, widened to hold the value, and by an `allowance` for the bias that all
    the draws share. It is NaN if any draw lacks the figure, since the full rate then may too. With no draws, both ends
    are the value.
    """
    count = len(draws)
    if count == 0:
        return np.array([value, value], float)
    mean = draws.mean(axis=0)
    imputation_margin = stats.t.ppf(0.975, count - 1) * np.sqrt(1 + 1 / count) * draws.std(axis=0, ddof=1)
    margin = np.hypot(imputation_margin, allowance)
    low = np.minimum(mean - margin, value - allowance)
    high = np.maximum(mean + margin, value + allowance)
    return np.array([low, high])
