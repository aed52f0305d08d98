"""The DMA back end: exact times, the highest rates, and honest failure."""

import re
from dataclasses import replace

import numpy as np
import pytest

import subnyq
from hil.helpers import after_first_frame
from subnyq.board.device import Device, Overload
from subnyq.board.flashing import mpremote, wait_for_firmware
from subnyq.board.negotiation import by_dma
from subnyq.hil import symptoms
from subnyq.hil.measurement import settings_for
from subnyq.hil.rig import ADC_PINS, MARKER_PIN

NOISE = np.random.default_rng(0).integers(0, 4096, (10_007, 4))
RING = 8192  # conversions
BUS_PRIORITY = {"rp2040": 0x40030000, "rp2350": 0x40068000}  # the register's address
from_outside = pytest.mark.only("emulated", why="only the emulated chip can be meddled with from outside")
exact = pytest.mark.only("exact", why="it needs the same codes to the bit, which an analog input never gives")


@pytest.fixture
def paced(target):
    """Makes settings as `settings_for` does, but for the DMA back end."""
    return lambda *arguments, **options: by_dma(settings_for(*arguments, **options), target.identity)


def assert_exactly_the_schedule(target, run, start=0):
    """Checks that outside the run's gaps there is a sample at each point of the schedule, and at no other."""
    lost = run.capture.about.in_gaps(start, start + len(run.grid))
    due = run.settings.schedule.mask(start, start + len(run.grid))
    arrived = ~np.isnan(run.grid)
    flagged = run.progress.flagged if target.name == "board" else 0  # a real ADC may flag some unasked
    assert np.count_nonzero(arrived != (due & ~lost)) <= flagged
    if target.name == "emulated":
        seen = target.observations()
        assert_converted_on_time(run, seen)
        if not lost.any():
            assert len(seen.times_us) == run.samples


def assert_converted_on_time(run, seen):
    """Checks the time and the pin of each sample against the emulator's log of conversions."""
    rows, channels = np.nonzero(~np.isnan(run.grid))
    planned_us = 1e6 * (rows / run.settings.rate + channels * run.settings.skew_s)
    planned_us += seen.times_us[0] - planned_us[0]
    # Conversions of frames that were lost afterwards are in the log too, so each sample is looked up in it.
    nearest = np.searchsorted(seen.times_us, planned_us - 1)
    assert np.abs(seen.times_us[nearest] - planned_us).max() <= 0.1
    np.testing.assert_array_equal(seen.inputs[nearest], np.array(run.settings.pins)[channels] - ADC_PINS[0])
    assert np.diff(seen.times_us).min() > 2.3


@pytest.mark.parametrize(
    ("rate", "channels", "ratio", "scheme", "stagger"),
    [
        (1_000_000, 1, 0.125, "uniform", False),
        (1_000_000, 4, 0.02, "jittered", False),
        (500_000, 2, 0.07, "jittered", False),
        (384_000, 1, 0.17, "jittered", False),
        (250_000, 2, 0.03, "random", False),
        (44_100, 3, 0.3, "jittered", True),
        (11_025, 4, 0.5, "random", True),
        (1000, 1, 1, "uniform", False),
    ],
)
def test_each_conversion_is_at_its_planned_time(target, record, paced, rate, channels, ratio, scheme, stagger):
    settings = replace(paced(rate, channels, ratio, scheme, stagger), pins=(26, 29, 27, 28)[:channels])
    points = min(round(9001 / ratio / channels), rate + 1)  # past one lap of the ring, or else past one second
    run = record(NOISE[:2000, :channels], settings, points)
    assert (len(run.grid), run.capture.gaps) == (points, [])
    assert_exactly_the_schedule(target, run)


@pytest.mark.parametrize(("rate", "channels", "ratio"), [(1_000_000, 1, 0.1), (1_000_000, 1, 0.15), (100_000, 3, 0.3)])
def test_the_rate_holds_for_ten_laps_of_the_rings(target, record, paced, figure, rate, channels, ratio):
    points = round(10.5 * RING / ratio / channels)
    run = record(NOISE[:, :channels], paced(rate, channels, ratio), points, board={"fast": True})
    assert (run.progress.overruns, run.capture.gaps) == (0, [])
    assert run.samples > 10 * RING
    assert_exactly_the_schedule(target, run)
    if target.name == "emulated":
        figure("processor_us_a_sample", target.observations().busy * 1e6 / (rate * channels * ratio))


def test_a_run_goes_on_from_any_frame_and_its_counters_wrap(target, record, paced):
    settings = paced(1_000_000, 1, 0.1)
    start = (2**30 - 100) * settings.schedule.period
    run = record(NOISE[:, :1], settings, 80_000, board={"start": start, "clock_us": 2**30 - 50_000, "fast": True})
    assert run.progress.lost_frames == 0
    assert_exactly_the_schedule(target, run, start)


@pytest.mark.only("virtual", "emulated", why="a real processor cannot be held up from outside")
@exact
@pytest.mark.parametrize(("rate", "ratio"), [(1_000_000, 0.1), (384_000, 0.2)])
def test_a_plan_that_runs_dry_is_a_gap_and_the_grid_goes_on_exactly(target, record, paced, held_up, rate, ratio):
    run = record(NOISE[:, :1], paced(rate, 1, ratio), rate // 2, during=held_up(0.15))
    assert run.progress.overruns == run.progress.lost_frames > 0
    assert run.contents.gaps[0][1] < len(run.grid) == rate // 2
    assert_exactly_the_schedule(target, run)


@from_outside
@exact
def test_a_conversion_that_is_missed_is_a_gap_and_shifts_nothing(target, tmp_path, paced):
    with target.playing(NOISE[:, :1], paced(100_000, 1, 0.3)) as stimulus:
        during = after_first_frame(lambda _: target.chip.call("miss_a_start"))
        run = stimulus.record(tmp_path / "x.snq", 50_000, during=during)
    assert symptoms.of_samples(run) == []
    [(_, gap_stop)] = run.contents.gaps
    assert gap_stop < 50_000
    assert run.progress.overruns == run.progress.lost_frames
    assert_exactly_the_schedule(target, run)


@pytest.mark.only("exact", why="nothing on the rig drives the marker pin")
def test_markers_and_an_early_stop_allocate_nothing(target, record_with_markers, paced):
    settings = paced(100_000, 2, 0.2, marker_pin=MARKER_PIN)
    run = record_with_markers(NOISE[:, :2], settings)
    assert symptoms.of_samples(run) == []
    assert run.contents.ended
    assert run.capture.gaps == []
    assert_exactly_the_schedule(target, run)


@pytest.mark.parametrize(("rate", "channels", "scheme"), [(1_000_000, 1, "jittered"), (400_000, 4, "uniform")])
def test_a_ratio_that_cannot_be_carried_is_refused_with_one_that_can(target, paced, rate, channels, scheme):
    with target.idle() as port, Device(port, target.timeout) as device:
        with pytest.raises(Overload, match="cannot sustain") as refusal:
            device.configure(paced(rate, channels, 0.5, scheme))
        lower_hz, ratio = re.search(r"rate to (\d+) Hz, or the ratio to ([\d.]+)", str(refusal.value)).groups()
        assert float(ratio) * rate * channels > 150_000
        device.configure(paced(rate, channels, float(ratio), scheme))
        device.configure(paced(int(lower_hz), channels, 0.5, scheme))


@pytest.mark.only("emulated", "board", why="a virtual board plays a file at its own rate")
def test_the_doctor_tries_it_at_a_megahertz(target):
    with target.idle() as port:
        finding = subnyq.diagnose(port, timeout=target.timeout)[-2]
    assert (finding.subject, finding.status) == ("DMA", "ok")
    assert "0 lost frames; the ADC's analog bandwidth" in finding.text


def test_it_is_chosen_when_the_alarm_cannot_hold_the_load(target, tmp_path):
    with target.idle() as port, subnyq.Board(port, timeout=target.timeout) as board, pytest.warns(subnyq.SubnyqWarning):
        sources = [
            board.record(tmp_path / f"{preset}.snq", preset=preset, scheme="jittered", duration=0.05).source
            for preset in ("adxl322", "acoustic-emission")
        ]
    assert ["by DMA" in source for source in sources] == [False, True]


# Programs for the board. `{priority}` stands for the register that says which master has the first turn at the bus.
# This takes the first three DMA channels and the first state machine, as a Pico W's radio may, and favours core 1.
OTHER_USERS = """\
import machine, rp2
others = [rp2.DMA() for _ in range(3)]
spin = rp2.asm_pio()(lambda: wait(1, irq, 7))
theirs = rp2.StateMachine(0, spin)
theirs.active(1)
{priority} = 16
"""
# This prints the first free DMA channels, the state machines that run, None if 31 instructions fit, and the priority.
WHAT_IS_LEFT = """\
import machine
mine = [rp2.DMA() for _ in range(7)]
free_channels = [each.channel for each in mine][:4]
running = machine.mem32[0x50200000] & 15
added = rp2.PIO(0).add_program(rp2.asm_pio()(lambda: [nop() for _ in range(31)]))
print('left', free_channels, running, added, {priority})
"""


@pytest.mark.only("emulated", "board", why="the virtual board has no DMA channels to claim")
@pytest.mark.parametrize("way_out", ["end", "refusal", "another configuration", "Ctrl-C"])
def test_it_works_beside_other_users_and_frees_what_it_claimed(target, paced, way_out):
    priority = f"machine.mem32[{BUS_PRIORITY[target.identity['board']]}]"
    others = OTHER_USERS.format(priority=priority)
    program = "from subnyq_fw import boards, commands; board = boards.detect()\n"
    if way_out == "Ctrl-C":
        program += "commands.serve(board)"
    else:  # this loop has no clean-up of its own, so the REPL sees what was freed while it ran
        program += "server = commands.Server(board)\nwhile True: server.step()"
    mpremote(target.port, "exec", others, "exec", "--no-follow", program)
    with Device(target.port, target.timeout) as device:
        device.identify()
        device.configure(paced(100_000, 1, 0.2))
        if target.name == "emulated":
            assert target.chip.call("bus_priority") == 0x1100  # the DMA's reads and writes
        if way_out == "refusal":
            with pytest.raises(Overload):
                device.configure(paced(1_000_000, 1, 0.5))
        else:
            frames = 3 if way_out == "end" else 0  # 0 asks for a run with no end
            device.send("S", 0, 0, 0, 0, frames, 100)
            while not any(hasattr(message, "frame") for message in device.receive()):
                pass
        if way_out == "another configuration":
            device.configure(settings_for(1000))
        elif way_out != "Ctrl-C":
            device.identify()
    try:
        printed = mpremote(target.port, "resume", "exec", WHAT_IS_LEFT.format(priority=priority))
        assert "left [3, 4, 5, 6] 1 None 16" in printed
    finally:
        mpremote(target.port, "reset")
        wait_for_firmware(target.port, None, 120)
