"""An SD card in SPI mode, on an image file, after chapter 7 of the SD Physical Layer Simplified Specification.

It has what makes a real one hard to log to: it is busy after each write, pauses now and then, may reject a write, and
spoils the sector that it is writing when its power fails.
"""

import binascii
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

SECTOR = 512
_IDLE = 0xFF
_MOST_HZ_UNTIL_READY = 400_000
_MOST_HZ = 25_000_000
_LOOKS_UNTIL_READY = 3  # of ACMD41
_READ_DELAY_BYTES = 20
# The bits of a command's response
_IS_STARTING = 0x01
_ILLEGAL = 0x04
_WRONG_CRC = 0x08
_OUT_OF_RANGE = 0x40
# The tokens around data
_START = 0xFE
_START_OF_MANY = 0xFC
_END_OF_MANY = 0xFD
_ACCEPTED = 0xE5
_DATA_CRC_ERROR = 0xEB
_WRITE_ERROR = 0xED


@dataclass(frozen=True)
class Habits:
    """How a card behaves. Times are in seconds."""

    write_s: float = 0.001
    pause_s: float = 0.0  # that one write takes instead, every so often
    pause_every_s: float = math.inf
    reject_every: int = 0  # writes, or never
    high_capacity: bool = True  # it is addressed by sector, and otherwise by byte


def _crc7(data: bytes) -> int:
    """Gives a command's last byte: its CRC of polynomial x⁷ + x³ + 1, and a one."""
    remainder = int.from_bytes(data) << 7
    for bit in reversed(range(8 * len(data))):
        if remainder >> (bit + 7):
            remainder ^= 0x89 << bit
    return remainder << 1 | 1


class Card:
    """The card's side of the bus. `clock` gives the time in seconds."""

    def __init__(self, image: Path, clock: Callable[[], float], habits: Habits) -> None:
        self.pauses = 0
        self.rejections = 0
        self._file = image.open("rb+", buffering=0)
        self._sectors = image.stat().st_size // SECTOR
        self._clock = clock
        self._habits = habits
        self._writes = 0
        self._next_pause_s = clock() + habits.pause_every_s
        self._power_up()

    def _power_up(self) -> None:
        self._is_in_spi_mode = False
        self._checks_crc = False
        self._looks = 0
        self._next_is_application = False
        self._busy_until_s = 0.0
        self._written = 0  # the sector of the last write
        self._reading: int | None = None  # the next sector of a transfer
        self._writing: int | None = None
        self._start_token = _START
        self._heard = bytearray()  # of a command, or of a token and its data
        self._answer: deque[int] = deque()

    def close(self) -> None:
        self._file.close()

    @property
    def is_busy(self) -> bool:
        return self._clock() < self._busy_until_s

    def cut_power(self, random: np.random.Generator) -> None:
        """Spoils the sector that is being written, if there is one, and starts again as a card that was just put in."""
        if self.is_busy:
            self._store(self._written, random.bytes(SECTOR))
        self._power_up()

    def deselect(self) -> None:
        self._heard.clear()
        self._answer.clear()

    def exchange(self, byte: int, hz: float) -> int:
        if hz > (_MOST_HZ_UNTIL_READY if self._status else _MOST_HZ):
            return _IDLE
        if not self._answer:
            if self.is_busy:
                return 0
            if self._reading is not None:
                self._send_sector(self._reading)
                self._reading += 1
        answer = self._answer.popleft() if self._answer else _IDLE
        if self._writing is None:
            self._hear_command(byte)
        else:
            self._hear_data(byte, self._writing)
        return answer

    @property
    def _status(self) -> int:
        return _IS_STARTING if self._looks < _LOOKS_UNTIL_READY else 0

    def _hear_command(self, byte: int) -> None:
        if self._heard or byte >> 6 == 1:
            self._heard.append(byte)
        if len(self._heard) < 6:
            return
        command = bytes(self._heard)
        self._heard.clear()
        index = command[0] & 0x3F
        is_intact = _crc7(command[:5]) == command[5]
        if not self._is_in_spi_mode and not (index == 0 and is_intact):
            return
        self._reading = None
        self._answer = deque([_IDLE])
        if not is_intact and (self._checks_crc or index == 8):
            self._answer.append(self._status | _WRONG_CRC)
        else:
            self._obey(index, int.from_bytes(command[1:5]))

    def _obey(self, index: int, argument: int) -> None:
        is_application = self._next_is_application
        self._next_is_application = index == 55
        if index == 0:  # GO_IDLE_STATE
            self._is_in_spi_mode = True
            self._checks_crc = False
            self._looks = 0
            self._respond()
        elif index == 8:  # SEND_IF_COND
            self._respond((argument & 0xFFF).to_bytes(4))
        elif index == 41 and is_application:  # SD_SEND_OP_COND, in which the host must say that it knows large cards
            if argument >> 30 & 1 or not self._habits.high_capacity:
                self._looks += 1
            self._respond()
        elif index == 55:  # APP_CMD
            self._respond()
        elif index == 58:  # READ_OCR
            is_ready = not self._status
            self._respond(bytes([is_ready << 7 | (is_ready and self._habits.high_capacity) << 6, 0xFF, 0x80, 0]))
        elif index == 59:  # CRC_ON_OFF
            self._checks_crc = bool(argument & 1)
            self._respond()
        elif self._status:
            self._answer.append(self._status | _ILLEGAL)
        else:
            self._obey_when_ready(index, argument)

    def _obey_when_ready(self, index: int, argument: int) -> None:
        if index == 9:  # SEND_CSD
            self._respond()
            self._send_data(self._specific_data())
        elif index in (12, 16):  # STOP_TRANSMISSION and SET_BLOCKLEN
            self._respond()
        elif index == 13:  # SEND_STATUS
            self._respond(bytes(1))
        elif index in (17, 18, 24, 25):
            self._start_transfer(index, argument if self._habits.high_capacity else argument // SECTOR)
        else:
            self._answer.append(_ILLEGAL)

    def _start_transfer(self, index: int, sector: int) -> None:
        if sector >= self._sectors:
            self._answer.append(_OUT_OF_RANGE)
            return
        self._respond()
        if index == 17:  # READ_SINGLE_BLOCK
            self._send_sector(sector)
        elif index == 18:  # READ_MULTIPLE_BLOCK
            self._reading = sector
        else:  # WRITE_BLOCK and WRITE_MULTIPLE_BLOCK
            self._writing = sector
            self._start_token = _START if index == 24 else _START_OF_MANY

    def _specific_data(self) -> bytes:
        """Gives the CSD register, of version 2 or 1, with only the fields that state the card's size."""
        if self._habits.high_capacity:
            return (1 << 126 | (self._sectors // 1024 - 1) << 48).to_bytes(16)
        return (9 << 80 | (self._sectors // 512 - 1) << 62 | 7 << 47).to_bytes(16)

    def _respond(self, more: bytes = b"") -> None:
        self._answer.extend([self._status, *more])

    def _send_data(self, data: bytes) -> None:
        self._answer.extend([_IDLE] * _READ_DELAY_BYTES + [_START])
        self._answer.extend(data + binascii.crc_hqx(data, 0).to_bytes(2))

    def _send_sector(self, sector: int) -> None:
        self._file.seek(SECTOR * sector)
        self._send_data(self._file.read(SECTOR))

    def _store(self, sector: int, data: bytes) -> None:
        self._file.seek(SECTOR * sector)
        self._file.write(data)

    def _hear_data(self, byte: int, sector: int) -> None:
        if self._heard or byte == self._start_token:
            self._heard.append(byte)
        elif byte == _END_OF_MANY:
            self._writing = None
        if len(self._heard) < 1 + SECTOR + 2:
            return
        self._answer.append(self._write(sector, bytes(self._heard[1:])))
        self._heard.clear()
        self._writing = sector + 1 if self._start_token == _START_OF_MANY else None

    def _write(self, sector: int, data_and_crc: bytes) -> int:
        """Starts to write a sector, or rejects it. Gives the token that says which."""
        habits = self._habits
        if self._checks_crc and binascii.crc_hqx(data_and_crc, 0):
            return _DATA_CRC_ERROR
        self._writes += 1
        if habits.reject_every and self._writes % habits.reject_every == 0:
            self.rejections += 1
            return _WRITE_ERROR
        self._store(sector, data_and_crc[:SECTOR])
        self._written = sector
        now_s = self._clock()
        self._busy_until_s = now_s + habits.write_s
        if now_s >= self._next_pause_s:
            self.pauses += 1
            self._next_pause_s = now_s + habits.pause_every_s
            self._busy_until_s = now_s + habits.pause_s
        return _ACCEPTED
