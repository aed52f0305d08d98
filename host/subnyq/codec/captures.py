"""Reads and decodes a capture of a codec's projections, in which each frame holds one segment of every channel."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from subnyq.capture.file import Capture
from subnyq.capture.layout import Frame, Header
from subnyq.capture.pieces import decode_in_batches
from subnyq.codec.codec import Codec
from subnyq.codec.segments import samples_of
from subnyq.codec.storage import from_attachment
from subnyq.model.signal import Signal
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.pieces import recover_pieces
from subnyq.sampling import quantiser
from subnyq.support.errors import SubnyqError


class _BatchDecoder:
    """Decodes a capture's frames a batch at a time, with the help of the frame on each side of the batch."""

    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._recent: dict[int, Frame] = {}  # by position

    def look_ahead(self, frames: Iterable[Frame | None]) -> Iterator[Frame | None]:
        """Yields each frame only once the next has been noted. None, a pause in a growing file, is yielded at once."""
        held = None
        for frame in frames:
            if frame is None:
                yield None
                continue
            self._recent[frame.position] = frame
            if held is not None:
                yield held
            held = frame
        if held is not None:
            yield held

    def decode(self, header: Header, batch: list[Frame]) -> np.ndarray:
        """Decodes adjoining frames from `look_ahead` into (points, channels), in the channels' units."""
        codec = self._codec
        channels = len(header.channels)
        payload_bytes = channels * quantiser.segment_bytes(codec.widths)
        if len(batch[0].payload) != payload_bytes or header.schedule.period != codec.length:
            raise SubnyqError("the capture was made with another codec; give that one, or none")

        before = self._recent.get(batch[0].position - codec.length)
        after = self._recent.get(batch[-1].position + codec.length)
        self._forget_before(batch[-1].position)
        frames = [frame for frame in (before, *batch, after) if frame is not None]
        # A payload of the wrong size is padded or cut, so that it cannot shift those after it.
        data = b"".join(frame.payload.ljust(payload_bytes)[:payload_bytes] for frame in frames)

        segments = codec.decode(self._measurements(header, data), consecutive=True)
        if before is not None:
            segments = segments[1:]
        points = sum(frame.points for frame in batch)
        centres = header.calibrate(np.full(channels, quantiser.MIDDLE))
        return samples_of(segments)[:points] + centres

    def _measurements(self, header: Header, data: bytes) -> np.ndarray:
        """Unpacks joined payloads into (frames, channels, measurements), in the channels' units about their centres."""
        codec = self._codec
        packed = np.frombuffer(data, np.uint8).reshape(-1, quantiser.segment_bytes(codec.widths))
        fields = quantiser.unpack(packed, codec.widths)
        in_codes = quantiser.dequantise(fields, codec.length)
        gains = np.array([channel.gain for channel in header.channels])
        return in_codes.reshape(-1, len(gains), codec.measurements) * gains[:, None]

    def _forget_before(self, position: int) -> None:
        self._recent = {start: frame for start, frame in self._recent.items() if start >= position}


class Compressed(Capture):
    """An open capture of projections. Its grid is decoded as it is read, so only its gaps are NaN."""

    def __init__(self, path: Path, codec: Codec | None = None) -> None:
        """`codec` stands in for the one that the capture holds, if that is damaged."""
        super().__init__(path)
        if self.header.payload != "projection":
            raise SubnyqError(f"{path} was not made with a codec; use subnyq recover")
        self._stand_in = codec

    def covered(self, growing: Callable[[], bool] | None = None) -> Iterator[tuple[int, np.ndarray]]:
        """Yields the position and the decoded (points, channels) of each piece of the grid that frames cover."""
        decoder = _BatchDecoder(self.codec())
        frames = decoder.look_ahead(self.reader.frames(growing))
        return decode_in_batches(self.header, frames, decoder.decode)

    def codec(self) -> Codec:
        """Returns the codec that the capture holds or, if that is damaged, its stand-in."""
        try:
            own = from_attachment(self.reader.attachment, self.reader.path)
        except SubnyqError:
            if self._stand_in is None:
                raise
            return self._stand_in
        if self._stand_in is not None and not np.array_equal(own.matrix, self._stand_in.matrix):
            raise SubnyqError(f"{self.reader.path} was made with another codec; leave out `codec` to use its own")
        return own


def recover(path: str | os.PathLike[str], codec: Codec | None = None) -> Signal:
    """Decodes a capture of projections, from `compress` or from a board.

    A codec acts as a low-pass filter, so the result lacks the higher frequencies. `Codec.response` measures which.

    Parameters
    ----------
    path : path
    codec : Codec, optional
        Needed only if the capture's own copy is damaged.

    Returns
    -------
    Signal

    Examples
    --------
    >>> subnyq.eeg.recover("eeg.snq").rate
    250.0
    """
    capture = Compressed(Path(path), codec)
    pieces = recover_pieces(capture.grid(), RecoveryOptions())  # fills the gaps
    return capture.signal(piece.data for piece in pieces)
