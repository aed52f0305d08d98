"""Finds the pulses in a recording that was made through a known low-pass filter.

The annihilating filter proposes times in short windows. A least-squares fit to the whole recording
then refines them, drops those that the noise explains, and adds those that were missed.
Times are in samples of the recording, and frequencies in cycles a sample.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal, sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import spsolve

from subnyq.recovery.times import annihilation
from subnyq.support.errors import SubnyqError

# A named filter's impulse response is tabulated over so many cycles of its cutoff, at so many points in each.
_RESPONSE_CYCLES = 12
_POINTS_A_CYCLE = 512
_LEAST_AREA = 1e-3  # of a low-pass response, as a share of its absolute value's
_NEGLIGIBLE_TAIL = 1e-6  # of a response's peak

_USABLE_GAIN = 0.05  # the filter's, down to which it is divided out of a window's spectrum
_TAPERED_SHARE = 0.3  # of a window
_NOISE_SINGULAR_VALUES = 3  # the smallest of a window's, which are taken for noise
# A singular value counts as a pulse if it is over so many times the noise's, and this share of the largest.
_OVER_NOISE = 4
_SHARE_OF_LARGEST = 0.02

_GAUSS_NEWTON_STEPS = 6
_FIRST_DAMPING = 0.03
_DAMPING_FALL = 0.2  # the factor on the damping after each step
_AREA_DAMPING = 1e-9
# In widths of the response:
_LONGEST_MOVE = 0.2  # of a pulse, in one step
_SAME_PULSE = 0.35  # two that are this close are merged
_PULSE_REACH = 3  # of the matched filter on each side, and the least distance between pulses that it adds

_ROUNDS = 6  # of refining, dropping and adding pulses
_ADDING_ROUNDS = 4  # the first of those; the others only drop
_STD_PER_MAD = 1.48  # a Gaussian's standard deviation over its median absolute deviation
_LEAST_NOISE = 1e-5  # of the recording's RMS
# A pulse is kept if its area is over so many standard errors, and this share of the median area.
_SIGNIFICANCE = 6
_SHARE_OF_MEDIAN = 0.01


@dataclass(frozen=True)
class Response:
    """A filter's impulse response, with unit area, moved so that its peak is at zero."""

    curve: CubicSpline  # NaN outside the response
    delay: float  # of the peak
    width: float  # the area over the peak's height

    @classmethod
    def of(cls, times: np.ndarray, heights: np.ndarray) -> "Response":
        """Makes a response from its heights at rising times. Their scale does not matter."""
        area = np.trapezoid(heights, times)
        absolute_area = np.trapezoid(np.abs(heights), times)
        is_low_pass = np.isfinite(area) and area != 0 and abs(area) >= _LEAST_AREA * absolute_area
        if len(times) < 4 or not is_low_pass:
            raise SubnyqError(
                "the impulse response is too short or is not low-pass; give the filter's own, finely sampled"
            )
        heights = heights / area
        peak = heights.max()
        delay = float(times[heights.argmax()])
        significant = np.flatnonzero(np.abs(heights) > _NEGLIGIBLE_TAIL * peak)
        span = slice(max(significant[0] - 2, 0), significant[-1] + 3)  # with two more points at each end
        curve = CubicSpline(times[span] - delay, heights[span], extrapolate=False)
        return cls(curve=curve, delay=delay, width=1 / peak)

    @classmethod
    def named(cls, name: str, cutoff: float) -> "Response":
        """Makes the response of a filter such as "gaussian" or "bessel4", whose -3 dB point is at `cutoff`."""
        if not 1e-3 <= cutoff < 0.5:
            raise SubnyqError("the cutoff is not between 0.1% and 50% of the recording's rate; check `cutoff`, in Hz")
        times = np.arange(_RESPONSE_CYCLES * _POINTS_A_CYCLE) / (_POINTS_A_CYCLE * cutoff)
        if name == "gaussian":
            times -= times[-1] / 2
            return cls.of(times, np.exp(-2 * (np.pi * cutoff * times) ** 2 / np.log(2)))

        kind = name.rstrip("0123456789")
        order = int(name.removeprefix(kind) or 0)
        if kind not in ("butterworth", "bessel") or not 2 <= order <= 10:
            raise SubnyqError(
                f"there is no filter {name!r}; use gaussian, butterworth2 to 10, bessel2 to 10, or a file"
            )
        if kind == "butterworth":
            prototype = signal.butter(order, 1, analog=True)
        else:
            prototype = signal.bessel(order, 1, analog=True, norm="mag")
        _, heights = signal.impulse(prototype, T=2 * np.pi * cutoff * times)
        return cls.of(times, heights)

    def gain(self, frequencies: np.ndarray) -> np.ndarray:
        """Returns the complex frequency response."""
        times = np.linspace(self.curve.x[0], self.curve.x[-1], 4096)
        exponentials = np.exp(-2j * np.pi * frequencies[:, None] * times)
        return np.trapezoid(self.curve(times) * exponentials, times)

    def columns(self, times: np.ndarray, length: int, derivative: int = 0) -> sparse.csc_array:
        """Returns a pulse of unit area at each of the times, as a recording of `length` sees it: (length, pulses)."""
        lags = np.arange(int(self.curve.x[0]), int(self.curve.x[-1]) + 2)
        rows = np.floor(times)[:, None].astype(int) + lags
        is_inside = (rows >= 0) & (rows < length)
        heights = np.nan_to_num(self.curve(rows - times[:, None], derivative)) * is_inside
        rows = np.clip(rows, 0, length - 1)
        column_starts = np.arange(len(times) + 1) * len(lags)
        return sparse.csc_array((heights.ravel(), rows.ravel(), column_starts), shape=(length, len(times)))


def _pulse_count(coefficients: np.ndarray) -> int:
    """Returns how many singular values of a window's Fourier coefficients stand out of the noise."""
    values = annihilation.singular_values(coefficients)
    noise = values[-_NOISE_SINGULAR_VALUES:].mean()
    threshold = max(_OVER_NOISE * noise, _SHARE_OF_LARGEST * values[0])
    return min(int(np.sum(values > threshold)), len(coefficients) - _NOISE_SINGULAR_VALUES)


def _propose(recording: np.ndarray, response: Response) -> np.ndarray:
    """Returns first guesses at the pulses' times, in order, from the middle halves of half-overlapping windows."""
    quarter = max(round(6 * response.width), 12)
    hop = 2 * quarter
    size = 4 * quarter
    gain = response.gain(np.arange(size // 2 - 1) / size)
    is_usable = np.abs(gain) > _USABLE_GAIN
    if not is_usable.all():
        gain = gain[: np.argmin(is_usable)]

    padded = np.pad(recording, (quarter, size))
    taper = signal.windows.tukey(size, _TAPERED_SHARE)
    proposed = [np.empty(0)]
    for start in range(0, len(recording), hop):
        spectrum = np.fft.rfft(padded[start : start + size] * taper)
        coefficients = spectrum[: len(gain)] / gain
        count = _pulse_count(coefficients)
        if count == 0:
            continue
        times = size * annihilation.filter_phases(coefficients, count) - quarter
        is_in_middle = (times > -0.5) & (times < hop + 0.5)
        proposed.append(start + times[is_in_middle])
    return np.sort(np.concatenate(proposed))


def _damped_least_squares(design: sparse.csc_array, target: np.ndarray, damping: float) -> np.ndarray:
    """Solves the normal equations, with their diagonal raised by the share `damping`, as Marquardt's method does."""
    normal = (design.T @ design).tocsc()
    ridge = sparse.diags_array(damping * normal.diagonal() + 1e-12).tocsc()
    return np.atleast_1d(spsolve(normal + ridge, design.T @ target))


def _fit_areas(recording: np.ndarray, shapes: sparse.csc_array) -> tuple[np.ndarray, np.ndarray]:
    """Returns the areas that best fit pulses of these shapes (length, pulses) to the recording, and the residual."""
    areas = _damped_least_squares(shapes, recording, _AREA_DAMPING)
    return areas, recording - shapes @ areas


def _refine(recording: np.ndarray, response: Response, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fits times and areas together by damped Gauss-Newton steps. Returns them in order of time, and the residual."""
    length = len(recording)
    longest_move = _LONGEST_MOVE * response.width
    for step in range(_GAUSS_NEWTON_STEPS):
        shapes = response.columns(times, length)
        areas, residual = _fit_areas(recording, shapes)
        slopes = response.columns(times, length, derivative=1) @ sparse.diags_array(-areas)
        jacobian = sparse.hstack([slopes, shapes]).tocsc()
        changes = _damped_least_squares(jacobian, residual, _FIRST_DAMPING * _DAMPING_FALL**step)
        times = times + np.clip(changes[: len(times)], -longest_move, longest_move)
    areas, residual = _fit_areas(recording, response.columns(times, length))
    order = np.argsort(times)
    return times[order], areas[order], residual


def _merged(times: np.ndarray, response: Response) -> np.ndarray:
    """Replaces each run of rising times that are too close to be separate pulses by its mean."""
    starts_a_run = np.diff(times, prepend=-np.inf) > _SAME_PULSE * response.width
    run = np.cumsum(starts_a_run) - 1
    return np.bincount(run, weights=times) / np.bincount(run)


def _faintest_area(areas: np.ndarray, residual: np.ndarray, shape: np.ndarray) -> float:
    """Returns the area up to which a pulse of this sampled `shape` is put down to noise."""
    free_share = max(1 - 2 * len(areas) / len(residual), 0.1)  # each pulse takes two degrees of freedom
    noise = max(_STD_PER_MAD * np.median(np.abs(residual)) / np.sqrt(free_share), _LEAST_NOISE)
    return max(_SIGNIFICANCE * noise / np.linalg.norm(shape), _SHARE_OF_MEDIAN * np.median(np.abs(areas)))


def _missed_times(residual: np.ndarray, shape: np.ndarray, faintest: float, response: Response) -> np.ndarray:
    """Returns the times at which a matched filter finds pulses in the residual."""
    areas = np.abs(signal.correlate(residual, shape, "same")) / (shape @ shape)
    peaks, _ = signal.find_peaks(areas, height=faintest, distance=max(_PULSE_REACH * response.width, 1))
    return peaks


def find(recording: np.ndarray, response: Response) -> tuple[np.ndarray, np.ndarray, float]:
    """Returns each pulse's time and area in one channel, and the share of its RMS that they leave unexplained."""
    if not np.isfinite(recording).all() or not recording.any():
        raise SubnyqError("the recording of pulses is all zero or has missing samples; give a complete one")
    rms = np.sqrt(np.mean(recording**2))
    recording = recording / rms
    reach = int(_PULSE_REACH * response.width) + 1
    shape = np.nan_to_num(response.curve(np.arange(-reach, reach + 1)))

    candidates = _propose(recording, response)
    for round_number in range(_ROUNDS):
        candidates = _merged(candidates, response)
        if not len(candidates):
            raise SubnyqError("no pulse stands out of the noise; check `filter` and `cutoff`")
        times, areas, residual = _refine(recording, response, candidates)

        faintest = _faintest_area(areas, residual, shape)
        is_inside = (times > -response.width) & (times < len(recording) + response.width)
        is_real = is_inside & (np.abs(areas) > faintest)
        missed = np.empty(0)
        if round_number < _ADDING_ROUNDS:
            missed = _missed_times(residual, shape, faintest, response)

        are_apart = len(_merged(times, response)) == len(times)
        if is_real.all() and are_apart and not len(missed):
            break
        candidates = np.sort(np.append(times[is_real], missed))
    unexplained = float(np.sqrt(np.mean(residual**2)))
    return times[is_real] - response.delay, rms * areas[is_real], unexplained
