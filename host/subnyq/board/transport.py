"""Finds and opens serial ports."""

import contextlib
import errno
import os
import sys
from pathlib import Path
from typing import NamedTuple

import serial
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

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
    """No board is plugged in. A command that can run a virtual board adds that to the advice."""


class Port(NamedTuple):
    """A serial port of this computer."""

    device: str
    description: str
    is_board: bool
    serial_number: str | None
    is_bridge: bool = False  # a USB-to-serial bridge, which may be a board's


def _described(port: ListPortInfo) -> Port:
    maker_and_product = " ".join(name for name in (port.manufacturer, port.product) if name)
    has_a_boards_ids = port.vid in _VENDORS and (port.vid, port.pid) not in _PROBES
    return Port(
        device=port.device,
        description=maker_and_product or port.description,
        is_board=has_a_boards_ids or port.manufacturer == "MicroPython",
        serial_number=port.serial_number,
        is_bridge=port.vid in _BRIDGES,
    )


def ports() -> list[Port]:
    """Lists this computer's serial ports."""
    return [_described(port) for port in sorted(list_ports.comports())]


def find_board() -> str:
    """Returns the port of the only board. A bridge is taken for one only if no port is surely a board's."""
    found = ports()
    boards = [port.device for port in found if port.is_board]
    if not boards:
        boards = [port.device for port in found if port.is_bridge]
    if not boards:
        raise NoBoard("no board was found; plug one in, or name it with `port`")
    if len(boards) > 1:
        raise SubnyqError(f"several boards are plugged in ({', '.join(boards)}); choose one with `port`")
    return boards[0]


def serial_number(device: str) -> str | None:
    """Returns the USB serial number behind a port, if it has one."""
    for port in ports():
        if port.device == device:
            return port.serial_number
    return None


def current_name(device: str, number: str | None) -> str:
    """Returns the port that has this serial number now, or else `device`. A board may come back under another name."""
    for port in ports():
        if number and port.serial_number == number:
            return port.device
    return device


def _group_of(device: str) -> str:
    """Returns the group that owns a port, or the usual one where that cannot be found."""
    try:
        return Path(device).group()
    except (OSError, KeyError, NotImplementedError):
        return "dialout"


def close_port(port: serial.Serial) -> None:
    """Closes a port. An ESP32 is held in reset while RTS is asserted and DTR is not, so RTS goes first."""
    with contextlib.suppress(*_FAILURES):  # not every port has these lines
        port.rts = False
        port.dtr = False
    port.close()


def _why_not_opened(device: str, error: Exception) -> str:
    """Returns the cause and the remedy. On Windows pyserial's error has no number, and names the cause in its text."""
    code = getattr(error, "errno", None)
    text = str(error)
    if code in (errno.EBUSY, errno.EAGAIN) or (os.name == "nt" and "PermissionError" in text):
        return "is busy; close the program that is using it"
    if code == errno.EACCES:
        return f"may not be opened by this user; run sudo usermod -aG {_group_of(device)} $USER, and log in again"
    if code == errno.ENOENT or "FileNotFoundError" in text:
        return "does not exist; plug the board in, and see subnyq ports"
    return f"cannot be opened as a serial port ({text}); see subnyq ports"


def open_port(device: str) -> serial.Serial:
    """Opens a port for this program alone. A read waits for up to 50 ms."""
    try:
        port = serial.serial_for_url(device, 115200, timeout=0.05, write_timeout=5, exclusive=True)
        if hasattr(port, "set_buffer_size"):  # only on Windows
            port.set_buffer_size(_DRIVER_BYTES, 4096)
    except _FAILURES as error:
        raise SubnyqError(f"port {device} {_why_not_opened(device, error)}") from None
    return port


def check_opens(device: str) -> None:
    """Refuses a port that cannot be opened, with the cause."""
    close_port(open_port(device))
