import itertools
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import subnyq
from subnyq.board import firmware, virtual
from subnyq.sampling.fixed import SCHEMES, Schedule

ratios, schemes, seeds = st.floats(0.002, 1), st.sampled_from(SCHEMES), st.integers(0, 2**40)


@given(st.integers(0, 5000), ratios, schemes, seeds)
def test_a_schedule_is_sorted_in_range_and_a_prefix_of_any_longer_one(length, ratio, scheme, seed):
    indices, longer = (subnyq.schedule(n, ratio, scheme, seed) for n in (length, 50_000))
    assert (np.diff(indices) > 0).all()
    np.testing.assert_array_equal(indices, longer[longer < length])
    assert len(longer) == pytest.approx(50_000 * ratio, rel=0.01, abs=3)


@given(ratios, schemes, seeds, st.integers(0, 3000), st.booleans())
def test_any_stretch_can_be_rebuilt_alone(ratio, scheme, seed, start, stagger):
    plan = Schedule.from_ratio(ratio, scheme, seed, 3, stagger)
    np.testing.assert_array_equal(plan.mask(start, start + 100), plan.mask(0, 3100)[start : start + 100])


def test_uniform_is_evenly_spaced_and_jittered_has_one_point_in_each_stratum():
    np.testing.assert_array_equal(subnyq.schedule(3000, 1 / 3, "uniform"), np.arange(0, 3000, 3))
    np.testing.assert_array_equal(subnyq.schedule(3000, 0.1, "jittered") // 10, np.arange(300))


@pytest.mark.parametrize("scheme", ["jittered", "random"])
def test_every_point_is_equally_likely_and_the_pattern_has_no_line(scheme):
    mask = Schedule.from_ratio(0.25, scheme, 7).mask(0, 256 * 2000)[:, 0]
    assert np.abs(mask.reshape(-1, 256).mean(axis=0) - 0.25).max() < 0.04
    power = np.abs(np.fft.rfft(mask - 0.25)) ** 2
    assert power.max() < 25 * power.mean()
    assert not np.array_equal(subnyq.schedule(999, 0.25, scheme, 1), subnyq.schedule(999, 0.25, scheme, 2))


@pytest.mark.parametrize("scheme", ["uniform", "jittered"])
def test_staggered_channels_never_share_an_instant(scheme):
    both = [subnyq.schedule(5000, 0.1, scheme, stagger=(channel, 2)) for channel in (0, 1)]
    np.testing.assert_array_equal(np.abs(both[0] - both[1]), 5)


@pytest.mark.parametrize("ratio", [0, -0.5, 1.01, float("nan"), "half"])
def test_a_ratio_out_of_range_is_refused(ratio):
    with pytest.raises(subnyq.SubnyqError, match=r"ratio.*\(0, 1\]"):
        subnyq.schedule(100, ratio)


def test_the_firmware_under_micropython_makes_the_same_schedules():
    cases = list(itertools.product((0.013, 0.1, 0.3, 0.5, 0.77, 1), SCHEMES, (0, 2**30 - 1), (False, True)))
    plans = [Schedule.from_ratio(ratio, scheme, seed, 3, stagger) for ratio, scheme, seed, stagger in cases]
    numbers = (0, 1, 12345, 2**30 - 1)
    program = f"""
import sys
sys.path.insert(0, {str(firmware.folder())!r})
from subnyq_fw.schedule import Schedule
for fields in {[(p.period, p.kept, SCHEMES.index(p.scheme), p.seed, 3, p.stagger) for p in plans]}:
    schedule = Schedule(*fields)
    for number in {numbers}:
        schedule.fill(number)
        print(schedule.masks.hex())
"""
    command = virtual.micropython_command("-c", program)
    if command is None:
        pytest.skip("the MicroPython unix port is not installed")
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    masks = (plan.mask(n * plan.period, (n + 1) * plan.period) @ [1, 2, 4] for plan in plans for n in numbers)
    assert lines == [mask.astype(np.uint8).tobytes().hex() for mask in masks]
