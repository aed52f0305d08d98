"""Writes a recording as a capture of a codec's projections."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq.capture import thinning
from subnyq.capture.layout import Frame, Header
from subnyq.capture.writer import Writer
from subnyq.codec.codec import Codec, check_segments
from subnyq.codec.segments import segments_of
from subnyq.codec.storage import to_attachment
from subnyq.model.signal import Signal, stated
from subnyq.sampling import quantiser
from subnyq.sampling.fixed import Schedule
from subnyq.support.outputs import Outputs

_SEGMENTS_AT_ONCE = 2048  # over all channels


def _header(signal: Signal, length: int, centres: np.ndarray, gains: np.ndarray) -> Header:
    """Returns the header of a capture in which a channel's value is its centre plus its gain times a signed code."""
    every_point = Schedule(period=length, kept=length, scheme="uniform", seed=0, channels=len(signal.labels))
    header = thinning.header_for(stated(signal), every_point, "projection")
    channels = []
    for channel, centre, gain in zip(header.channels, centres.tolist(), gains.tolist(), strict=True):
        channels.append(replace(channel, gain=gain, zero=quantiser.MIDDLE - centre / gain))
    return replace(header, channels=tuple(channels))


def _frames(data: np.ndarray, codec: Codec, centres: np.ndarray, gains: np.ndarray) -> Iterator[Frame]:
    """Yields a frame for each segment of `data` (samples, channels), with one channel's fields after another's."""
    length = codec.length
    batch_samples = max(_SEGMENTS_AT_ONCE // data.shape[1], 1) * length
    for start in range(0, len(data), batch_samples):
        batch = data[start : start + batch_samples]
        codes = segments_of(np.rint((batch - centres) / gains), length)
        fields = quantiser.quantise(codes.reshape(-1, length), codec.matrix, codec.widths)
        payloads = quantiser.pack(fields, codec.widths).reshape(len(codes), -1)
        for number, payload in enumerate(payloads):
            position = start + number * length
            yield Frame(position=position, points=min(length, len(data) - position), payload=payload.tobytes())


def _write(path: Path, signal: Signal, codec: Codec) -> None:
    """Writes the capture that a board with this codec would, with codes fine enough to lose nothing."""
    codec.check_fits(signal.rate, len(signal.labels))
    check_segments(signal.data, name="samples")
    lowest = signal.data.min(axis=0)
    highest = signal.data.max(axis=0)
    centres = (lowest + highest) / 2
    gains = np.where(highest > lowest, highest - lowest, 1) / quantiser.WIDEST_SWING
    header = _header(signal, codec.length, centres, gains)
    with Writer(path, header, attachment=to_attachment(codec)) as writer:
        writer.markers(signal.markers)
        for frame in _frames(signal.data, codec, centres, gains):
            writer.frame(frame)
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
