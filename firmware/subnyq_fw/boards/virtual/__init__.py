"""MicroPython's unix port, with a file for an ADC.

The ADC is ideal: it reads the file at each conversion's due time, so lateness is always zero.
"""

import json
import os
import time
from array import array

import micropython
from micropython import const

from subnyq_fw.boards.base import DONE, PLAN, PLANNED, RING_MASK, Board, Link, ticks_diff

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.boards.virtual.chips import Model
    from subnyq_fw.boards.virtual.clip import FilteredClip
    from subnyq_fw.dma.pacer import Pacer
    from subnyq_fw.log.hardware import Hardware
    from subnyq_fw.sensors import Bus

_WORD = const(0x3FFFFFFF)
_ROWS = const(4096)  # of the file, held at a time
_FAST_STEP_US = const(100_000)
_FLOATING = const(900)  # the code of a pin that nothing is wired to


class Virtual(Board):
    """A simulated board, whose file holds rows of 16-bit codes, and repeats. The marker pin rises at `marker_rows`.

    A code with bit 15 set is one that the ADC flags as an error.
    Its columns are wired to `pins`, or if there are none, to the pins of each configuration in their order.
    If `loopback_us` is set, the first ADC pin reads a clip instead, through a filter of that time constant.
    """

    name = "virtual"
    default_pins = (26, 27, 28, 29)
    point_us = 0.1
    sample_us = 0.5
    conversion_us = 0.5
    decision_us = 0.5
    slowness = 0.02
    clock_hz = 125_000_000
    link_bytes = 2_000_000

    def __init__(self, link: Link, settings_path: str) -> None:
        super().__init__(link)
        with open(settings_path, "rb") as file:  # so that no locale chooses the encoding
            settings = json.loads(file.read().decode())
        self._file = open(settings["file"], "rb")
        self._channels = settings["channels"]
        self._length = settings["length"]
        self._millihertz = settings["rate_millihertz"]
        self.is_fast = settings["fast"]  # the clock then jumps ahead whenever the board is idle
        self._edges = settings["marker_rows"]
        self._rows = array("H", range(_ROWS * self._channels))
        self._first_row = -_ROWS
        self._clock_offset_us = settings["clock_us"] & _WORD
        self._skipped_us = settings["stores"]["uptime_us"]  # by which the clock has jumped ahead
        self._boot_us = time.ticks_us()
        self._ppm = settings["clock_ppm"]
        self._log = open(settings["start_log"], "w")
        self._running = False
        self._has_marker_pin = False
        self._loopback_us = settings["loopback_us"]
        self._wiring = settings["pins"]  # the pin of each of the file's columns
        self._pins = [0]  # of each channel
        self._columns = [0]  # of each channel in the file, or -1 if its pin is not wired
        self._looped: FilteredClip | None = None
        self._sensor = settings["sensor"]  # the digital one that is wired to it, if any
        self._model: Model | None = None
        self.folder = settings["folder"]
        self.flash_blocks = settings["flash_blocks"]  # of 4 kB, that it has for logs
        self._stores = settings["stores"]
        self._file_began_us: int | None = None  # the uptime at the file's first row, if the file goes on between runs

    def connect(self, pins: list[int], marker_pin: int | None, rate_hz: float) -> None:
        if len(pins) > self._channels:
            raise ValueError(f"its file has only {self._channels} channels; ask for no more")
        self._has_marker_pin = marker_pin is not None
        self._pins = pins
        self._looped = None
        self.fast_step_us = _FAST_STEP_US
        self._select(self._pins)

    def _select(self, pins: list[int]) -> None:
        """Sets which pin each channel converts."""
        wiring = self._wiring or self._pins
        self._columns = [wiring.index(pin) if pin in wiring else -1 for pin in pins]
        self._pins = pins

    def make_pacer(self, pins: list[int]) -> "Pacer":
        from subnyq_fw.boards.virtual.pacer import VirtualPacer

        self._select(pins)
        return VirtualPacer(self, len(pins))

    def make_clip(self, numbers: list[int]) -> "FilteredClip":
        from subnyq_fw.boards.virtual.clip import FilteredClip

        clip = FilteredClip(self, numbers, self._loopback_us)
        self._looped = clip if self._loopback_us else None
        return clip

    def sensor_bus(self, hz: int, address: int, pins: list[int]) -> "Bus":
        from subnyq_fw.boards.virtual.bus import VirtualBus, model_for

        sensor = self._sensor
        if sensor is None or pins != sensor["pins"]:
            return VirtualBus(self, None, not address, [0, 0])
        model = self._model or model_for(sensor)
        self._model = model
        answers = address == model.i2c_address if address else max(hz, 1) <= model.most_spi_hz
        return VirtualBus(self, model if answers else None, not address, sensor["frozen_us"])

    def _make_log_hardware(self) -> "Hardware":
        from subnyq_fw.boards.virtual.logging import VirtualHardware

        return VirtualHardware(self, self._stores)

    def has_plan(self) -> bool:
        return PLAN in os.listdir(self.folder)

    def uptime_us(self) -> int:
        """Gives the time since the board started, with no wrap."""
        age = 0 if self.is_fast else time.ticks_diff(time.ticks_us(), self._boot_us)
        drift = age * self._ppm // 1_000_000
        return self._skipped_us + age + drift

    def ticks(self) -> int:
        return self.ticks_at(self.uptime_us())

    def ticks_at(self, uptime_us: int) -> int:
        return (self._clock_offset_us + uptime_us) & _WORD

    def lose_power(self) -> None:
        """Ends the firmware at once. It leaves the microseconds that its grid had reached in the file `cut`."""
        with open(self.folder + "cut", "w") as file:
            print(self._elapsed_us if self._running else 0, file=file)
        raise SystemExit

    def skip(self, microseconds: int) -> None:
        """Makes the clock jump ahead."""
        self._skipped_us += microseconds

    def arm(self) -> None:
        super().arm()
        self._last_us = 0  # when the last conversion was due
        self._elapsed_us = 0  # the same, from the file's first row and without wrapping
        # Sums with the long integer of `time_ns` would allocate.
        self._epoch_us = int(1e6 * time.time()) - time.ticks_us()  # type: ignore[operator]

    def start(self) -> int:
        first_us = super().start()
        self._last_us = first_us
        self._running = True
        self._join_the_file()
        # The true time of the grid's first point, for tests of the host's clock. It always has the same length.
        self._log.seek(0)
        now_us = self._epoch_us + time.ticks_us()  # type: ignore[operator]
        print(now_us + ((first_us - self.ticks()) & _WORD), file=self._log)
        self._log.flush()
        return first_us

    def _join_the_file(self) -> None:
        """Finds where in the file a run starts. That is its first row, but with no host it plays on between runs."""
        if self._file_began_us is None or self._stores["has_host"]:
            self._file_began_us = self.uptime_us()
            self._elapsed_us = 0
        else:
            self._elapsed_us = self.uptime_us() - self._file_began_us
        first_row = self._elapsed_us * self._millihertz // 1_000_000_000
        if self._model:
            self._model.first_row = first_row
        self._edge = 0  # the index of the marker pin's next rise
        while self._edge < len(self._edges) and self._edges[self._edge] < first_row:
            self._edge += 1

    def stop(self) -> None:
        super().stop()
        self._running = False

    def idle(self, stalled: bool) -> None:
        if self.is_fast and self._running and not stalled:
            self.skip(self.fast_step_us)
        else:
            self.link.wait(1 if stalled else 5)

    def convert(self, due_us: int, channel: int) -> int:
        self._elapsed_us += ticks_diff(due_us, self._last_us)
        self._last_us = due_us
        if self._looped:
            code = _FLOATING
            if self._pins[channel] == self.default_pins[0]:
                code = self._looped.code(self._elapsed_us)
        else:
            row = (self._elapsed_us * self._millihertz + 500_000_000) // 1_000_000_000  # the nearest
            if self._has_marker_pin:
                self._stamp_marker(row, due_us)
            code = self._read_code(row, self._columns[channel])
        return (channel << 12) | code

    def _stamp_marker(self, row: int, due_us: int) -> None:
        """Stamps the marker pin's next rise, if it has come by `row`, which is due at that time."""
        if self._edge < len(self._edges) and row >= self._edges[self._edge]:
            ago_us = (row - self._edges[self._edge]) * 1_000_000_000 // self._millihertz
            self._stamped = (self._stamped + 1) % len(self._stamps)
            self._stamps[self._stamped] = (due_us - ago_us) & _WORD
            self._edge += 1

    def _read_code(self, row: int, column: int) -> int:
        """Gives a code of the file, which is read a block of rows at a time."""
        if column < 0:
            return _FLOATING
        row %= self._length
        if not 0 <= row - self._first_row < _ROWS:
            self._first_row = row
            self._file.seek(2 * row * self._channels)
            self._file.readinto(self._rows)
        return self._rows[(row - self._first_row) * self._channels + column]

    @micropython.native
    def service(self) -> None:
        """Makes the conversions that are due, as a real board's interrupt would have."""
        ring = self.ring
        now = self.ticks()
        if self.rule is not None:
            self.rule.walk(now)
        at = self.cursors[DONE]
        end = self.cursors[PLANNED]
        while at != end:
            due_us = ring[at] >> 2
            if ((now - due_us) & _WORD) > _WORD >> 1:  # not due yet
                break
            ring[at] = self.convert(due_us, ring[at] & 3)
            at = (at + 1) & RING_MASK
        self.cursors[DONE] = at
