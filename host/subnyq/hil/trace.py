"""One channel of a run beside its known input: which samples are wrong, and whether a prediction explains them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subnyq.hil.measurement import Run

UNEXPLAINED_SHARE = 0.1  # of the wrong samples, which a fault may leave
FEWEST_WRONG = 10  # samples from which to tell a fault of the whole channel
MOST_TESTED = 4000  # samples on which a fault's prediction is tested
_STRAY_SHARE = 0.01  # of the samples, which noise may take past the tolerance of an analog input
GROSS = 2  # times that tolerance, which noise does not reach: 18 codes or more, where four RP2040s erred by up to 15


@dataclass(frozen=True)
class Trace:
    """One channel of a run, whose input is known. Values are in the ADC's codes, and a row is a grid point."""

    run: Run
    channel: int

    @property
    def values(self) -> np.ndarray:
        """What arrived: (points,), NaN where there is no sample."""
        return self.run.grid[:, self.channel]

    @property
    def expected(self) -> np.ndarray:
        """What the ADC was fed: (points,), NaN where that is not known."""
        return self.run.expected[:, self.channel]

    @property
    def tolerance(self) -> float:
        return self.run.tolerance

    def errors_at(self, rows: np.ndarray) -> np.ndarray:
        """Returns the samples less the input, at those rows."""
        return self.values[rows] - self.expected[rows]

    @cached_property
    def rows(self) -> np.ndarray:
        """The rows that have both a sample and a known input."""
        return np.flatnonzero(~np.isnan(self.values + self.expected))

    @cached_property
    def wrong_rows(self) -> np.ndarray:
        """The rows at which the two differ by more than the tolerance."""
        return self.rows[np.abs(self.errors_at(self.rows)) > self.tolerance]

    @cached_property
    def is_faulty(self) -> bool:
        """Whether more is wrong than noise would make: too many samples, or any by too much."""
        if len(self.wrong_rows) > _STRAY_SHARE * len(self.rows):
            return True
        return bool((np.abs(self.errors_at(self.wrong_rows)) > GROSS * self.tolerance).any())

    @cached_property
    def tested_rows(self) -> np.ndarray:
        """Rows that are spread from the first wrong sample to the end, since a fault may set in during a run."""
        later = self.rows[self.rows >= self.wrong_rows[0]]
        return np.unique(later[np.linspace(0, len(later) - 1, MOST_TESTED).astype(int)])

    def input_at(self, rows: np.ndarray) -> np.ndarray:
        """Returns the input at an array of rows of any shape. It is NaN outside the run."""
        inside = (rows >= 0) & (rows < len(self.expected))
        return np.where(inside, self.expected[np.where(inside, rows, 0)], np.nan)

    def is_explained_by(self, predicted: np.ndarray, slack: float = 0) -> bool:
        """Tells whether a prediction leaves under a tenth as many samples wrong as the input itself does.

        `predicted` is (tested rows,), with NaN where it has no code. If it is (alternatives, tested rows), a sample
        may match any alternative. `slack` widens the tolerance, in codes.
        """
        wrong = np.count_nonzero(np.isin(self.tested_rows, self.wrong_rows))
        errors = np.abs(np.atleast_2d(predicted) - self.values[self.tested_rows]).min(axis=0)
        still_wrong = np.count_nonzero(errors > self.tolerance + slack)
        predicts_most = np.isnan(errors).mean() < 0.5
        return bool(wrong >= FEWEST_WRONG and still_wrong <= UNEXPLAINED_SHARE * wrong and predicts_most)
