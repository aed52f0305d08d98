"""A board's stores, and the commands by which the host reaches them."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from subnyq.board import pins
from subnyq.board.device import Device
from subnyq.logs.container import SECTOR, Container
from subnyq.logs.dating import Pairing
from subnyq.logs.stream import Fault, faults_in
from subnyq.support.errors import SubnyqError
from subnyq.support.progress import Progress, ignore

FLASH = "flash"
SD = "sd"
KINDS = (FLASH, SD)  # in the order of their numbers in the protocol
TO_READ, TO_ARM, _, TO_TRY = range(4)  # what a store is opened for
_SECTORS_A_REPLY = 7


@dataclass(frozen=True)
class Store:
    """The board's own flash, or a card and the pins of its clock, MOSI, MISO and chip select."""

    kind: str = FLASH
    card_pins: tuple[int, ...] = ()

    @classmethod
    def named(cls, store: str | None, sd_pins: str | Iterable[int | str] | None) -> "Store":
        """Checks the options of those names. The flash is the default, unless there are `sd_pins`."""
        kind = store or (FLASH if sd_pins is None else SD)
        if kind not in KINDS:
            raise SubnyqError(f"`store` is {kind!r}; use flash or sd")
        if kind == FLASH:
            if sd_pins is not None:
                raise SubnyqError("`sd_pins` is for `store='sd'`; choose that store, or leave it out")
            return cls()
        card_pins = pins.CARD_PINS if sd_pins is None else pins.numbers(sd_pins)
        if len(set(card_pins)) != len(pins.CARD_PINS) or len(card_pins) != len(pins.CARD_PINS):
            raise SubnyqError("`sd_pins` needs four different pins: the card's clock, MOSI, MISO and chip select")
        return cls(SD, card_pins)

    @property
    def number(self) -> int:
        return KINDS.index(self.kind)

    @property
    def name(self) -> str:
        return "the board's flash" if self.kind == FLASH else "the card"


class Status(NamedTuple):
    """What a board says of its logging."""

    pairing: Pairing  # of its clock with this computer's, just now
    armed_for: Store | None
    faults: list[Fault]  # that no log holds
    heap_free_in_last_log: int
    spare_bytes: int  # in its flash, beside any container


def status_of(device: Device) -> Status:
    """Asks a board for its status, and pairs the clocks."""
    device.require("T")  # which is slow the first time, when the board compiles its code for logs
    asked_s = time.time()
    reply = device.require("T")
    pairing = Pairing(reply["power_up"], reply["uptime_us"], unix_s=(asked_s + time.time()) / 2)
    armed_for = None if reply["store"] is None else Store(KINDS[reply["store"]], tuple(reply["card_pins"]))
    return Status(pairing, armed_for, faults_in(reply["faults"]), reply["heap_free_in_last_log"], reply["spare_bytes"])


def container_in(device: Device, store: Store, reply: dict[str, Any]) -> Container | None:
    """Gives the container of the store that the board has open, as a reply describes it. None if it has none."""

    def read(first: int, count: int) -> bytes:
        sectors = b""
        for start in range(first, first + count, _SECTORS_A_REPLY):
            sectors += device.require("F", start, min(_SECTORS_A_REPLY, first + count - start))["sectors"]
        assert len(sectors) == SECTOR * count
        return sectors

    return Container(store.name, read, reply["used"], reply["size"]) if reply["identity"] else None


def open_store(device: Device, store: Store, purpose: int, progress: Progress = ignore) -> Container | None:
    """Has the board open a store. Unless that is only to read it, later configurations allow for its load."""
    reply = device.require("O", store.number, purpose, *store.card_pins, progress=progress)
    return container_in(device, store, reply)


def erase(device: Device, store: Store, fetched: Container | None, progress: Progress = ignore) -> None:
    """Has the board empty a store, if that still holds just what was fetched, and forget its faults."""
    open_store(device, store, TO_READ)
    is_empty = fetched is None or fetched.used <= 1
    identity, used = (0, 0) if fetched is None or is_empty else (fetched.head.identity, fetched.used)
    device.require("Z", identity, used, store.number, *store.card_pins, progress=progress)


def disarm(device: Device) -> None:
    """Removes the board's plan. Its logs stay."""
    device.require("A", 0)


def make_room(device: Device, plan_bytes: int) -> None:
    """Disarms the board, and removes the flash's container if it is empty and a plan would not fit beside it.

    Only a plan with a codec is so large.
    """
    disarm(device)
    if status_of(device).spare_bytes >= plan_bytes:
        return
    container = open_store(device, Store(), TO_READ)
    if container is not None and container.used <= 1:
        device.require("Z", container.head.identity, container.used, Store().number)
    if status_of(device).spare_bytes < plan_bytes:
        raise SubnyqError(
            f"the board's flash has no room for a plan of {plan_bytes // 1000} kB, so it is not armed; "
            "run subnyq fetch with `erase=True`, or delete some of its files"
        )
