"""Lab Streaming Layer's recordings, through pyxdf."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from subnyq.formats import clocks, timebase
from subnyq.formats.options import ReadOptions
from subnyq.model.signal import Marker, Signal
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.extras import optional


def _field(node: Any, *names: str) -> Any:
    for name in names:
        node = (node.get(name) or [None])[0] if isinstance(node, dict) else None
    return node


def _choose(path: Path, streams: list[Any], name: str | None) -> Any:
    sampled = [s for s in streams if isinstance(s["time_series"], np.ndarray) and len(s["time_stamps"]) > 1]
    regular = [s for s in sampled if float(_field(s["info"], "nominal_srate") or 0)] or sampled
    found = [s for s in sampled if _field(s["info"], "name") == name] if name else regular
    if not sampled:
        raise SubnyqError(f"{path} is empty of samples; give a file with a stream of numbers in it")
    if len(found) != 1:
        cause = f"has no single stream {name!r}" if name else "has several streams of samples"
        names = ", ".join(str(_field(s["info"], "name")) for s in sampled)
        raise SubnyqError(f"{path} {cause}; choose with `variable`, from: {names}")
    return found[0]


def read(path: Path, options: ReadOptions) -> Signal:
    pyxdf = optional("pyxdf", "xdf", path)
    logging.getLogger("pyxdf").setLevel(logging.ERROR)  # its warnings are of pauses, which are reported here
    for header in pyxdf.resolve_streams(str(path)):
        limits.check(path, 1, int(header["channel_count"]))
    streams = pyxdf.load_xdf(str(path), dejitter_timestamps=False)[0]
    stream = _choose(path, streams, options.variable)
    stamps, nominal = stream["time_stamps"], float(_field(stream["info"], "nominal_srate") or 0)
    clock = clocks.Clock("its time stamps", stamps - stamps[0], True)
    rate, positions, data = timebase.on_grid(path, clock, np.asarray(stream["time_series"], float), options, nominal)
    if nominal and rate and abs(rate / nominal - 1) > timebase.AGREE:
        warn(f"{path} states {nominal:g} Hz, but its time stamps imply {rate:g} Hz, which is used")
        nominal = 0
    options.account.rate_from = "the stream's header" if nominal else "its time stamps"
    rate = options.rate_of(path, nominal or rate)
    lateness = stamps - positions / rate
    markers = [
        Marker(float(time - np.interp(time, stamps, lateness)), " ".join(map(str, values)))
        for other in streams
        if other is not stream and not float(_field(other["info"], "nominal_srate") or 0)
        for time, values in zip(other["time_stamps"], other["time_series"], strict=True)
    ]
    described = (_field(stream["info"], "desc", "channels") or {}).get("channel", [])
    described = described if len(described) == data.shape[1] else [None] * data.shape[1]
    labels = [_field(channel, "label") or f"ch{at}" for at, channel in enumerate(described)]
    return Signal(data, rate, labels, [_field(channel, "unit") or "" for channel in described], markers)
