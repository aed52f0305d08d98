"""The built-in suite, on simulated signals. It is also the acceptance test for a new board."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from subnyq.hil import scenarios
from subnyq.hil.cases import case_from
from subnyq.hil.runner import Check, check_of
from subnyq.hil.scenarios import RATE, tones
from subnyq.model.signal import Signal
from subnyq.sampling.adaptive import ADAPTIVE
from subnyq.sampling.plans import JITTERED
from subnyq.vibration.simulation import swallow


def cases(exact: bool) -> Iterator[dict[str, Any]]:
    """Yields the keys of each case, for a target that is fed directly (`exact`) or through its loopback.

    A limit on the PRDN leaves room for a real ADC's noise, on what the loopback can play.
    """
    usual = {
        "signal": tones(RATE, 0.5, 2),
        "scheme": "jittered",
        "ratio": 0.3,
        "max_prdn": 5,
        "max_lateness_us": 15,
        "max_bits_per_sample": 14,
    }
    adaptive = usual | {"signal": swallow(RATE, 1.5), "scheme": "adaptive", "max_prdn": 12, "max_bits_per_sample": 16}
    dma = usual | {"back_end": "dma", "max_lateness_us": 0}
    bounded = {"max_error": 0.005}
    ramp = Signal(np.abs(np.linspace(-1, 1, RATE // 2)), RATE, units=["V"])
    if exact:
        shares_of_1_mhz: tuple[float, ...] = (0.04, 0.311, 0.455)
        shares_of_100_khz = (0.031, 0.317)
    else:  # the loopback passes little above a few kilohertz, so it is given slower tones on the same grids
        shares_of_1_mhz = (0.0004, 0.0011)
        shares_of_100_khz = (0.003, 0.011)

    yield usual | {"name": "every point of a full-scale ramp", "signal": ramp, "ratio": 1}
    yield usual | {"name": "uniform", "signal": tones(RATE, 0.5, 2, (0.011, 0.047)), "scheme": "uniform"}
    yield usual | {"name": "jittered"}
    yield usual | {"name": "random, staggered", "scheme": "random", "stagger": True}
    yield adaptive | {"name": "adaptive", "max_ratio": 0.3 * 1.5}
    yield usual | bounded | {"name": "within a bound", "ratio": 1, "max_bits_per_sample": 9}
    yield adaptive | bounded | {"name": "adaptive, within a bound", "max_bits_per_sample": 8}
    yield dma | bounded | {"name": "DMA, within a bound", "stagger": True, "max_bits_per_sample": 10.5}
    yield {
        "name": "unknown times",
        "signal": tones(2000, 0.5, 1),
        "scheme": "jittered",
        "ratio": 0.5,
        "timestamps": "none",
        "max_prdn": 5,
    }
    yield usual | {"name": "3 channels at 20 kHz", "signal": tones(20_000, 0.5, 3, (0.007, 0.031)), "ratio": 0.5}
    yield dma | {"name": "DMA, 1 channel at 1 MHz", "signal": tones(1e6, 0.25, 1, shares_of_1_mhz), "ratio": 0.1}
    yield dma | {"name": "DMA, 3 channels at 100 kHz", "signal": tones(1e5, 0.3, 3, shares_of_100_khz)}
    yield dma | {"name": "DMA, random, staggered", "scheme": "random", "stagger": True}
    yield adaptive | {"name": "adaptive, through the loopback", "channels": 1, "loopback": True}
    if exact:  # since only a model of a digital sensor can be fed
        shaken = replace(tones(1000, 0.6, 3, (0.011, 0.047)), units=["g"] * 3)
        yield {"name": "a digital sensor on SPI", "signal": shaken, "preset": "adxl345", "virtual_clock": 1.03}
        yield {"name": "a digital sensor on I2C", "signal": shaken, "preset": "mpu6050", "virtual_clock": 0.97}


def checks(exact: bool) -> dict[str, Check]:
    """Returns every check by its name, in the order of running."""
    played = {keys["name"]: check_of(case_from(keys, Path())) for keys in cases(exact)}
    return played | {
        "the defaults of record": scenarios.defaults_of_record,
        "pins and timing, through the loopback": scenarios.pins_and_timing,
        "clock": scenarios.clock,
        "marker": partial(scenarios.marker, scheme=JITTERED),
        "marker, adaptive": partial(scenarios.marker, scheme=ADAPTIVE),
        "damage on the link": partial(scenarios.damaged_link, scheme=JITTERED),
        "damage on the link, adaptive": partial(scenarios.damaged_link, scheme=ADAPTIVE),
        "host that stops reading": scenarios.stalled_host,
        "reset, with the cable pulled": partial(scenarios.reset_and_unplugged, scheme=JITTERED),
        "reset, with the cable pulled, adaptive": partial(scenarios.reset_and_unplugged, scheme=ADAPTIVE),
        "logging to the flash": partial(scenarios.logging, scheme=JITTERED),
        "logging to the flash, adaptive": partial(scenarios.logging, scheme=ADAPTIVE),
        "overload refused": scenarios.overload,
    }
