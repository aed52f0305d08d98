"""A digital accelerometer as the user has wired and set it, and the *description* by which a board runs it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from subnyq.capture.layout import Channel
from subnyq.sampling.rounding import Rounding
from subnyq.sensors import chips
from subnyq.sensors.chip import Chip
from subnyq.support.errors import SubnyqError

SPI = "spi"
I2C = "i2c"
AXES = ("X", "Y", "Z")
LINES = {SPI: ("clock", "MOSI", "MISO", "chip select"), I2C: ("SCL", "SDA")}
USUAL_PINS = {SPI: (2, 3, 0, 1), I2C: (1, 0)}  # as Klipper's users wire a Pico
_I2C_HZ = 400_000
_MOST_I2C_SHARE = 0.3  # of the bus's time. The processor waits for each byte.
_NEAR = 0.06  # a rate that is this near to one of the chip's stands for it, as a capture's measured rate does
_RAIL = 0.99  # of the range, from which on a sample counts as clipped
# A poll times the newest sample to within the shorter of its own period and the chip's.
_LONGEST_POLL_S = 0.005
_LONGEST_STAMP_ERROR_S = 0.0025
_POLLS_IN_A_FIFO = 4
# Processor time on the emulated RP2040, beyond that of the bytes on the bus
_TRANSFER_S = {SPI: 50e-6, I2C: 200e-6}
_POLL_S = 150e-6
_ENTRY_S = 1e-6
_BUS_SHORTFALL = 0.8  # of its highest clock rate, which the controller's dividers or its pauses leave


def _listed(values: Sequence[float]) -> str:
    *others, last = (f"{value:.0f}" for value in values)
    return f"{', '.join(others)} or {last}" if others else last


def _chosen_bus(chip: Chip, bus: str | None) -> str:
    offered = [name for name, is_there in ((SPI, chip.spi_hz), (I2C, chip.i2c_addresses)) if is_there]
    if bus is None:
        return offered[0]
    if bus.lower() not in offered:
        raise SubnyqError(f"`bus` is {bus!r}, on which the {chip.title} cannot be read; use {' or '.join(offered)}")
    return bus.lower()


def _i2c_entry_s(chip: Chip) -> float:
    """Gives the bus's time for one entry. A transfer starts with three bytes, and a byte takes 9 bits."""
    size = chip.entry.size if chip.entry.can_burst else chip.entry.size + 3
    return 9 * size / _I2C_HZ


def _chosen_rate(chip: Chip, bus: str, rate: float | None) -> float:
    """Gives the chip's nominal rate that the user means, which by default is the highest that the bus allows."""
    possible = [each for each in chip.rates if bus == SPI or each * _i2c_entry_s(chip) <= _MOST_I2C_SHARE]
    if rate is None:
        return possible[-1]
    nearest = min(chip.rates, key=lambda each: abs(rate / each - 1))
    if abs(rate / nearest - 1) > _NEAR:
        raise SubnyqError(f"the {chip.title} has no `rate` of {rate:g} Hz; use {_listed(possible)}")
    if nearest not in possible:
        raise SubnyqError(
            f"I2C is too slow for the {chip.title} at {rate:g} Hz; "
            f"use a `rate` of up to {possible[-1]:.0f}, or wire it for `bus='spi'`"
        )
    return nearest


@dataclass(frozen=True)
class Accelerometer:
    """`pins` are in the order of the bus's LINES. `rate` is nominal, in Hz, and `range` is in g each way."""

    name: str
    bus: str
    pins: tuple[int, ...]
    rate: float
    range: int
    address: int = 0  # on I2C, or 0 on SPI
    is_testing: bool = False  # with its self-test's force on

    @classmethod
    def chosen(
        cls, name: str, bus: str | None, pins: tuple[int, ...] | None, rate: float | None, range_g: float | None
    ) -> Self:
        """Checks the user's choices for a chip, and fills in those that are None."""
        chip = chips.by_name()[name]
        bus = _chosen_bus(chip, bus)
        pins = pins or USUAL_PINS[bus]
        lines = LINES[bus]
        if len(pins) != len(lines) or len(set(pins)) != len(lines):
            raise SubnyqError(f"`sensor_pins` needs {len(lines)} different pins on {bus.upper()}: {', '.join(lines)}")
        if range_g is not None and range_g not in chip.ranges:
            raise SubnyqError(f"the {chip.title} has no `range` of {range_g:g} g; use {_listed(chip.ranges)}")
        address = chip.i2c_addresses[0] if bus == I2C else 0
        return cls(name, bus, pins, _chosen_rate(chip, bus, rate), int(range_g or chip.usual_range), address)

    @property
    def chip(self) -> Chip:
        return chips.by_name()[self.name]

    @property
    def hz(self) -> int:
        """The highest rate of the bus's clock."""
        return self.chip.spi_hz if self.bus == SPI else _I2C_HZ

    @property
    def channels(self) -> tuple[Channel, ...]:
        scale = self.chip.scale(self.range)
        middle = 1 << (scale.bits - 1)
        return tuple(Channel(axis, "g", gain=scale.g_a_code, zero=middle, bits=scale.bits) for axis in AXES)

    @property
    def span(self) -> tuple[int, int]:
        """The codes at and beyond which it has clipped."""
        scale = self.chip.scale(self.range)
        middle = 1 << (scale.bits - 1)
        reach = round(_RAIL * min(self.range / scale.g_a_code, middle))
        return middle - reach, middle + reach

    @property
    def poll_s(self) -> float:
        longest_s = _LONGEST_POLL_S if 1 / self.rate < _LONGEST_STAMP_ERROR_S else _LONGEST_STAMP_ERROR_S
        return min(self.chip.count.full / self.rate / _POLLS_IN_A_FIFO, longest_s)

    @property
    def _burst_entries(self) -> int:
        """The entries in one transfer. Two or three transfers take all that a poll finds."""
        return max(int(self.rate * self.poll_s / 2), 1) if self.chip.entry.can_burst else 1

    @property
    def processor_share(self) -> float:
        """The share of an RP2040's time that its transfers take."""
        byte_s = (8 if self.bus == SPI else 9) / (_BUS_SHORTFALL * self.hz)
        transfers_a_second = self.rate / self._burst_entries + 2 / self.poll_s
        entries = self.rate * (self.chip.entry.size * byte_s + _ENTRY_S)
        return entries + transfers_a_second * _TRANSFER_S[self.bus] + _POLL_S / self.poll_s

    def to_read(self, register: int) -> int:
        """Gives the first byte of a transfer that reads from a register on."""
        return register | (self.chip.spi_flags if self.bus == SPI else self.chip.i2c_flags)

    def description(self, axes: Sequence[int], roundings: Sequence[Rounding]) -> bytes:
        """Gives what the firmware's `sensors/` needs to record some axes, as JSON of an even length."""
        chip = self.chip
        count = chip.count
        entry = chip.entry
        scale = chip.scale(self.range)
        setup = chip.setup(self.rate, self.range, self.is_testing)
        count_bytes = (count.size - 1, 0) if count.is_big_endian else (0, count.size - 1)
        low = 1 if entry.is_big_endian else 0
        fields: dict[str, Any] = {
            "hz": self.hz,
            "address": self.address,
            "pins": self.pins,
            "poll_us": round(1e6 * self.poll_s),
            "identity": (self.to_read(chip.identity.address), chip.identity.value),
            "setup": setup,
            "flush": chip.flush,
            "standby": chip.standby,
            "check": (self.to_read(setup[-1].register), setup[-1].value),
            "status": (self.to_read(count.register), count.size, *count_bytes),
            "count": (count.mask, count.unit, count.full),
            "data": (self.to_read(entry.register), entry.size, self._burst_entries),
            "tag": entry.tag,
            "low_bytes": [entry.x_at + 2 * axis + low for axis in axes],
            "code": (1 << (scale.bits + scale.shift - 1), scale.shift, 0 if entry.is_big_endian else 2),
            "cells": [word for rounding in roundings for word in rounding.cell_words],
        }
        text = json.dumps(fields, separators=(",", ":")).encode()
        return text + b" " * (len(text) % 2)

    def facts(self) -> dict[str, Any]:
        """Gives what a capture's header says of it."""
        return {"chip": self.name, "bus": self.bus, "range_g": self.range, "nominal_rate_hz": round(self.rate, 3)}
