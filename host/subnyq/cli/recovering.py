"""Recovery into a file, which `recover` and `record --recover` share."""

from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from subnyq import formats
from subnyq.capture.file import Capture
from subnyq.cli.output import printable
from subnyq.errors import SubnyqError, warn
from subnyq.formats.chunked import Chunked, Spool
from subnyq.recovery.metrics import UNTRUSTWORTHY_PRDN, ErrorEstimate
from subnyq.recovery.stream import Recovery
from subnyq.signal import Signal


def write_recovery(
    path: Path,
    pieces: Iterable[Recovery],
    about: Capture | Signal,
    std_path: Path | None = None,
    advance: Callable[[int], Any] = lambda _: None,
) -> str:
    """Writes the pieces in flat memory, with the labels and markers of `about`. Returns a summary."""
    estimate, channels = ErrorEstimate(), len(about.labels)
    with closing(Spool(channels, path.parent)) as data, closing(Spool(channels, path.parent)) as std:
        for piece in pieces:
            estimate.add(piece.data, piece.std)
            data.append(piece.data)
            if std_path:
                std.append(piece.std)
            advance(data.length)
        if isinstance(about, Capture):
            about.warn_of_damage()
            if std_path and about.header.payload == "projection":
                raise SubnyqError("a codec's capture has no error bars; leave out --std")
        for target, spool in ((path, data), (std_path, std)):
            if target:
                formats.save(
                    target, Chunked(spool.length, about.rate, about.labels, about.units, about.markers, spool.rows)
                )
    wrote = f"Wrote {path}: {data.length} points at {about.rate:g} Hz."
    if isinstance(about, Capture) and about.header.payload == "projection":
        return wrote  # a codec's error is not in the error bars
    labels = [printable(label) for label in about.labels]
    if doubtful := [labels[at] for at in np.flatnonzero(estimate.prdn > UNTRUSTWORTHY_PRDN)]:
        warn(
            f"{', '.join(doubtful)} was sampled too sparsely to trust (estimated PRDN over {UNTRUSTWORTHY_PRDN:g}%); "
            "use a higher ratio, the jittered scheme or a profile"
        )
    figures = ", ".join(f"{label} {prdn:.3g}%" for label, prdn in zip(labels, estimate.prdn, strict=True))
    return f"{wrote}\nEstimated PRDN: {figures}"
