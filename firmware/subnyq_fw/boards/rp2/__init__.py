"""The RP2040 and RP2350: a hardware alarm wakes the processor for each scheduled point, and no other.

`machine.Timer` needs tens of microseconds to reach Python and jitters by several, so the handler
in `handler.py` goes straight into the vector table, above USB in priority.

MicroPython masks every interrupt while it writes the flash. So for a log in the flash, the alarm raises the
non-maskable interrupt (NMI) instead. That is safe because the handlers, and all that they touch, are in RAM.
"""

import os

import machine
import micropython
from machine import mem32
from micropython import const
from uctypes import addressof

from subnyq_fw.boards.base import DONE, PLAN, PLANNED, RING_MASK, SLOT_NS, advance, ticks_diff
from subnyq_fw.boards.pins import PinBoard
from subnyq_fw.boards.rp2 import handler
from subnyq_fw.boards.rp2.usb import UsbLink

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from subnyq_fw.clip import Clip
    from subnyq_fw.dma.pacer import Pacer
    from subnyq_fw.log.hardware import Hardware
    from subnyq_fw.rule import Rule
    from subnyq_fw.sensors import Bus
    from subnyq_fw.viper import ptr32

_SET = const(0x2000)  # added to a register's address, so that a write sets those bits
_CLEAR = const(0x3000)  # or clears them
_NVIC_ENABLE = const(0xE000E100)
_NVIC_DISABLE = const(0xE000E180)
_NVIC_PENDING = const(0xE000E200)
_NVIC_PRIORITY = const(0xE000E400)
_INTERRUPT_CONTROL = const(0xE000ED04)  # ICSR, whose top bit makes the NMI pending
_VECTOR_TABLE = const(0xE000ED08)
_ALARM_EXCEPTION = const(16)  # interrupt 0, which follows the core's own 16
_NMI_EXCEPTION = const(2)
_START_ONE = const(0b101)  # with the ADC enabled
_SOON_US = const(2000)
_NAP_US = const(8000)  # the longest that a command or a finished frame waits


class Rp2040(PinBoard):
    """Converts from the interrupt of the timer's alarm 0. The SDK and MicroPython use the other alarms."""

    name = "rp2040"
    default_pins: tuple[int, ...] = (26, 27, 28, 29)
    link_bytes = 500_000  # of the 600,000 that USB has been measured to carry
    skew_ns = SLOT_NS
    # The addresses of peripherals
    adc = 0x4004C000
    timer = 0x40054000
    pwm = 0x40050000
    bus_priority = 0x40030000  # in BUSCTRL
    scratch = 0x4005800C  # the watchdog's SCRATCH0, which outlasts a soft reset
    nmi_mask = 0x40004000  # SYSCFG's PROC0_NMI_MASK
    # The offsets of registers
    raised = 0x34  # the timer's INTR
    enabled = 0x38  # the timer's INTE
    dma_triggers = 0x430  # the DMA's MULTI_CHAN_TRIGGER
    # The numbers of DMA requests
    pwm_request = 24  # of the first slice
    adc_request = 36
    state_machines = 8  # in all the PIO blocks

    def __init__(self) -> None:
        self._usb = UsbLink(self.timer)
        super().__init__(self._usb)
        self.clock_hz = machine.freq()
        self.slowness = 125e6 / self.clock_hz
        # Measured on the emulated chip with its flash cache. A sample also waits for the ADC and for USB.
        self.point_us = 1.8 * self.slowness
        self.frame_us = 2500 * self.slowness
        self.decision_us = 3 * self.slowness
        self.sample_us = 4.5 + 10 * self.slowness
        self.conversion_us = 3.5
        self._handler: Any = handler
        self._context = self.cursors  # the words that the handler works on
        self._vector = 0  # the address of the run's entry in the vector table
        self._is_nmi = False
        self._interrupt_control = _INTERRUPT_CONTROL
        self._displaced: int | None = None  # the handler that was there
        self._disable = self.timer + self.enabled + _CLEAR  # so large a sum allocates

    def connect(self, pins: list[int], marker_pin: int | None, rate_hz: float) -> None:
        super().connect(pins, marker_pin, rate_hz)
        # The handler's context follows the two cursors, and ends with the value of ADC.CS for each channel.
        cursors = self.cursors
        cursors[2] = addressof(self.ring)
        cursors[3] = RING_MASK
        cursors[4] = self.timer
        cursors[5] = self.adc
        for channel, pin in enumerate(pins):
            cursors[6 + channel] = ((pin - self.default_pins[0]) << 12) | _START_ONE

    def rule_class(self) -> "type[Rule]":
        __import__("subnyq_fw.boards.rp2.rule_handler")
        from subnyq_fw.rule import Rule

        return Rule

    def follow(self, rule: "Rule | None") -> None:
        super().follow(rule)
        self._handler = handler
        self._context = self.cursors
        if rule is not None:
            from subnyq_fw.boards.rp2 import rule_handler

            self._handler = rule_handler
            self._context = rule.words
            rule_handler.prepare(rule, addressof(self.ring), self.timer, self.adc, self.cursors[6:10])

    def make_clip(self, numbers: list[int]) -> "Clip":
        from subnyq_fw.boards.rp2.clip import PwmClip

        return PwmClip(self, numbers)

    def make_pacer(self, pins: list[int]) -> "Pacer":
        from subnyq_fw.boards.rp2.pacer import DmaPacer

        return DmaPacer(self, pins)

    def sensor_bus(self, hz: int, address: int, pins: list[int]) -> "Bus":
        from subnyq_fw.boards.rp2.buses import open_bus

        return open_bus(self, hz, address, pins)

    def _make_log_hardware(self) -> "Hardware":
        from subnyq_fw.boards.rp2.logging import Rp2Hardware

        return Rp2Hardware(self)

    def restart(self) -> None:
        """The timer runs on through a soft reset, so an armed board keeps its power-up's identity, and so its date."""
        if self.has_plan():
            mem32[self.scratch] = self.for_logs().power_up
        super().restart()

    def has_plan(self) -> bool:
        return PLAN in os.listdir()

    def seal(self) -> "Any":
        return handler.seal

    def coder(self) -> "Any":
        from subnyq_fw.boards.rp2.coder import ThumbCoder

        return ThumbCoder

    def soon(self) -> int:
        """Gives a time that a few lines of bytecode will not miss."""
        return advance(self.ticks(), _SOON_US)

    def arm(self) -> None:
        super().arm()
        self._is_nmi = self.must_outlast_masks and self.pacer is None  # DMA needs no interrupt
        self._vector = mem32[_VECTOR_TABLE] + 4 * (_NMI_EXCEPTION if self._is_nmi else _ALARM_EXCEPTION)
        self._displaced = mem32[self._vector]
        mem32[self._vector] = self._handler.install(self._context, self.timer + self.raised)
        mem32[_NVIC_PRIORITY] &= ~0xFF  # the highest
        mem32[self.timer + self.enabled + _SET] = 1
        mem32[self.nmi_mask if self._is_nmi else _NVIC_ENABLE] = 1

    @micropython.viper
    def _raise_nmi(self) -> object:
        top_bit = 1
        ptr32(self._interrupt_control)[0] = top_bit << 31

    def wake(self) -> None:
        if self._is_nmi:
            self._raise_nmi()
        else:
            mem32[_NVIC_PENDING] = 1

    def idle(self, stalled: bool) -> None:
        """Sleeps through the next conversions, or until the host sends something.

        `time.sleep_ms` sets its alarm again after every interrupt, which costs more than the conversions.
        """
        if not self._usb.drain():  # the nap does not serve USB, so it is only for when nothing waits
            self.link.wait(1)
        elif not stalled:
            until = advance(self.ticks(), _NAP_US)
            self._handler.nap(self._context, until)
            self.link.wait(max(ticks_diff(until, self.ticks()), 0) // 1000)

    def stop(self) -> None:
        super().stop()
        if self._displaced is not None:
            if self._is_nmi:
                mem32[self.nmi_mask] = 0
            mem32[_NVIC_DISABLE] = 1
            mem32[self._disable] = 1
            mem32[self._vector] = self._displaced
            self._displaced = None
            self.cursors[PLANNED] = self.cursors[DONE]  # or a nap would wait for the conversions of an abandoned run
