"""Lab Streaming Layer's recordings, through pyxdf."""

import logging
import struct
import zlib
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from subnyq.formats import clocks, timebase
from subnyq.formats.damage import damaged, damaged_if
from subnyq.formats.options import ReadOptions
from subnyq.model.signal import Marker, Signal
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.extras import optional

# pyxdf uses a header's fields unchecked, and an .xdfz file is gzip.
_PYXDF_ERRORS = (
    ValueError,
    TypeError,
    LookupError,
    ArithmeticError,
    RuntimeError,
    EOFError,
    OSError,
    ParseError,
    struct.error,
    zlib.error,
)

Stream = dict[str, Any]


def _element(node: Any, *names: str) -> Any:
    """Follows a path through pyxdf's form of an XML tree, by the first child of each name. None if it leads nowhere."""
    for name in names:
        if not isinstance(node, dict) or not node.get(name):
            return None
        node = node[name][0]
    return node


def _name(stream: Stream) -> str:
    return str(_element(stream["info"], "name"))


def _nominal_rate(stream: Stream) -> float:
    """Returns the rate that a stream states, in Hz, which is 0 for a stream of events."""
    return float(_element(stream["info"], "nominal_srate") or 0)


def _load_streams(path: Path) -> list[Stream]:
    """Loads every stream, with its time stamps as they were recorded."""
    pyxdf = optional("pyxdf", "xdf", path)
    logging.getLogger("pyxdf").setLevel(logging.ERROR)  # its warnings are of pauses, which are reported here
    with damaged_if(path, *_PYXDF_ERRORS):
        headers = pyxdf.resolve_streams(str(path))
    for header in headers:
        limits.check(path, 1, header["channel_count"])
    with damaged_if(path, *_PYXDF_ERRORS):
        streams, _ = pyxdf.load_xdf(str(path), dejitter_timestamps=False)
    return streams


def _has_samples(stream: Stream) -> bool:
    return isinstance(stream["time_series"], np.ndarray) and len(stream["time_stamps"]) > 1


def _chosen_stream(path: Path, streams: list[Stream], name: str | None) -> Stream:
    """Returns the stream of that name, or else the only stream of numbers, preferring those that state a rate."""
    sampled = [stream for stream in streams if _has_samples(stream)]
    if not sampled:
        raise SubnyqError(f"{path} is empty of samples; give a file with a stream of numbers in it")
    if name:
        found = [stream for stream in sampled if _name(stream) == name]
    else:
        found = [stream for stream in sampled if _nominal_rate(stream)] or sampled
    if len(found) != 1:
        cause = f"has no single stream {name!r}" if name else "has several streams of samples"
        raise SubnyqError(f"{path} {cause}; choose with `variable`, from: {', '.join(map(_name, sampled))}")
    return found[0]


def _markers(event_streams: list[Stream], stamps: np.ndarray, sample_times: np.ndarray) -> list[Marker]:
    """Returns the events, moved from the clock of the samples' `stamps` to that of their `sample_times` on the grid."""
    clock_offsets = stamps - sample_times
    markers = []
    for stream in event_streams:
        for stamp, values in zip(stream["time_stamps"], stream["time_series"], strict=True):
            time = stamp - np.interp(stamp, stamps, clock_offsets)
            markers.append(Marker(float(time), " ".join(map(str, values))))
    return markers


def _channel_elements(stream: Stream, count: int) -> list[Any]:
    """Returns the XML element that describes each channel, or None for each if the header does not describe them."""
    channels = _element(stream["info"], "desc", "channels")
    elements = channels.get("channel", []) if isinstance(channels, dict) else []
    return elements if len(elements) == count else [None] * count


def read(path: Path, options: ReadOptions) -> Signal:
    """Reads one stream of samples. The streams of events become its markers."""
    streams = _load_streams(path)
    stream = _chosen_stream(path, streams, options.variable)
    stamps = stream["time_stamps"]
    if not np.isfinite(stamps).all():
        raise damaged(path, "a time stamp is no number")
    nominal_rate = _nominal_rate(stream)
    clock = clocks.Clock("its time stamps", stamps - stamps[0], by_host=True)
    samples = np.asarray(stream["time_series"], float)
    measured_rate, positions, data = timebase.on_grid(path, clock, samples, options, nominal_rate)
    if nominal_rate and measured_rate and abs(measured_rate / nominal_rate - 1) > timebase.AGREE:
        warn(f"{path} states {nominal_rate:g} Hz, but its time stamps imply {measured_rate:g} Hz, which is used")
        nominal_rate = 0
    options.account.rate_from = "the stream's header" if nominal_rate else "its time stamps"
    rate = options.rate_of(path, nominal_rate or measured_rate)

    event_streams = [other for other in streams if other is not stream and not _nominal_rate(other)]
    markers = _markers(event_streams, stamps, positions / rate)
    channels = _channel_elements(stream, data.shape[1])
    labels = [_element(channel, "label") or f"ch{at}" for at, channel in enumerate(channels)]
    units = [_element(channel, "unit") or "" for channel in channels]
    return Signal(data, rate, labels, units, markers)
