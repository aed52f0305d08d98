"""The board plays a clip to itself, through its PWM pin and the RC filter."""

import re
from dataclasses import replace

import numpy as np
import pytest

from subnyq.board.device import ClipTooLong, Device
from subnyq.hil.measurement import settings_for


def test_the_filter_and_the_delay_are_measured(target):
    rig = target.loopback()
    share = 0.25 if target.name == "board" else 0.01  # a capacitor may be a fifth off
    assert rig.time_constant_s == pytest.approx(1e-3, rel=share)
    assert rig.gain == pytest.approx(4096, rel=0.03)
    assert rig.delay_s == pytest.approx(0, abs=5e-6)
    assert rig.noise < 4


@pytest.mark.parametrize("rate", [100, 11_025, 44_100])
def test_a_clip_stays_in_step_with_the_grid_as_it_repeats(record, figure, rate):
    cycles = np.arange(rate // 8)[:, None] * 0.013
    clip = 2048 + 1000 * np.sin(2 * np.pi * cycles)
    run = record(clip, settings_for(rate), points=rate, board={"loopback": True})
    last_quarter = slice(-rate // 4, None)
    error = 100 * np.nanstd((run.grid - run.expected)[last_quarter]) / np.std(run.expected[last_quarter])
    assert error < 5
    figure("prdn_of_the_samples", error, slack=0.3)


def test_a_clip_that_does_not_fit_is_refused_with_the_duration_that_does(target):
    def clip_of(seconds):
        codes = np.full(round(seconds * 50_000), 2048)
        return target.loopback().play(codes, 50_000).clip

    plain = settings_for(50_000, ratio=0.2)
    with target.idle() as port, Device(port, target.timeout) as device:
        with pytest.raises(ClipTooLong, match="duration of at most") as refusal:
            device.configure(replace(plain, clip=clip_of(22)))
        seconds = float(re.search(r"at most ([\d.]+) s", str(refusal.value))[1])
        assert seconds > 0.3
        longest = clip_of(seconds)
        device.configure(plain)
        # The board is asked only for the room, since sending the levels would take long.
        levels = len(longest.levels) // 2
        answer = device.require("R", levels, longest.pin, longest.top, longest.divider, longest.wrap, longest.lead_us)
        assert answer["room"] == levels
