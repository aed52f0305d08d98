"""DMA channels, claimed through MicroPython so that its other users, such as a Pico W's radio, keep theirs."""

import rp2
from machine import mem32
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

BASE = const(0x50000000)
STRIDE = const(0x40)  # from one channel's registers to the next's
_REQUESTS = const(0x800)  # DBG_CTDREQ


def claim(count: int) -> "list[Any]":
    """Claims this many channels, or none and raises ValueError."""
    channels = []
    try:
        for _ in range(count):
            channels.append(rp2.DMA())
    except OSError:
        close(channels)
        raise ValueError("another program holds its DMA channels; reset the board")
    return channels


def set_up(channel: "Any", read: object, write: object, count: int, **control: int) -> None:
    """Makes a channel ready to be triggered. `control` is as for `pack_ctrl`, but by default no address moves."""
    control.setdefault("inc_read", 0)
    control.setdefault("inc_write", 0)
    word = channel.pack_ctrl(**control)
    channel.config(read=read, write=write, count=count, ctrl=word)
    mem32[BASE + _REQUESTS + STRIDE * channel.channel] = 0  # requests that an earlier use left would be served at once


def halt(channels: "list[Any]") -> None:
    """Aborts the channels. All are disabled first, or an abort could trigger a chained one (erratum RP2350-E5)."""
    for channel in channels:
        channel.ctrl = channel.ctrl & 0xFFFFFE
    for channel in channels:
        channel.active(0)


def close(channels: "list[Any]") -> None:
    """Halts the channels, gives them back, and empties the list."""
    halt(channels)
    while channels:
        channels.pop().close()
