"""The recovered signal and its markers as Lab Streaming Layer streams."""

import time
from collections.abc import Iterable

import numpy as np

from subnyq.capture.file import Capture
from subnyq.capture.records import Header
from subnyq.errors import SubnyqError
from subnyq.recovery.stream import Recovery
from subnyq.signal import Marker

_FLUSH_S = 0.5


class Outlets:
    """Named `subnyq` and `subnyq markers`. Only the first grid point is dated by this computer's clock."""

    def __init__(self, header: Header, source_id: str) -> None:
        try:
            import pylsl
        except (ImportError, RuntimeError) as error:
            raise SubnyqError('--lsl needs pylsl and its library; install them with pip install ".[lsl]"') from error
        info = pylsl.StreamInfo("subnyq", "Signal", len(header.channels), header.rate, "double64", source_id)
        info.set_channel_labels([channel.label for channel in header.channels])
        info.set_channel_units([channel.unit for channel in header.channels])
        self._samples = pylsl.StreamOutlet(info)
        self._markers = pylsl.StreamOutlet(
            pylsl.StreamInfo("subnyq markers", "Markers", 1, 0, "string", f"{source_id} markers")
        )
        self._clock = pylsl.local_clock

    def follow(self, capture: Capture, pieces: Iterable[Recovery]) -> None:
        origin, sent = self._clock(), set[Marker]()
        for piece in pieces:
            stamps = origin + (piece.start + np.arange(len(piece.data))) / capture.rate
            self._samples.push_chunk(piece.data, stamps.tolist())
            reached = (piece.start + len(piece.data)) / capture.rate
            for marker in sorted({m for m in capture.markers if m.time <= reached} - sent):
                self._markers.push_sample(
                    [marker.text + f" [{marker.duration:.9g} s]" * bool(marker.duration)], origin + marker.time
                )
                sent.add(marker)
        time.sleep(_FLUSH_S)  # an outlet that closes takes its unsent samples with it
