"""What a real ADC, a real clock and a real computer do, as far as the virtual board can simulate them."""

import json
import os
import tempfile
import time
import types
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import subnyq
from bench import adc as measured
from subnyq.board import transport, virtual
from subnyq.board.clock import Clock
from subnyq.board.device import Device
from subnyq.board.receiver import Recorder
from subnyq.capture import adc
from subnyq.capture.file import Capture
from subnyq.capture.health import Health
from subnyq.capture.layout import Channel, Header
from subnyq.capture.writer import Writer
from subnyq.hil import measurement
from subnyq.live.lsl import Stamps
from tests.signals import prdn, smooth


def test_the_correction_takes_a_real_chip_from_three_codes_to_under_one(data):
    chips = [measured.readings(chip) for chip in range(1, 5)]
    left_out = [
        measured.error(codes + adc.terms(codes) @ measured.fitted(chips[:at] + chips[at + 1 :]), inputs)
        for at, (codes, inputs) in enumerate(chips)
    ]
    assert np.mean(left_out) < 0.9
    for codes, inputs in chips:
        assert measured.error(subnyq.linearise(codes, "rp2040"), inputs) < measured.error(codes, inputs) / 3


@given(st.lists(st.integers(0, 4095), min_size=1, max_size=20))
def test_the_correction_keeps_the_order_the_shape_and_the_missing(codes):
    corrected = subnyq.linearise([[*sorted(codes), np.nan]], "RP2040")
    assert corrected.shape == (1, len(codes) + 1)
    assert np.isnan(corrected[0, -1])
    assert (np.diff(corrected[0, :-1]) >= 0).all()
    assert np.abs(corrected[0, :-1] - sorted(codes)).max() < 7


@pytest.mark.parametrize(("codes", "chip"), [([4096], "rp2040"), ([-1], "rp2040"), ([1.5], "rp2040"), ([1], "esp32")])
def test_the_correction_refuses_what_is_not_a_chips_codes(codes, chip):
    with pytest.raises(subnyq.SubnyqError):
        subnyq.linearise(codes, chip)


def test_a_capture_keeps_raw_codes_names_its_chip_and_is_corrected_unless_told_otherwise(run):
    x = 1.237 - 1.65 + 0.02 * smooth(20_000, cutoff=0.01)  # about a wide code
    subnyq.write("in.wav", subnyq.Signal(x, 10_000))
    run("record --virtual in.wav --virtual-adc rp2040 --preset doppler-audio --fast -o x.snq")
    assert json.loads(run("info x.snq --json").out)["adc"] == "rp2040, corrected"
    raw = subnyq.read_kept("x.snq", linearise=False)
    kept = subnyq.read_kept("x.snq")
    codes = (raw.values[0] + 1.65) * 4096 / 3.3
    np.testing.assert_allclose(codes, np.rint(codes), atol=1e-6)
    errors = [np.std(each.values[0] - x[kept.indices[0]]) * 4096 / 3.3 for each in (raw, kept)]
    # Where in the wide code a value lay cannot be known, so more error stays than over the whole range.
    assert errors[0] > 3
    assert errors[1] < errors[0] / 2
    run("recover x.snq -o x.npy --std std.npy")
    run("recover x.snq --no-linearise -o raw.npy")
    plain = subnyq.recover(kept.indices, kept.values, kept.length).data[:, 0]
    assert prdn(x, np.load("x.npy")[:, 0]) < 0.9 * prdn(x, plain) < 0.5 * prdn(x, np.load("raw.npy")[:, 0])
    assert np.load("std.npy")[kept.indices[0], 0] == pytest.approx(kept.noise[0])


def test_clipping_and_a_dead_channel_are_noticed_on_a_real_adc_and_a_quiet_one_is_not(run):
    quiet = 0.002 * smooth(4000) + 0.1 * (np.abs(np.arange(4000) - 2000) < 20)
    subnyq.write("in.wav", subnyq.Signal(np.column_stack([6 * smooth(4000), np.zeros(4000), quiet]), 1000))
    said = run("record --virtual in.wav --virtual-adc rp2040 --preset adxl335 --rate 1000 --fast -o x.snq").err
    assert [line.split(";")[0].split(" (")[0] for line in said.splitlines()] == [
        "warning: X is clipping",
        "warning: Y is flat",
    ]
    codes = subnyq.read_kept("x.snq", linearise=False).values[0] * 0.33 * 4096 / 3.3 + 2048
    assert (codes.min(), codes.max()) == pytest.approx((adc.FLOOR, adc.CEILING))


@pytest.mark.parametrize(("machine", "count"), [("Raspberry Pi Pico W with RP2040", 1), ("XIAO RP2040 with RP2040", 0)])
def test_a_picos_fourth_channel_is_named_as_no_input(machine, count):
    source = {"board": "rp2040", "machine": machine, "pins": [26, 27, 28, 29]}
    health = Health(
        Header(100, measurement.settings_for(100, 4).schedule, tuple(map(Channel, "abcd")), "codes", source)
    )
    health.add(2000 + 50 * smooth(500, 4))
    assert ["d is not an input" in problem for problem in health.problems(final=True)] == [True] * count


@pytest.mark.parametrize("ppm", [0, 1000, -1000])
def test_the_host_knows_when_each_point_was_sampled(tmp_path, ppm):
    settings = measurement.settings_for(1000)
    errors = []
    with virtual.VirtualBoard(np.zeros((100, 1)), 1000, clock_ppm=ppm) as board, Device(board.port) as device:
        device.identify()
        recorder = Recorder(device, settings, points=2500)
        clock = recorder.keep_time()

        def compare(progress):
            if progress.frames:
                grid_s = progress.position / 1000
                estimated = clock.origin() + grid_s + time.time() - time.perf_counter()
                actual = board.started_at + grid_s / (1 + ppm / 1e6)
                errors.append(estimated - actual)

        recorder.run(Writer(tmp_path / "x.snq", Header(1000, settings.schedule, (Channel("a"),), "codes")), compare)
    assert np.median(np.abs(errors)) < 0.005
    assert Capture(tmp_path / "x.snq").reader.scan().markers == []


@pytest.mark.parametrize("ppm", [100, -100])
def test_stamps_stay_true_for_an_hour_on_a_clock_that_drifts(ppm):
    """Simulated: each question reaches the board after 1 to 9 ms, and now and then after far longer."""
    random = np.random.default_rng(0)
    clock = Clock()
    stamps = Stamps(100)
    speed = 1 + ppm / 1e6  # of the board's clock
    worst = 0
    last = -1
    for asked in np.append(np.arange(0, 0.8, 0.02), np.arange(0.8, 3600, 0.2)):
        answered = asked + random.uniform(0.001, 0.009)
        if random.random() < 0.02:
            answered += 0.3
        clock.add(asked, answered * speed)
        points = int(100 * asked) - 40 - stamps.count
        if asked > 0.5 and points >= 25:
            found = stamps.next(points, clock.origin())
            actual = np.arange(stamps.count - points, stamps.count) / 100 / speed
            worst = max(worst, np.abs(found - actual).max())
            assert found[0] > last
            last = found[-1]
    assert worst < 0.005


def test_a_bridge_chip_is_taken_for_a_board_only_when_there_is_no_other(monkeypatch):
    bridge = transport.Port("COM12", "CP2102", False, None, True)
    pico = transport.Port("COM3", "Pico", True, None)
    monkeypatch.setattr(transport, "ports", lambda: [bridge])
    assert transport.find_board() == "COM12"
    monkeypatch.setattr(transport, "ports", lambda: [bridge, pico])
    assert transport.find_board() == "COM3"


def test_closing_a_port_lets_rts_go_before_dtr():
    class Lines(types.SimpleNamespace):
        def close(self):
            self.closed = True

    port = Lines()
    transport.close_port(port)
    assert list(vars(port).items()) == [("rts", False), ("dtr", False), ("closed", True)]


def test_the_cpython_board_runs_in_a_folder_with_spaces_and_accents_under_any_locale(tmp_path, monkeypatch):
    folder = tmp_path / "Zoë Müller"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setattr(virtual, "micropython_command", lambda *_: None)
    with subnyq.Board.virtual(subnyq.Signal(smooth(600), 1000), fast=True) as board:
        assert board.record(folder / "é x.snq").length == 600


def test_a_file_that_is_open_elsewhere_is_left_as_it_was(tmp_path, monkeypatch):
    real = Path.replace
    target = tmp_path / "x.wav"

    def as_on_windows(source, to):
        if to == target:
            raise PermissionError
        return real(source, to)

    subnyq.write(target, subnyq.Signal(smooth(100), 100))
    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(subnyq.SubnyqError, match="close it in any other program"):
        subnyq.write(target, subnyq.Signal(smooth(200), 100), force=True)
    assert len(subnyq.read(*tmp_path.iterdir()).data) == 100


def test_the_doctor_measures_a_board_and_says_where_it_had_to_stop(run):
    with virtual.VirtualBoard(np.column_stack([np.rint(2048 + 100 * smooth(3000)), np.zeros(3000)]), 1000) as board:
        found = {
            each["subject"]: each for each in json.loads(run(f"doctor --port {board.port} --pins 26,27 --json").out)
        }
    assert list(found) == ["host", "port", "MicroPython", "firmware", "GP26", "GP27", "link", "logging"]
    assert [each["status"] for each in found.values()] == ["ok"] * 5 + ["warning", "ok", "ok"]
    assert "level 1.6" in found["GP26"]["text"]
    assert "flat" in found["GP27"]["text"]
    assert "failed  port" in run("doctor --port nowhere", fails="nowhere").out


@pytest.mark.skipif(os.name == "nt", reason="Windows has no groups")
def test_a_port_that_may_not_be_opened_names_the_group_to_join(monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(transport.serial, "serial_for_url", refuse)
    assert f"usermod -aG {Path(os.devnull).group()}" in subnyq.diagnose(os.devnull)[-1].text
