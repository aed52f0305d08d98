"""A board with real pins."""

import sys
from time import ticks_us

import micropython
from machine import ADC, Pin, soft_reset

from subnyq_fw.boards.base import Board, Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_NO_SUCH_PIN = (ValueError, TypeError, OSError, AttributeError)


def _named(number: int) -> "Any":
    """Gives the port's name for a pin. Where pins have no numbers, ours is 16 times the GPIO port plus the pin."""
    if sys.platform == "pyboard":
        return getattr(Pin.cpu, f"{chr(65 + number // 16)}{number % 16}")  # type: ignore[attr-defined]
    if sys.platform == "renesas-ra":
        return f"P{number // 16}{number % 16:02d}"
    return number


class PinBoard(Board):
    """Sets up the analog inputs and the marker pin through `machine`."""

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self.inputs: list[ADC] = []
        self.marker_input: Pin | None = None

    def connect(self, pins: list[int], marker_pin: int | None, rate_hz: float) -> None:
        self.inputs = []
        # A SAMD's default reference is a pin that most boards leave open. The supply is number 2.
        settings: Any = {"vref": 2, "average": 1} if sys.platform == "samd" else {}
        for pin in pins:
            try:
                self.inputs.append(ADC(Pin(_named(pin)), **settings))
            except _NO_SUCH_PIN:
                raise ValueError(f"pin {pin} has no ADC; choose analog pins with `pins`")
        try:
            self.marker_input = None if marker_pin is None else Pin(_named(marker_pin), Pin.IN, Pin.PULL_DOWN)
        except _NO_SUCH_PIN:
            raise ValueError(f"pin {marker_pin} cannot be an input; choose another with `marker_pin`")

    @micropython.viper
    def _on_edge(self, pin: object):  # type: ignore[no-untyped-def]  # noqa: ANN202
        """Handles the marker pin's interrupt.

        It is native, and the clock comes first: each call of bytecode takes tens of microseconds from a cold cache.
        """
        self.note_edge(ticks_us(), pin.value())  # type: ignore[attr-defined, arg-type]

    def arm(self) -> None:
        super().arm()
        self.marker_is_high = 0
        if self.marker_input is not None:
            self.marker_is_high = self.marker_input.value()
            edges = Pin.IRQ_RISING | Pin.IRQ_FALLING
            try:
                self.marker_input.irq(self._on_edge, edges, hard=True)
            except (TypeError, ValueError):  # this port has no hard pin interrupts
                self.marker_input.irq(self._on_edge, edges)

    def restart(self) -> None:
        soft_reset()

    def stop(self) -> None:
        super().stop()
        if self.marker_input is not None:
            self.marker_input.irq(None)
