"""Searches one recording for events, from its samples to the finished `Event`s."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from subnyq import condition
from subnyq.detection.detector import Detection, DetectorOptions, detect, spans_to_recover
from subnyq.detection.event import Event
from subnyq.detection.event_assembly import assemble_events
from subnyq.detection.outline import STEPS
from subnyq.detection.partial_recovery import PartlyRecovered, partly_recovered
from subnyq.detection.sample_cache import cached
from subnyq.model.description import Description
from subnyq.model.recording import Recording, Streamed, reporting_progress
from subnyq.recovery.options import RecoveryOptions
from subnyq.support.progress import Progress, in_stages

# The shares of the time that a long log takes to examine, to search for candidates, to recover them, to detect the
# events, and to measure their features.
_STAGES = (3, 2, 3, 3, 2)


class Search(NamedTuple):
    """A recording's events, and what is needed to draw them."""

    about: Description  # with its dead and clipped spans
    events: list[Event]
    detection: Detection


@contextmanager
def searched(
    recording: Recording, options: DetectorOptions, progress: Progress, folder: Path | None = None, steps: int = STEPS
) -> Iterator[tuple[Search, PartlyRecovered]]:
    """Yields the result, and the recovery of the events, which is in temporary files in `folder` until the block ends.

    The result's outline has at most so many `steps`.
    """
    options.check(recording.about)
    length = recording.about.length
    examining, sifting, recovering, detecting, measuring = in_stages(progress, length, *_STAGES)
    with ExitStack() as stack:
        recording = stack.enter_context(cached(recording, folder))
        about = condition.examined(reporting_progress(recording, examining)).about
        examined = Streamed(lambda: about, recording.grid)
        spans = spans_to_recover(reporting_progress(examined, sifting), options)
        source = stack.enter_context(partly_recovered(examined, spans, RecoveryOptions(), recovering, folder))
        detection = detect(source, options, detecting, steps)
        events = assemble_events(source, detection.events, options.hop_size(about.rate), options.given, measuring)
        measuring(1, 1)
        yield Search(about, events, detection), source
