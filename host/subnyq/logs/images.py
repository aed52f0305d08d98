"""The image files that stand for a virtual board's flash or SD card."""

import struct
from pathlib import Path

from subnyq.board.virtual import Stores
from subnyq.logs import container
from subnyq.logs.container import SECTOR
from subnyq.logs.stores import FLASH, SD
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Output

_CARD_SECTORS = 1 << 21  # 1 GB
_CLUSTER_SECTORS = 16
_RESERVED_SECTORS = 32
_TABLE_SECTORS = 1024
_BACKUP_SECTOR = 6  # of the boot sector, which the summary follows as it does the first
_SIGNATURE = b"\x55\xaa"


def kind_of(image: Path) -> str:
    """Tells which store an image is of. The flash's is just its container, and anything else is taken for a card's."""
    with image.open("rb") as file:
        return FLASH if file.read(len(container.MAGIC)) == container.MAGIC else SD


def stores_with(image: Path, kind: str) -> Stores:
    """Gives a virtual board's stores, with this image as the one of that kind."""
    if image.exists() and image.stat().st_size and kind_of(image) != kind:
        if kind == SD:
            raise SubnyqError(f"{image} is the image of a board's flash; give `store='flash'`, or another `image`")
        raise SubnyqError(
            f"{image} exists, and is no image of a board's flash; give another, or `store='sd'` for a card's"
        )
    path = str(image.resolve())
    return Stores(flash=path) if kind == FLASH else Stores(card=path)


def _boot_sector() -> bytes:
    layout = struct.pack("<HBHBHHBHHHI", SECTOR, _CLUSTER_SECTORS, _RESERVED_SECTORS, 2, 0, 0, 0xF8, 0, 32, 64, 0)
    fat32 = struct.pack("<IIHHIHH12x", _CARD_SECTORS, _TABLE_SECTORS, 0, 0, 2, 1, _BACKUP_SECTOR)
    volume = struct.pack("<BxBI11s8s", 0x80, 0x29, 0, b"NO NAME    ", b"FAT32   ")
    return (b"\xeb\x58\x90MSWIN4.1" + layout + fat32 + volume).ljust(SECTOR - 2, b"\0") + _SIGNATURE


def write_blank_card(output: Output) -> None:
    """Writes the image of an empty FAT32 card, after Microsoft's FAT specification. Most systems keep it sparse."""
    clusters = (_CARD_SECTORS - _RESERVED_SECTORS - 2 * _TABLE_SECTORS) // _CLUSTER_SECTORS
    summary = struct.pack("<4s480x4sII14x2s", b"RRaA", b"rrAa", clusters - 1, 2, _SIGNATURE)
    table = struct.pack("<III", 0x0FFFFFF8, 0x0FFFFFFF, 0x0FFFFFFF)  # the two reserved entries, and the top folder
    places = {
        0: _boot_sector() + summary,
        _BACKUP_SECTOR: _boot_sector() + summary,
        _RESERVED_SECTORS: table,
        _RESERVED_SECTORS + _TABLE_SECTORS: table,
        _CARD_SECTORS - 1: bytes(SECTOR),
    }
    with output.writing() as temporary, temporary.open("wb") as file:
        for sector, data in places.items():
            file.seek(SECTOR * sector)
            file.write(data)
