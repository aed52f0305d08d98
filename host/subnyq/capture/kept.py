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

_PIECE = 1 << 16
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
        pairs = zip(self.indices, self.about.samplings, strict=True)
        return [(indices + how.offset) / self.rate for indices, how in pairs]

    def _shares(self) -> np.ndarray:
        """Of each channel's grid that was converted, outside its gaps."""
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
        for start in range(0, self.length, _PIECE):
            piece = np.full((min(_PIECE, self.length - start), len(self.indices)), np.nan)
            for c, (indices, values) in enumerate(zip(self.indices, self.values, strict=True)):
                inside = slice(*np.searchsorted(indices, [start, start + _PIECE]))
                piece[indices[inside] - start, c] = values[inside]
            yield piece


def samples_in(capture: Capture, fate_of_gaps: str) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Grid points, channels and values in the order of their conversion, a bounded piece at a time."""
    for start, grid in capture.covered():
        rows, channels = np.nonzero(~np.isnan(grid))
        yield start + rows, channels, grid[rows, channels]
    capture.warn_of_damage(fate_of_gaps)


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
    capture, count = Capture(Path(path), linearise=linearise), 0
    indices: list[list[np.ndarray]] = [[] for _ in capture.labels]
    values: list[list[np.ndarray]] = [[] for _ in capture.labels]
    plan = capture.header.schedule
    if not isinstance(plan, StoredRule):  # whose count is known only by reading
        limits.check_size(f"{path} has", capture.reader.scan().covered * plan.ratio, plan.channels, _REMEDY)
    for points, channels, numbers in samples_in(capture, "marked"):
        limits.check_size(f"{path} has", count := count + len(points), 1, _REMEDY)
        for c in range(plan.channels):
            indices[c].append(points[channels == c])
            values[c].append(numbers[channels == c])
    about = capture.about
    kept = Kept(
        indices=[np.concatenate(pieces) for pieces in indices],
        values=[np.concatenate(pieces) for pieces in values],
        length=about.length,
        rate=about.rate,
        labels=about.labels,
        units=about.units,
        markers=about.markers,
        scheme=plan.scheme,
        noise=about.noise,
        carrier=about.carrier,
        start=about.start,
    )
    # Only the capture's own description has the ADC's rails, which show clipping.
    with_flaws = examined(Streamed(lambda: about, kept.grid)).about
    return replace(kept, _about=with_flaws)
