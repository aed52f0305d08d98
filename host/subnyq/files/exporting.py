"""Writes a capture's kept samples as a table, in memory that does not grow with it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from subnyq.capture.file import Capture
from subnyq.capture.kept import samples_in
from subnyq.formats.descriptions import write_sidecar
from subnyq.formats.tables.strict import KEPT_SAMPLES, fingerprint
from subnyq.formats.tables.writer import write_rows
from subnyq.support.outputs import Output
from subnyq.support.paths import sidecar_of
from subnyq.support.progress import Progress


def export(table: Output, source: Path, progress: Progress, *, linearise: bool = True) -> int:
    """Writes a CSV row for each sample of the capture at `source`, and returns their number.

    The gaps, the markers and the rest of the description go in a sidecar.
    """
    capture = Capture(source, linearise=linearise)
    about = capture.about
    offsets = np.array([sampling.offset for sampling in about.samplings])  # in grid points

    def rows() -> Iterator[tuple[int, float, str, float]]:
        for points, channels, values in samples_in(capture, f"listed in {sidecar_of(table.path).name}"):
            labels = (capture.labels[channel] for channel in channels.tolist())
            times = (points + offsets[channels]) / capture.rate
            yield from zip(points.tolist(), times.tolist(), labels, values.tolist(), strict=True)
            progress(capture.reader.contents.length, about.length)

    with table.writing() as temporary:
        write_rows(temporary, ["index", "time", "channel", "value"], rows())
        # The description is taken again, since decoding finds some gaps and an adaptive rule's ratio.
        write_sidecar(table, capture.about, fingerprint=fingerprint(temporary), layout=KEPT_SAMPLES)
    return capture.kept
