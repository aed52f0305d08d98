import os
import types
from pathlib import Path

import numpy as np
import pytest
from serial.tools.list_ports_common import ListPortInfo

import subnyq
from subnyq.board import flashing, presets, transport
from tests.signals import tones


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_busy_port_and_a_board_without_firmware_are_told_apart(run):
    board, host = os.openpty()
    name = os.ttyname(host)
    with transport.open_port(name):
        run(f"record --port {name} --rate 100 -o x.snq", fails="busy")
    run(f"record --port {name} --rate 100 --timeout 0.3 -o x.snq", fails="subnyq flash")
    os.close(board)
    os.close(host)


def test_a_users_file_overrides_a_preset_and_clipping_and_flatness_are_reported(run):
    Path("mine.toml").write_text('preset = "adxl322"\n[[channels]]\nlabel = "throat"\nvolts_per_unit = 1.0\n')
    subnyq.write("in.wav", subnyq.Signal(np.column_stack([tones(3000, (0.01,)) * 3, np.ones(3000)]), 1000))
    warnings = run("record --virtual in.wav --fast --preset mine.toml -o x.snq").err
    assert "throat is clipping" in warnings
    assert "S-I is flat" in warnings
    result = subnyq.read("x.snq")
    assert result.units == ("g", "g")
    np.testing.assert_allclose(np.percentile(result.data, 90, axis=0), [1.65, 1], atol=0.01)
    Path("mine.toml").write_text("[[channels]]\ngian = 2\n")
    with pytest.raises(subnyq.SubnyqError, match="unknown key 'gian'"):
        presets.load("mine.toml")


def test_an_old_micropython_is_refused():
    with pytest.raises(subnyq.SubnyqError, match=r"1\.26 or later"):
        flashing.check_interpreter("micropython", (1, 22))


def test_a_debug_probe_is_not_taken_for_a_board(monkeypatch):
    def listed(device, pid):
        port = ListPortInfo(device, True)
        port.vid = 0x2E8A
        port.pid = pid
        return port

    monkeypatch.setattr(transport.list_ports, "comports", lambda: [listed("COM3", 0x000C), listed("COM4", 0x0005)])
    assert transport.find_board() == "COM4"


def test_a_port_that_goes_away_while_it_is_opened_gives_one_line(run, monkeypatch):
    termios = pytest.importorskip("termios")

    def vanish(*_, **__):
        raise termios.error(5, "Input/output error")

    monkeypatch.setattr(transport.serial, "serial_for_url", vanish)
    run("info --port gone", fails="cannot be opened as a serial port")


def test_a_driver_whose_buffer_can_be_set_holds_a_second_of_the_fastest_stream(monkeypatch):
    sizes = []
    as_on_windows = types.SimpleNamespace(set_buffer_size=lambda received, sent: sizes.append(received))
    monkeypatch.setattr(transport.serial, "serial_for_url", lambda *_, **__: as_on_windows)
    transport.open_port("COM3")
    assert sizes[0] >= 600_000


def test_a_picos_volts_allow_for_its_lower_reference_unless_a_preset_states_one(tmp_path):
    mine = tmp_path / "mine.toml"
    mine.write_text('preset = "doppler-audio"\nreference_volts = 3.0\n')

    def full_scale(name, machine):
        (channel,) = presets.load(name).on(machine).channels
        return 1.65 + (4096 - channel.zero) * channel.gain

    assert full_scale("doppler-audio", "Raspberry Pi Pico W with RP2040") == pytest.approx(3.27)
    assert full_scale("doppler-audio", "Seeed Studio XIAO RP2040 with RP2040") == pytest.approx(3.3)
    assert full_scale(str(mine), "Raspberry Pi Pico2 with RP2350") == pytest.approx(3.0)
