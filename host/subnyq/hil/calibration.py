"""Measures a loopback's filter, gain and delay.

The readings come through the firmware that is under test, so a fault of its own would be calibrated away. Therefore
a figure is kept only if the wiring can account for it. Otherwise the nominal one stands, and the cases show the fault.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from subnyq.board.device import Clip
from subnyq.hil.loopback import CODES, PROBE_RATE, Loopback
from subnyq.hil.rig import WIRING
from subnyq.support.errors import SubnyqError

_LEAST_GAIN = 0.25  # of the expected swing, under which nothing is taken to be wired
_WORST_FIT = 0.1  # of the swing
_SHORTEST_TIME_CONSTANT_S = 0.2e-3
_LONGEST_TIME_CONSTANT_S = 5e-3
_SEARCHED_POINTS = 8  # of delay, either way
_TRUSTED_SHARE = 0.98  # of the readings. The rest may be a fault's, such as one in each frame.
_TRUSTED_SIGMAS = 2.33  # within which that share of Gaussian noise lies
_LONGEST_DELAY_S = 25e-6  # the PWM's period and the interrupt's latency are each about 2 us
_MOST_NOISE = 5.0  # RMS codes. The RP2040's datasheet gives 8.7 effective bits, which is 2.8.


class Allowance(NamedTuple):
    """How far the hardware can take the ADC's gain and offset from the ideal."""

    gains: tuple[float, ...]  # one for each reference voltage
    gain_error: float  # relative
    offset: float  # codes
    may_be_unwired: bool


# A Pico's reference is its 3.3 V supply, or a 3.0 V shunt, and its offset about 30 mV (Pico datasheet, section 4.3).
REAL = Allowance(gains=(1, 3.3 / 3.0), gain_error=0.03, offset=60, may_be_unwired=True)
SIMULATED = Allowance(gains=(1,), gain_error=0.005, offset=8, may_be_unwired=False)


class _LinearFit(NamedTuple):
    residuals: np.ndarray  # (rows,), in codes
    gain: float
    offset: float


class _FilterModel:
    """Fits an RC filter's response to the readings of a probe.

    A `timing` is [time constant in ms, delay in us]. The readings are linear in the gain and the offset, so those
    are solved for at each timing.
    """

    def __init__(self, clip: Clip, readings: np.ndarray) -> None:
        self._duty = np.frombuffer(clip.levels, "<u2") / (clip.top + 1)
        self._lead_us = clip.lead_us
        self._readings = readings

    def fit_gain(self, timing: np.ndarray, rows: np.ndarray) -> _LinearFit:
        """Fits the gain and the offset to those rows of the readings, by linear least squares."""
        time_constant_ms, delay_us = timing
        duty = self._duty
        # Times are counted in the clip's levels, each of which lasts one grid point.
        time_constant = time_constant_ms * PROBE_RATE / 1000
        times = np.clip((self._lead_us + delay_us) * PROBE_RATE / 1e6 + rows - 1, 1, len(duty) - 1)
        level = times.astype(int)
        decay = math.exp(-1 / time_constant)
        output_at_start = lfilter([0, 1 - decay], [1, -decay], duty)  # of each level
        response = duty[level] + (output_at_start - duty)[level] * np.exp((level - times) / time_constant)
        initial_charge = np.exp(-times / time_constant)
        design = np.column_stack([response, np.ones(len(rows)), initial_charge])
        weights = np.linalg.lstsq(design, self._readings[rows])[0]
        return _LinearFit(residuals=design @ weights - self._readings[rows], gain=weights[0], offset=weights[1])

    def fit_timing(self, guess: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Refines a timing by nonlinear least squares."""

        def residuals(timing: np.ndarray) -> np.ndarray:
            return self.fit_gain(timing, rows).residuals

        return least_squares(residuals, guess, bounds=([0.01, -np.inf], [100, np.inf]), x_scale=[1, 100]).x


def _fit_loopback(nominal: Loopback, clip: Clip, readings: np.ndarray) -> Loopback:
    """Fits every figure of a loopback. If the residuals are more than noise, a second fit leaves out the worst."""
    model = _FilterModel(clip, readings)
    rows = np.flatnonzero(~np.isnan(readings))
    delays_us = np.arange(-_SEARCHED_POINTS, _SEARCHED_POINTS + 1) * 1e6 / PROBE_RATE + 1
    guesses = [np.array([1000 * nominal.time_constant_s, delay]) for delay in delays_us]
    best_guess = min(guesses, key=lambda guess: model.fit_gain(guess, rows).residuals.std())
    timing = model.fit_timing(best_guess, rows)
    fit = model.fit_gain(timing, rows)
    bound = np.quantile(np.abs(fit.residuals), _TRUSTED_SHARE)
    if fit.residuals.std() > _MOST_NOISE:
        trusted_rows = rows[np.abs(fit.residuals) <= bound]
        timing = model.fit_timing(timing, trusted_rows)
        fit = model.fit_gain(timing, trusted_rows)
        bound = np.abs(fit.residuals).max()
    time_constant_ms, delay_us = timing
    return replace(
        nominal,
        time_constant_s=time_constant_ms / 1000,
        delay_s=delay_us / 1e6,
        gain=fit.gain,
        offset=fit.offset,
        noise=bound / _TRUSTED_SIGMAS,
    )


def _check_wiring(nominal: Loopback, fitted: Loopback, readings: np.ndarray) -> None:
    """Refuses a loopback that has no wire, no capacitor, or parts of the wrong values."""
    swing = np.std(readings)
    if swing < _LEAST_GAIN * np.std(nominal.probe()) or abs(fitted.gain) < _LEAST_GAIN * CODES:
        raise SubnyqError(
            "the ADC does not follow the PWM pin, so the loopback is not wired, "
            f"or the firmware converts another pin; {WIRING}"
        )
    if fitted.noise > _WORST_FIT * swing:
        is_near_a_rail = np.abs(readings / CODES - 0.5) > 0.45
        if np.mean(is_near_a_rail) > 0.5:  # with no capacitor the ADC reads the PWM's two levels
            raise SubnyqError(f"the ADC reads the PWM unfiltered; {WIRING}")
    elif not _SHORTEST_TIME_CONSTANT_S < fitted.time_constant_s < _LONGEST_TIME_CONSTANT_S:
        raise SubnyqError(
            f"the loopback's time constant is {1000 * fitted.time_constant_s:.2g} ms, "
            f"and should be about 1 ms; {WIRING}"
        )


def calibrate(nominal: Loopback, clip: Clip, readings: np.ndarray, allowance: Allowance) -> Loopback:
    """Returns the loopback with each figure that was measured and is plausible, and the nominal ones for the rest.

    `readings` is (points,), in codes, of the probe that `nominal` played as `clip`. It is NaN where one was lost.
    """
    arrived = readings[~np.isnan(readings)]
    if len(arrived) < len(readings) / 2:
        return nominal
    fitted = _fit_loopback(nominal, clip, readings)
    if allowance.may_be_unwired:
        _check_wiring(nominal, fitted, arrived)
    if fitted.noise >= _WORST_FIT * np.std(arrived):  # they fit no filter
        return nominal
    if fitted.noise > _MOST_NOISE:
        if not allowance.may_be_unwired:  # a simulated loopback is sound, so the firmware is not
            return nominal
        fitted = replace(fitted, noise=_MOST_NOISE)
    if abs(fitted.delay_s) > _LONGEST_DELAY_S:
        fitted = replace(fitted, delay_s=nominal.delay_s)
    gain_error = min(abs(fitted.gain / CODES / gain - 1) for gain in allowance.gains)
    if gain_error > allowance.gain_error or abs(fitted.offset) > allowance.offset:
        fitted = replace(fitted, gain=nominal.gain, offset=nominal.offset)
    return fitted
