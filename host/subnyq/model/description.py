"""Everything that is known of a recording but its samples. Every path passes it along whole."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from subnyq.model.markers import Clipped, Dead, Flaw, Gap, Marker, Span, flaws_apart, points_under
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.limits import LATEST_OFFSET

CODEC = "codec"  # the scheme of samples that were all converted, and then compressed with loss


@dataclass(frozen=True)
class Sampling:
    """How one channel's samples were taken. The default is every point."""

    scheme: str = "uniform"
    ratio: float = 1.0  # the share of the grid that was kept, outside the gaps
    noise: float | None = None  # the standard deviation of a sample, in the channel's unit, where it is known
    recovered: bool = False  # the other points have since been filled by estimates
    offset: float = 0.0  # grid points by which each sample was taken after its own. Recovery takes it out.
    prdn: float | None = None  # the estimated error of the recovery, in percent, if it is known
    resampled: bool = False  # the samples were taken from an earlier recovery, and not from the signal
    max_error: float | None = None  # by which rounding may have moved a sample, in its unit. `noise` includes it.

    @property
    def by_codec(self) -> bool:
        return self.scheme == CODEC

    @property
    def thinned(self) -> bool:
        return self.ratio < 1

    @property
    def estimated(self) -> bool:
        """Whether the values are estimates, which lack what could not be recovered."""
        return self.recovered or self.by_codec or self.resampled

    def rounded_within(self, max_error: float) -> "Sampling":
        """Describes the same samples once they are rounded. Rounding's error is taken to be spread evenly."""
        if not max_error:
            return self
        noise = math.hypot(self.noise or 0, max_error / math.sqrt(3))
        return replace(self, noise=noise, max_error=max_error + (self.max_error or 0))

    def as_an_estimate(self) -> str:
        """Says what an `estimated` channel is, and how good, in words that can follow "this is"."""
        if self.by_codec:
            return "a codec's estimate, whose error is not known"
        if self.prdn is None:
            return "a recovery, whose error is not known"
        return f"a recovery, with an estimated PRDN of {self.prdn:.3g}%"

    @property
    def aliased(self) -> bool:
        """Whether the samples cannot tell a frequency from its alias."""
        return self.scheme == "uniform" and self.thinned and not self.recovered


def sampling_from(fields: dict[str, Any]) -> Sampling:
    """Makes a Sampling from a file's fields. Raises ValueError or TypeError if they make no sense."""
    found = Sampling(**fields)
    if not (isinstance(found.scheme, str) and 0 <= found.ratio <= 1 and 0 <= (found.noise or 0) < np.inf):
        raise ValueError("a channel's sampling makes no sense")
    if not (0 <= found.offset <= LATEST_OFFSET and 0 <= (found.prdn or 0) < np.inf):
        raise ValueError("a channel's sampling makes no sense")
    if not 0 <= (found.max_error or 0) < np.inf:
        raise ValueError("a channel's sampling makes no sense")
    return found


def noise_of(samplings: Sequence[Sampling]) -> np.ndarray | None:
    """Returns each channel's noise, if it is known and no recovery has allowed for it yet.

    It must be known for all, unless some were rounded. Then a channel whose noise is not known has 0.
    """
    if any(sampling.recovered for sampling in samplings):
        return None
    if all(sampling.noise for sampling in samplings) or any(sampling.max_error for sampling in samplings):
        return np.array([sampling.noise or 0.0 for sampling in samplings])
    return None


def offsets_of(samplings: Sequence[Sampling]) -> np.ndarray | None:
    """Returns each channel's offset in grid points, or None if all were sampled on the grid."""
    offsets = np.array([sampling.offset for sampling in samplings])
    return offsets if offsets.any() else None


def distinct(labels: Sequence[str]) -> tuple[str, ...]:
    """Makes labels distinct, by adding its position to each that repeats an earlier one."""
    names: dict[str, None] = {}
    for position, label in enumerate(labels):
        name = label
        while name in names:
            name += f" #{position}"
        names[name] = None
    return tuple(names)


@dataclass(frozen=True)
class Channel:
    """One channel's name and unit, and how it was sampled."""

    label: str
    unit: str = ""
    sampling: Sampling = Sampling()
    # The values at and beyond which a board's ADC saturates. Only an open capture knows them.
    rails: tuple[float, float] | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Description:
    """The rate, length, channels and markers of a recording. Each method that changes one returns a copy."""

    rate: float  # of the grid, in Hz
    length: int  # in grid points
    channels: tuple[Channel, ...]
    markers: tuple[Marker, ...] = ()  # in order of time, with the gaps and breaks among them
    start: datetime | None = None
    carrier: float | None = None  # the Doppler probe's frequency, in Hz
    flaws: tuple[Flaw, ...] = ()  # the dead and clipped spans that are known. `condition.examined` finds the rest.

    @cached_property
    def names(self) -> tuple[str, ...]:
        """What a gap or a flaw calls each channel."""
        return distinct(self.labels)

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
    def gaps(self) -> list[Gap]:
        """The gaps of any channel."""
        return [marker for marker in self.markers if isinstance(marker, Gap)]

    @property
    def noise(self) -> np.ndarray | None:
        """Each channel's noise, if it is known for all and no recovery has smoothed it yet."""
        return noise_of(self.samplings)

    @property
    def markers_and_flaws(self) -> list[Marker]:
        """Everything that a file stores as a marker, in order of time."""
        return sorted([*self.markers, *self.flaws])

    @cached_property
    def _positions(self) -> dict[str | None, int]:
        return {name: position for position, name in enumerate(self.names)}

    def position_of(self, span: Span) -> int | None:
        """Returns the channel that a span belongs to, or None for all. A span of an unknown channel counts for all."""
        return self._positions.get(span.channel)

    @cached_property
    def _span_tables(self) -> dict[type[Span], np.ndarray]:
        """The spans of each kind, as rows of start, stop and channel. The channel is -1 for all."""
        rows: dict[type[Span], list[tuple[int, int, int]]] = {Gap: [], Dead: [], Clipped: []}
        for span in (*self.gaps, *self.flaws):
            rows[type(span)].append((*points_under(span, self.rate), self._positions.get(span.channel, -1)))
        return {kind: np.array(own, int).reshape(-1, 3) for kind, own in rows.items()}

    def spans(self, kind: type[Span], position: int) -> np.ndarray:
        """Returns the start and stop of one channel's Gap, Dead or Clipped spans: (spans, 2). They may overlap."""
        table = self._span_tables[kind]
        owners = table[:, 2]
        return table[(owners == position) | (owners < 0), :2]

    def _within(self, kind: type[Span], start: int, stop: int) -> np.ndarray:
        """Returns whether each point is in a span of that kind: (points, channels)."""
        inside = np.zeros((stop - start, len(self.channels)), bool)
        table = self._span_tables[kind]
        overlapping = table[(table[:, 0] < stop) & (table[:, 1] > start)]
        for first, last, position in overlapping.tolist():
            columns = slice(None) if position < 0 else position
            inside[max(first - start, 0) : last - start, columns] = True
        return inside

    def in_gaps(self, start: int, stop: int) -> np.ndarray:
        """Returns whether nothing was measured, because of a gap or a dead span: (points, channels)."""
        return self._within(Gap, start, stop) | self._within(Dead, start, stop)

    def in_clipped(self, start: int, stop: int) -> np.ndarray:
        """Returns whether each point is in a span that clipped: (points, channels)."""
        return self._within(Clipped, start, stop)

    def _with_only(self, everything: Iterable[Marker]) -> "Description":
        markers, flaws = flaws_apart(everything)
        return replace(self, markers=markers, flaws=flaws)

    def with_markers(self, more: Iterable[Marker]) -> "Description":
        """Adds markers, gaps or flaws."""
        return self._with_only([*self.markers, *self.flaws, *more])

    def with_samplings(self, samplings: Iterable[Sampling]) -> "Description":
        """Replaces each channel's sampling."""
        pairs = zip(self.channels, samplings, strict=True)
        return replace(self, channels=tuple(replace(channel, sampling=sampling) for channel, sampling in pairs))

    def credible(self, prdn: np.ndarray) -> np.ndarray:
        """Returns each channel's estimated error, or NaN where its samples cannot tell it.

        Even samples hide an alias, and samples of an estimate hide that estimate's own error.
        """
        return np.where([each.aliased or each.estimated for each in self.samplings], np.nan, prdn)

    def as_recovered(self, prdn: np.ndarray | None = None) -> "Description":
        """Describes the recording's recovery. `prdn` is each channel's estimated error, kept where it is credible."""
        if prdn is None:
            prdn = np.full(len(self.channels), np.nan)
        errors = self.credible(prdn)
        samplings = []
        for before, error in zip(self.samplings, errors, strict=True):
            after = replace(before, recovered=before.thinned or before.by_codec, offset=0.0)
            if before.thinned and np.isfinite(error):
                after = replace(after, prdn=float(f"{error:.3g}"))
            samplings.append(after)
        return self.with_samplings(samplings)

    def selected(self, positions: Iterable[int]) -> "Description":
        """Describes the channels at those positions alone, with their own gaps and flaws."""
        positions = list(positions)
        chosen = replace(self, channels=tuple(self.channels[at] for at in positions))
        new_names = defaultdict(list)
        for position, name in zip(positions, chosen.names, strict=True):
            new_names[position].append(name)
        markers: list[Marker] = []
        for marker in self.markers_and_flaws:
            owner = self.position_of(marker) if isinstance(marker, Span) else None
            if isinstance(marker, Span) and owner is not None:
                markers += [marker.of(name) for name in new_names[owner]]
            else:
                markers.append(marker)
        return chosen._with_only(markers)

    def at_rate(self, rate: float) -> "Description":
        """Describes the same samples at another rate. Markers stay on their samples."""
        if rate == self.rate:
            return self
        scale = self.rate / rate
        markers = []
        for marker in self.markers_and_flaws:
            markers.append(marker._replace(time=marker.time * scale, duration=marker.duration * scale))
        return replace(self, rate=rate)._with_only(markers)

    def points_between(self, start_s: float, stop_s: float | None) -> tuple[int, int]:
        """Returns a span's first grid point and the one after its last. It ends with the recording at the latest."""
        stop_s = self.duration if stop_s is None else stop_s
        end_s = min(stop_s, self.duration)
        first = stop = 0
        if 0 <= start_s < end_s:
            first = round(start_s * self.rate)
            stop = round(end_s * self.rate)
        if first >= stop:
            raise SubnyqError(
                f"there is no sample from {start_s:g} to {stop_s:g} s; choose in 0 to {self.duration:g} s"
            )
        return first, stop

    def cropped(self, first: int, stop: int) -> "Description":
        """Describes those grid points alone. A marker that reaches into them is cut to fit."""
        begin_s = first / self.rate
        end_s = stop / self.rate
        markers = []
        for marker in self.markers_and_flaws:
            marker_end_s = marker.time + marker.duration
            is_before = marker.time < begin_s and marker_end_s <= begin_s
            if is_before or marker.time >= end_s:
                continue
            time = max(marker.time, begin_s)
            is_whole = begin_s <= marker.time and marker_end_s <= end_s
            duration = marker.duration if is_whole else min(marker_end_s, end_s) - time
            markers.append(marker._replace(time=time - begin_s, duration=duration))
        start = self.start + timedelta(seconds=begin_s) if self.start else None
        return replace(self, length=stop - first, start=start)._with_only(markers)

    def warn_if_recovered(self, use: str) -> None:
        """Warns of channels that are estimates, for a use that takes them for the truth, such as "a pilot"."""
        estimated = [channel.label for channel in self.channels if channel.sampling.estimated]
        if estimated:
            names = ", ".join(estimated[:8])
            warn(f"{names} is itself a recovery, which lacks what could not be recovered, so it misleads as {use}")

    def summary(self) -> str:
        """Returns one short line, for a repr."""
        names = [f"{c.label:.20} ({c.unit:.10})" if c.unit else f"{c.label:.20}" for c in self.channels[:4]]
        channels = ", ".join(names)
        if len(self.channels) > 4:
            channels += f" and {len(self.channels) - 4} more"
        parts = [f"{self.duration:.6g} s at {self.rate:g} Hz", channels]
        gaps = len(self.gaps)
        if len(self.markers) > gaps:
            parts.append(f"{len(self.markers) - gaps} marker(s)")
        if gaps:
            parts.append(f"{gaps} gap(s)")
        return "; ".join(parts)


def find_channels(labels: Sequence[str], wanted: Sequence[str | int]) -> list[int]:
    """Returns the positions of channels that are given by label, or by number from 0."""
    positions = []
    for name in wanted:
        matches = [at for at, label in enumerate(labels) if label == name]
        if not matches:
            matches = [at for at, label in enumerate(labels) if label.lower() == str(name).lower()]
        if not matches and str(name).isdecimal() and int(name) < len(labels):
            matches = [int(name)]
        if len(matches) != 1:
            listed = ", ".join(labels[:12])
            if len(labels) > 12:
                listed += ", ..."
            cause = "several channels are named" if matches else "there is no channel"
            raise SubnyqError(f"{cause} {name!r}; use a number from 0 to {len(labels) - 1}, or one of: {listed}")
        positions.append(matches[0])
    return positions


def local_time(start: datetime) -> datetime:
    """Returns a time as this computer's clock would show it, with no zone. One that has no zone is local already."""
    if start.tzinfo is None:
        return start
    try:
        local = start.astimezone()
    except OSError:  # Windows cannot give the offset of a date near or before 1970, so today's serves
        local = start.astimezone(datetime.now().astimezone().tzinfo)
    return local.replace(tzinfo=None)
