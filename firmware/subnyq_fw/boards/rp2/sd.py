"""An SD card in SPI mode, after chapter 7 of the SD Physical Layer Simplified Specification.

A write never waits for the card, allocates nothing, and is checked: every transfer has a CRC, the card's status is
read after each write, and a write that it rejects is repeated.
"""

import time

import micropython
from machine import SPI, Pin
from micropython import const

from subnyq_fw.log import SECTOR, Fault

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from subnyq_fw.viper import ptr8

_STARTING_HZ = const(400_000)
_WORKING_HZ = const(12_500_000)  # half the most, for the sake of loose wires
# The commands
_GO_IDLE_STATE = const(0)
_SEND_IF_COND = const(8)
_SEND_STATUS = const(13)
_SET_BLOCKLEN = const(16)
_READ_SINGLE_BLOCK = const(17)
_WRITE_BLOCK = const(24)
_SD_SEND_OP_COND = const(41)
_APP_CMD = const(55)
_READ_OCR = const(58)
_CRC_ON_OFF = const(59)

_IS_STARTING = const(1)  # a command's response
_SILENT = const(0xFF)  # the line's level when the card has nothing to say, or is not there
_START = const(0xFE)  # the token before data
_ACCEPTED = const(5)  # the low five bits of the token after it
_VOLTAGE_AND_PATTERN = const(0x1AA)  # 2.7 to 3.6 V, and a byte for the card to echo
_HIGH_CAPACITY_BIT = const(30)  # of ACMD41's argument (HCS), and of the OCR (CCS)
_SECTOR_SHIFT = const(9)
_RESPONSE_BYTES = const(9)  # within which a response starts (N_CR)
_RESETS = const(50)  # so many also clock out a sector that was cut short by a reset of the board
_TRIES = const(4)  # of a transfer
_LONGEST_START_MS = const(2000)
_LONGEST_READ_MS = const(300)
_LONGEST_WRITE_MS = const(5000)  # the specification allows 500, and some cards take longer
_NO_CARD = "no SD card answers; put one in, and check its wiring and its 3.3 V"


@micropython.viper
def _crc16(data: object) -> int:
    """Gives the CRC of a sector, of polynomial 0x1021, a byte at a time."""
    crc = 0
    sector = ptr8(data)
    for i in range(int(SECTOR)):
        mixed = (crc >> 8) ^ sector[i]
        mixed ^= mixed >> 4
        crc = ((crc << 8) ^ (mixed << 12) ^ (mixed << 5) ^ mixed) & 0xFFFF
    return crc


@micropython.viper
def _put_command(buffer: object, index: int, number: int, shift: int) -> object:
    """Writes a command after one idle byte. Its argument is `number` << `shift`, which in bytecode could allocate."""
    command = ptr8(buffer)
    command[1] = 0x40 | index
    for i in range(4):
        command[2 + i] = (number << shift) >> (24 - 8 * i)
    crc = 0  # of polynomial 0x09, in the top seven bits
    for i in range(5):
        crc ^= command[1 + i]
        for _ in range(8):
            crc <<= 1
            if crc & 0x100:
                crc ^= 0x112
    command[6] = crc | 1


class SdCard:
    """A card that has been started. Each method raises Fault if the card has gone or failed."""

    def __init__(self, clock: int, mosi: int, miso: int, select: int) -> None:
        try:
            self._select = Pin(select, Pin.OUT, value=1)
            inward = Pin(miso, Pin.IN, Pin.PULL_UP)
            self._spi: Any = SPI((clock >> 3) & 1, _STARTING_HZ, sck=Pin(clock), mosi=Pin(mosi), miso=inward)
        except ValueError:
            raise Fault("the card's pins are not the clock, MOSI and MISO of one SPI bus; correct `sd_pins`")
        self._line = bytearray(b"\xff" * 7)
        self._byte = bytearray(1)
        self._pair = bytearray(2)
        self._unconfirmed: bytearray | None = None  # the sector that is being written
        self._place = 0  # and where
        self._tries = 0
        self._is_accepted = False
        self._began_ms: Any = 0
        self._start()

    def _next_byte(self) -> int:
        self._spi.readinto(self._byte, _SILENT)
        return self._byte[0]

    def _command(self, index: int, number: int = 0, shift: int = 0) -> int:
        """Selects the card and sends a command. Returns the first byte of its response."""
        _put_command(self._line, index, number, shift)
        self._select(0)
        self._spi.write(self._line)
        for _ in range(_RESPONSE_BYTES):
            response = self._next_byte()
            if response < 0x80:
                return response
        return _SILENT

    def _deselect(self) -> None:
        self._select(1)
        self._next_byte()  # the card lets go of its line only after more clocks

    def _ask(self, index: int, number: int = 0, shift: int = 0) -> int:
        """Sends a command that has no data. Returns the first two bytes of its response, the first the lower."""
        response = self._command(index, number, shift) | (self._next_byte() << 8)
        for _ in range(3):  # the rest of the longest response
            self._next_byte()
        self._deselect()
        return response

    def _start(self) -> None:
        """Takes the card from any state to that of transfers, with CRCs checked."""
        self._spi.write(b"\xff" * 10)
        if not any(self._ask(_GO_IDLE_STATE) & 0xFF == _IS_STARTING for _ in range(_RESETS)):
            raise Fault(_NO_CARD)
        self._ask(_SEND_IF_COND, _VOLTAGE_AND_PATTERN)  # an old card does not know this command, and needs none
        self._ask(_CRC_ON_OFF, 1)
        began_ms = time.ticks_ms()
        while True:
            self._ask(_APP_CMD)
            if not self._ask(_SD_SEND_OP_COND, 1, _HIGH_CAPACITY_BIT) & 0xFF:
                break
            if time.ticks_diff(time.ticks_ms(), began_ms) > _LONGEST_START_MS:
                raise Fault("its SD card does not start; try another, or shorter wires")
        is_large = self._ask(_READ_OCR) << 16 & 1 << _HIGH_CAPACITY_BIT  # its second byte is the OCR's highest
        self._shift = 0 if is_large else _SECTOR_SHIFT  # a small card is addressed by byte
        self._ask(_SET_BLOCKLEN, SECTOR)
        self.set_speed()

    def set_speed(self) -> None:
        """Sets the bus to its working rate. That must be done again whenever the chip's clocks have changed."""
        self._spi.init(baudrate=_WORKING_HZ)

    def _receive(self, target: "Any") -> bool:
        """Waits for a sector that was asked for. Returns whether it came intact."""
        began_ms = time.ticks_ms()
        token = _SILENT
        while token == _SILENT and time.ticks_diff(time.ticks_ms(), began_ms) < _LONGEST_READ_MS:
            token = self._next_byte()
        if token != _START:
            return False
        self._spi.readinto(target, _SILENT)
        return (self._next_byte() << 8) | self._next_byte() == _crc16(target)

    def read(self, place: int, target: "Any") -> None:
        """Reads the sector of that number."""
        for _ in range(_TRIES):
            response = self._command(_READ_SINGLE_BLOCK, place, self._shift)
            is_read = response == 0 and self._receive(target)
            self._deselect()
            if is_read:
                return
        raise Fault(_NO_CARD if response == _SILENT else "its SD card cannot be read; try another, or shorter wires")

    def _send(self, sector: bytearray) -> None:
        self._tries += 1
        self._began_ms = time.ticks_ms()
        self._is_accepted = False
        if self._command(_WRITE_BLOCK, self._place, self._shift) == 0:
            pair = self._pair
            pair[0] = _SILENT
            pair[1] = _START
            self._spi.write(pair)
            self._spi.write(sector)
            crc = _crc16(sector)
            pair[0] = crc >> 8
            pair[1] = crc & 0xFF
            self._spi.write(pair)
            self._is_accepted = self._next_byte() & 0x1F == _ACCEPTED
        self._deselect()

    def write(self, place: int, sector: bytearray) -> None:
        """Starts to write a sector to a card that is ready. The buffer must stay as it is until the card is again."""
        self._unconfirmed = sector
        self._place = place
        self._tries = 0
        self._send(sector)

    def is_ready(self) -> bool:
        """Tells whether the last write is safe. It repeats one that has failed."""
        if self._unconfirmed is None:
            return True
        self._select(0)
        is_busy = self._next_byte() != _SILENT
        self._deselect()
        if is_busy:
            if time.ticks_diff(time.ticks_ms(), self._began_ms) > _LONGEST_WRITE_MS:
                raise Fault("its SD card stayed busy for 5 s; use another")
            return False
        status = self._ask(_SEND_STATUS)
        if self._is_accepted and not status:
            self._unconfirmed = None
            return True
        if self._tries == _TRIES:
            is_gone = status & 0xFF == _SILENT
            raise Fault("its SD card was pulled out, or lost its power" if is_gone else "its SD card rejects writes")
        self._send(self._unconfirmed)
        return False

    def write_and_wait(self, place: int, sector: bytearray) -> None:
        self.write(place, sector)
        while not self.is_ready():
            pass
