"""The firmware's SD driver, under CPython, against the emulated card. Neither needs a MicroPython image."""

import builtins
import importlib.util
import sys
import time
import types

import numpy as np
import pytest

from subnyq.board import firmware
from subnyq.hil.emulator.card import Card, Habits

SECTOR = bytearray(np.random.default_rng(0).bytes(512))


class Bytes:
    """What viper's `ptr8` makes of a buffer: a store keeps the low byte."""

    def __init__(self, buffer):
        self.buffer = buffer

    def __getitem__(self, index):
        return self.buffer[index]

    def __setitem__(self, index, value):
        self.buffer[index] = value & 0xFF


class Socket:
    """Stands in for `machine.SPI` and the chip select, in a time that passes only on the bus."""

    def __init__(self):
        self.card = None
        self.seconds = 0.0
        self.hz = 400_000
        self.is_selected = False
        self.spoils_next = False  # a bit of the next sector that is written

    def init(self, baudrate):
        self.hz = baudrate

    def select(self, level):
        self.is_selected = not level
        if self.card and level:
            self.card.deselect()

    def exchange(self, byte):
        self.seconds += 8 / self.hz + 20e-6
        return self.card.exchange(byte, self.hz) if self.card and self.is_selected else 0xFF

    def write(self, data):
        if self.spoils_next and len(data) == 512:
            self.spoils_next = False
            data = bytes([data[0] ^ 1]) + data[1:]
        for byte in data:
            self.exchange(byte)

    def readinto(self, target, byte):
        target[:] = bytes(self.exchange(byte) for _ in target)


@pytest.fixture
def socket(monkeypatch):
    """A socket with no card. Its `driver` is the firmware's class."""
    socket = Socket()

    def pin(*_, **__):
        return socket.select

    vars(pin).update(OUT=1, IN=0, PULL_UP=1)
    modules = {
        "machine": types.SimpleNamespace(Pin=pin, SPI=lambda *_, **__: socket),
        "micropython": types.SimpleNamespace(const=int, viper=lambda function: function),
    }
    for name, module in modules.items():
        monkeypatch.setitem(sys.modules, name, module)
    monkeypatch.setattr(builtins, "ptr8", Bytes, raising=False)
    monkeypatch.setattr(time, "ticks_ms", lambda: 1000 * socket.seconds, raising=False)
    monkeypatch.setattr(time, "ticks_diff", lambda later, earlier: later - earlier, raising=False)
    monkeypatch.syspath_prepend(firmware.folder())
    earlier = set(sys.modules)
    spec = importlib.util.spec_from_file_location("sd", firmware.folder() / "subnyq_fw/boards/rp2/sd.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    socket.driver = module.SdCard
    yield socket
    for name in set(sys.modules) - earlier:
        del sys.modules[name]
    if socket.card:
        socket.card.close()


def started(socket, tmp_path, **habits):
    (tmp_path / "card.img").write_bytes(bytes(1 << 20))
    socket.card = Card(tmp_path / "card.img", lambda: socket.seconds, Habits(**habits))
    return socket.driver(10, 11, 12, 13)


@pytest.mark.parametrize("high_capacity", [True, False])
def test_sectors_arrive_through_rejections_and_noise_on_the_wire(socket, tmp_path, high_capacity):
    driver = started(socket, tmp_path, high_capacity=high_capacity, reject_every=2)
    socket.spoils_next = True
    for place in (5, 6, 2047):
        driver.write_and_wait(place, SECTOR)
    read = bytearray(512)
    driver.read(2047, read)
    assert (read, socket.card.rejections) == (SECTOR, 2)
    assert (tmp_path / "card.img").read_bytes()[4 * 512 : 8 * 512] == bytes(512) + 2 * SECTOR + bytes(512)


def test_a_write_does_not_wait_for_a_pause_and_a_power_cut_spoils_only_its_sector(socket, tmp_path):
    driver = started(socket, tmp_path, pause_s=0.5, pause_every_s=0)
    driver.write_and_wait(1, SECTOR)
    began_s = socket.seconds
    driver.write(2, SECTOR)
    assert (driver.is_ready(), socket.seconds - began_s < 0.02) == (False, True)
    socket.card.cut_power(np.random.default_rng(1))
    image = (tmp_path / "card.img").read_bytes()
    assert (image[512:1024] == SECTOR, image[1024:1536] == SECTOR) == (True, False)


@pytest.mark.parametrize(
    ("habits", "cause"), [({"reject_every": 1}, "rejects writes"), ({"write_s": 9}, "stayed busy")]
)
def test_a_bad_card_is_a_fault(socket, tmp_path, habits, cause):
    with pytest.raises(ValueError, match=cause):
        started(socket, tmp_path, **habits).write_and_wait(1, SECTOR)


def test_a_missing_or_a_pulled_card_is_a_fault(socket, tmp_path):
    with pytest.raises(ValueError, match="no SD card answers"):
        socket.driver(10, 11, 12, 13)
    driver = started(socket, tmp_path)
    socket.card.close()
    socket.card = None
    with pytest.raises(ValueError, match="pulled out"):
        driver.write_and_wait(1, SECTOR)
