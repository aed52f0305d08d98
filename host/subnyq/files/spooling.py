"""A recovery that is held in temporary files, so that memory does not grow with the recording's length."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from subnyq.files.off_grid import OffGrid
from subnyq.formats.spool import Spool
from subnyq.model.recording import Recording
from subnyq.recovery.metrics import NOTHING_RECOVERED, UNTRUSTWORTHY_PRDN, ErrorEstimate
from subnyq.recovery.result import Recovery
from subnyq.support.progress import Progress


class Spooled(NamedTuple):
    """A finished recovery, and the estimates of its error."""

    data: Spool
    std: Spool  # empty unless it was asked for
    estimate: ErrorEstimate  # over every point
    between_gaps: ErrorEstimate  # over the points outside the gaps

    def add(self, piece: Recovery, is_outside_gaps: np.ndarray) -> None:
        """Appends a piece's values, and counts its errors. The mask is (points, channels)."""
        is_known = ~np.isnan(piece.data)
        self.estimate.add(piece.data, piece.std, is_known)
        self.between_gaps.add(piece.data, piece.std, is_known & is_outside_gaps)
        self.data.append(piece.data)


@contextmanager
def spooled(
    pieces: Iterable[Recovery], samples: Recording | OffGrid, folder: Path, progress: Progress, *, keep_std: bool
) -> Iterator[Spooled]:
    """Stores `pieces`, the recovery of `samples`, in temporary files in `folder` that last as long as the block."""
    about = samples.about
    channels = len(about.channels)
    with closing(Spool(channels, folder)) as data, closing(Spool(channels, folder)) as std:
        result = Spooled(data, std, estimate=ErrorEstimate(about.noise), between_gaps=ErrorEstimate(about.noise))
        for piece in pieces:
            about = samples.about  # a capture's gaps become known as it is read
            result.add(piece, ~about.in_gaps(data.length, data.length + len(piece.data)))
            if keep_std:
                std.append(piece.std)
            progress(data.length, about.length)
        yield result


def trust_warnings(labels: Sequence[str], result: Spooled, positions: list[int]) -> Iterator[str]:
    """Yields a sentence for each reason to distrust the channels at `positions`, whose labels are `labels`."""
    is_unrecovered = result.between_gaps.unexplained > NOTHING_RECOVERED
    is_too_sparse = result.between_gaps.prdn > UNTRUSTWORTHY_PRDN
    is_poor_overall = result.estimate.prdn > UNTRUSTWORTHY_PRDN

    def labels_where(condition: np.ndarray) -> str:
        of_each_channel = np.broadcast_to(condition, is_poor_overall.shape)
        return ", ".join(compress(labels, of_each_channel[positions]))

    unrecovered = labels_where(is_unrecovered)
    if unrecovered:
        yield (
            f"almost nothing between the samples of {unrecovered} could be recovered, so the estimate there is about "
            "the mean; use a higher ratio, or subnyq spectrum, which needs no waveform"
        )
    is_noisy = is_too_sparse & result.between_gaps.is_mostly_noise
    noisy = labels_where(is_noisy & ~is_unrecovered)
    if noisy:
        yield (
            f"{noisy} is too faint beside its samples' rounding or noise to trust (estimated PRDN over "
            f"{UNTRUSTWORTHY_PRDN:g}%); raise the sensor's gain, or lower any `max_error`"
        )
    too_sparse = labels_where(is_too_sparse & ~is_noisy & ~is_unrecovered)
    if too_sparse:
        yield (
            f"{too_sparse} was sampled too sparsely to trust (estimated PRDN over {UNTRUSTWORTHY_PRDN:g}%); "
            "use a higher ratio or a profile, or see what subnyq evaluate advises"
        )
    poor_in_gaps = labels_where(is_poor_overall & ~is_too_sparse & ~is_unrecovered)
    if poor_in_gaps:
        yield f"most of the error of {poor_in_gaps} lies in its gaps, where nothing was measured; leave those spans out"
