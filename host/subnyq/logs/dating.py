"""Dates a board's uptime by the computer's clock.

A board has no calendar. Its uptime counts from each *power-up*, which has a random identity. So a moment can be dated
only if a computer read the board's clock during that same power-up.
"""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple

# Two clocks that differ by more than this have not drifted: one of the computers' was wrong, or was set.
_MOST_DRIFT = 500e-6
_MOST_JUMP_S = 2.0
_LEAST_SPAN_FOR_A_RATE_S = 3600


class Pairing(NamedTuple):
    """One moment by both clocks."""

    power_up: int
    uptime_us: int
    unix_s: float


class Calendar:
    """Dates the moments of one power-up, from those of the `pairings` that belong to it."""

    def __init__(self, power_up: int, pairings: Iterable[Pairing | None]) -> None:
        own = sorted(pairing for pairing in pairings if pairing and pairing.power_up == power_up)
        self._first = own[0] if own else None
        self._board_s = (own[-1].uptime_us - own[0].uptime_us) / 1e6 if own else 0.0  # between the outer pairings
        self._computer_s = own[-1].unix_s - own[0].unix_s if own else 0.0

    @property
    def disagreement_s(self) -> float:
        """By how much the two pairings disagree, if that is more than drift can explain, and otherwise 0."""
        difference_s = abs(self._board_s - self._computer_s)
        return difference_s if difference_s > _MOST_JUMP_S + _MOST_DRIFT * self._board_s else 0.0

    @property
    def drift_ppm(self) -> float | None:
        """How fast the board's clock ran, in parts per million, if the pairings are far enough apart to tell."""
        if self.disagreement_s or self._computer_s < _LEAST_SPAN_FOR_A_RATE_S:
            return None
        return 1e6 * (self._board_s / self._computer_s - 1)

    def date_of(self, uptime_us: int) -> datetime | None:
        """Gives a moment in this computer's time zone, or None if it is not known. Drift is taken to be steady."""
        if self._first is None or self.disagreement_s:
            return None
        elapsed_s = (uptime_us - self._first.uptime_us) / 1e6
        if 0 < elapsed_s <= self._board_s:
            elapsed_s *= self._computer_s / self._board_s
        return datetime.fromtimestamp(self._first.unix_s + elapsed_s, UTC).astimezone()
