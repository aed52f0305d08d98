"""The emulated chip, with what is wired to it.

It is watched from outside: each conversion is logged as it starts, in the chip's own time, with how long the
processor has been awake. The firmware cannot influence either figure.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from subnyq.board.pins import CARD_PINS
from subnyq.capture import adc
from subnyq.hil.emulator import i2c
from subnyq.hil.emulator.card import Card, Habits
from subnyq.hil.emulator.flash import Flash
from subnyq.hil.emulator.pio import TimedPio
from subnyq.hil.emulator.processor import Processor
from subnyq.hil.emulator.pwm import Pwm
from subnyq.hil.emulator.sensor import Sensor
from subnyq.hil.emulator.spi import Bus
from subnyq.hil.emulator.usb import Console
from subnyq.hil.rig import ADC_PINS, ERROR_FLAG, PWM_PIN, TIME_CONSTANT_S
from subnyq.sensors.accelerometer import I2C, SPI, USUAL_PINS
from subnyq.sensors.simulation import Simulation

# rp2040py finds a peripheral by its address without the low 12 bits.
_BUS_BLOCK = 0x40030
_PWM_BLOCK = 0x40050
_OSCILLATOR_BLOCK = 0x40060
_PIO_BLOCKS = (0x50200, 0x50300)
_LOOK_NS = 100e3  # between looks for a write, which takes longer
_EARLY = 0.1  # grid points: a conversion is never early, and may be late by most of a point


class Observations(NamedTuple):
    """Each conversion since the signal began. The arrays are (conversions,)."""

    times_us: np.ndarray
    inputs: np.ndarray  # of the ADC, from 0
    busy: float  # the share of the second half of those times that the processor was awake


class Activity(NamedTuple):
    """What the chip has done since it was made."""

    seconds: float
    awake_s: float
    conversions: int  # since the signal began
    pages: int  # of the flash, that were programmed
    erases: int
    flash_fault: int  # the address at which the core read a busy flash and so locked up, or 0
    is_writing: bool  # its flash or its card
    card_pauses: int  # of the card that is in now
    card_rejections: int
    sensor_overflows: int  # of the FIFO of the digital sensor that is wired now


class Chip:
    """An RP2040 that boots a UF2 image. Its ADC reads either given codes or the loopback's filter."""

    def __init__(self, image: Path, time_constant_s: float = TIME_CONSTANT_S) -> None:
        from rp2040py.boards import BoardSpec
        from rp2040py.device.base_device import BaseDevice

        from subnyq.hil.emulator.bus import BusControl
        from subnyq.hil.emulator.oscillator import RingOscillator

        self._device = BaseDevice(board=BoardSpec(image=image))
        mcu: Any = self._device.mcu  # some of whose peripherals are replaced with less than its own types ask for
        self._mcu = mcu
        self.processor = Processor(mcu)
        self.console = Console(mcu, self._device.cdc)
        self._pwm = Pwm(mcu, PWM_PIN, time_constant_s)
        mcu.pwm = self._pwm
        mcu.peripherals[_PWM_BLOCK] = self._pwm
        mcu.busctrl = BusControl(mcu, "BUSCTRL")
        mcu.peripherals[_BUS_BLOCK] = mcu.busctrl
        mcu.peripherals[_OSCILLATOR_BLOCK] = RingOscillator(mcu, "ROSC")
        self._flash = Flash(mcu, self.processor)
        self._card: Card | None = None
        self._card_bus = Bus(mcu, number=1, select_pin=CARD_PINS[-1])
        self._sensor: Sensor | None = None
        self._sensor_spi = Bus(mcu, number=0, select_pin=USUAL_PINS[SPI][-1], processor=self.processor)
        self._sensor_i2c = i2c.Bus(mcu, number=0, processor=self.processor)
        self._rises: dict[int, list[float]] = {}  # of each pin that is watched, in seconds
        for address, block in zip(_PIO_BLOCKS, mcu.pio, strict=True):
            mcu.peripherals[address] = TimedPio(block, mcu.clock)
        mcu.adc.on_adc_read = self._convert
        self._conversion = mcu.clock.create_alarm(self._finish_conversion)
        self._noise = np.random.default_rng(0)
        self._edges: list[Any] = []  # the alarms of a pulse
        self.play(np.zeros((1, 1), int), 1.0, ADC_PINS[:1])
        mcu.leave_reset()

    def seconds(self) -> float:
        """Returns the chip's own time."""
        return self._mcu.clock.nanos / 1e9

    def bus_priority(self) -> int:
        """Returns the register BUSCTRL.BUS_PRIORITY."""
        return self._mcu.busctrl.priority

    def play(self, codes: np.ndarray, rate: float, pins: Sequence[int], first_row: int = 0, skew_s: float = 0) -> None:
        """Drives each pin with a column of `codes`, each `skew_s` later than the one before.

        The next conversion is taken to be at `first_row` of its column. The ADC flags each conversion of a code that
        has the `ERROR_FLAG`.
        """
        inputs = [pin - ADC_PINS[0] for pin in pins]
        self._skews_ns = {adc_input: 1e9 * skew_s * column for column, adc_input in enumerate(inputs)}
        # Each input's codes, or None while the loopback is wired.
        self._columns: dict[int, list[int]] | None = dict(zip(inputs, codes.T.tolist(), strict=False))
        self._rate = rate
        self._first_row = first_row
        # For each conversion: its time in ns, its input, and the ns for which the processor had been awake.
        self._log: list[tuple[float, int, float]] = []
        self._failing: set[int] = set()

    def loop_back(self) -> None:
        """Wires the filter to the first ADC pin instead, and gives the ADC a real one's noise and wide codes."""
        self._columns = None
        self._log = []

    def fail(self, conversions: Sequence[int]) -> None:
        """Makes these conversions, counted from the start of play, end with the ADC's error flag and a wrong result."""
        self._failing = set(conversions)

    def _code(self, adc_input: int, now_ns: float) -> int:
        """Returns the code that an input of the ADC has at this time."""
        if self._columns is None:
            level = self._pwm.level()
            if adc_input != 0:  # only the first is wired
                level = 0.0
            return int(adc.imitate(np.array(4096 * level), self._noise))
        column = self._columns.get(adc_input, [0])
        began_ns, first_input, _ = self._log[0]
        elapsed_ns = now_ns - self._skews_ns.get(adc_input, 0) - began_ns + self._skews_ns.get(first_input, 0)
        row = round(elapsed_ns * self._rate / 1e9 + self._first_row - _EARLY)
        return column[row % len(column)]

    def _convert(self, adc_input: int) -> None:
        """Starts a conversion: logs it, samples the input, and sets the alarm for its end."""
        now_ns = self._mcu.clock.nanos
        must_fail = len(self._log) in self._failing
        self._log.append((now_ns, adc_input, self.processor.awake_ns))
        code = self._code(adc_input, now_ns)
        self._is_flagged = must_fail or (code & ERROR_FLAG) != 0
        if self._is_flagged:
            code = (code ^ 0x800) & 0xFFF  # wrong by half the range
        self._result = code
        self._conversion.schedule(1000 * self._mcu.adc.sample_time)

    def _finish_conversion(self) -> None:
        self._mcu.adc.complete_adc_read(self._result, self._is_flagged)

    def observations(self) -> Observations:
        """Returns the log of conversions."""
        times_ns, inputs, awake_ns = np.array(self._log).reshape(-1, 3).T
        busy = 0.0
        if len(times_ns) > 2:
            half = len(times_ns) // 2
            busy = float((awake_ns[-1] - awake_ns[half]) / (times_ns[-1] - times_ns[half]))
        return Observations(times_ns / 1000, inputs.astype(int), busy)

    def pulse(self, pin: int, edges_s: Sequence[float] = (200e-6,)) -> float:
        """Raises a pin now and toggles it after each of those delays. Returns now, in seconds from the first row."""
        set_pin = self._mcu.gpio[pin].set_input_value
        clock = self._mcu.clock
        set_pin(True)
        self._edges = []
        for index, delay_s in enumerate(edges_s):
            is_rising = index % 2 == 1
            edge = clock.create_alarm(partial(set_pin, is_rising))
            edge.schedule(delay_s * 1e9)
            self._edges.append(edge)
        if self._sensor:
            return self.sensor_seconds()
        began_ns, _, _ = self._log[0]
        return (clock.nanos - began_ns) / 1e9 + self._first_row / self._rate

    def freeze(self, seconds: float) -> None:
        """Stops the processor for this long, as while it erases its flash. The peripherals go on."""
        while self._mcu.core.ipsr:  # which no interrupt's handler does
            self.processor.run(_LOOK_NS)
        self._mcu.clock.tick(seconds * 1e9)

    def miss_a_start(self) -> None:
        """Makes the ADC ignore the next start, as it would one that came while it was busy."""

        def ignore(_: int) -> None:
            self._mcu.adc.busy = False
            self._mcu.adc.on_adc_read = self._convert

        self._mcu.adc.on_adc_read = ignore

    def stall(self, seconds: float) -> None:
        """Makes the USB host read nothing for this much of the chip's time."""
        self.console.stall(seconds)

    def reset(self) -> None:
        """Resets the chip. The signal starts again too, with its first row at the next conversion."""
        for channel in self._mcu.dma.channels:  # rp2040py's reset would leave them busy
            channel.abort()
        for bus in (self._card_bus, self._sensor_spi, self._sensor_i2c):
            bus.reset()
        self.processor.state.flash_fault = 0
        self._device.hard_reset()
        self._log = []
        self._first_row = 0

    def plug(self, is_in: bool) -> None:
        """Puts the USB cable in, or pulls it out. The chip keeps its power, as with a battery."""
        self.console.plug(is_in)

    def time_flash(self, page_s: float, erase_s: float) -> None:
        """Sets how long the flash takes to program a page, and to erase a sector."""
        self._flash.page_s = page_s
        self._flash.erase_s = erase_s

    def insert_card(self, image: Path | None, habits: Habits | None = None) -> None:
        """Pulls out any SD card, and puts in one that holds this image, if one is given."""
        if self._card:
            self._card.cut_power(self._noise)
            self._card.close()
        self._card = Card(image, self.seconds, habits or Habits()) if image else None
        self._card_bus.peripheral = self._card

    def wire_sensor(self, simulation: Simulation | None) -> None:
        """Replaces any digital sensor. One on other pins than the usual ones of SPI or I2C is not reached."""
        self._sensor = Sensor(simulation, self.seconds, self._sensor_spi.mode) if simulation else None
        pins = simulation and simulation.pins
        self._sensor_spi.peripheral = self._sensor if pins == USUAL_PINS[SPI] else None
        self._sensor_i2c.peripheral = self._sensor if pins == USUAL_PINS[I2C] else None

    def sensor_seconds(self) -> float:
        """Returns the time since the digital sensor's signal began, or 0 between its runs."""
        assert self._sensor is not None
        model = self._sensor.model
        return self.seconds() - model.began_us / 1e6 if model.is_playing else 0

    def cut_power(self, within_s: float = 0) -> Activity:
        """Cuts the power and restores it, and returns the activity until then.

        It first runs for up to `within_s` to catch a write, which it tears.
        """
        end_s = self.seconds() + within_s
        while not self._is_writing() and self.seconds() < end_s:
            self.processor.run(_LOOK_NS)
        activity = self.activity()
        self._flash.cut_power(self._noise)
        if self._card:
            self._card.cut_power(self._noise)
        np.asarray(self._mcu.sram)[:] = 0
        self.reset()
        return activity

    def _is_writing(self) -> bool:
        return self._flash.is_busy or bool(self._card and self._card.is_busy)

    def rises(self, pin: int) -> list[float]:
        """Returns the chip's times at which a pin has been driven high since the last call. The first gives none."""
        from rp2040py.gpio_pin import GPIOPinState

        def note(level: object, _: object) -> None:
            if level == GPIOPinState.HIGH:
                self._rises[pin].append(self.seconds())

        if pin not in self._rises:
            self._mcu.gpio[pin].add_listener(note)
        times = self._rises.get(pin, [])
        self._rises[pin] = []
        return times

    def is_high(self, pin: int) -> bool:
        """Tells whether the chip is driving a pin high."""
        return bool(self._mcu.gpio[pin].output_value)

    def activity(self) -> Activity:
        return Activity(
            seconds=self.seconds(),
            awake_s=self.processor.awake_ns / 1e9,
            conversions=len(self._log),
            pages=self._flash.pages,
            erases=self._flash.erases,
            flash_fault=self.processor.state.flash_fault,
            is_writing=self._is_writing(),
            card_pauses=self._card.pauses if self._card else 0,
            card_rejections=self._card.rejections if self._card else 0,
            sensor_overflows=self._sensor.model.overflows if self._sensor else 0,
        )
