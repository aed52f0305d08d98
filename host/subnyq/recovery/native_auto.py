"""Calls the part of `auto` that is in C. `csrc/subnyq.h` defines each structure and function.

A channel's `samples` are (length,), at zero mean and unit variance, and NaN where not kept. `held` is a mask of them.
An estimate is a mean and a variance, (2, length), which at a kept point are the prediction from the other samples.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from subnyq._native import ffi, lib
from subnyq.recovery.native import Call, check

FEWEST_SAMPLES: int = lib.SNQ_FEWEST_SAMPLES
SEGMENT: int = lib.SNQ_SEGMENT
LONGEST_STEP: int = lib.SNQ_LONGEST_STEP
ALIAS_ORDER: int = lib.SNQ_ALIAS_ORDER
LEVEL_VARIANCE: int = lib.SNQ_LEVEL_VARIANCE
LARGEST_CHANGE: int = lib.SNQ_LARGEST_CHANGE
LEAD_POWER: int = lib.SNQ_LEAD_POWER


class Row(IntEnum):
    """The baselines: the estimates that are always made."""

    LEVEL = lib.SNQ_LEVEL
    CUBIC = lib.SNQ_CUBIC
    REFERENCE = lib.SNQ_REFERENCE  # the smooth estimate, or a profile's
    LOWPASS = lib.SNQ_LOWPASS


class Misfit(NamedTuple):
    """What an estimate's leave-one-out errors still hold. The last two are in standard deviations from white errors."""

    error: float  # their RMS
    steady: float  # their autocorrelation over the whole window
    local: float  # that within runs of samples


class Baselines(NamedTuple):
    estimates: np.ndarray  # (len(Row), 2, length)
    result: np.ndarray  # (2, length): their combination
    misfit: Misfit  # of the reference


class Schedule(NamedTuple):
    """What the steps between samples hide. `snq_schedule` gives the meanings."""

    mean_step: float
    coherence: float
    uniformity: float
    fallen: float


def _window(call: Call, samples: np.ndarray, held: np.ndarray) -> Any:
    shape = (len(samples),)
    fields = {"samples": call.array(samples, shape), "held": call.array(held, shape, np.uint8), "length": len(samples)}
    return ffi.new("snq_window *", fields)


def recover(samples: np.ndarray, held: np.ndarray) -> Baselines:
    """Makes one channel's baselines, and combines them."""
    call = Call()
    estimates = np.empty((len(Row), 2, len(samples)))
    result = np.empty((2, len(samples)))
    misfit = ffi.new("snq_misfit *")
    outputs = call.array(estimates, estimates.shape), call.array(result, result.shape), misfit
    call.run(lib.snq_recover, _window(call, samples, held), *outputs, results=())
    return Baselines(estimates, result, Misfit(misfit.error, misfit.steady, misfit.local))


def combine(
    samples: np.ndarray, held: np.ndarray, estimates: np.ndarray, *, aliases_known: bool, lead_power: float
) -> np.ndarray:
    """Combines one channel's `estimates` (count, 2, length), which start with the baselines."""
    call = Call()
    fields = {
        "estimates": call.array(estimates, (len(estimates), 2, len(samples))),
        "count": len(estimates),
        "aliases_known": aliases_known,
        "lead_power": lead_power,
    }
    result = np.empty((2, len(samples)))
    check(
        lib.snq_combine(_window(call, samples, held), ffi.new("snq_stack *", fields), call.array(result, result.shape))
    )
    return result


def test_whiteness(samples: np.ndarray, held: np.ndarray, mean: np.ndarray) -> Misfit:
    """Returns the misfit of an estimate's `mean` (length,)."""
    call = Call()
    misfit = ffi.new("snq_misfit *")
    check(lib.snq_test_whiteness(_window(call, samples, held), call.array(mean, samples.shape), misfit))
    return Misfit(misfit.error, misfit.steady, misfit.local)


def describe_schedule(points: np.ndarray, values: np.ndarray) -> Schedule:
    """Describes two or more samples, at rising `points`."""
    call = Call()
    found = ffi.new("snq_schedule *")
    check(lib.snq_describe_schedule(call.samples(points, values), int(points[-1]) + 1, found))
    return Schedule(found.mean_step, found.coherence, found.uniformity, found.fallen)


def cut_blocks(
    times: np.ndarray, shape: tuple[int, ...], in_a_block: int, overlap: float
) -> tuple[int, np.ndarray, np.ndarray]:
    """Returns the size, the starts and the spans of blocks of the samples at `times`, on a grid (channels, length)."""
    call = Call()
    channels, length = shape
    fields = {
        "times": call.array(times, (len(times),), np.int64),
        "count": len(times),
        "length": length,
        "channels": channels,
        "in_a_block": in_a_block,
        "overlap": overlap,
    }
    room = int(len(times) / (1 - overlap)) + 2
    starts = np.empty(room, np.int64)
    spans = np.empty(room, np.int32)
    cut = ffi.new(
        "snq_cut *", {"starts": call.array(starts, (room,), np.int64), "spans": call.array(spans, (room,), np.int32)}
    )
    check(lib.snq_cut_blocks(ffi.new("snq_cutting *", fields), cut))
    return cut.size, starts[: cut.count], spans[: cut.count]
