"""A recording into a capture of a codec's projections, and back."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from subnyq.capture import samples, thinning
from subnyq.capture.file import Capture
from subnyq.capture.layout import Frame, Header
from subnyq.capture.writer import Writer
from subnyq.codec.codec import Codec, check_segments
from subnyq.codec.segments import segments_of
from subnyq.codec.storage import from_attachment, to_attachment
from subnyq.model.signal import Signal, stated
from subnyq.recovery.options import RecoveryOptions
from subnyq.recovery.pieces import recover_pieces
from subnyq.sampling import quantiser
from subnyq.sampling.fixed import Schedule
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Outputs

_SEGMENTS_AT_ONCE = 2048


def _with_neighbours(frames: Iterable[Frame | None], around: dict[int, Frame]) -> Iterator[Frame | None]:
    """Passes frames on one late, keeping those nearby in `around`, so that a batch can see past both its ends."""
    held = None
    for frame in frames:
        if frame is not None:
            around[frame.position] = frame
        if frame is None or held is not None:
            yield held if frame is not None else None
        held = frame or held
    if held is not None:
        yield held


def _from_projections(header: Header, frames: list[Frame], codec: Codec, around: dict[int, Frame]) -> np.ndarray:
    start, channels, size = frames[0].position, len(header.channels), quantiser.segment_bytes(codec.widths)
    before, after = around.get(start - codec.length), around.get(frames[-1].position + codec.length)
    if len(frames[0].payload) != channels * size or header.schedule.period != codec.length:
        raise SubnyqError("the capture was made with another codec; give that one, or none")
    data = b"".join(
        frame.payload.ljust(channels * size)[: channels * size] for frame in filter(None, [before, *frames, after])
    )
    for position in [position for position in around if position < frames[-1].position]:
        del around[position]
    fields = quantiser.unpack(np.frombuffer(data, np.uint8).reshape(-1, size), codec.widths)
    gains = np.array([channel.gain for channel in header.channels])[:, None]
    measurements = quantiser.dequantise(fields, codec.length).reshape(-1, channels, codec.measurements) * gains
    segments = codec.decode(measurements, consecutive=True)[before is not None :]
    points = segments.transpose(0, 2, 1).reshape(-1, channels)[: sum(frame.points for frame in frames)]
    return points + header.calibrate(np.full(channels, quantiser.MIDDLE))


def _write(path: Path, signal: Signal, codec: Codec) -> None:
    """Writes the capture that a board with this codec would, with codes fine enough to lose nothing."""
    channels, length = len(signal.labels), codec.length
    codec.check_fits(signal.rate, channels)
    check_segments(signal.data, name="samples")
    centre = (signal.data.min(axis=0) + signal.data.max(axis=0)) / 2
    gain = np.where(np.ptp(signal.data, axis=0) > 0, np.ptp(signal.data, axis=0), 1) / quantiser.WIDEST_SWING
    header = thinning.header_for(stated(signal), Schedule(length, length, "uniform", 0, channels), "projection")
    calibrated = (
        replace(c, gain=g, zero=quantiser.MIDDLE - m / g)
        for c, g, m in zip(header.channels, gain.tolist(), centre.tolist(), strict=True)
    )
    with Writer(path, replace(header, channels=tuple(calibrated)), attachment=to_attachment(codec)) as writer:
        writer.markers(signal.markers)
        size = max(_SEGMENTS_AT_ONCE // channels, 1) * length
        for start in range(0, len(signal.data), size):
            codes = segments_of(np.rint((signal.data[start : start + size] - centre) / gain), length)
            packed = quantiser.pack(
                quantiser.quantise(codes.reshape(-1, length), codec.matrix, codec.widths), codec.widths
            )
            for position, payload in zip(
                range(start, start + size, length), packed.reshape(len(codes), -1), strict=False
            ):
                writer.frame(Frame(position, min(length, len(signal.data) - position), payload.tobytes()))
        writer.close(len(signal.data))


def compress(path: str | os.PathLike[str], signal: Signal, codec: Codec, *, force: bool = False) -> None:
    """Writes a capture of a recording's projections. It holds a copy of the codec.

    Parameters
    ----------
    path : path
        The capture to write.
    signal : Signal
        With no missing samples.
    codec : Codec
    force : bool
        Whether a file that exists may be replaced.

    Examples
    --------
    >>> subnyq.eeg.compress("copy.snq", subnyq.read("p300.edf"), subnyq.eeg.read_codec("eeg.codec"))
    """
    with Outputs(force) as outputs, outputs.reserve(path).writing() as temporary:
        _write(temporary, signal, codec)


class Compressed(Capture):
    """Its grid is decoded, so only its gaps are NaN."""

    def __init__(self, path: Path, codec: Codec | None = None) -> None:
        """`codec` stands in for the one that the capture holds, if that is damaged."""
        super().__init__(path)
        if self.header.payload != "projection":
            raise SubnyqError(f"{path} was not made with a codec; use subnyq recover")
        self._codec = codec

    def covered(self, growing: Callable[[], bool] | None = None) -> Iterator[tuple[int, np.ndarray]]:
        around: dict[int, Frame] = {}
        frames = _with_neighbours(self.reader.frames(growing), around)
        return samples.placed(self.header, frames, partial(_from_projections, codec=self.codec(), around=around))

    def codec(self) -> Codec:
        """The capture's own, or its stand-in."""
        try:
            own = from_attachment(self.reader.attachment, self.reader.path)
        except SubnyqError:
            if self._codec is None:
                raise
            return self._codec
        if self._codec is not None and not np.array_equal(own.matrix, self._codec.matrix):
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
    return capture.signal(piece.data for piece in recover_pieces(capture.grid(), RecoveryOptions()))
