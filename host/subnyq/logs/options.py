"""The options of a log, beyond those of any recording."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from subnyq.board import pins
from subnyq.board.options import BoardOptions
from subnyq.logs.stores import Store
from subnyq.model.signal import Signal
from subnyq.sampling.fixed import WORD
from subnyq.sensors.accelerometer import SPI, Accelerometer
from subnyq.support import limits
from subnyq.support.errors import SubnyqError


def check_snapshots(interval: float | None, duration: float | None, count: int | None) -> None:
    """Refuses a series of snapshots that cannot be taken."""
    if interval is None:
        if count is not None:
            raise SubnyqError("`count` counts snapshots; give `interval` and `duration` too")
        return
    if duration is None:
        raise SubnyqError("`interval` needs a `duration` for each snapshot, in seconds")
    if not duration < interval <= limits.LONGEST_RECORDING_S:
        raise SubnyqError(
            f"`interval` is {interval:g} s; it is the time from one snapshot's start to the next's, "
            f"so give one that is longer than the `duration` of {duration:g} s, and at most "
            f"{limits.LONGEST_RECORDING_S:g} s"
        )
    if count is not None and not (1 <= count < WORD and count == int(count)):
        raise SubnyqError(f"`count` is {count}; give a whole number of snapshots from 1 up")


def snapshot_count(
    count: int | None, interval: float | None, duration: float | None, played: Signal | None
) -> int | None:
    """Gives the count of snapshots, if they end. By default a virtual board's end with its signal, but there is one."""
    if count is not None:
        return int(count)
    if not (interval and duration and played):
        return None
    return max(math.floor((played.duration - duration) / interval + 1e-9), 0) + 1


@dataclass(frozen=True, kw_only=True)
class LogOptions(BoardOptions):
    """The keywords of `Board.log`, whose docstring describes them."""

    HEAD_SHARE: ClassVar[float] = 1 / 40  # since a store's bytes are scarce

    store: str | None = None
    sd_pins: str | Sequence[int | str] | None = None
    led_pin: int | str | None = None
    interval: float | None = None
    count: int | None = None
    image: str | os.PathLike[str] | None = None
    probe: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_snapshots(self.interval, self.duration, self.count)
        self.check_pins_are_free(())

    @property
    def chosen_store(self) -> Store:
        return Store.named(self.store, self.sd_pins)

    @property
    def led_pin_number(self) -> int | None:
        return None if self.led_pin is None else pins.number(self.led_pin)

    def check_pins_are_free(self, inputs: Sequence[int | None]) -> None:
        """Refuses a pin of the card or the LED that is also one of the `inputs`, or serves both."""
        used = [pin for pin in (*inputs, *self.chosen_store.card_pins, self.led_pin_number) if pin is not None]
        for pin in used:
            if used.count(pin) > 1:
                raise SubnyqError(f"pin {pin} is used twice; give each input, `sd_pins` and `led_pin` their own")

    def check_bus_is_free(self, sensor: Accelerometer | None) -> None:
        """Refuses a sensor on the card's SPI controller, since a card holds its bus for longer than a FIFO lasts."""
        card_pins = self.chosen_store.card_pins
        if sensor and sensor.bus == SPI and card_pins and pins.spi_bus(card_pins[0]) == pins.spi_bus(sensor.pins[0]):
            raise SubnyqError(
                "the card and the sensor are on one SPI bus; move `sd_pins` or `sensor_pins` to the other"
            )
