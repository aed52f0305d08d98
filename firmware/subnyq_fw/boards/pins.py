"""A board with real pins."""

from machine import ADC, Pin

from subnyq_fw.boards.base import Board, Link


class PinBoard(Board):
    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self.inputs: list[ADC] = []
        self._marker: Pin | None = None

    def connect(self, pins: list[int], marker_pin: int | None, rate_hz: float) -> None:
        self.inputs = []
        for pin in pins:
            try:
                self.inputs.append(ADC(Pin(pin)))
            except (ValueError, TypeError, OSError):
                raise ValueError(f"pin {pin} has no ADC; choose analog pins with --pins")
        try:
            self._marker = None if marker_pin is None else Pin(marker_pin, Pin.IN, Pin.PULL_DOWN)
        except (ValueError, TypeError, OSError):
            raise ValueError(f"pin {marker_pin} cannot be an input; choose another with --marker-pin")

    def start(self, first_us: int) -> None:
        super().start(first_us)
        if self._marker is not None:
            try:
                self._marker.irq(self.stamp_marker, Pin.IRQ_RISING, hard=True)
            except TypeError:  # this port has no hard pin interrupts
                self._marker.irq(self.stamp_marker, Pin.IRQ_RISING)

    def stop(self) -> None:
        if self._marker is not None:
            self._marker.irq(None)
