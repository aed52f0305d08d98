"""Checks the projections that a board sends under a codec against those of its input."""

from collections.abc import Sequence

import numpy as np

from subnyq.capture.layout import Frame
from subnyq.codec.segments import segments_of
from subnyq.hil import causes
from subnyq.hil.measurement import Run
from subnyq.sampling import quantiser

_SHIFTS = (1, -1, 2, -2)  # grid points by which the segments may be off, in the order of trying
_LEADING_FIELDS = 3  # of a quantised segment, which hold its sum and its step; the projections follow


class _Projections:
    """What a run's frames hold. Each frame has one segment of each channel."""

    def __init__(self, run: Run, frames: Sequence[Frame], widths: np.ndarray, matrix: np.ndarray) -> None:
        """`widths` is (projections,), in bits, and `matrix` is (projections, points of a segment)."""
        self._input = run.expected
        self._matrix = matrix
        self._length = matrix.shape[1]
        self._segment_numbers = [frame.position // self._length for frame in frames]
        payloads = np.frombuffer(b"".join(frame.payload for frame in frames), np.uint8)
        fields = quantiser.unpack(payloads.reshape(len(frames) * run.channels, -1), widths)
        one_level_up = fields + (np.arange(fields.shape[1]) >= _LEADING_FIELDS)
        # The values and the quantiser's steps are (frames, channels, 1 + projections), with the segment's mean first.
        self._sent = quantiser.dequantise(fields, self._length).reshape(len(frames), run.channels, -1)
        self._steps = quantiser.dequantise(one_level_up, self._length).reshape(self._sent.shape) - self._sent
        self._steps[:, :, 0] = 1 / self._length

    def matches(self, channel: int, source: int, shift: int = 0) -> np.ndarray:
        """Tells for each frame whether `channel` has the projections of the input of `source`, `shift` points later."""
        codes = np.roll(self._input[:, source], -shift) - quantiser.MIDDLE
        segments = segments_of(codes[:, None], self._length)[self._segment_numbers, 0]
        expected = np.column_stack([segments.mean(axis=1), segments @ self._matrix.T])
        return (np.abs(self._sent[:, channel] - expected) <= self._steps[:, channel]).all(axis=1)


def _cause(projections: _Projections, channel: int) -> str:
    """Names what is wrong with one channel. A shift spoils the match of the segment at one end, so half will do."""
    if projections.matches(channel, channel).mean() < 0.5:
        for shift in _SHIFTS:
            if projections.matches(channel, channel, shift).mean() >= 0.5:
                return causes.describe_shift(shift)
    return "the codec's projections are not those of the input"


def wrong_projections(run: Run) -> dict[int, str]:
    """Returns the cause for each channel whose projections are not its input's, to within the quantiser's step."""
    frames = list(run.frames())
    if not frames:
        return {}
    count = run.settings.detail
    table = np.frombuffer(run.settings.upload, np.uint8).astype(int)  # as `quantiser.board_table` lays it out
    widths = table[:count]
    matrix = table[count:].reshape(count, -1) - 128
    channels = range(run.channels)
    if any(len(frame.payload) != run.channels * quantiser.segment_bytes(widths) for frame in frames):
        return dict.fromkeys(channels, "the frames are not of the length that the codec calls for")

    projections = _Projections(run, frames, widths, matrix)
    wrong = [channel for channel in channels if not projections.matches(channel, channel).all()]

    def has_input_of_another(channel: int) -> bool:
        return any(projections.matches(channel, source).all() for source in wrong)

    if all(has_input_of_another(channel) for channel in wrong):
        return dict.fromkeys(wrong, causes.SWAPPED)
    return {channel: _cause(projections, channel) for channel in wrong}
