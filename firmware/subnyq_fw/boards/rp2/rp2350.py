"""Where the RP2350 differs from the RP2040."""

import time

from machine import mem32
from micropython import const

from subnyq_fw.boards.rp2 import Rp2040

_SET = const(0x2000)
_CLEAR = const(0x3000)
_INPUT_ENABLE = const(0x40)  # of a pad


class Rp2350(Rp2040):
    """The RP2350 on its Arm cores. Its costs are taken to be the RP2040's, cycle for cycle, which is the safe side."""

    name = "rp2350"
    adc = 0x400A0000
    timer = 0x400B0000
    pwm = 0x400A8000
    bus_priority = 0x40068000
    scratch = 0x400D800C
    nmi_mask = 0xE0080000  # EPPB's NMI_MASK0
    raised = 0x3C
    enabled = 0x40
    dma_triggers = 0x450
    pwm_request = 32
    adc_request = 48
    state_machines = 12

    def __init__(self) -> None:
        super().__init__()
        if not mem32[0x40000004] & 1:  # SYSINFO.PACKAGE_SEL: the 80-pin package has its ADC elsewhere
            self.default_pins = (40, 41, 42, 43)
        self._pad_clear = 0  # the addresses that clear and set bits of the marker pin's pad
        self._pad_set = 0

    def connect(self, pins: list[int], marker_pin: int | None, rate_hz: float) -> None:
        super().connect(pins, marker_pin, rate_hz)
        pad = 0x40038004 + 4 * (marker_pin or 0)
        self._pad_clear = pad + _CLEAR
        self._pad_set = pad + _SET

    def service(self) -> None:
        """Turns the marker's input off briefly, or its leakage would hold the pin high (erratum RP2350-E9)."""
        if self.marker_is_high:
            mem32[self._pad_clear] = _INPUT_ENABLE
            time.sleep_us(30)
            mem32[self._pad_set] = _INPUT_ENABLE
