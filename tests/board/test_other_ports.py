"""The generic back end, on stand-ins for the other ports: it holds what it accepts, in the right volts."""

import re
from dataclasses import replace

import numpy as np
import pytest

import subnyq
from subnyq.board import pins
from subnyq.board.device import Settings
from subnyq.hil import measurement
from subnyq.sampling.plans import plan_for
from tests.board.standins import PORTS, Chip


def wave(_, seconds):
    return 1.3 + np.sin(2 * np.pi * 3 * seconds)


@pytest.mark.parametrize("scheme", ["jittered", "adaptive"])
@pytest.mark.parametrize("port", PORTS)
def test_a_port_holds_the_highest_rate_that_it_offers_in_the_right_volts(port, scheme, monkeypatch, tmp_path):
    chip = Chip(PORTS[port], monkeypatch, wave)
    chip.install()
    assert chip.boot().name == "generic"

    def settings(rate):
        return Settings(rate, plan_for(scheme, 0.9, rate=rate, gains=[1, 1]), (0, 1))

    rate = 20_000
    device = chip.device()
    for _ in range(4):
        try:
            device.configure(settings(rate))
            break
        except subnyq.SubnyqError as refusal:
            rate = int(re.search(r"grid rate to (\d+) Hz", str(refusal))[1])
    assert 200 <= rate < 20_000
    run = measurement.record("stand-in", tmp_path / "x.snq", settings(rate), 3 * rate)
    assert (run.progress.lost_frames, run.progress.overruns, len(run.grid)) == (0, 0, 3 * rate)
    assert run.contents.timing.rate == pytest.approx(rate, rel=2e-3)
    assert np.nanquantile(run.grid * 3.3 / 4096, [0, 1]) == pytest.approx([0.3, 2.3], abs=0.01)


@pytest.mark.parametrize("scheme", ["jittered", "adaptive"])
def test_no_walk_of_a_large_heap_delays_the_first_frames(scheme, monkeypatch, tmp_path):
    chip = Chip(replace(PORTS["esp32"], heap_walk_us=400_000), monkeypatch, wave)
    chip.install()
    chip.boot()
    chip.device()
    run = measurement.record("stand-in", tmp_path / "x.snq", measurement.settings_for(200, scheme=scheme), 300)
    assert (run.progress.lost_frames, run.capture.gaps, len(run.grid)) == (0, [], 300)


@pytest.mark.parametrize(
    ("edges_ms", "markers"),
    [
        ([0, 0.4, 1, 1.3, 3, 150, 150.5, 151, 158, 158.2], 1),
        ([0, 80, 81, 82, 200, 201, 202, 300], 2),
        ([0, 0.2, 5, 5.2, 10, 10.2], 3),
    ],
    ids=["a press", "two presses", "trigger pulses"],
)
def test_a_bouncing_switch_gives_one_marker_for_each_press(monkeypatch, edges_ms, markers):
    chip = Chip(PORTS["mimxrt"], monkeypatch)
    chip.install()
    board = chip.boot()
    board.connect([0], 15, 100)
    board.arm()
    board.start()
    began = chip.now
    for count, at in enumerate(edges_ms):
        chip.spend(max(began + 1000 * at - chip.now, 0))
        chip.pins[15].set(1 - count % 2)
    assert len(list(iter(board.take_marker, -1))) == markers


def test_pins_go_by_name_where_they_have_no_numbers():
    assert [pins.number(name) for name in (26, "GP26", "A0", "pc4", "P004", "P110")] == [26, 26, 0, 36, 4, 26]
    assert [pins.label(36, port) for port in ("rp2", "pyboard", "renesas-ra")] == ["GP36", "PC4", "P204"]
    for name in ("A16", "255", "-1", "X", ""):
        with pytest.raises(subnyq.SubnyqError, match="no pin"):
            pins.number(name)


def test_a_heap_that_earlier_runs_fragmented_is_reset_and_a_fresh_one_refuses(monkeypatch):
    chip = Chip(PORTS["mimxrt"], monkeypatch)
    chip.install()
    chip.boot()

    def no_room(*_):
        raise MemoryError

    monkeypatch.setattr("subnyq_fw.configuration.configure", no_room)
    monkeypatch.setattr("subnyq_fw.configuration.unload", lambda: None)
    device = chip.device()
    settings = Settings(100, plan_for("jittered", 0.5), (0,))
    with pytest.raises(subnyq.SubnyqError, match="memory is too small"):
        device.configure(settings)
    with pytest.raises(SystemExit):  # which is how MicroPython's soft reset ends a program
        device.configure(settings)
