"""An open capture: its kept samples on the grid, its gaps and its markers."""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from subnyq.capture import decoding, flagged
from subnyq.capture.flagged import FlaggedRuns
from subnyq.capture.layout import Frame, Header
from subnyq.capture.pieces import decode_in_batches, with_gaps_as_nan
from subnyq.capture.reader import Contents, Reader
from subnyq.model.description import Channel, Description
from subnyq.model.markers import BREAK, GAP, Break, Gap, Marker, flaws_apart, span_over
from subnyq.model.signal import Signal, signal_of
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.paths import check_readable

FILLED = "filled by estimates and marked"  # what a recovery does with gaps, for `Capture.warn_of_damage`


class Capture:
    """A capture as a `Recording`. Its samples are decoded a piece at a time, each time that the grid is read.

    `kept`, `gaps`, `markers` and `reader.contents` are what has been read so far, and start afresh with each reading.
    """

    def __init__(self, path: Path, *, linearise: bool = True) -> None:
        check_readable(path)
        self.reader = Reader(path)
        if self.reader.header.corrected_on_board and not linearise:
            raise SubnyqError(
                f"{path} has no uncorrected codes, since the board corrected them before it rounded them; "
                "leave out `linearise=False` here, or give it when you record"
            )
        self.header = self.reader.header if linearise else self.reader.header.uncorrected()
        self.rate = self.header.rate
        self.labels = [channel.label for channel in self.header.channels]
        self.units = [channel.unit for channel in self.header.channels]
        self.kept = 0  # samples, of all channels
        self._findings = decoding.Findings()
        self._is_live = False  # the latest reading follows the file as it is recorded
        self._was_live = False  # any reading did

    def grid(self, growing: Callable[[], bool] | None = None) -> Iterator[np.ndarray]:
        """Yields pieces of (points, channels) in their units, NaN where there is no sample.

        While `growing()` is true, it waits for more at the end of the file.
        """
        self._is_live = growing is not None
        if self._is_live:
            self._was_live = True
        return with_gaps_as_nan(self.reader, self.covered(growing))

    def covered(self, growing: Callable[[], bool] | None = None) -> Iterator[tuple[int, np.ndarray]]:
        """Yields only those pieces of the `grid` that frames cover, each as its position and (points, channels)."""
        if self.header.payload == "projection":
            raise SubnyqError(
                f"{self.reader.path} holds a codec's projections, so it has no kept samples; "
                "decode it with subnyq recover (subnyq.read in Python)"
            )
        self._findings = decoding.Findings()
        self.kept = 0
        return decode_in_batches(self.header, self.reader.frames(growing), self._decode)

    def _decode(self, header: Header, frames: list[Frame]) -> np.ndarray:
        grid = decoding.decode(header, frames, self._findings)
        self.kept += int(np.count_nonzero(~np.isnan(grid)))
        return grid

    def signal(self, pieces: Iterable[np.ndarray]) -> Signal:
        """Gathers the `pieces` of this capture's recovery into a Signal. Its size is checked before any is taken."""
        limits.check_size(f"{self.reader.path} has", self.about.length, len(self.labels), limits.STREAM_A_CAPTURE)
        data = list(pieces)
        self.warn_of_damage()
        return signal_of(self.about.as_recovered(), np.concatenate(data))

    @cached_property
    def _whole_file(self) -> tuple[Contents, FlaggedRuns]:
        """The contents of the whole file and its runs of flagged conversions, for which few frames need decoding."""
        reader = Reader(self.reader.path)
        findings = decoding.Findings()
        for frame in reader.frames():
            if frame is not None and frame.flags:
                decoding.decode(self.header, [frame], findings)
        self._refuse_if_empty(reader.contents)
        return reader.contents, findings.flagged_runs

    @property
    def about(self) -> Description:
        """The description of the whole file, or of as much as has been read of one that is still being recorded."""
        if self._is_live:
            contents = self.reader.contents
            flagged_runs = self._findings.flagged_runs
        else:
            contents, flagged_runs = self._whole_file
        values_read = self.reader.contents.covered * len(self.labels)
        samplings = self.header.samplings(spent=self.kept / values_read if values_read else None)
        about = Description(
            rate=self.rate,
            length=contents.length,
            channels=tuple(map(Channel, self.labels, self.units, samplings, self.header.rails())),
            start=self.start,
            carrier=self.header.carrier,
        )
        return about.with_markers(self._all_markers(contents, flagged_runs))

    @property
    def start(self) -> datetime | None:
        """When the recording began, by the host's clock or that of the file which was sampled, if it is known."""
        try:
            return datetime.fromisoformat(self.header.started)
        except ValueError:
            return None

    @property
    def gaps(self) -> list[tuple[int, int]]:
        """The start and stop on the grid of each span whose frames were lost, or could not be decoded."""
        return sorted(self.reader.contents.gaps + self._findings.undecodable)

    @property
    def budget_ran_out(self) -> list[tuple[float, float]]:
        """Each start and duration, in seconds, of a span in which the adaptive rule wanted more than it could spend."""
        return [(start / self.rate, (stop - start) / self.rate) for start, stop in self._findings.budget_ran_out]

    @property
    def markers(self) -> list[Marker]:
        """The user's markers, the gaps and the breaks, in order of time."""
        markers, _ = flaws_apart(self._all_markers(self.reader.contents, self._findings.flagged_runs))
        return list(markers)

    def _all_markers(self, contents: Contents, flagged_runs: FlaggedRuns) -> list[Marker]:
        """Gives the stored markers and flaws, with a marker for each gap and break, in order of time."""
        lost = contents.gaps + self._findings.undecodable
        gaps = [span_over(GAP, start, stop, self.rate) for start, stop in lost]
        gaps += flagged_runs.gaps(self.header)
        breaks = [Break(position / self.rate, BREAK) for position in contents.breaks]
        return sorted([*contents.markers, *gaps, *breaks])

    def _refuse_if_empty(self, contents: Contents) -> None:
        """Raises SubnyqError, with the cause, if no frame could be read."""
        path = self.reader.path
        if contents.timing.frames:
            return
        if contents.damaged_bytes:
            raise SubnyqError(f"{path} is damaged, and none of its samples can be read; use another copy of it")
        if contents.flagged:
            raise SubnyqError(f"{path} has no samples: {flagged.message(contents.flagged)}")
        raise SubnyqError(f"{path} is empty of samples; record it again")

    def warn_of_damage(self, fate: str = FILLED) -> None:
        """Warns of the damage, flagged conversions and gaps that reading met. `fate` says what became of the gaps."""
        contents = self.reader.contents
        path = self.reader.path
        self._refuse_if_empty(contents)
        intact = f"its {contents.timing.frames} intact frames were read"
        if contents.damaged_bytes:
            warn(f"{path} has {contents.damaged_bytes} damaged bytes; {intact}")
        if contents.repaired_bytes:
            warn(f"{path} has {contents.repaired_bytes} damaged byte(s) that were repaired in reading; check its disk")
        if not contents.ended:
            cause = "was cut short, or its end is damaged" if contents.damaged_bytes else "was cut short"
            warn(f"{path} {cause}; {intact}")
        if contents.flagged and not self._was_live:  # or the recorder has said so
            warn(flagged.message(contents.flagged))
        durations = [(stop - start) / self.rate for start, stop in self.gaps]
        durations += [gap.duration for gap in self._findings.flagged_runs.gaps(self.header)]
        if (
            fate == FILLED
        ):  # the gaps of a file that was sampled are no damage, so they count only where they are filled
            durations += [marker.duration for marker in contents.markers if isinstance(marker, Gap)]
        if durations:
            warn(f"{path} has {len(durations)} gap(s), {sum(durations):.3g} s in all, {fate}")
