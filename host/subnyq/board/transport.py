"""Finds and opens serial ports."""

import contextlib
import errno
import os
import sys
from pathlib import Path
from typing import NamedTuple

import serial
from serial.tools import list_ports

from subnyq.support.errors import SubnyqError

# USB vendors whose ports are MicroPython boards: Raspberry Pi, MicroPython, Seeed, Adafruit, Espressif.
_VENDORS = (0x2E8A, 0xF055, 0x2886, 0x239A, 0x303A)
# USB-to-serial bridges, as on ESP32 and Nucleo boards, and on much else: CP210x, CH340, FTDI, ST-LINK.
_BRIDGES = (0x10C4, 0x1A86, 0x0403, 0x0483)
_PROBES = ((0x2E8A, 0x0004), (0x2E8A, 0x000C))  # Picoprobe and the Debug Probe, which share Raspberry Pi's number
_DRIVER_BYTES = 1 << 20  # on Windows pyserial asks for 4 kB, which the fastest stream fills in 20 ms

_FAILURES: tuple[type[Exception], ...] = (OSError, ValueError)
if sys.platform != "win32":
    import termios

    _FAILURES += (termios.error,)  # which pyserial lets through if a port goes away while it is being set up


class NoBoard(SubnyqError):
    """A command that has a virtual board adds that to the advice."""


class Port(NamedTuple):
    device: str
    description: str
    is_board: bool
    serial_number: str | None
    is_bridge: bool = False  # so it may be a board


def ports() -> list[Port]:
    return [
        Port(
            port.device,
            " ".join(filter(None, (port.manufacturer, port.product))) or port.description,
            (port.vid in _VENDORS and (port.vid, port.pid) not in _PROBES) or port.manufacturer == "MicroPython",
            port.serial_number,
            port.vid in _BRIDGES,
        )
        for port in sorted(list_ports.comports())
    ]


def find_board() -> str:
    found = ports()
    boards = [port.device for port in found if port.is_board] or [port.device for port in found if port.is_bridge]
    if not boards:
        raise NoBoard("no board was found; plug one in, or name it with `port`")
    if len(boards) > 1:
        raise SubnyqError(f"several boards are plugged in ({', '.join(boards)}); choose one with `port`")
    return boards[0]


def serial_number(device: str) -> str | None:
    return next((port.serial_number for port in ports() if port.device == device), None)


def current_name(device: str, number: str | None) -> str:
    """A board that is plugged in again may come back under another name."""
    return next((port.device for port in ports() if number and port.serial_number == number), device)


def _group_of(device: str) -> str:
    try:
        return Path(device).group()
    except (OSError, KeyError, NotImplementedError):
        return "dialout"


def close_port(port: serial.Serial) -> None:
    """An ESP32 is held in reset while RTS is asserted and DTR is not, so RTS goes first."""
    with contextlib.suppress(*_FAILURES):  # not every port has these lines
        port.rts = False
        port.dtr = False
    port.close()


def open_port(device: str) -> serial.Serial:
    try:
        port = serial.serial_for_url(device, 115200, timeout=0.05, write_timeout=5, exclusive=True)
        if hasattr(port, "set_buffer_size"):
            port.set_buffer_size(_DRIVER_BYTES, 4096)
        return port
    except _FAILURES as error:
        code, text = getattr(error, "errno", None), str(error)
        if code in (errno.EBUSY, errno.EAGAIN) or (os.name == "nt" and "PermissionError" in text):
            reason = "is busy; close the program that is using it"
        elif code == errno.EACCES:
            reason = f"may not be opened by this user; run sudo usermod -aG {_group_of(device)} $USER, and log in again"
        elif code == errno.ENOENT or "FileNotFoundError" in text:
            reason = "does not exist; plug the board in, and see subnyq ports"
        else:
            reason = f"cannot be opened as a serial port ({text}); see subnyq ports"
        raise SubnyqError(f"port {device} {reason}") from None
