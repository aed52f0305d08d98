"""A capture's report: recovers it, then writes the page."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

from subnyq.errors import SubnyqError
from subnyq.paths import check_outputs
from subnyq.progress import Progress, ignore
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.pieces import recovered
from subnyq.signal import Signal
from subnyq.views.report import write_page
from subnyq.workflows.profiles import profile_for
from subnyq.workflows.reading import as_signal, open_capture
from subnyq.workflows.recovering import spooled


def report(
    path: str | os.PathLike[str],
    capture: str | os.PathLike[str],
    *,
    reference: Signal | str | os.PathLike[str] | None = None,
    detail: Sequence[float] = (),
    method: str = "auto",
    profile: Profile | str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    linearise: bool = True,
    progress: Progress | None = None,
) -> None:
    """Writes a self-contained HTML page, `path`, about a capture of any length.

    `reference` is the full-rate original, to measure the errors against. A long page keeps single
    samples around the times in `detail`, in seconds. The rest are as for `recover_file`.
    """
    page = Path(path)
    check_outputs(True, page, inputs=[Path(given) for given in (capture, reference) if isinstance(given, str | Path)])
    if not all(map(math.isfinite, detail)):
        raise SubnyqError("detail has a time that is not finite; give seconds from the start")
    opened, truth = (
        open_capture(Path(capture), linearise=linearise),
        None if reference is None else as_signal(reference),
    )
    length, channels = opened.reader.scan().length, len(opened.labels)
    if truth and (truth.data.shape != (length, channels) or abs(truth.rate / opened.rate - 1) > 1e-3):
        raise SubnyqError(
            f"the reference is not {length} samples of {channels} channel(s) at {opened.rate:g} Hz; "
            "give the signal that was recorded"
        )
    settings = {"method": method, "profile": profile_for(profile, opened.rate), "jobs": jobs}
    pieces = recovered(opened.grid(), noise=opened.header.noise, **settings)
    with spooled(pieces, opened, page.parent, length, progress or ignore, keep_std=True) as (data, std, estimate):
        opened.warn_of_damage()
        write_page(page, opened, method + " with a profile" * bool(profile), data, std, estimate.prdn, truth, detail)
