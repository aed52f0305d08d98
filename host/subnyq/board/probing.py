"""Finds a digital accelerometer on a board's bus, or says what is wrong, and tries it with a short run."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from subnyq.board.device import SENSOR_LOST, Data, Device, End, Pairing, Settings
from subnyq.capture.decoding import Findings, decode
from subnyq.capture.layout import Header
from subnyq.capture.rates import RateFit
from subnyq.sampling import coder
from subnyq.sampling.fixed import Schedule
from subnyq.sensors import chips
from subnyq.sensors.accelerometer import I2C, LINES, SPI, Accelerometer
from subnyq.support.errors import SubnyqError

_TRIAL_S = 0.5
_TRIAL_BLOCKS = 16  # each of which gives a pair of count and clock
_MOST_TRIAL_RATE_ERROR = 0.01
_MOST_CLOCK_ERROR = 0.15
_SILENT = (None, 0x00, 0xFF)  # what is read if nothing answers
# Pairs of lines that can safely be tried the other way round, by their places in LINES.
_SWAPS = {SPI: ((1, 2), (0, 1)), I2C: ((0, 1),)}


def _identity_byte(device: Device, sensor: Accelerometer, *, any_pins: bool = False) -> int | None:
    register = sensor.to_read(sensor.chip.identity.address)
    reply = device.require("B", register, 1, 0 if any_pins else sensor.hz, sensor.address, *sensor.pins)
    return reply["bytes"][0] if reply["bytes"] else None


def _at_each_address(sensor: Accelerometer) -> Iterator[Accelerometer]:
    if sensor.bus == I2C:
        yield from (replace(sensor, address=address) for address in sensor.chip.i2c_addresses)
    elif sensor.chip.spi_hz:
        yield sensor


def _answering(device: Device, sensor: Accelerometer, *, any_pins: bool = False) -> Accelerometer | None:
    """Gives the sensor with the address at which it says who it is, or None if it does so at none."""
    for placed in _at_each_address(sensor):
        if _identity_byte(device, placed, any_pins=any_pins) == sensor.chip.identity.value:
            return placed
    return None


def _why_it_is_silent(device: Device, sensor: Accelerometer) -> str:
    """Looks for another chip and for swapped wires, and gives the cause with its remedy."""
    title = sensor.chip.title
    lines = LINES[sensor.bus]
    for name, chip in chips.by_name().items():
        if name != sensor.name and _answering(device, replace(sensor, name=name)):
            return f"the chip on the sensor's pins is an {chip.title}, and not an {title}; use `preset='{name}'`"
    for placed in _at_each_address(sensor):
        byte = _identity_byte(device, placed)
        if byte not in _SILENT:
            return (
                f"a chip gives the identity {byte:#04x}, where an {title} has {sensor.chip.identity.value:#04x}; "
                "it is another chip or a clone, or its wires are too long or loose"
            )
    for first, second in _SWAPS[sensor.bus]:
        pins = list(sensor.pins)
        pins[first], pins[second] = pins[second], pins[first]
        if _answering(device, replace(sensor, pins=tuple(pins)), any_pins=True):
            return (
                f"the {title}'s {lines[first]} and {lines[second]} are swapped; "
                f"exchange the wires on GP{sensor.pins[first]} and GP{sensor.pins[second]}"
            )
    wiring = ", ".join(f"{line} to GP{pin}" for line, pin in zip(lines, sensor.pins, strict=True))
    return f"no {title} answers on {sensor.bus.upper()}; check its 3.3 V and ground, and that it has {wiring}"


def find(device: Device, sensor: Accelerometer) -> Accelerometer:
    """Gives the sensor with its address on the bus. If it is not there, the error says why."""
    found = _answering(device, sensor)
    if found is None:
        raise SubnyqError(_why_it_is_silent(device, sensor))
    return found


class Sample(NamedTuple):
    """A short run of every point."""

    rate: float  # by the board's clock, in Hz
    g: np.ndarray  # (points, axes)


def _messages_of_a_run(device: Device, settings: Settings) -> Iterator[Data | Pairing]:
    block_points = device.configure(settings)
    blocks = max(round(_TRIAL_S * settings.rate / block_points), _TRIAL_BLOCKS)
    device.send("S", 0, 0, 0, 0, blocks, block_points)
    heard_at = time.monotonic()
    while time.monotonic() - heard_at < device.timeout:
        for message in device.receive():
            heard_at = time.monotonic()
            if isinstance(message, End):
                return
            if isinstance(message, Data | Pairing):
                yield message


def try_out(device: Device, sensor: Accelerometer, axes: tuple[int, ...]) -> Sample:
    """Records some axes for about half a second, and measures the sensor's rate."""
    block_points = min(max(round(_TRIAL_S * sensor.rate / _TRIAL_BLOCKS), 1), coder.MOST_BLOCK_SAMPLES // len(axes))
    every_point = Schedule(1, 1, "uniform", 0, len(axes))
    settings = Settings(sensor.rate, every_point, axes, coded=True, sensor=sensor, block_points=block_points)
    title = sensor.chip.title
    fit = RateFit()
    frames = []
    for message in _messages_of_a_run(device, settings):
        if isinstance(message, Data):
            fit.add(message.frame.position, message.frame.clock_us)
            frames.append(message.frame)
        elif message.fault == SENSOR_LOST:
            raise SubnyqError(
                f"the {title} says who it is, but then stops answering or loses its settings; "
                "check for a loose wire, keep the wires short, and check its 3.3 V"
            )
        elif message.fault:
            fit.start_a_stretch()
    rate = fit.rate(_MOST_TRIAL_RATE_ERROR)
    if rate is None:
        raise SubnyqError(f"the {title} gave too few samples in a trial; try a lower `rate`, and run subnyq doctor")
    if abs(rate / sensor.rate - 1) > _MOST_CLOCK_ERROR:
        raise SubnyqError(
            f"the {title} samples at {rate:.0f} Hz when set to {sensor.rate:.0f}; it is faulty or a clone"
        )
    channels = tuple(sensor.channels[axis] for axis in axes)
    header = Header(rate, every_point, channels, "codes", source={"sensor": sensor.facts()})
    pieces = [decode(header, [frame], Findings()) for frame in frames]
    return Sample(round(rate, 3), np.concatenate(pieces))
