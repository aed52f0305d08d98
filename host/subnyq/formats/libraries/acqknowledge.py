"""BIOPAC's AcqKnowledge files, through bioread."""

import zlib
from pathlib import Path

from subnyq.formats.damage import damaged, damaged_if
from subnyq.formats.libraries import aligned, of_one_rate
from subnyq.formats.options import ReadOptions
from subnyq.model.signal import Marker, Signal
from subnyq.support import limits
from subnyq.support.extras import optional

# bioread goes on past a header that it cannot read, and then fails on whatever that left unset.
_BIOREAD_ERRORS = (ValueError, TypeError, AttributeError, LookupError, ArithmeticError, EOFError, OSError, zlib.error)


def read(path: Path, options: ReadOptions) -> Signal:
    """Reads the chosen channels, which must have one rate, and the event markers."""
    bioread = optional("bioread", "acq", path)
    with path.open("rb") as raw:
        with damaged_if(path, *_BIOREAD_ERRORS):
            headers = bioread.read_headers(raw)
        if headers is None:
            raise damaged(path, "its headers cannot be read")
        limits.check(path, 1, len(headers.channels), headers.samples_per_second)
        limits.check_declared(path, sum(max(channel.point_count, 0) for channel in headers.channels))
        all_labels = [channel.name for channel in headers.channels]
        all_rates = [channel.samples_per_second for channel in headers.channels]
        chosen = of_one_rate(path, all_labels, all_rates, options)
        raw.seek(0)
        with damaged_if(path, *_BIOREAD_ERRORS):
            file = bioread.read_file(raw)
            columns = [file.channels[at].data for at in chosen]
            start = file.earliest_marker_created_at
    if any(column is None for column in columns):
        raise damaged(path, "its samples cannot be read")
    markers = []
    for event in file.event_markers or []:
        markers.append(Marker(event.sample_index / file.samples_per_second, event.text or event.type or "event"))
    labels = [all_labels[at] for at in chosen]
    units = [file.channels[at].units or "" for at in chosen]
    data = aligned(path, labels, columns, starts_s=[0.0] * len(chosen), rate=None)
    return Signal(data, all_rates[chosen[0]], labels, units, markers, start=start)
