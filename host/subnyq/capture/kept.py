"""The samples that a board converted, with their times and no recovery."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from subnyq.capture.file import Capture
from subnyq.condition import examined
from subnyq.model.description import Channel, Description, Sampling
from subnyq.model.markers import Gap, Marker, checked
from subnyq.model.recording import Streamed
from subnyq.sampling.plans import StoredRule
from subnyq.support import limits

_PIECE_POINTS = 1 << 16
_REMEDY = "stream its samples into a table with subnyq export"


@dataclass(frozen=True, eq=False, repr=False)
class Kept:
    """The samples that a board converted, as `read_kept` returns them.

    Attributes
    ----------
    indices, values : list of numpy.ndarray
        For each channel, the grid points that were converted, and the samples there in its unit.
    length : int
        The points in the grid.
    rate : float
        Of the grid, in Hz.
    labels, units, markers, carrier, start
        As in a `Signal`. A marker named "gap" lies over each span that was lost.
    scheme : str
        uniform, jittered, random or adaptive.
    noise : numpy.ndarray, (channels,), or None
        The standard deviation of each channel's samples, where the ADC is known.

    Examples
    --------
    >>> kept = subnyq.read_kept("x.snq")
    >>> kept.values[0].shape == kept.times[0].shape
    True
    """

    indices: list[np.ndarray]
    values: list[np.ndarray]
    length: int
    rate: float
    labels: tuple[str, ...]
    units: tuple[str, ...]
    markers: tuple[Marker, ...] = ()
    scheme: str = "jittered"
    noise: np.ndarray | None = None
    carrier: float | None = None
    start: datetime | None = None
    # Its capture's description. The fields above override it, so it adds how each channel was sampled and its flaws.
    _about: Description | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        return f"<Kept: {self.ratio:.1%} {self.scheme}; {self.about.summary()}>"

    @cached_property
    def times(self) -> list[np.ndarray]:
        """For each channel, the samples' seconds from the grid's first point, with the channel's own offset."""
        channels = zip(self.indices, self.about.samplings, strict=True)
        return [(indices + sampling.offset) / self.rate for indices, sampling in channels]

    def _shares(self) -> np.ndarray:
        """Gives the share of each channel's grid that was converted, outside its gaps: (channels,)."""
        plain = Description(self.rate, self.length, tuple(map(Channel, self.labels)), self.markers)
        shares = []
        for position, indices in enumerate(self.indices):
            lost = np.diff(plain.spans(Gap, position)).sum()
            shares.append(len(indices) / max(self.length - lost, 1))
        return np.minimum(shares, 1.0)

    @property
    def ratio(self) -> float:
        """The share of the grid that was converted, outside the gaps."""
        return float(self._shares().mean())

    @property
    def about(self) -> Description:
        """Everything that is known of the recording but its samples."""
        return Description(
            rate=self.rate,
            length=self.length,
            channels=tuple(map(Channel, self.labels, self.units, self._samplings())),
            markers=tuple(sorted(map(checked, self.markers))),
            start=self.start,
            carrier=self.carrier,
            flaws=self._about.flaws if self._about else (),
        )

    def _samplings(self) -> list[Sampling]:
        """Returns how each channel was sampled: as its capture says, or else as its indices show."""
        count = len(self.indices)
        if self._about and len(self._about.channels) == count:
            samplings = list(self._about.samplings)
        else:
            samplings = [Sampling(self.scheme, share) for share in self._shares()]
        noises = [None] * count if self.noise is None else np.broadcast_to(self.noise, count).tolist()
        for position, noise in enumerate(noises):
            if not samplings[position].recovered:
                samplings[position] = replace(samplings[position], noise=noise)
        return samplings

    def grid(self) -> Iterator[np.ndarray]:
        """Yields the grid in pieces of (points, channels), NaN where there is no sample."""
        for start in range(0, self.length, _PIECE_POINTS):
            stop = min(start + _PIECE_POINTS, self.length)
            piece = np.full((stop - start, len(self.indices)), np.nan)
            for channel, (indices, values) in enumerate(zip(self.indices, self.values, strict=True)):
                first, last = np.searchsorted(indices, [start, start + _PIECE_POINTS])
                piece[indices[first:last] - start, channel] = values[first:last]
            yield piece


def samples_in(capture: Capture, fate_of_gaps: str) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yields the samples in the order of their conversion, a piece at a time, and then warns of any damage.

    A piece is three arrays of (samples,): the grid points, the channels and the values.
    """
    for start, grid in capture.covered():
        rows, channels = np.nonzero(~np.isnan(grid))
        yield start + rows, channels, grid[rows, channels]
    capture.warn_of_damage(fate_of_gaps)


def _read_by_channel(capture: Capture, subject: str) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Gives each channel's grid points and its values. `subject` starts the message if they are too many to hold."""
    plan = capture.header.schedule
    if not isinstance(plan, StoredRule):  # whose count is known only by decoding
        limits.check_size(subject, capture.reader.scan().covered * plan.ratio, plan.channels, _REMEDY)
    index_pieces: list[list[np.ndarray]] = [[] for _ in capture.labels]
    value_pieces: list[list[np.ndarray]] = [[] for _ in capture.labels]
    count = 0
    for start, grid in capture.covered():
        for channel, column in enumerate(grid.T):
            rows = np.flatnonzero(~np.isnan(column))
            count += len(rows)
            limits.check_size(subject, count, 1, _REMEDY)
            index_pieces[channel].append(start + rows)
            value_pieces[channel].append(column[rows])
    capture.warn_of_damage("marked")
    return [np.concatenate(pieces) for pieces in index_pieces], [np.concatenate(pieces) for pieces in value_pieces]


def read_kept(path: str | os.PathLike[str], *, linearise: bool = True) -> Kept:
    """Reads the samples that a capture holds, with no recovery.

    Parameters
    ----------
    path : path
        A capture. A codec's capture has no kept samples, and is refused.
    linearise : bool
        Whether to correct the codes of an RP2040's ADC.

    Returns
    -------
    Kept

    Examples
    --------
    >>> subnyq.read_kept("x.snq").scheme
    'adaptive'
    """
    capture = Capture(Path(path), linearise=linearise)
    indices, values = _read_by_channel(capture, f"{path} has")
    about = capture.about
    kept = Kept(
        indices=indices,
        values=values,
        length=about.length,
        rate=about.rate,
        labels=about.labels,
        units=about.units,
        markers=about.markers,
        scheme=capture.header.schedule.scheme,
        noise=about.noise,
        carrier=about.carrier,
        start=about.start,
    )
    # Only the capture's own description has the ADC's rails, which show clipping.
    with_flaws = examined(Streamed(lambda: about, kept.grid)).about
    return replace(kept, _about=with_flaws)
