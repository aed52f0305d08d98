"""A trace of the maximum frequency, and the flags that say where and why it cannot be trusted."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

SHORTEST_WINDOW_S = 0.6
SPECTROGRAM_BINS = 200
NYQUIST_SHARE = 0.95  # past this share of the Nyquist frequency, the flow may go on unseen
_MOST_FLAGGED_QUALITY = 0.5  # of a frame that has a flag and is not withheld


class QualityFlag(IntEnum):
    """What is wrong with a frame, from the mildest to the gravest. From LOW_SNR on, its frequency is withheld."""

    NONE = 0
    AT_NYQUIST = 1
    NEAR_SAMPLING_RATE = 2
    LOW_SNR = 3
    UNCERTAIN = 4
    ALIASED = 5
    NOT_PULSATILE = 6
    INTERFERENCE = 7
    SPARSE = 8
    CLIPPED = 9
    SILENT = 10
    SHORT = 11
    RECOVERED = 12
    ROUNDED = 13


# Each completes a sentence that starts with the envelope's label.
REASONS = {
    QualityFlag.AT_NYQUIST: "reaches the top of the spectrum, so it is cut off; record at a higher rate",
    QualityFlag.NEAR_SAMPLING_RATE: (
        "comes near the mean sampling rate, so its peaks may be higher than shown; use a higher ratio"
    ),
    QualityFlag.LOW_SNR: "cannot be told from the noise; aim the probe, or use a higher ratio",
    QualityFlag.ALIASED: "is hidden by flow that folded over from the other direction; record at a higher rate",
    QualityFlag.NOT_PULSATILE: "has no pulse, so it cannot be told from a band of noise; aim the probe at an artery",
    QualityFlag.INTERFERENCE: "is drowned by a periodic buzz; move phones and chargers away from the probe",
    QualityFlag.SPARSE: "was sampled too sparsely; use a higher ratio",
    QualityFlag.CLIPPED: "is clipped; turn the gain down",
    QualityFlag.SILENT: "has no signal; check the cable, or the gaps",
    QualityFlag.SHORT: f"is shorter than a beat; record for at least {SHORTEST_WINDOW_S:g} s",
    QualityFlag.UNCERTAIN: "is left in doubt by the points that were not kept; use a higher ratio",
    QualityFlag.RECOVERED: "is of a recovery, which lacks the faint flow that could not be recovered; give its capture",
    QualityFlag.ROUNDED: "was rounded so coarsely that faint flow may be hidden; record with a lower max_error",
}


class Trace(NamedTuple):
    """The maximum frequency of each frame in each direction of flow. Audio has one direction, and I/Q has two.

    Attributes
    ----------
    hz : (frames, directions)
        0 for no flow, and NaN where it is withheld.
    quality : (frames, directions)
        From 0, where `hz` is withheld, to 1.
    flags : (frames, directions)
        Each a `QualityFlag`.
    spectrogram : (frames, directions, SPECTROGRAM_BINS)
        Power density from 0 to the Nyquist frequency, on an arbitrary scale.
    draws : (frames, directions, draws)
        The `hz` of each draw of the full-rate audio. They are all equal if the audio was not thinned.
    """

    hz: np.ndarray
    quality: np.ndarray
    flags: np.ndarray
    spectrogram: np.ndarray
    draws: np.ndarray

    def of_frames(self, start: int, stop: int) -> "Trace":
        return Trace(*(array[start:stop] for array in self))

    def of_directions(self, positions: list[int]) -> "Trace":
        return Trace(*(array[:, positions] for array in self))

    def with_flag(self, flag: QualityFlag, where: np.ndarray) -> "Trace":
        """Sets a flag where a mask is true, except over a graver one. The mask is (frames,) or (frames, directions)."""
        where = where.reshape(len(where), -1) & (self.flags < flag)
        flags = np.where(where, flag, self.flags).astype(np.int8)
        if flag < QualityFlag.LOW_SNR:
            quality = np.where(where, np.minimum(self.quality, _MOST_FLAGGED_QUALITY), self.quality)
            return self._replace(flags=flags, quality=quality)

        hz = np.where(where, np.nan, self.hz)
        quality = np.where(where, 0, self.quality)
        draws = self.draws
        if flag != QualityFlag.UNCERTAIN:  # an uncertain frame keeps its draws, which say how uncertain it is
            draws = np.where(where[:, :, None], np.nan, draws)
        return self._replace(hz=hz, quality=quality, flags=flags, draws=draws)


def concatenate(traces: Sequence[Trace], axis: int) -> Trace:
    """Joins traces in time (axis 0), or side by side as more directions (axis 1)."""
    return Trace(*(np.concatenate(arrays, axis) for arrays in zip(*traces, strict=True)))


def withheld_trace(frames: int, directions: int, flag: QualityFlag) -> Trace:
    """Makes a trace in which every frame is withheld for the one reason."""
    shape = frames, directions
    return Trace(
        hz=np.full(shape, np.nan),
        quality=np.zeros(shape),
        flags=np.full(shape, flag, np.int8),
        spectrogram=np.zeros((*shape, SPECTROGRAM_BINS), np.float32),
        draws=np.full((*shape, 1), np.nan),
    )
