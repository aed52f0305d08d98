"""Everything that is known of a recording but its samples. Every path passes it along whole."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from subnyq.errors import SubnyqError, warn
from subnyq.limits import LATEST_OFFSET
from subnyq.markers import Gap, Marker, points_under

CODEC = "codec"  # the scheme of samples that were all converted, and then compressed with loss


@dataclass(frozen=True)
class Sampling:
    """How one channel's samples were taken. The default is every point."""

    scheme: str = "uniform"
    ratio: float = 1.0  # the share of the grid that was kept, outside the gaps
    noise: float | None = None  # the standard deviation of a sample, in the channel's unit, if the ADC is known
    recovered: bool = False  # the other points have since been filled by estimates
    offset: float = 0.0  # grid points by which each sample was taken after its own. Recovery takes it out.

    @property
    def by_codec(self) -> bool:
        return self.scheme == CODEC

    @property
    def thinned(self) -> bool:
        return self.ratio < 1

    @property
    def aliased(self) -> bool:
        """Whether the samples cannot tell a frequency from its alias."""
        return self.scheme == "uniform" and self.thinned and not self.recovered


def sampling_from(fields: dict[str, Any]) -> Sampling:
    """From a file. Raises ValueError or TypeError if they make no sense."""
    found = Sampling(**fields)
    if not (isinstance(found.scheme, str) and 0 <= found.ratio <= 1 and 0 <= (found.noise or 0) < np.inf):
        raise ValueError("a channel's sampling makes no sense")
    if not 0 <= found.offset <= LATEST_OFFSET:
        raise ValueError("a channel's sampling makes no sense")
    return found


def allowances_for(samplings: Sequence[Sampling]) -> dict[str, Any]:
    """The settings of a recovery. The noise counts if it is known for all, and no recovery has smoothed it yet."""
    known = [each.noise for each in samplings if each.noise and not each.recovered]
    offsets = np.array([each.offset for each in samplings])
    return {
        "noise": np.array(known) if len(known) == len(samplings) else None,
        "offsets": offsets if offsets.any() else None,
    }


@dataclass(frozen=True)
class Channel:
    label: str
    unit: str = ""
    sampling: Sampling = Sampling()


@dataclass(frozen=True)
class Description:
    rate: float  # of the grid, in Hz
    length: int  # in grid points
    channels: tuple[Channel, ...]
    markers: tuple[Marker, ...] = ()  # in order of time, with the gaps and breaks among them
    start: datetime | None = None
    carrier: float | None = None  # the Doppler probe's frequency, in Hz

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(channel.label for channel in self.channels)

    @property
    def units(self) -> tuple[str, ...]:
        return tuple(channel.unit for channel in self.channels)

    @property
    def samplings(self) -> tuple[Sampling, ...]:
        return tuple(channel.sampling for channel in self.channels)

    @property
    def duration(self) -> float:
        return self.length / self.rate

    @property
    def gaps(self) -> list[Marker]:
        return [marker for marker in self.markers if isinstance(marker, Gap)]

    @property
    def noise(self) -> np.ndarray | None:
        """Of each channel's samples, if it is known for all and no recovery has smoothed it yet."""
        return self.allowances["noise"]

    @property
    def allowances(self) -> dict[str, Any]:
        return allowances_for(self.samplings)

    @cached_property
    def _gap_spans(self) -> np.ndarray:
        return np.reshape([points_under(gap, self.rate) for gap in self.gaps], (-1, 2))

    def in_gaps(self, start: int, stop: int) -> np.ndarray:
        """For each of these grid points, whether it was lost."""
        lost, spans = np.zeros(stop - start, bool), self._gap_spans
        for first, last in spans[(spans[:, 0] < stop) & (spans[:, 1] > start)].tolist():
            lost[max(first - start, 0) : last - start] = True
        return lost

    def with_markers(self, more: Iterable[Marker]) -> "Description":
        return replace(self, markers=tuple(sorted([*self.markers, *more])))

    def with_samplings(self, samplings: Iterable[Sampling]) -> "Description":
        pairs = zip(self.channels, samplings, strict=True)
        return replace(self, channels=tuple(replace(channel, sampling=sampling) for channel, sampling in pairs))

    def as_recovered(self) -> "Description":
        return self.with_samplings(
            replace(each, recovered=each.thinned or each.by_codec, offset=0.0) for each in self.samplings
        )

    def selected(self, positions: Iterable[int]) -> "Description":
        return replace(self, channels=tuple(self.channels[at] for at in positions))

    def at_rate(self, rate: float) -> "Description":
        """The same samples, said to be at another rate. Markers stay on their samples."""
        stretch = self.rate / rate
        markers = (m._replace(time=m.time * stretch, duration=m.duration * stretch) for m in self.markers)
        return replace(self, rate=rate, markers=tuple(markers))

    def points_between(self, start_s: float, stop_s: float | None) -> tuple[int, int]:
        """The first, and the one after the last. The span ends with the recording at the latest."""
        stop_s = self.duration if stop_s is None else stop_s
        first = stop = 0
        if 0 <= start_s < min(stop_s, self.duration):
            first, stop = round(start_s * self.rate), round(min(stop_s, self.duration) * self.rate)
        if first >= stop:
            raise SubnyqError(
                f"there is no sample from {start_s:g} to {stop_s:g} s; choose in 0 to {self.duration:g} s"
            )
        return first, stop

    def cropped(self, first: int, stop: int) -> "Description":
        """Of those grid points alone. A marker that reaches into them is cut to fit."""
        begin, end, markers = first / self.rate, stop / self.rate, []
        for marker in self.markers:
            ends = marker.time + marker.duration
            if marker.time < end and (marker.time >= begin or ends > begin):
                time = max(marker.time, begin)
                duration = marker.duration if begin <= marker.time and ends <= end else min(ends, end) - time
                markers.append(marker._replace(time=time - begin, duration=duration))
        start = self.start and self.start + timedelta(seconds=begin)
        return replace(self, length=stop - first, markers=tuple(markers), start=start)

    def warn_if_recovered(self, use: str) -> None:
        """For a use that takes the recording for the truth."""
        if names := ", ".join([channel.label for channel in self.channels if channel.sampling.recovered][:8]):
            warn(f"{names} is itself a recovery, which lacks what could not be recovered, so it misleads as {use}")

    def summary(self) -> str:
        """For a repr."""
        names = [f"{c.label:.20} ({c.unit:.10})" if c.unit else f"{c.label:.20}" for c in self.channels[:4]]
        channels = ", ".join(names) + f" and {len(self.channels) - 4} more" * (len(self.channels) > 4)
        gaps = len(self.gaps)
        counts = [f"{n} {what}(s)" for n, what in ((len(self.markers) - gaps, "marker"), (gaps, "gap")) if n]
        return "; ".join([f"{self.duration:.6g} s at {self.rate:g} Hz", channels, *counts])


def find_channels(labels: Sequence[str], wanted: Sequence[str | int]) -> list[int]:
    """Positions of channels given by label, or by number from 0."""
    positions = []
    for name in wanted:
        matches = [at for at, label in enumerate(labels) if label == name]
        matches = matches or [at for at, label in enumerate(labels) if label.lower() == str(name).lower()]
        if not matches and str(name).isdecimal() and int(name) < len(labels):
            matches = [int(name)]
        if len(matches) != 1:
            listed = ", ".join(labels[:12]) + (", ..." if len(labels) > 12 else "")
            cause = "several channels are named" if matches else "there is no channel"
            raise SubnyqError(f"{cause} {name!r}; use a number from 0 to {len(labels) - 1}, or one of: {listed}")
        positions.append(matches[0])
    return positions
