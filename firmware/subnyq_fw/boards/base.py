"""What every board provides.

The sampler writes conversions to `ring` and advances `cursors[PLANNED]`. An entry is its due time,
in wrapping microseconds, shifted left by two, plus its channel. The board converts each when it is
due, overwrites it with lateness << 16 | channel << 12 | 12-bit value, and advances `cursors[DONE]`. It sets
bit 15 if the ADC flagged the value as an error. Each side owns one cursor, so neither needs a lock.
"""

import gc
import select
import sys
import time
from array import array

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from subnyq_fw.clip import Clip
    from subnyq_fw.dma.pacer import Pacer
    from subnyq_fw.log.hardware import Hardware
    from subnyq_fw.rule import Rule
    from subnyq_fw.sensors import Bus
    from subnyq_fw.sensors.fifo import Fifo

gc.collect()
# The RP2's handlers have the largest size built in. Elsewhere the ring takes no more than a third of the heap.
if sys.platform == "rp2" or gc.mem_free() > 196_000:
    RING_MASK = 16383
elif gc.mem_free() > 120_000:
    RING_MASK = 8191
else:
    RING_MASK = 4095
DONE = const(0)
PLANNED = const(1)
LATEST = const(0x3FFF)  # microseconds; a later conversion is reported as this
NO_PIN = const(255)
SLOT_NS = const(2400)  # that the DMA back end gives a conversion, which takes 2000 and must be over before the next
LEAD_US = const(20_000)  # from the clock's start to the first grid point
PLAN = "subnyq.plan"  # the file that an armed board has
_WORD = const(0x3FFFFFFF)
_STAMPS = const(16)  # of the marker pin's edges, in a ring
_BOUNCE_US = const(4000)  # for which that pin must rest low after a short pulse
_PRESS_US = const(25_000)  # a longer pulse is a press, and the pin must then rest this long


@micropython.viper
def advance(count: int, step: int) -> int:
    """Adds to a position or a time, both of which wrap at 2**30. In bytecode, a sum past that would allocate."""
    return (count + step) & _WORD


def ticks_diff(later: int, earlier: int) -> int:
    """Subtracts two times that wrap at 2**30. `time.ticks_diff` would wrap at the port's own word size."""
    difference = (later - earlier) & _WORD
    return difference if difference <= _WORD >> 1 else difference - _WORD - 1


class Link:
    """The console, without blocking on a host that is silent or not reading."""

    chunk = 512  # the most bytes that one write is given
    may_block = False  # once the host has been seen to read, where that takes less of the processor

    def __init__(self) -> None:
        self._input = sys.stdin.buffer
        self._output = sys.stdout.buffer
        self._readable = select.poll()
        self._writable = select.poll()
        self._readable.register(sys.stdin, select.POLLIN)
        self._writable.register(sys.stdout, select.POLLOUT)
        self._byte = bytearray(1)

    def read(self) -> int:
        """Returns the next byte from the host, or -1 if none is waiting."""
        for _, events in self._readable.ipoll(0):
            if events & select.POLLHUP:
                raise SystemExit  # a virtual board's host has gone
            if self._input.readinto(self._byte):  # type: ignore[union-attr]
                return self._byte[0]
        return -1

    def write(self, buffer: bytearray, start: int, count: int) -> int:
        """Writes up to `count` bytes from `start`, and returns how many the link took."""
        for _ in self._writable.ipoll(0):
            return self._output.write(buffer, start, count) or 0  # type: ignore[call-overload]
        return 0

    def wait(self, milliseconds: int) -> None:
        """Sleeps for this long, or until the host sends something."""
        self._readable.ipoll(milliseconds)


class Board:
    """The clock, the ADC and the marker pin of one kind of board, with what each costs its processor."""

    name = ""
    default_pins: tuple[int, ...] = ()
    # Processor time for a grid point, a sample and a frame, everything included, and for a conversion alone.
    point_us = 0.0
    sample_us = 0.0
    frame_us = 0.0
    conversion_us = 0.0
    highest_hz = 500_000.0  # of the grid, whatever the ratio
    span = (0, 4095)  # the codes between which its ADC is to be trusted
    decision_us = 0.0  # of the adaptive rule, for a sample
    slowness = 1.0  # of `viper` code, against an RP2040 at 125 MHz
    clock_hz = 0  # of the processor, on a board that can play a clip, pace its ADC and read a digital sensor
    skew_ns = 0  # from one channel's paced conversion to the next's
    link_bytes = 0  # a second
    folder = ""  # of the files that it keeps
    # These three are for logs.
    byte_us = 0.0  # of the processor, for each byte that a store takes
    must_outlast_masks = False  # conversions must go on while interrupts are masked, as they are to write the flash
    _for_logs: "Hardware | None" = None

    def __init__(self, link: Link) -> None:
        self.link = link
        self.ring = array("I", range(RING_MASK + 1))
        self.cursors = array("I", [0] * 16)  # a back end may use those past PLANNED
        self.rule: Rule | None = None
        self.clip: Clip | None = None
        self.pacer: Pacer | None = None
        self.sensor: Fifo | None = None
        self._stamps = array("i", range(_STAMPS))
        self._stamped = 0  # the index of the newest stamp
        self._taken = 0  # and of the last one that was sent
        self._edge_us = 0  # when the marker pin last changed
        self.marker_is_high = 0

    def capacity(self) -> int:
        """Estimates the samples a second that it can sustain, when one point in two is kept."""
        sample_us = 2 * self.point_us + self.sample_us + self.frame_us / 900
        return int(min(0.85e6 / sample_us, self.link_bytes / 1.6, 2 * self.highest_hz))

    def connect(self, pins: list[int], marker_pin: int | None, rate_hz: float) -> None:
        """Sets up the pins of a configuration. Raises ValueError for one that cannot serve."""
        raise NotImplementedError

    def follow(self, rule: "Rule | None") -> None:
        """Makes the board walk this adaptive rule from the next start on or, with None, a planned ring."""
        self.rule = rule

    def convert(self, due_us: int, channel: int) -> int:
        """Converts a channel now, and returns its ring entry."""
        raise NotImplementedError

    def make_clip(self, numbers: list[int]) -> "Clip":
        """Makes a clip for its PWM pin, from the arguments of `Clip`."""
        raise NotImplementedError

    def make_pacer(self, pins: list[int]) -> "Pacer":
        """Claims the hardware that paces conversions of these pins."""
        raise NotImplementedError

    def sensor_bus(self, hz: int, address: int, pins: list[int]) -> "Bus":
        """Gives I2C on SCL and SDA or, with an address of 0, SPI on a clock, MOSI, MISO and chip select.

        With 0 for `hz` it is slow, and takes any pins.
        """
        raise NotImplementedError

    def _make_log_hardware(self) -> "Hardware":
        raise ValueError("it cannot log; use an RP2040 or an RP2350 with the Arm image")

    def for_logs(self) -> "Hardware":
        """Gives what logging needs of the board."""
        if self._for_logs is None:
            self._for_logs = self._make_log_hardware()
        return self._for_logs

    def has_plan(self) -> bool:
        """Tells whether a host has armed the board, without loading any of the code for logs."""
        return False

    def seal(self) -> "Any":
        """Gives the function with which the `Outbox` queues a frame."""
        from subnyq_fw.sealing import seal

        return seal

    def coder(self) -> "Any":
        """Gives the class of its fastest `Coder`."""
        from subnyq_fw.viper_coder import ViperCoder

        return ViperCoder

    def rule_class(self) -> "type[Rule]":
        """Compiles its fastest walk of the adaptive rule, and gives the class that goes with that."""
        from subnyq_fw.viper_rule import ViperRule

        return ViperRule

    def arm(self) -> None:
        """Installs the interrupts of a run, before its clock starts. It may be slow, and may allocate."""
        self.cursors[DONE] = 0
        self.cursors[PLANNED] = 0

    def start(self) -> int:
        """Returns the time of the first grid point. This starts the clip too, so that the two are in step."""
        self._taken = self._stamped
        self._edge_us = advance(self.ticks(), -_PRESS_US)
        if self.clip:
            return advance(self.clip.start(), self.clip.lead_us)
        return advance(self.ticks(), LEAD_US)

    def stop(self) -> None:
        """Ends the interrupts of a run."""

    def release(self) -> None:
        """Stops, and gives back whatever the configuration claimed. It may be called again."""
        self.stop()
        if self.clip:
            self.clip.close()
        if self.pacer:
            self.pacer.close()
        if self.sensor:
            self.sensor.close()
        self.clip = None
        self.pacer = None
        self.sensor = None
        self.link.may_block = False

    def restart(self) -> None:
        """Starts the firmware again with an empty heap, if it can. The link stays open."""

    def wake(self) -> None:
        """Tells the board that more conversions have been planned."""

    def service(self) -> None:
        """Does any work that the board has no interrupt for. The run calls it often."""

    def ticks(self) -> int:
        """Gives the board's time, in microseconds that wrap at 2**30."""
        return time.ticks_us() & _WORD  # type: ignore[operator]

    def idle(self, stalled: bool) -> None:
        """Sleeps briefly. `stalled` says that output is waiting for the host."""
        time.sleep_ms(1)

    def note_edge(self, ticks_us: int, high: int) -> None:
        """Debounces a change of the marker pin at `ticks_us`, to `high` or not. Safe in a hard interrupt.

        A switch bounces when it opens too. So a rise counts only after the pin has rested low, and for
        longer after a press than after a short pulse.
        """
        now = ticks_us & _WORD
        following = (self._stamped + 1) % _STAMPS
        held = ticks_diff(self._edge_us, self._stamps[self._stamped]) > _PRESS_US
        rested = not 0 <= ticks_diff(now, self._edge_us) < (_PRESS_US if held else _BOUNCE_US)
        if rested and not self.marker_is_high and following != self._taken:
            self._stamps[following] = now
            self._stamped = following
        self._edge_us = now
        self.marker_is_high = high

    def take_marker(self) -> int:
        """Returns the time of the oldest edge not yet taken, or -1."""
        if self._taken == self._stamped:
            return -1
        self._taken = (self._taken + 1) % _STAMPS
        return self._stamps[self._taken]
