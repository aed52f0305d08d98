"""Logging with no host. Only the emulated chip can be unplugged, have its power cut, or be given a card."""

import subprocess

import numpy as np
import pytest

import subnyq
from hil.helpers import bursts
from hil.logs import Bench, codes_in, small_card, wrong_samples
from subnyq.board import flashing
from subnyq.board.virtual import PICO_LOG_BLOCKS
from subnyq.capture.reader import Reader
from subnyq.hil import scenarios
from subnyq.hil.emulator import flash
from subnyq.hil.emulator.card import Habits
from subnyq.hil.rig import MARKER_PIN

emulated = pytest.mark.only("emulated", why="only the emulated chip can be unplugged from outside")
NOISE = np.random.default_rng(0).integers(500, 3500, (5003, 2))
EVERY_POINT = {"rate": 10_000, "channels": 2, "ratio": 1, "scheme": "uniform"}


@pytest.fixture
def bench(target, tmp_path):
    """The chip, which is left plugged in, disarmed and with no logs."""
    bench = Bench(target)
    yield bench
    bench.call("insert_card", None)
    bench.call("time_flash", flash.PAGE_S, flash.ERASE_S)
    bench.plug_in()
    subnyq.Board(target.port, timeout=target.timeout).disarm()
    bench.fetch(tmp_path / "left over", erase=True)


@pytest.fixture
def card(bench, tmp_path):
    """The image of a small card that has a file of the user's, which must still be sound at the end."""
    image = small_card(tmp_path / "card.img")
    subprocess.run(["mcopy", "-i", image, __file__, "::mine.py"], check=True)
    yield image
    subprocess.run(["fsck.vfat", "-n", image], check=True, capture_output=True)
    kept = subprocess.run(["mtype", "-i", image, "::mine.py"], check=True, capture_output=True).stdout
    assert kept.startswith(b'"""Logging with no host.')


@pytest.mark.parametrize("scheme", ["jittered", "adaptive"])
def test_a_trial_log_has_the_right_samples_on_time(target, tmp_path, scheme):
    assert scenarios.logging(target, tmp_path, scheme).problems == []


@emulated
def test_the_trial_fails_if_the_alarm_is_not_the_nmi(target, tmp_path):
    without = "from subnyq_fw.log.flash import FlashStore as S; S.masks_interrupts = False"
    program = f"{without}; from subnyq_fw import configuration as c; c.unload = lambda *_: 0; import main"
    flashing.mpremote(target.port, "exec", "--no-follow", program)
    try:
        assert "holds up its sampling" in " ".join(scenarios.logging(target, tmp_path, "jittered").problems)
    finally:
        flashing.mpremote(target.port, "reset")
        flashing.wait_for_firmware(target.port, None, 120)


@emulated
def test_a_day_in_the_life_of_the_flash(bench, tmp_path):
    """One test, since preparing the flash is slow: the slowest pages, the LED, the button, a power cut and `flash`."""
    armed = bench.arm(**EVERY_POINT, marker_pin=MARKER_PIN)
    assert armed.free_bytes == pytest.approx(4096 * PICO_LOG_BLOCKS, rel=0.005), "the virtual board's flash differs"
    assert bench.flashes() == 1
    bench.call("time_flash", 0.003, 0.4)
    began = bench.unplug(NOISE, 10_000)
    bench.wait(0.5)
    pressed_s = bench.call("pulse", MARKER_PIN, (0.1,))
    assert bench.flashes() == 2
    held_s = bench.call("pulse", MARKER_PIN, (3.6,))
    bench.wait(4)
    assert (bench.flashes(), bench.call("activity").erases) == (0, began.erases)
    identity, status = bench.plug_in()
    assert (identity["allocated_in_last_run"], status.heap_free_in_last_log > 50_000) == (0, True)

    bench.call("time_flash", flash.PAGE_S, flash.ERASE_S)
    bench.unplug(NOISE, 10_000)
    bench.wait(0.5)
    assert bench.call("cut_power", 0.1).is_writing
    bench.call("plug", True)
    flashing.wait_for_firmware(bench.target.port, None, 120)
    assert flashing.flash(bench.target.port)["armed"]

    stopped, cut = bench.fetch(tmp_path / "got").captures
    contents = Reader(stopped).scan()
    assert (contents.gaps, contents.timing.worst_lateness_us < 20) == ([], True)
    assert [marker.time for marker in contents.markers] == pytest.approx([pressed_s, held_s], abs=0.004)
    assert 2.7 < contents.length / 10_000 - held_s < 3.5
    assert (wrong_samples(stopped, NOISE), wrong_samples(cut, NOISE), len(codes_in(cut)) > 4000) == (0, 0, True)


@emulated
def test_a_codec_that_needs_more_than_the_spare_flash_is_logged(bench, tmp_path):
    codec = subnyq.eeg.train(np.random.default_rng(0).normal(size=(200, 3, 240)).cumsum(axis=2), ratio=5)
    bench.arm(preset="eeg", codec=codec, duration=1.92)
    bench.unplug(bursts(1000, channels=3), 250)
    bench.wait_until_still()
    [capture] = bench.fetch(tmp_path / "got").captures
    assert subnyq.read(capture).data.shape == (480, 3)


@emulated
def test_a_full_card_ends_the_log_and_the_board_still_answers(bench, card, tmp_path):
    (tmp_path / "large").write_bytes(bytes(4_000_000))
    subprocess.run(["mcopy", "-i", card, tmp_path / "large", "::"], check=True)
    bench.call("insert_card", card)
    armed = bench.arm(**EVERY_POINT, store="sd")
    bench.unplug(NOISE, 10_000)
    bench.wait_until_still()
    assert bench.flashes() == 3
    [capture] = bench.fetch(tmp_path / "got").captures
    assert (len(codes_in(capture)) > 10_000 * armed.lasts_at_least_s, wrong_samples(capture, NOISE)) == (True, 0)


@emulated
@pytest.mark.parametrize("high_capacity", [True, False])
def test_a_card_that_pauses_and_rejects_writes_loses_no_frame(bench, card, tmp_path, high_capacity):
    habits = Habits(pause_s=0.5, pause_every_s=2, reject_every=37, high_capacity=high_capacity)
    bench.call("insert_card", card, habits)
    bench.arm(**EVERY_POINT, store="sd")
    began = bench.unplug(NOISE, 10_000)
    bench.wait_until(
        lambda now: now.card_pauses > began.card_pauses + 1 and now.card_rejections > began.card_rejections
    )
    identity, status = bench.plug_in()
    assert (identity["allocated_in_last_run"], status.heap_free_in_last_log > 50_000) == (0, True)
    [capture] = subnyq.fetch(tmp_path / "got", image=card).captures
    assert (np.isnan(codes_in(capture)).any(), wrong_samples(capture, NOISE)) == (False, 0)


@emulated
def test_a_card_that_is_missing_or_pulled_is_a_fault_and_logging_goes_on_with_it(bench, card, tmp_path):
    slow = {"rate": 5000, "ratio": 0.2, "store": "sd"}
    with pytest.raises(subnyq.SubnyqError, match="no SD card answers"):
        bench.arm(**slow)
    bench.call("insert_card", card)
    bench.arm(**slow)
    bench.unplug(bursts(5000), 5000)
    bench.wait(1)
    bench.call("insert_card", None)
    bench.wait(1)
    assert (bench.flashes(), bench.call("is_high", 25)) == (0, True)
    stranger = small_card(tmp_path / "stranger.img")
    before = stranger.read_bytes()
    bench.call("insert_card", stranger)
    bench.wait(3.5)
    assert stranger.read_bytes() == before
    bench.call("insert_card", card)
    conversions = bench.call("activity").conversions
    bench.wait_until(lambda activity: activity.conversions > conversions + 1500)
    fetched = bench.fetch(tmp_path / "got", erase=True)
    assert len(fetched.captures) == 2
    assert ("pulled out" in fetched.faults[0], "no SUBNYQ.LOG" in fetched.faults[-1]) == (True, True)
    assert bench.fetch(tmp_path / "again").earlier == bench.fetch(tmp_path / "again").captures == []


@emulated
@pytest.mark.parametrize(
    "options",
    [
        {"rate": 4000, "channels": 2, "ratio": 0.3, "max_error": 0.002},
        {"rate": 50_000, "ratio": 0.2, "back_end": "dma"},
    ],
    ids=["adaptive within a bound", "DMA"],
)
def test_snapshots_keep_their_times_and_sleep_between(bench, card, tmp_path, options):
    bench.call("insert_card", card)
    bench.arm(**options, store="sd", interval=3, duration=0.2, count=3)
    bench.unplug(NOISE, options["rate"])
    bench.wait(0.8)
    asleep = bench.call("activity")
    bench.wait(1.2)
    later = bench.call("activity")
    assert later.awake_s - asleep.awake_s < 0.03 * (later.seconds - asleep.seconds)
    bench.wait(7.5)
    times_s = bench.target.observations().times_us / 1e6
    starts_s = times_s[np.diff(times_s, prepend=-np.inf) > 1]
    assert np.diff(starts_s) == pytest.approx([3, 3], abs=0.001)
    identity, _ = bench.plug_in()
    assert identity["allocated_in_last_run"] == 0
    captures = bench.fetch(tmp_path / "got").captures
    assert [(Reader(path).scan().length, Reader(path).scan().gaps) for path in captures] == [
        (0.2 * options["rate"], [])
    ] * 3
