"""Estimates the spectra of a window's noise and of its flow.

The noise floor at each frequency is a low percentile of its power over time. Flow that goes on through diastole, or
*continuous* flow, is in that floor at first. It is moved out if the floor has a step, under which it is about as loud
as the flow above.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, minimum_filter1d, uniform_filter, uniform_filter1d

from subnyq.tcd.audio.frames import FRAME_HZ, Frames

DYNAMIC_RANGE = 300  # in power, from the loudest flow to the faintest that counts, as on a sonographer's screen
_SMOOTH_FRAMES = 7
_SMOOTH_HZ = 150
_LEAST_FLOW_SNR = 2.0  # the flow's spectrum is at least this many times the noise's
_LEAST_STEP = 2.5  # the factor by which the noise floor falls at the top of continuous flow
_LEAST_FLOWING = 0.03  # the share of the frames that must have flow, for the spectra to be refined
_PRIOR_FRAMES = 10  # the last estimate of the flow's spectrum counts as this many frames in the next


class Background(NamedTuple):
    """The spectra of the noise and the flow in one direction, in the unit of `Frames.power`."""

    side: np.ndarray  # (side bins,): the indices of that direction's bins, from zero outwards
    noise: np.ndarray  # (bins,), two-sided
    flow: np.ndarray  # (side bins,)
    floor: float  # the bottom of the dynamic range: power under it does not count
    top_hz: float = np.inf  # up to which flow was seen
    continuous_bins: int = 0  # how many of the lowest bins have flow that never stops


def _smoothed(frames: Frames, spectrum: np.ndarray, hz: float) -> np.ndarray:
    return uniform_filter1d(spectrum, frames.filter_width(hz))


def _without_tones(frames: Frames, spectrum: np.ndarray, hz: float) -> np.ndarray:
    return median_filter(spectrum, frames.filter_width(hz), mode="nearest")


def _regularised(frames: Frames, side: np.ndarray, noise: np.ndarray, flow: np.ndarray) -> Background:
    """Smooths the flow's spectrum, sets the floor, and raises the flow where too little of it was seen."""
    broadband_noise = _without_tones(frames, noise[side], 4 * _SMOOTH_HZ)
    flow = _without_tones(frames, flow, 2 * _SMOOTH_HZ)
    flow = _smoothed(frames, flow, _SMOOTH_HZ)
    loudest = float(max(flow.max(), broadband_noise.max()))
    floor = max(loudest / DYNAMIC_RANGE, frames.crosstalk(side, 1 / DYNAMIC_RANGE), 1e-30)
    flow = np.maximum(flow, _LEAST_FLOW_SNR * (broadband_noise + floor))
    return Background(side=side, noise=noise, flow=flow, floor=floor)


def initial_estimate(frames: Frames, side: np.ndarray, usable: np.ndarray) -> Background:
    """Takes the noise from a low quantile of the power over time, and the flow from a high one.

    `usable` is a mask (frames,).
    """
    power = frames.power[usable]
    # The smoothing is relative to each bin's median, so that a steady tone does not spread.
    median = np.median(power[::2], axis=0) + 1e-30
    relative = uniform_filter(power / median, (_SMOOTH_FRAMES, frames.filter_width(_SMOOTH_HZ)))
    low, high = np.quantile(median * relative[::3], [0.25, 0.96], axis=0)

    # Chance alone moves each quantile from the mean, by some standard errors of the smoothed power.
    independent_values = _SMOOTH_FRAMES / FRAME_HZ * _SMOOTH_HZ + 1.5
    noise = low / (1 - 0.7 / np.sqrt(independent_values))
    total = high / (1 + 2 / np.sqrt(independent_values))
    return _regularised(frames, side, noise, (total - noise)[side])


def _step_in_noise(frames: Frames, side_noise: np.ndarray, last_bin: int) -> int:
    """Returns the bin, up to `last_bin`, at which one side's noise falls furthest, or 0 if it never falls far."""
    width = frames.filter_width(3 * _SMOOTH_HZ)
    half = width // 2
    bins = np.arange(frames.first_flow_bin + width, min(last_bin + 1, len(side_noise) - half))
    if not len(bins):
        return 0
    level_below = _without_tones(frames, side_noise, 3 * _SMOOTH_HZ)[bins - half]
    level_above = minimum_filter1d(uniform_filter1d(side_noise, half), width, origin=-half)[bins]
    falls = level_below / level_above
    if falls.max() > _LEAST_STEP:
        return int(bins[falls.argmax()])
    return 0


def _split_at_step(frames: Frames, side: np.ndarray, noise: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """Lowers the noise under the bin `step` to its level beyond.

    Returns that noise (bins,), and the continuous flow (side bins,) that was taken out of it.
    """
    smooth = _smoothed(frames, noise[side], _SMOOTH_HZ)
    beyond = smooth[step : step + frames.filter_width(4 * _SMOOTH_HZ)]
    quietest = step + int(np.argmin(beyond))
    level = min(smooth[quietest], np.median(smooth[: step + 1]) / 4)
    flow = np.maximum(noise[side] - level, 0)
    flow[quietest + 1 :] = 0

    noise = noise.copy()
    noise[side] -= flow
    if not frames.iq:  # the spectrum of real audio is even
        noise[-side] = noise[side]
    return noise, flow


def as_continuous_flow(frames: Frames, initial: Background) -> Background | None:
    """Returns another initial estimate, in which a loud band at the bottom of the noise floor is flow.

    It is None if the floor has no such band.
    """
    broadband = _without_tones(frames, initial.noise[initial.side], 3 * _SMOOTH_HZ)
    first = frames.first_flow_bin + 1
    # The change point, by the cumulative sum of deviations from the mean.
    deviations = broadband[first:] - broadband[first:].mean()
    step = first + int(np.argmax(np.cumsum(deviations)))
    level_below = np.median(broadband[first : step + 1])
    level_above = max(np.median(broadband[step:]), initial.floor)
    if level_below < 6 * level_above or step < first + frames.filter_width(_SMOOTH_HZ):
        return None
    noise, _ = _split_at_step(frames, initial.side, initial.noise, step)
    flow = np.full(len(broadband), 0.6 * level_below)
    return initial._replace(noise=noise, flow=flow, continuous_bins=step)


def _first_true(mask: np.ndarray) -> int:
    """Returns the index of the first true value, or the mask's length if there is none."""
    return int(np.argmax(np.append(mask, True)))


def _bottom_of_systole(frames: Frames, systole: np.ndarray, side_noise: np.ndarray, floor: float) -> int:
    """Returns the first bin at which the mean power in systole (side bins,) is clearly over the noise."""
    margin = _smoothed(frames, systole - 1.6 * side_noise, 2 * _SMOOTH_HZ)
    return frames.first_flow_bin + _first_true(margin[frames.first_flow_bin :] > floor)


def _top_of_systole(frames: Frames, systole: np.ndarray, side_noise: np.ndarray, previous: Background) -> float:
    """Returns the frequency, in Hz, at which the power in systole (side bins,) has faded from its peak to the floor."""
    width = frames.filter_width(2 * _SMOOTH_HZ)
    excess = systole - side_noise
    searched = uniform_filter1d(excess, width)
    first = previous.continuous_bins
    if first:
        searched = searched[first : 3 * first]
    peak = first + np.argmax(searched)
    faded = uniform_filter1d(excess, 2 * width)[peak:-1] <= previous.floor
    top = peak + _first_true(faded)
    return float(abs(frames.hz[previous.side[top]]))


def _flow_under_edges(
    frames: Frames, previous: Background, power: np.ndarray, side_noise: np.ndarray, edges_hz: np.ndarray
) -> np.ndarray:
    """Returns each bin's mean power over the noise (side bins,), in the frames whose edge is above that bin."""
    least_edge_hz = np.abs(frames.hz[previous.side]) + 50
    if not previous.continuous_bins:
        # Systole counts for the bins above its edge too, or an edge that was found too low would stay so.
        systolic_hz = np.quantile(edges_hz[edges_hz > 0], 0.9)
        least_edge_hz = np.minimum(least_edge_hz, 0.85 * systolic_hz)
    counted = edges_hz[:, None] > least_edge_hz  # (frames, side bins)
    excess = np.sum(counted * (power[:, previous.side] - side_noise), axis=0)
    return (excess + _PRIOR_FRAMES * previous.flow) / (counted.sum(axis=0) + _PRIOR_FRAMES)


def refined(frames: Frames, previous: Background, edges_hz: np.ndarray, usable: np.ndarray) -> Background:
    """Estimates both spectra again, given each frame's edge. The noise is the mean of the frames with the lowest.

    `edges_hz` and the mask `usable` are (frames,).
    """
    side = previous.side
    power = frames.power[usable]
    edges_hz = edges_hz[usable]
    if np.mean(edges_hz > 0) < _LEAST_FLOWING:
        return previous

    diastolic_hz, systolic_hz = np.quantile(edges_hz, [0.25, 0.88])
    noise = power[edges_hz <= diastolic_hz].mean(axis=0)
    systole = power[edges_hz >= max(systolic_hz, 1)].mean(axis=0)[side]
    side_noise = noise[side]
    flow = _flow_under_edges(frames, previous, power, side_noise, edges_hz)
    top_hz = _top_of_systole(frames, systole, side_noise, previous)

    # Continuous flow ends in a step of the noise floor: under the band that systole adds, or near where it was before.
    systole_bin = _bottom_of_systole(frames, systole, side_noise, previous.floor)
    last_bin = max(systole_bin, previous.continuous_bins + frames.filter_width(2 * _SMOOTH_HZ))
    step = _step_in_noise(frames, side_noise, last_bin)
    if step and np.median(side_noise[:step]) > 2 * previous.floor:
        noise, continuous_flow = _split_at_step(frames, side, noise, step)
        top_hz = max(top_hz, 1.8 * frames.hz[step])
        return _regularised(frames, side, noise, flow + continuous_flow)._replace(top_hz=top_hz, continuous_bins=step)
    return _regularised(frames, side, noise, flow)._replace(top_hz=top_hz)
