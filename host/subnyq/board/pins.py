"""Pins by number, and by name on the ports whose pins have no numbers.

There a pin's number is 16 times its GPIO port's, plus its own within that port.
"""

import re
from collections.abc import Iterable

from subnyq.support.errors import SubnyqError

CARD_PINS = (10, 11, 12, 13)  # an SD card's clock, MOSI, MISO and chip select, unless others are given
NO_PIN = 255  # what the protocol sends in place of a pin
_PINS_IN_A_PORT = 16
_NUMBERED = re.compile(r"(?:GP|GPIO|IO)?(\d{1,3})", re.IGNORECASE)
_STM32 = re.compile(r"P?([A-O])(\d{1,2})", re.IGNORECASE)
_RENESAS = re.compile(r"P(\d)(\d\d)", re.IGNORECASE)


def _parsed(name: str) -> int | None:
    """Returns the number that a pin's name stands for, or None if it is no pin's name."""
    if found := _NUMBERED.fullmatch(name):
        return int(found[1])
    if found := _STM32.fullmatch(name):
        gpio_port = ord(found[1].upper()) - ord("A")
    elif found := _RENESAS.fullmatch(name):
        gpio_port = int(found[1])
    else:
        return None
    within_port = int(found[2])
    if within_port >= _PINS_IN_A_PORT:
        return None
    return _PINS_IN_A_PORT * gpio_port + within_port


def number(pin: int | str) -> int:
    """Returns the number of a pin that is given as 26 or GP26, as an STM32's PA0, or as a Renesas RA's P004."""
    value = _parsed(str(pin).strip())
    if value is None or value >= NO_PIN:
        raise SubnyqError(f"{pin!r} is no pin; give a GPIO number such as 26, or a name such as PA0 or P004")
    return value


def numbers(pins: Iterable[int | str] | int | str) -> tuple[int, ...]:
    """Returns the numbers of a list of pins, of one pin, or of text such as "26,27"."""
    if isinstance(pins, str):
        pins = pins.split(",")
    elif not isinstance(pins, Iterable):
        pins = [pins]
    return tuple(number(pin) for pin in pins)


def spi_bus(clock_pin: int) -> int:
    """Returns the number of the SPI controller that an RP2040 or an RP2350 has on a pin."""
    return clock_pin // 8 % 2


def label(pin: int, port: str | None) -> str:
    """Returns a pin's name on the platform that MicroPython calls `port`."""
    gpio_port, within_port = divmod(pin, _PINS_IN_A_PORT)
    if port == "pyboard":
        letter = chr(ord("A") + gpio_port)
        return f"P{letter}{within_port}"
    if port == "renesas-ra":
        return f"P{gpio_port}{within_port:02d}"
    return f"GP{pin}"
