"""Opens a store, and sets the board up to write to it."""

from micropython import const

from subnyq_fw.configuration import unload
from subnyq_fw.log import FLASH, Fault, remove

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from subnyq_fw.boards.base import Board

# What a store is opened for
TO_READ = const(0)
TO_ARM = const(1)  # which makes a container if there is none
TO_LOG = const(2)  # which makes one only in the flash, since a power cut could then damage a card's other files
TO_TRY = const(3)  # which gives a small container of its own

TRIAL_LOG = "subnyq.try"
_TRIAL_BLOCKS = const(4)
_TRIAL_SECTORS = const(128)
_EVERY_BLOCK = const(1 << 20)


def _in_the_flash(board: "Board", purpose: int, report: "Callable[[float], object]") -> "Any":
    from subnyq_fw.log.flash import open_flash

    hardware = board.for_logs()
    if purpose == TO_TRY:
        remove(board.folder + TRIAL_LOG)
        return open_flash(hardware, board.folder + TRIAL_LOG, _TRIAL_BLOCKS, report)
    return open_flash(hardware, hardware.flash_log, 0 if purpose == TO_READ else _EVERY_BLOCK, report)


def _on_a_card(board: "Board", pins: list[int], purpose: int, report: "Callable[[float], object]") -> "Any":
    disk = board.for_logs().disk(pins)  # first, so that nothing is compiled at each look for a missing card
    from subnyq_fw.log.card import CardStore
    from subnyq_fw.log.fat import Volume

    volume = Volume(disk, report)
    extent = volume.find()
    if extent is None:
        if purpose == TO_READ:
            return None
        if purpose == TO_LOG:
            raise Fault("its card has no SUBNYQ.LOG; run subnyq log once with each card")
        extent = volume.make()
    store = CardStore(disk, *extent)
    return store.for_a_trial(_TRIAL_SECTORS) if purpose == TO_TRY else store


def open_store(board: "Board", kind: int, pins: list[int], purpose: int, report: "Callable[[float], object]") -> "Any":
    """Gives a `FlashStore` or a `CardStore`, or None if there is none to read. `report` is told the share done."""
    try:
        store = _in_the_flash(board, purpose, report) if kind == FLASH else _on_a_card(board, pins, purpose, report)
    finally:
        unload("log.fat boards.rp2.littlefs")
    if purpose != TO_READ:
        board.byte_us = store.byte_us
        board.must_outlast_masks = store.masks_interrupts
    return store
