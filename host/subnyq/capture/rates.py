"""Measures a digital sensor's rate, from pairs of its count of samples and the board's clock."""

from subnyq.sampling.fixed import WORD

# A time is late by up to a period of the sensor, or by up to a poll of it if that is less.
_LONGEST_LATENESS_S = 0.0025


class RateFit:
    """A least-squares line through each *stretch* of pairs, with one slope for all.

    A gap's length was itself worked out from the clock, so it tells nothing, and a new stretch starts after it.
    The sums are updated as in Welford's algorithm, in constant memory.
    """

    def __init__(self) -> None:
        self._count_squares = 0.0  # about each stretch's own means
        self._products = 0.0
        self.start_a_stretch()

    def start_a_stretch(self) -> None:
        self._pairs = 0
        self._clock_us = 0  # of the last pair, as the board sent it
        self._seconds = 0.0  # and with no wrap
        self._mean_count = 0.0
        self._mean_seconds = 0.0

    def add(self, count: int, clock_us: int) -> None:
        self._seconds += (clock_us - self._clock_us) % WORD / 1e6
        self._clock_us = clock_us
        self._pairs += 1
        deviation = count - self._mean_count
        self._mean_count += deviation / self._pairs
        self._mean_seconds += (self._seconds - self._mean_seconds) / self._pairs
        self._count_squares += deviation * (count - self._mean_count)
        self._products += deviation * (self._seconds - self._mean_seconds)

    def rate(self, most_error: float) -> float | None:
        """Gives the rate in Hz, or None if its standard error, as a share of it, would be over `most_error`."""
        if self._products <= 0:
            return None
        rate = self._count_squares / self._products
        deviation_s = min(1 / rate, _LONGEST_LATENESS_S) / 12**0.5  # of a uniform lateness
        return rate if deviation_s * rate / self._count_squares**0.5 <= most_error else None
