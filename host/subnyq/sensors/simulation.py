"""What a model of a digital accelerometer is given, on the virtual board or on the emulated chip."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from subnyq.sensors.accelerometer import AXES, Accelerometer
from subnyq.support.errors import SubnyqError

_MOST_CLOCK_ERROR = 0.1


class Outage(NamedTuple):
    """A span in which a wire is loose, in microseconds from the start of a run."""

    start_us: int
    end_us: int
    level: int = 0xFF  # the byte that the bus then reads
    loses_power: bool = False


def check_clock(clock: float) -> None:
    """Refuses a rate for the model's clock that no chip has."""
    if not abs(clock - 1) <= _MOST_CLOCK_ERROR + 1e-12:
        raise SubnyqError(f"the virtual sensor's clock is {clock:g}; give 0.9 to 1.1, such as 1.03 for 3% fast")


@dataclass(frozen=True)
class Simulation:
    """A chip on some pins. `micro_g` is (samples, 3), and repeats."""

    chip: str
    pins: tuple[int, ...]
    micro_g: np.ndarray
    clock: float = 1.0  # over its nominal rate
    outages: tuple[Outage, ...] = ()
    frozen_us: tuple[int, int] = (0, 0)  # a span in which a virtual board does not poll it

    @classmethod
    def of(cls, sensor: Accelerometer, axes: Sequence[int], codes: np.ndarray, clock: float) -> Self:
        """Makes the sensor whose `axes` should read these codes (samples, axes). The others are at 0 g."""
        channel = sensor.channels[0]
        micro_g = np.zeros((len(codes), len(AXES)), np.int32)
        micro_g[:, list(axes)] = np.rint(1e6 * channel.gain * (codes - channel.zero))
        return cls(sensor.name, sensor.pins, micro_g, clock)
