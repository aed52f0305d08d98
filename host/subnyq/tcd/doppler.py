"""The maximum-velocity envelope of raw Doppler audio or I/Q."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from subnyq.errors import SubnyqError
from subnyq.signal import Signal

SOUND_CM_S = 154_000
_WINDOW_S, _OUTPUT_HZ = 0.02, 100.0
_FRAMES_AT_ONCE = 1024


@dataclass(frozen=True)
class Spectrogram:
    """`power` is (channels, frames, velocities), in units of each channel's noise floor."""

    envelope: Signal
    velocities: np.ndarray
    power: np.ndarray


def _frames(samples: np.ndarray, rate: float) -> np.ndarray:
    """Two-sided power (frames, frequencies), one frame for each output sample."""
    size = max(2 * round(_WINDOW_S * rate / 2), 16)
    starts = np.rint(np.arange(int(len(samples) / rate * _OUTPUT_HZ)) * rate / _OUTPUT_HZ).astype(int)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(samples, size // 2, "reflect"), size)
    tapers = signal.windows.dpss(size, 2, 3)
    parts = (windows[starts[at : at + _FRAMES_AT_ONCE]] for at in range(0, len(starts), _FRAMES_AT_ONCE))
    return np.concatenate(
        [np.sum(np.abs(np.fft.fft(part * tapers[:, None])) ** 2, axis=0, dtype="f4") for part in parts]
    )


def _edges(power: np.ndarray, first: int) -> np.ndarray:
    """For each frame, the most likely bin at which flow gives way to noise of unit power."""
    power, rows = power[:, first:], np.arange(len(power))
    total, bins = np.cumsum(power, axis=1), np.arange(1, power.shape[1] + 1)
    edge = np.argmax(total - 2 * bins, axis=1)
    for _ in range(3):
        flow = np.maximum(ndimage.median_filter(total[rows, edge] / bins[edge], 5), 2)
        # The likelihood-ratio threshold between the two levels; in clean audio, just above the window's leakage.
        threshold = np.maximum(np.log(flow) / (1 - 1 / flow), flow / 8)[:, None]
        edge = np.argmax(np.cumsum(np.minimum(power, 3 * threshold) - threshold, axis=1), axis=1)
    evident = total[rows, edge] - 2 * bins[edge] > 6
    return ndimage.median_filter(np.where(evident, first + edge - 0.5, 0), 3)


def analyse(doppler: Signal, probe_hz: float, angle_deg: float, iq: bool, wall_hz: float) -> Spectrogram:
    if not (1e5 <= probe_hz <= 1e8 and abs(angle_deg) < 85):
        raise SubnyqError("the probe frequency or angle is out of range; give hertz, such as 2e6, and under 85 degrees")
    if doppler.rate < 1000 or doppler.duration < 0.1:
        raise SubnyqError(
            f"{doppler.duration:.3g} s at {doppler.rate:g} Hz is not raw Doppler audio; "
            "give at least 0.1 s at several kHz"
        )
    if not 0 < wall_hz < doppler.rate / 4:
        raise SubnyqError(f"the wall filter is at {wall_hz:g} Hz; give a frequency under a quarter of the rate")
    if iq and len(doppler.labels) % 2:
        raise SubnyqError("I/Q needs two channels for each probe; choose them with --channels, or leave out --iq")
    if np.isnan(doppler.data).any():
        raise SubnyqError("the audio has missing samples; repair it first with subnyq recover")
    data = doppler.data[:, ::2] + 1j * doppler.data[:, 1::2] if iq else doppler.data
    filtered = signal.sosfiltfilt(signal.butter(4, wall_hz, "highpass", fs=doppler.rate, output="sos"), data, axis=0)
    powers, edges = [], []
    for channel in filtered.T:
        both = _frames(channel, doppler.rate)
        half, bin_hz = both.shape[1] // 2, doppler.rate / both.shape[1]
        power = max(
            both[:, :half], np.roll(both[:, ::-1], 1, axis=1)[:, :half], key=np.sum
        )  # the direction of most flow
        first = int(np.ceil(wall_hz / bin_hz))
        # Some frequencies are free of flow most of the time. 0.89 is the median of three tapers' mean.
        floor = np.quantile(np.median(power[:, 2 * first :], axis=0), 0.15) / 0.89
        powers.append(power / max(floor, 1e-6 * power.mean(), 1e-30))
        edges.append(_edges(powers[-1], first))
    cm_s_a_bin = bin_hz * SOUND_CM_S / (2 * probe_hz * np.cos(np.radians(angle_deg)))
    labels = [f"{label} envelope" for label in doppler.labels[:: 1 + iq]]
    result = Signal(cm_s_a_bin * np.array(edges).T, _OUTPUT_HZ, labels, ["cm/s"] * len(labels), doppler.markers)
    return Spectrogram(result, cm_s_a_bin * np.arange(half), np.array(powers))


def envelope(
    doppler: Signal, probe_hz: float = 2e6, angle_deg: float = 0.0, *, iq: bool = False, wall_hz: float = 100.0
) -> Signal:
    """The maximum speed of flow, in cm/s at 100 Hz, and zero where there is only noise.

    With `iq`, each pair of channels is one probe, and the envelope follows its stronger direction.
    """
    return analyse(doppler, probe_hz, angle_deg, iq, wall_hz).envelope
