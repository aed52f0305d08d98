"""The captures whose frames do not hold samples: Fourier coefficients, and a codec's projections."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq.capture import thinning
from subnyq.capture.records import Frame, Header
from subnyq.capture.writer import Writer
from subnyq.errors import SubnyqError
from subnyq.files.codec import to_attachment
from subnyq.recovery.codec import Codec, check_segments
from subnyq.sampling import quantiser, subblocks
from subnyq.sampling.fixed import Schedule
from subnyq.signal import Signal, runs

_SEGMENTS_AT_ONCE = 2048


def from_fourier(header: Header, frames: list[Frame], failures: list[tuple[int, int]]) -> np.ndarray:
    """Adds the span of each sub-block that fails its check to `failures`."""
    plan, size = header.schedule, 2 * header.harmonics + 1
    expected = [-(-frame.points // plan.period) * plan.channels * size * 3 for frame in frames]
    data = b"".join(f.payload if len(f.payload) == n else bytes(n) for f, n in zip(frames, expected, strict=True))
    words = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), (1, 0))).view("<i4") >> 8
    codes = subblocks.decode(words.reshape(-1, size), plan.period, plan.kept).reshape(-1, plan.channels, plan.period)
    start, points = frames[0].position, sum(frame.points for frame in frames)
    for first, stop in runs(np.isnan(codes).all(axis=2).any(axis=1)).tolist():
        failures.append((start + first * plan.period, start + min(stop * plan.period, points)))
    return header.calibrate(codes.transpose(0, 2, 1).reshape(-1, plan.channels)[:points])


def with_neighbours(frames: Iterable[Frame | None], around: dict[int, Frame]) -> Iterator[Frame | None]:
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


def from_projections(header: Header, frames: list[Frame], codec: Codec, around: dict[int, Frame]) -> np.ndarray:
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


def segments_of(data: np.ndarray, length: int) -> np.ndarray:
    """(count, channels, length). A last partial segment is filled with its last sample."""
    return (
        np.pad(data, ((0, -len(data) % length), (0, 0)), "edge").reshape(-1, length, data.shape[1]).transpose(0, 2, 1)
    )


def compress(path: Path, signal: Signal, codec: Codec) -> None:
    """Writes the capture that a board with this codec would, with codes fine enough to lose nothing."""
    channels, length = len(signal.labels), codec.length
    codec.check_fits(signal.rate, channels)
    check_segments(signal.data, name="samples")
    centre = (signal.data.min(axis=0) + signal.data.max(axis=0)) / 2
    gain = np.where(np.ptp(signal.data, axis=0) > 0, np.ptp(signal.data, axis=0), 1) / quantiser.WIDEST_SWING
    header = thinning.header_for(signal, Schedule(length, length, "uniform", 0, channels), "projection")
    calibrated = (
        replace(c, gain=g, zero=quantiser.MIDDLE - m / g)
        for c, g, m in zip(header.channels, gain.tolist(), centre.tolist(), strict=True)
    )
    writer = Writer(path, replace(header, channels=tuple(calibrated)), attachment=to_attachment(codec))
    writer.markers(signal.markers)
    size = max(_SEGMENTS_AT_ONCE // channels, 1) * length
    for start in range(0, len(signal.data), size):
        codes = segments_of(np.rint((signal.data[start : start + size] - centre) / gain), length)
        packed = quantiser.pack(quantiser.quantise(codes.reshape(-1, length), codec.matrix, codec.widths), codec.widths)
        for position, payload in zip(range(start, start + size, length), packed.reshape(len(codes), -1), strict=False):
            writer.frame(Frame(position, min(length, len(signal.data) - position), payload.tobytes()))
    writer.close(len(signal.data))
