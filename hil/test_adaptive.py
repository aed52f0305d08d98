"""The adaptive schedule and the packing: the board's arithmetic must be the host's, bit for bit."""

from dataclasses import replace

import numpy as np
import pytest

from hil.helpers import bursts, difficult_codes, expected_grid
from subnyq.capture.layout import PACKED
from subnyq.hil.measurement import settings_for
from subnyq.hil.rig import MARKER_PIN
from subnyq.sampling.plans import plan_for

exact = pytest.mark.only("exact", why="it needs the same codes to the bit, which an analog input never gives")


def payloads_of(run):
    return [frame.payload for frame in run.capture.reader.frames()]


def assert_as_the_twin(run, settings, codes):
    """Checks that the board converted the very points that the host's twin of its schedule chooses."""
    assert run.capture.gaps == []
    if run.tolerance:  # an analog input is known only where it was converted, which is all that the rule sees
        codes = np.nan_to_num(run.grid).astype(int)
    expected = expected_grid(settings.schedule, codes)
    np.testing.assert_array_equal(run.grid, expected[: len(run.grid)])


@pytest.mark.parametrize(
    ("rate", "channels", "ratio"), [(4000, 4, 0.2), (11_025, 1, 0.005), (300, 3, 0.5), (900, 2, 1)]
)
def test_the_board_converts_the_twins_points_and_no_other(target, record, rate, channels, ratio):
    codes = difficult_codes(min(rate, 3000))[:, -channels:]
    settings = settings_for(rate, channels, ratio, "adaptive")
    run = record(codes, settings, board={"fast": True})
    assert len(run.grid) == len(codes)
    assert_as_the_twin(run, settings, codes)
    if target.name == "emulated":
        seen = target.observations()
        rows, columns = np.nonzero(~np.isnan(run.grid))
        np.testing.assert_array_equal(seen.inputs, columns)
        assert np.ptp(seen.times_us - rows * 1e6 / rate) <= 10


def test_a_spent_reserve_a_full_one_and_a_fixed_quality_follow_the_twin_too(record):
    codes = difficult_codes(3000)[:, 1:3]
    plain = settings_for(10_000, 2, 0.1, "adaptive")
    spent = plan_for("adaptive", 0.1, rate=200, gains=[1, 1])
    full = replace(plain.schedule, capacity=plain.schedule.loan, memory=600)
    assert spent.choose(1, spent.first_state(1), codes[:, 1]).starved.any()
    fixed_quality = plan_for("adaptive", None, 3, max_miss=40, gains=[1, 0.5])
    for rule in (spent, full, fixed_quality):
        settings = replace(plain, schedule=rule)
        run = record(codes, settings, board={"fast": True})
        assert_as_the_twin(run, settings, codes)


def test_a_burst_that_takes_every_point_costs_no_frame(target, record):
    codes = bursts(6000, channels=2, every=6000)
    settings = settings_for(10_000, 2, 0.2, "adaptive")
    run = record(codes, settings)
    assert_as_the_twin(run, settings, codes)
    if target.exact:  # a loopback plays the burst too softly to take every point
        assert not np.isnan(run.grid[3100:3700]).any()
    assert (len(run.grid), run.progress.overruns) == (6000, 0)
    assert run.contents.timing.worst_lateness_us <= 10
    assert run.contents.timing.rate == pytest.approx(10_000, rel=5e-5)
    assert all(frame.kind == PACKED for frame in run.capture.reader.frames())


@exact
def test_points_that_were_not_converted_change_nothing(record):
    codes = bursts(2000, channels=2, every=2000)
    settings = settings_for(10_000, 2, 0.2, "adaptive")
    first = record(codes, settings, board={"fast": True})
    payloads = payloads_of(first)  # now, since the second run replaces the file
    noise = np.random.default_rng(0).integers(0, 4096, codes.shape)
    other = np.where(np.isnan(first.grid), noise, codes)
    assert (other != codes).mean() > 0.3
    second = record(other, settings, board={"fast": True})
    assert payloads_of(second) == payloads


@pytest.mark.only("exact", why="nothing on the rig drives the marker pin")
def test_markers_and_an_early_stop_allocate_nothing(target, record_with_markers):
    codes = bursts(40_000, channels=2)
    settings = settings_for(10_000, 2, 0.3, "adaptive", marker_pin=MARKER_PIN)
    run = record_with_markers(codes, settings)
    assert_as_the_twin(run, settings, codes)
    if target.name == "emulated":
        assert len(target.observations().inputs) == run.samples


@pytest.mark.parametrize(("scheme", "stagger"), [("jittered", False), ("random", True)])
def test_packing_is_lossless_and_gives_way_where_the_data_does_not_shrink(target, record, scheme, stagger):
    codes = difficult_codes(3000)[:, [0, 1, 3]]
    codes[2000:] = np.random.default_rng(0).integers(0, 4096, (1000, 3))
    settings = settings_for(10_000, 3, 0.5, scheme, stagger)
    run = record(codes, settings, board={"fast": True})
    assert_as_the_twin(run, settings, codes)
    packed = [frame.kind == PACKED for frame in run.capture.reader.frames()]
    assert packed[0]
    assert packed[-1] == (not target.exact)  # a loopback's noise is small enough to shrink


def test_an_adaptive_run_can_do_without_packing(record):
    codes = difficult_codes(1000)
    settings = settings_for(2000, 4, 0.3, "adaptive", packed=False)
    run = record(codes, settings, board={"fast": True})
    assert_as_the_twin(run, settings, codes)
    assert run.contents.payload_bytes > 1.5 * run.samples
