"""The firmware's commands and messages, over an open port. docs/internals/protocol.md is the reference."""

import base64
import json
import math
import secrets
import struct
import time
import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from subnyq import __version__
from subnyq.board import transport
from subnyq.board.pins import NO_PIN
from subnyq.capture.adc import MEAN_INPUTS
from subnyq.capture.layout import BOARD_FRAMES, Frame
from subnyq.sampling import framing
from subnyq.sampling.adaptive import Rule
from subnyq.sampling.fixed import WORD
from subnyq.sampling.plans import SCHEMES, Plan
from subnyq.sampling.rounding import ADC_BITS, Rounding, coder_settings, coder_tables
from subnyq.sensors.accelerometer import Accelerometer
from subnyq.support.errors import SubnyqError
from subnyq.support.progress import Progress, ignore

PROTOCOL = 4
RESET, RUNNING, ENDED = range(3)  # the states in a `Status`
# The faults in a `Pairing`
FIFO_OVERFLOW = 1
SENSOR_LOST = 2
RING_OVERRUN = 3
LONGEST_FRAME_S = 60  # of coded samples
_MARKER, _END, _REPLY, _STATUS, _SECTORS, _PAIRING = b"MERSBT"  # the kinds of frame that hold no samples
_STREAMED_KINDS = (*BOARD_FRAMES, _MARKER, _END, _PAIRING)
_DATA_FIELDS = struct.Struct("<HIHIHHH")
_PAYLOAD_CODES = {"codes": 0, "fourier": 1, "projection": 2, "packed": 3, "coded": 4}
LONGEST_PAYLOAD = 4096
_UPLOAD_BYTES = 153  # in one command, before base64
_USB_PACKET_BYTES = 64
_READ_BYTES = 4096
_PROGRESS_STEPS = 1000
_ECHO_BYTES = 512  # the latest input, in which a REPL's echo of a command is looked for
_INCOMPLETE_FOR_S = 2  # after so long a silence, a frame that is still incomplete never will be
_LEAVE_RAW_REPL = b"\x02"  # Ctrl-B
_SOFT_RESET = b"\r\x02\x03\x04"  # Enter, Ctrl-B, Ctrl-C and Ctrl-D


@dataclass(frozen=True)
class Clip:
    """What a board plays on a PWM pin while it samples. The firmware's `clip.py` explains each field."""

    levels: bytes
    pin: int
    top: int
    divider: int
    wrap: int
    lead_us: int
    points: int  # of the grid, for each level


@dataclass(frozen=True)
class Settings:
    """Everything that a board is configured with for one run."""

    rate: float  # of the grid, in Hz
    schedule: Plan
    pins: tuple[int, ...]  # or a digital sensor's axes, from 0
    marker_pin: int | None = None
    payload: str = "codes"
    detail: int = 0  # harmonics of a Fourier payload, or rows of a projection
    upload: bytes = b""  # the encoder's table
    packed: bool = True  # if the board can
    frame_samples: int = 0  # longer frames than the board's own, which cost fewer bytes and more delay
    clip: Clip | None = None
    dma: bool = False  # the back end, which is otherwise the alarm or the generic one
    skew_s: float = 0.0  # from one channel's conversion to the next's, on the DMA back end
    coded: bool = False  # the samples go through the board's coder, and not its packer
    full_frame_bytes: int = 0  # at which the coder sends a frame. With 0, each of its blocks is one.
    max_error: float | None = None  # that the user accepts, in each channel's unit
    rounding: tuple[Rounding, ...] = ()  # by which the coder meets that in each channel, if any needs it
    sensor: Accelerometer | None = None  # a digital one, which takes the ADC's place
    block_points: int = 0  # that the board takes from such a sensor at a time

    @property
    def command(self) -> str:
        """The letter of the command that configures its back end."""
        if self.sensor:
            return "E"
        return "D" if self.dma else "C"

    @property
    def roundings(self) -> tuple[Rounding, ...]:
        """How each channel's codes are rounded, which may be not at all."""
        bits = self.sensor.channels[0].bits if self.sensor else ADC_BITS
        return self.rounding or (Rounding.lossless(bits),) * len(self.pins)

    @property
    def longest_frame_s(self) -> float:
        """How long the board may keep samples before it sends them, if that is longer than one block."""
        return LONGEST_FRAME_S if self.coded and self.full_frame_bytes else 0

    def frames_for(self, points: int | None, frame_points: int) -> tuple[int, int]:
        """Returns how many frames a run of so many grid points has, or 0 for no end, and the points in its last."""
        if points is None or points >= frame_points * (WORD - 1):  # more than the protocol can count
            return 0, frame_points
        count = math.ceil(points / frame_points)
        last_points = points - (count - 1) * frame_points
        if self.payload == "fourier":
            # The board needs whole sub-blocks, and the capture drops the excess.
            last_points += -last_points % self.schedule.period
        return count, last_points


class Overload(SubnyqError):
    """The configuration is sound, but too much for the back end."""


class ClipTooLong(SubnyqError):
    """The board's heap cannot hold a clip."""


class Data(NamedTuple):
    """A frame of samples. Its position, like those of the other messages, wraps at 2**30."""

    frame: Frame
    sequence: int
    overruns: int


class Mark(NamedTuple):
    """A marker, which the board stamped `offset_us` after a grid position."""

    position: int
    offset_us: int
    code: int


class End(NamedTuple):
    """The end of a run."""

    position: int
    overruns: int


class Pairing(NamedTuple):
    """The board's time at the grid position where a digital sensor's samples stop, with the fault, or 0 at the end."""

    position: int
    clock_us: int
    fault: int


class Status(NamedTuple):
    """The answer to a ping."""

    state: int


Message = Data | Mark | End | Pairing | Status | dict[str, Any]  # a dict is the reply to a command


def command(letter: str, *numbers: int, text: str = "") -> bytes:
    """Returns a command's line, with its CRC."""
    body = " ".join([letter, *map(str, numbers)])
    if text:
        body += f":{text}"
    encoded = body.encode()
    line = b"#%s*%08x\n" % (encoded, zlib.crc32(encoded))
    if len(line) % _USB_PACKET_BYTES == 0:  # input that fills its last USB packet can stall
        line += b"\n"
    return line


def _decode_data(kind: int, payload: bytes) -> Data:
    flags = b""
    if kind & framing.FLAGGED:
        payload, flags = framing.flags_apart(payload)
    sequence, position, points, clock_us, worst_us, mean_sixteenths, overruns = _DATA_FIELDS.unpack_from(payload)
    frame = Frame(
        position=position,
        points=points,
        payload=payload[_DATA_FIELDS.size :],
        clock_us=clock_us,
        worst_lateness_us=worst_us,
        mean_lateness_us=mean_sixteenths / 16,
        kind=kind & ~framing.FLAGGED,
        flags=flags,
    )
    return Data(frame, sequence, overruns)


def _decode_reply(payload: bytes) -> dict[str, Any] | None:
    reply = json.loads(payload)
    return reply if isinstance(reply, dict) else None


def decode(kind: int, payload: bytes) -> Message | None:
    """Returns the message in one of the board's frames, or None if it is not understood."""
    try:
        if kind in BOARD_FRAMES:
            return _decode_data(kind, payload)
        if kind == _MARKER:
            return Mark(*struct.unpack("<IiI", payload))
        if kind == _END:
            return End(*struct.unpack("<II", payload))
        if kind == _PAIRING:
            return Pairing(*struct.unpack("<IIB", payload))
        if kind == _STATUS:
            return Status(*struct.unpack("B", payload))
        if kind == _REPLY:
            return _decode_reply(payload)
        if kind == _SECTORS:
            return {"tag": int.from_bytes(payload[:4], "little"), "sectors": payload[4:]}
    except (struct.error, ValueError):  # a payload of the wrong length, or one that is not JSON
        pass
    return None


def _check_accepted(reply: dict[str, Any]) -> None:
    """Raises the board's refusal, if a reply holds one."""
    if "error" not in reply:
        return
    message = f"the board refused: {reply['error']}"
    if reply.get("overload"):
        raise Overload(message)
    raise SubnyqError(message)


def configuration(settings: Settings) -> list[int]:
    """Returns the numbers of the command that configures a board, after its tag."""
    plan = settings.schedule
    millihertz = min(round(settings.rate * 1000), WORD - 1)
    stagger = not isinstance(plan, Rule) and plan.stagger
    numbers = [millihertz, plan.period, plan.kept, SCHEMES.index(plan.scheme), plan.seed, int(stagger)]
    marker_pin = NO_PIN if settings.marker_pin is None else settings.marker_pin
    sensor = settings.sensor
    if sensor:
        description = sensor.description(settings.pins, settings.roundings)
        bits = math.ceil(max(rounding.most_bits for rounding in settings.roundings))
        load = [int(bool(settings.rounding)), bits, round(1000 * sensor.processor_share)]
        return [*numbers, settings.block_points, marker_pin, len(settings.pins), len(description), *load]
    coded_payload = 0
    if settings.coded:
        coded_payload = _PAYLOAD_CODES["coded"] + len(coder_tables(settings.roundings, MEAN_INPUTS))
    if settings.dma:
        numbers += [1 if isinstance(plan, Rule) else plan.spacing, coded_payload]
    elif settings.coded:
        numbers += [coded_payload, settings.frame_samples]
    elif settings.payload == "codes" and settings.packed:
        numbers += [_PAYLOAD_CODES["packed"], settings.frame_samples]
    else:
        numbers += [_PAYLOAD_CODES[settings.payload], settings.detail]
    return [*numbers, marker_pin, *settings.pins]


def table_of(settings: Settings) -> bytes:
    """Returns the upload of a configuration: the rule's settings, a sensor's description and the encoder's table."""
    table = settings.upload
    if isinstance(settings.schedule, Rule):
        table = settings.schedule.board_table([rounding.rule_scale for rounding in settings.rounding])
    if settings.sensor:
        table += settings.sensor.description(settings.pins, settings.roundings)
    if settings.coded:
        table += coder_settings(settings.roundings, settings.full_frame_bytes)
    if settings.coded and not settings.sensor:
        table += b"".join(coder_tables(settings.roundings, MEAN_INPUTS))
    return table


class Device:
    """A board on a port. Once open, its methods raise OSError if the link is lost."""

    def __init__(self, port: str, timeout: float = 10.0) -> None:
        self.port = port
        self.timeout = timeout
        self.streamed_bytes = 0  # of data, marker and end frames, with their framing
        self._serial = transport.open_port(port)
        self._parser = framing.Parser(LONGEST_PAYLOAD)
        self._recent_input = b""
        self._heard_at = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        transport.close_port(self._serial)

    def send(self, letter: str, *numbers: int, text: str = "") -> None:
        """Sends a command, and does not wait for its answer."""
        self._serial.write(command(letter, *numbers, text=text))

    def stop(self) -> None:
        """Asks the board to end its run after the frame in progress. It answers with an `End`."""
        self.send("X")

    def mark(self, code: int) -> None:
        """Asks the board to stamp a marker. It answers with a `Mark` of that code."""
        self.send("M", code)

    def ping(self) -> None:
        """Asks the board for its `Status`."""
        self.send("P")

    def _read(self, prompt: bool) -> bytes:
        waiting = self._serial.in_waiting  # which for a socket is at most 1
        if not prompt:
            return self._serial.read(waiting if waiting > 1 else _READ_BYTES)
        data = self._serial.read(max(waiting, 1))
        while len(data) < _READ_BYTES:
            waiting = self._serial.in_waiting
            if not waiting:
                break
            data += self._serial.read(waiting)
        return data

    def receive(self, *, prompt: bool = False) -> list[Message]:
        """Returns what has arrived, after waiting up to 50 ms for more. If `prompt`, it waits only for one byte."""
        data = self._read(prompt)
        if data:
            self._recent_input = (self._recent_input + data)[-_ECHO_BYTES:]
            self._heard_at = time.monotonic()
        # A frame that will never be complete is given up, since it may hide whole ones.
        is_silent = time.monotonic() - self._heard_at > _INCOMPLETE_FOR_S
        messages = []
        for kind, payload in self._parser.feed(data, final=is_silent):
            if kind in _STREAMED_KINDS:
                self.streamed_bytes += framing.OVERHEAD + len(payload)
            message = decode(kind, payload)
            if message is not None:
                messages.append(message)
        return messages

    def _was_echoed(self, start_of_command: str) -> bool:
        """Tells whether a command has come back, which shows that the board is at a REPL."""
        return f"#{start_of_command}".encode() in self._recent_input

    def _ask(self, letter: str, *numbers: int, text: str = "", progress: Progress = ignore) -> dict[str, Any] | None:
        """Repeats a command until it is answered, and returns the reply. None if none comes, or a REPL echoes it.

        A slow command reports its `progress`, and is waited for as long as it does.
        """
        tag = secrets.randbelow(WORD)
        began = time.monotonic()
        shortest_pause_s = self.timeout / 3 if text else 1
        repeat_at = 0.0
        while not self._was_echoed(f"{letter} {tag}"):
            now = time.monotonic()
            if now - began >= self.timeout:
                break
            if now > repeat_at:
                self.send(letter, tag, *numbers, text=text)
                # Ever more rarely, since a slow board has to read every copy, and an upload's are long.
                repeat_at = now + max(shortest_pause_s, now - began)
            for message in self.receive(prompt=True):
                if isinstance(message, End):
                    repeat_at = 0  # an earlier run was in the way
                elif isinstance(message, dict) and message.get("tag") == tag:
                    if "progress" in message:
                        progress(round(_PROGRESS_STEPS * message["progress"]), _PROGRESS_STEPS)
                        began = time.monotonic()
                        repeat_at = began + self.timeout / 2
                        continue
                    del message["tag"]
                    _check_accepted(message)
                    return message
        return None

    def require(self, letter: str, *numbers: int, text: str = "", progress: Progress = ignore) -> dict[str, Any]:
        """Returns the reply to a command that the board must answer."""
        reply = self._ask(letter, *numbers, text=text, progress=progress)
        if reply is None:
            raise SubnyqError(f"the board on {self.port} stopped answering; reset it and try again")
        return reply

    def identify(self) -> dict[str, Any]:
        """Returns what the firmware says of itself, once it is known to speak this protocol.

        This also ends a run that an earlier host left going, and restarts firmware that was stopped.
        """
        self._serial.write(_LEAVE_RAW_REPL)  # which would not echo; the firmware ignores this
        identity = self._ask("I")
        if identity is None and self._was_echoed("I "):
            self._serial.write(_SOFT_RESET)  # which runs main.py
            identity = self._ask("I")
            if identity is None and self._was_echoed("I "):
                raise SubnyqError(f"the board on {self.port} does not have the subnyq firmware; run subnyq flash")
        if identity is None:
            raise SubnyqError(
                f"no subnyq firmware answers on {self.port}; check the port with subnyq ports, then run subnyq flash"
            )
        if identity.get("protocol") != PROTOCOL:
            raise SubnyqError(
                f"the board has firmware {identity.get('firmware')}, of protocol {identity.get('protocol')}, "
                f"but subnyq {__version__} speaks protocol {PROTOCOL}; run subnyq flash"
            )
        return identity

    def configure(self, settings: Settings) -> int:
        """Prepares the board for one run, and returns the grid points in each of its frames or, if coded, blocks."""
        reply = self.require(settings.command, *configuration(settings))
        self.upload(table_of(settings))
        if settings.clip:
            self._load_clip(settings.clip, settings.rate)
        return int(reply["frame_points"])

    def upload(self, data: bytes, letter: str = "U", progress: Progress = ignore) -> None:
        """Sends data in pieces, each after its offset."""
        for start in range(0, len(data), _UPLOAD_BYTES):
            piece = data[start : start + _UPLOAD_BYTES]
            self.require(letter, start, text=base64.b64encode(piece).decode())
            progress(start + len(piece), len(data))

    def _load_clip(self, clip: Clip, rate: float) -> None:
        """Uploads a clip's 16-bit levels, if the board has room for them."""
        levels = len(clip.levels) // 2
        room = self.require("R", levels, clip.pin, clip.top, clip.divider, clip.wrap, clip.lead_us)["room"]
        if room < levels:
            level_s = clip.points / rate
            longest_s = math.floor(100 * (room * level_s - clip.lead_us / 1e6)) / 100
            raise ClipTooLong(
                f"the clip needs {2 * levels} bytes, and the board's heap has {2 * room} in one piece; "
                f"give a duration of at most {max(longest_s, 0):g} s"
            )
        self.upload(clip.levels)
