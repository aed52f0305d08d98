"""Plays a clip by DMA. One PWM slice drives the pin, and the wraps of another, which has no pin, pace the clip."""

from array import array

from machine import PWM, Pin, mem32
from micropython import const
from uctypes import addressof

from subnyq_fw.boards.rp2 import dma, handler
from subnyq_fw.clip import Clip

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.boards.rp2 import Rp2040

_SLICE_BYTES = const(20)
_DIV = const(4)  # the offsets of a slice's registers
_CTR = const(8)
_CC = const(12)
_TOP = const(16)
_READ_AND_TRIGGER = const(0x3C)  # a DMA channel's AL3_READ_ADDR_TRIG


class PwmClip(Clip):
    """One DMA channel copies the levels to the pin's slice, and chains to another that sends it back to their start."""

    def __init__(self, board: "Rp2040", numbers: list[int]) -> None:
        super().__init__(*numbers)
        self._board = board
        self._address = array("I", [addressof(self.levels)])
        own = (self.pin >> 1) & 7  # the pin's slice
        other = own ^ 4
        output = board.pwm + _SLICE_BYTES * own
        self._pacer = board.pwm + _SLICE_BYTES * other
        self._channels = dma.claim(2)
        player, rewinder = self._channels
        mem32[self._pacer] = 0
        dma.set_up(
            player,
            self.levels,
            output + _CC,
            len(self.levels) // 2,
            size=1,
            inc_read=1,
            treq_sel=board.pwm_request + other,
            chain_to=rewinder.channel,
        )
        dma.set_up(rewinder, self._address, dma.BASE + dma.STRIDE * player.channel + _READ_AND_TRIGGER, 1)
        self._output: PWM | None = PWM(Pin(self.pin), freq=100_000, duty_u16=32768)
        mem32[output + _DIV] = 16  # in 16ths, so undivided
        mem32[output + _TOP] = self.top
        mem32[output + _CC] = self.top // 2 * 0x10001  # half scale, on both of the slice's outputs
        mem32[self._pacer + _DIV] = self.divider
        mem32[self._pacer + _TOP] = self.wrap
        mem32[self._pacer + _CTR] = 0

    def start(self) -> int:
        self._channels[0].active(1)
        return handler.store_on_tick(self._board.timer, self._board.soon(), self._pacer, 1)

    def close(self) -> None:
        dma.close(self._channels)
        if self._output is not None:
            mem32[self._pacer] = 0
            self._output.deinit()
            Pin(self.pin, Pin.IN)
            self._output = None
