"""BIOPAC's AcqKnowledge files, through bioread."""

from pathlib import Path

from subnyq.formats.libraries import aligned, of_one_rate
from subnyq.formats.options import ReadOptions
from subnyq.model.signal import Marker, Signal
from subnyq.support import limits
from subnyq.support.extras import optional


def read(path: Path, options: ReadOptions) -> Signal:
    bioread = optional("bioread", "acq", path)
    with path.open("rb") as raw:
        if (headers := bioread.read_headers(raw)) is None:
            raise ValueError("its headers cannot be read")
        limits.check(path, 1, len(headers.channels))
        limits.check_declared(path, sum(max(channel.point_count, 0) for channel in headers.channels))
        labels = [channel.name for channel in headers.channels]
        chosen = of_one_rate(path, labels, [channel.samples_per_second for channel in headers.channels], options)
        raw.seek(0)
        file = bioread.read_file(raw)
    channels = [file.channels[at] for at in chosen]
    markers = [
        Marker(event.sample_index / file.samples_per_second, event.text or event.type or "event")
        for event in file.event_markers or []
    ]
    labels, units = [channel.name for channel in channels], [channel.units or "" for channel in channels]
    data = aligned(path, labels, [channel.data for channel in channels], [0.0] * len(channels), None)
    return Signal(data, channels[0].samples_per_second, labels, units, markers, start=file.earliest_marker_created_at)
