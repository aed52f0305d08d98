"""Joins a run's blocks into long frames, so that few of the bytes are heads.

A block is what the board plans and converts at once. It stays short, so a run still stops promptly. A frame is sent
once it is full or a minute long, and before any block that is lost or has flagged conversions.
"""

from array import array

from micropython import const

from subnyq_fw import frames
from subnyq_fw.coder import Coder
from subnyq_fw.sampler import FIELDS

_FIRST_S = const(6)  # of a run's first frame, which lets the host check the sensor early
_LONGEST_S = const(60)  # which is the most that a pulled cable can cost
_MOST_POINTS = const(65535)


class Joiner:
    """Holds the open frame's fields. Each block is added, and then kept unless it turns out to be spoilt."""

    def __init__(self, coder: Coder, outbox: frames.Outbox, rate_hz: float) -> None:
        self._coder = coder
        self._outbox = outbox
        self._most_points = int(min(_FIRST_S * rate_hz, _MOST_POINTS))
        self._rate_hz = rate_hz
        self.limit(_LONGEST_S)
        self._is_pending = False  # a block has been added, and not yet kept
        self.is_full = False
        self.blocks = 0  # that have been kept in the open frame

    def limit(self, seconds: int) -> None:
        """Sets how long each frame after the first may last."""
        self._later_most_points = int(min(seconds * self._rate_hz, _MOST_POINTS))

    def load(self) -> None:
        """Makes ready for a run, from the host's upload."""
        self._full_bytes = self._coder.load()
        self._empty(0, 0, 0)

    def _empty(self, sequence: int, position: int, clock_us: int) -> None:
        """Sets the fields of a frame that has no block yet."""
        self._sequence = sequence
        self._position = position
        self._clock_us = clock_us
        self._points = 0
        self._samples = 0
        self._worst_us = 0
        self._total_us = 0

    def has_room(self, count: int) -> bool:
        """Tells whether the open frame can take a block of `count` conversions, however badly they are coded."""
        has_bytes = FIELDS + self._coder.size() + 3 * count <= frames.LONGEST_PAYLOAD
        return has_bytes and self._points + self._coder.points <= self._most_points

    def open(self, first: int, sequence: int, position: int, clock_us: int) -> None:
        """Starts a frame with the block at ring index `first`, whose fields these are."""
        self._empty(sequence, position, clock_us)
        self._coder.open(first)

    def add(self, first: int, count: int) -> None:
        """Codes a block of `count` conversions from ring index `first`."""
        self._coder.add(first, count)
        self._count = count
        self._is_pending = True

    def keep(self, points: int, lateness: array) -> None:
        """Keeps the block that was added. `lateness` has its worst and its sum."""
        self._is_pending = False
        self.blocks += 1
        self._points += points
        self._samples += self._count
        self._worst_us = max(self._worst_us, lateness[0])
        self._total_us += lateness[1]
        self.is_full = self._coder.size() >= self._full_bytes or not self.has_room(0)

    def send(self, overruns: int) -> bool:
        """Sends the blocks that were kept, if there are any. Returns False, and holds them, if the outbox is full."""
        coder = self._coder
        outbox = self._outbox
        if self._is_pending:
            coder.undo()
            self._is_pending = False
        if not self.blocks:
            return True
        if not outbox.has_room(frames.CODED, FIELDS + coder.size()):
            return False
        samples = max(self._samples, 1)
        mean_sixteenths = 16 * (self._total_us // samples) + 16 * (self._total_us % samples) // samples
        outbox.put(0, self._sequence, 2)
        outbox.put(2, self._position, 4)
        outbox.put(6, self._points, 2)
        outbox.put(8, self._clock_us, 4)
        outbox.put(12, self._worst_us, 2)
        outbox.put(14, min(mean_sixteenths, 0xFFFF), 2)
        outbox.put(16, overruns, 2)
        outbox.send(frames.CODED, FIELDS + coder.write(outbox.frame, frames.HEADER + FIELDS))
        self._most_points = self._later_most_points
        self.blocks = 0
        self.is_full = False
        return True

    def end(self, overruns: int) -> int:
        """Ends the open frame now. Returns how many blocks were lost because the outbox had no room for it."""
        lost = 0 if self.send(overruns) else self.blocks
        self.blocks = 0
        self.is_full = False
        return lost
