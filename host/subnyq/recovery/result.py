"""What a recovery returns."""

from dataclasses import dataclass, field

import numpy as np

from subnyq.model.description import Description
from subnyq.model.signal import Signal, signal_of
from subnyq.support.errors import SubnyqError


@dataclass(frozen=True, eq=False, repr=False)
class Recovery:
    """Recovered points, with their error bars.

    Attributes
    ----------
    data : numpy.ndarray, (points,) or (points, channels)
    std : numpy.ndarray, shaped like `data`
        The standard deviation of each point's error, in the data's unit.
    start : int
        The grid index of the first point. It is 0 except in the pieces of a stream.

    Examples
    --------
    >>> result = subnyq.recover(subnyq.read_kept("x.snq"))
    >>> low, high = result.data - 1.96 * result.std, result.data + 1.96 * result.std
    """

    data: np.ndarray
    std: np.ndarray
    start: int = 0
    _about: Description | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        if self._about is None:
            return f"<Recovery: {np.shape(self.data)} points from {self.start}>"
        return f"<Recovery: {self._about.summary()}>"

    def to_signal(self) -> Signal:
        """Gives the recovery of a `Kept` its rate, labels, units, markers, start and carrier.

        Returns
        -------
        Signal

        Examples
        --------
        >>> subnyq.recover(subnyq.read_kept("x.snq")).to_signal().rate
        10000.0
        """
        if self._about is None:
            raise SubnyqError(
                "this recovery is of bare arrays, so it has no rate; use subnyq.Signal(result.data, rate)"
            )
        return signal_of(self._about, self.data)
