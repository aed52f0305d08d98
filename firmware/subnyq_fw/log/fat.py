"""Finds or makes the container on a card: the file SUBNYQ.LOG in the top folder of a FAT16 or FAT32 volume.

The layout is that of Microsoft's FAT specification. The file is in one piece, and its clusters fill whole sectors of
the file allocation table (FAT). So making it rewrites no sector of the FAT in which another file has a part.
"""

import struct
from array import array

import micropython
from micropython import const

from subnyq_fw.log import SECTOR, Fault
from subnyq_fw.log.card import write_head

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

    from subnyq_fw.viper import ptr16

_NAME = b"SUBNYQ  LOG"
_ENTRY_BYTES = const(32)
_ENTRY = "<11sB8xH2xHHI"  # name, attributes, the first cluster's high half, date, its low half, size
_ARCHIVE = const(0x20)
_NO_DATE = const(0x21)  # 1980-01-01
_DELETED = const(0xE5)
_MOST_SECTORS = const(0x7FFFFF)  # in a file, which must be under 4 GB
_LEAST_FAT16_CLUSTERS = const(4085)
_MOST_DIRECTORY_SECTORS = const(4096)
_REFORMAT = "save its files elsewhere, and format it as FAT32"


def _is_boot_sector(sector: bytearray) -> bool:
    return sector[0] in (0xEB, 0xE9) and sector[11:13] == b"\0\2" and sector[13] > 0 and sector[16] in (1, 2)


class Volume:
    """The card's only volume, or that of its first partition. Places are sectors of the whole disk."""

    def __init__(self, disk: "Any", report: "Callable[[float], object]") -> None:
        self._disk = disk
        self._report = report
        self._sector = bytearray(SECTOR)
        start = 0
        boot = self._read(start)
        if not _is_boot_sector(boot) and boot[3:8] != b"EXFAT" and boot[510:] == b"\x55\xaa":
            start = struct.unpack_from("<I", boot, 454)[0]
            self._read(start)
        if boot[3:8] == b"EXFAT":
            raise Fault("its card is formatted as exFAT; " + _REFORMAT)
        if not _is_boot_sector(boot):
            raise Fault("its card has no FAT volume; " + _REFORMAT)
        self._read_layout(start, boot)

    def _read_layout(self, start: int, boot: bytearray) -> None:
        """Reads the BIOS parameter block. Each of its sizes has a field of 16 bits and one of 32."""
        block = struct.unpack_from("<BHBHHBH", boot, 13)
        cluster, reserved, fats, root_entries, sectors_16, _, fat_size_16 = block
        sectors, fat_size_32, flags, _, self._root_cluster, fs_info = struct.unpack_from("<IIHHIH", boot, 32)
        self._is_fat32 = not fat_size_16
        self._cluster_sectors = cluster
        self._fat_sectors = fat_size_16 or fat_size_32
        self._fats = [start + reserved + i * self._fat_sectors for i in range(fats)]
        self._root_directory = self._fats[-1] + self._fat_sectors  # of FAT16
        self._data = self._root_directory + (root_entries * _ENTRY_BYTES + SECTOR - 1) // SECTOR
        self._fs_info = start + fs_info
        self._clusters = 2 + (start + (sectors_16 or sectors) - self._data) // cluster  # they count from 2
        self._entries_a_sector = SECTOR // 4 if self._is_fat32 else SECTOR // 2  # of the FAT
        is_mirrored = not (self._is_fat32 and flags & 0x80)
        is_fat12 = not self._is_fat32 and self._clusters - 2 < _LEAST_FAT16_CLUSTERS
        if is_fat12 or not is_mirrored or self._clusters > self._fat_sectors * self._entries_a_sector:
            raise Fault("its card has a kind of FAT that the firmware cannot write; " + _REFORMAT)

    def _read(self, place: int) -> bytearray:
        self._disk.read(place, self._sector)
        return self._sector

    def _place_of(self, cluster: int) -> int:
        return self._data + (cluster - 2) * self._cluster_sectors

    def _root_directory_sectors(self) -> "Iterator[int]":
        if not self._is_fat32:
            yield from range(self._root_directory, self._data)
            return
        cluster = self._root_cluster
        for _ in range(_MOST_DIRECTORY_SECTORS // self._cluster_sectors):
            if not 2 <= cluster < self._clusters:
                return
            yield from range(self._place_of(cluster), self._place_of(cluster + 1))
            table = self._read(self._fats[0] + cluster // self._entries_a_sector)
            cluster = struct.unpack_from("<I", table, 4 * (cluster % self._entries_a_sector))[0] & 0x0FFFFFFF

    def _entries(self) -> "Iterator[tuple[int, int]]":
        """Yields the place and offset of each entry of the root directory, up to the first that was never used.

        Its sector is then in `_sector`.
        """
        for place in self._root_directory_sectors():
            sector = self._read(place)
            for at in range(0, SECTOR, _ENTRY_BYTES):
                yield place, at
                if not sector[at]:
                    return

    @micropython.viper
    def _link(self, sector: object, cluster: int, end: int) -> object:
        """Fills a sector of the FAT from `cluster` on, for a file in one piece whose last cluster is before `end`."""
        halves = ptr16(sector)
        span = int(self._entries_a_sector)
        for i in range(span):
            following = cluster + i + 1
            if following == end:
                following = 0x0FFFFFFF
            if span == 128:
                halves[2 * i] = following & 0xFFFF
                halves[2 * i + 1] = following >> 16
            else:
                halves[i] = following & 0xFFFF

    def _chain(self, first: int, count: int) -> "Iterator[tuple[int, bytearray]]":
        """Yields the index and the content of each sector of the FAT, for `count` clusters from the `first` on."""
        sector = bytearray(SECTOR)
        for cluster in range(first, first + count, self._entries_a_sector):
            self._report((cluster - first) / count)
            self._link(sector, cluster, first + count)
            yield cluster // self._entries_a_sector, sector

    def find(self) -> "tuple[int, int] | None":
        """Gives the container's place and its count of sectors, or None if there is none."""
        for _, at in self._entries():
            name, _, high, _, low, size = struct.unpack_from(_ENTRY, self._sector, at)
            if name == _NAME:
                break
        else:
            return None
        first = (high << 16 if self._is_fat32 else 0) | low
        sectors = array("i", [size // SECTOR])[0]  # a short integer again, since sums of long ones allocate
        count = sectors // self._cluster_sectors
        is_whole = count > 0 and 2 <= first <= self._clusters - count and not (first | count) % self._entries_a_sector
        if not is_whole or any(self._read(self._fats[0] + i) != links for i, links in self._chain(first, count)):
            raise Fault("its card's SUBNYQ.LOG has been changed; fetch it in a card reader, and delete it")
        return self._place_of(first), count * self._cluster_sectors

    def _longest_free_run(self) -> tuple[int, int]:
        """Gives the first cluster and the count of clusters in the longest run of free sectors of the FAT."""
        most = _MOST_SECTORS // self._cluster_sectors // self._entries_a_sector
        free = bytes(SECTOR)
        whole_sectors = self._clusters // self._entries_a_sector
        longest = 0
        end = 0
        run = 0
        for index in range(whole_sectors):
            self._report(index / whole_sectors)
            run = run + 1 if self._read(self._fats[0] + index) == free else 0
            if run > longest:
                longest = run
                end = index + 1
            if longest == most:
                break
        return (end - longest) * self._entries_a_sector, longest * self._entries_a_sector

    def make(self) -> tuple[int, int]:
        """Makes an empty container, as large as can be, and gives what `find` would. Its name is written last."""
        for place, at in self._entries():  # noqa: B007
            if self._sector[at] in (0, _DELETED):
                break
        else:
            raise Fault("the top folder of its card is full; move some files into another folder")
        first, count = self._longest_free_run()
        if not count:
            raise Fault("its card is full; delete some files, or use another card")
        sectors = count * self._cluster_sectors
        write_head(self._disk, self._place_of(first))
        for index, links in self._chain(first, count):
            for fat in self._fats:
                self._disk.write_and_wait(fat + index, links)
        folder = self._read(place)
        fields = (_NAME, _ARCHIVE, first >> 16, _NO_DATE, first & 0xFFFF, SECTOR * sectors)
        folder[at : at + _ENTRY_BYTES] = struct.pack(_ENTRY, *fields)
        self._disk.write_and_wait(place, folder)
        if self._is_fat32:
            self._count_as_used(count)
        return self._place_of(first), sectors

    def _count_as_used(self, count: int) -> None:
        """Lowers the count of free clusters in FAT32's FSInfo sector, if it is known."""
        fs_info = self._read(self._fs_info)
        free = struct.unpack_from("<I", fs_info, 488)[0]
        if fs_info[:4] == b"RRaA" and count <= free < self._clusters:
            struct.pack_into("<I", fs_info, 488, free - count)
            self._disk.write_and_wait(self._fs_info, fs_info)
