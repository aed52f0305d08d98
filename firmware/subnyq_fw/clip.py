"""A clip that the board plays on a PWM pin while it samples, so that a test can feed it a known signal."""

import gc

from micropython import const

_SPARE_BYTES = const(6000)  # of the heap, which the commands and their replies need
_STEP = const(256)  # samples, to which the room is found


def room() -> int:
    """Finds by bisection the most samples that fit in the heap now, in one piece."""
    gc.collect()
    fits = 0
    fails = (gc.mem_free() - _SPARE_BYTES) // 2
    while fails - fits > _STEP:
        middle = (fits + fails) // 2
        try:
            bytearray(2 * middle)
            fits = middle
        except MemoryError:
            fails = middle
        gc.collect()
    return fits


class Clip:
    """A repeating clip. Its `levels` are 16-bit compare values for a PWM counter that wraps after `top`.

    Each lasts (`wrap` + 1) * `divider` / 16 cycles of the processor. The first takes effect one such time after the
    clip is started, and the grid starts `lead_us` after that start.
    """

    def __init__(self, samples: int, pin: int, top: int, divider: int, wrap: int, lead_us: int) -> None:
        if not (samples and pin < 32 and 0 < top < 65535 and 16 <= divider < 4096 and 0 < wrap < 65536):
            raise ValueError("the clip's settings are not valid; run subnyq flash")
        if not 10_000 <= lead_us <= 1_000_000:
            raise ValueError("the clip's lead is out of range; run subnyq flash")
        self.pin = pin
        self.top = top
        self.divider = divider
        self.wrap = wrap
        self.lead_us = lead_us
        gc.collect()
        if 2 * samples > gc.mem_free() - _SPARE_BYTES:
            raise MemoryError
        self.levels = bytearray(2 * samples)

    def start(self) -> int:
        """Starts playing, and returns the board's time at that instant, in microseconds."""
        raise NotImplementedError

    def close(self) -> None:
        """Stops playing, and frees the pin. It may be called again."""
