"""The ring oscillator's random bit, from which MicroPython's `os.urandom` comes. rp2040py's never changes."""

import secrets

from rp2040py.peripherals.peripheral import BasePeripheral

_STATUS = 0x18
_RANDOM_BIT = 0x1C
_ENABLED_AND_STABLE = 0x80001000


class RingOscillator(BasePeripheral):
    """Ignores what is written to it, since the emulated chip never runs on this clock."""

    def read_uint32(self, offset: int) -> int:
        if offset == _RANDOM_BIT:
            return secrets.randbits(1)
        return _ENABLED_AND_STABLE if offset == _STATUS else 0

    def write_uint32(self, offset: int, value: int) -> None:
        pass

    def reset(self) -> None:
        pass
