"""What a board provides to pace its ADC.

`plan` is a ring of 32-bit words, one for each conversion: the cycles since the one before, less OVERHEAD, shifted left
by four, plus the ADC's input. A word of zero stops the pacer, and one always follows the last that is planned. So a
plan that runs dry cannot replay old words, and no result can overwrite one that has not been sent.

`results` is a ring of 16-bit codes, at the same indices. Bit 15 is set if the ADC flagged an error.
"""

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from subnyq_fw.dma.planner import Planner
    from subnyq_fw.schedule import Schedule
    from subnyq_fw.viper import ptr16, ptr32

MASK = const(8191)
OVERHEAD = const(7)  # cycles that the pacer adds to each delay


class Pacer:
    """Converts by a plan, with no help from the processor."""

    plan: "Any"
    results: "Any"
    inputs: list[int]  # of the ADC, for each channel
    sample_us = 0.0  # of the processor's time, with the wait for the link

    def planner(self, schedule: "Schedule", rate_millihertz: int) -> "Planner":
        """Makes the fastest planner that it has for this schedule."""
        raise NotImplementedError

    def arm(self) -> None:
        """Makes ready for each `start`, which then allocates nothing."""

    def start(self, origin_us: int) -> bool:
        """Runs the plan from its first word, whose delay counts from that time. Returns False if it is too late."""
        raise NotImplementedError

    def done(self) -> int:
        """Gives the index of the next result."""
        raise NotImplementedError

    def dry(self) -> bool:
        """Tells whether the plan has run out: the pacer has met a word of zero."""
        raise NotImplementedError

    def slipped(self) -> bool:
        """Tells whether a conversion was late or its result lost, so that results may be out of place."""
        return False

    def pack(self, first: int, count: int, frame: object, at: int) -> int:
        """Writes the results' 12-bit codes, two in three bytes. Returns whether the ADC flagged any."""
        raise NotImplementedError

    def pack_flags(self, first: int, count: int, frame: object, at: int) -> None:
        """Writes the results' error flags, eight in a byte and lowest bit first."""
        raise NotImplementedError

    def service(self, frame_us: int) -> object:
        """Does any periodic work. The run calls it often, with the duration of a frame."""

    def halt(self) -> None:
        """Stops converting, until the next `arm` and `start`."""

    def close(self) -> None:
        """Gives back what it claimed. It may be called again."""

    @micropython.viper
    def withdraw(self, index: int) -> object:
        """Ends the plan at this index."""
        ptr32(self.plan)[index] = 0

    @micropython.viper
    def tag(self, first: int, count: int) -> object:
        """Puts each result's ADC input into the three bits above its code."""
        plan = ptr32(self.plan)
        results = ptr16(self.results)
        for i in range(first, first + count):
            at = i & int(MASK)
            results[at] = results[at] | (plan[at] & 7) << 12
