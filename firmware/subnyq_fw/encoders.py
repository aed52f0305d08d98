"""Turns a frame's conversions into its payload. This encoder sends the codes as they are, and the others extend it."""

from array import array

import micropython

from subnyq_fw.boards.base import RING_MASK
from subnyq_fw.frames import DATA
from subnyq_fw.schedule import Schedule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.planner import Planner
    from subnyq_fw.viper import ptr8, ptr32


class Encoder:
    """Packs 12-bit samples, two in three bytes, in the order of their conversion."""

    kind = DATA  # of the frame that was last encoded
    table = bytearray()  # which the host uploads
    table_starts: "list[int] | tuple[()]" = ()  # the halfword in it at which each channel's levels begin, if it has any
    bytes_a_sample = 1.5
    cost_us = 0.0  # of a sample on an RP2040, beyond plain packing

    def __init__(self, ring: array, schedule: Schedule, channels: int, rate_hz: float) -> None:
        self.ring = ring
        self.channels = channels
        density = channels * schedule.kept / schedule.period  # samples for each grid point
        # At least 256 samples and 20 ms keep the framing small. But a frame has at most 900 samples and half a second.
        points = max(256 / density, rate_hz / 50)
        self.size_frames(schedule, channels, min(points, 900 / density, rate_hz / 2, 32768))

    def size_frames(self, schedule: Schedule, channels: int, points: float) -> None:
        """Sets the grid points in a frame, and the most samples that it can have."""
        self.points = max(int(points), 1)
        periods = self.points // schedule.period + 2
        self.most_samples = channels * min(self.points, periods * schedule.kept)

    def planner(self, schedule: Schedule, rate_millihertz: int) -> "Planner":
        """Makes the planner for a fixed schedule, on the alarm or the generic back end."""
        from subnyq_fw.planner import Planner

        return Planner(schedule, self.ring, rate_millihertz)

    def most_bytes(self) -> int:
        """Gives the most that `encode` can write."""
        return int(self.most_samples * self.bytes_a_sample) + 2

    @micropython.viper
    def encode(self, first: int, count: int, frame: object, start: int) -> int:
        """Encodes `count` conversions from ring index `first` into the frame from `start`. Returns how many bytes."""
        ring = ptr32(self.ring)
        out = ptr8(frame)
        wrap = int(RING_MASK)
        at = start
        for i in range(count):
            value = ring[(first + i) & wrap] & 0xFFF
            if i & 1:
                out[at - 1] = out[at - 1] | ((value << 4) & 0xF0)
                out[at] = value >> 4
                at += 1
            else:
                out[at] = value & 0xFF
                out[at + 1] = value >> 8
                at += 2
        return at - start
