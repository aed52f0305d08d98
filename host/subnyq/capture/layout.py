"""What a capture holds: its header, its frames of samples and the kinds of record, with the bytes of a frame."""

import json
import math
import struct
import sys
import zlib
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from subnyq.capture import adc
from subnyq.model.description import CODEC, Sampling
from subnyq.sampling import framing
from subnyq.sampling.plans import StoredPlan, StoredRule
from subnyq.sampling.rounding import ADC_BITS, Rounding
from subnyq.support.errors import SubnyqError

MAGIC = b"SUBNYQ\r\n"
VERSION = 5

# The kinds of record.
HEADER = ord("H")
HEADER_PART = ord("I")
ATTACHMENT = ord("A")
DATA = ord("D")
PACKED = ord("P")
CODED = ord("Q")
COMPACT = ord("C")
REPACKED = ord("K")
MARKERS = ord("M")
MARKER_TABLE = ord("T")
NOTE = ord("N")
PARITY = ord("R")
END = ord("E")
BOARD_FRAMES = (DATA, PACKED, CODED, DATA | framing.FLAGGED, PACKED | framing.FLAGGED, CODED | framing.FLAGGED)
FRAMES = (*BOARD_FRAMES, COMPACT, REPACKED)

PAYLOADS = ("codes", "values", "fourier", "projection")
END_BYTES = 8  # of an end record's payload, which is the grid's length
LONGEST_JSON = 1 << 22  # characters, once it is inflated
ENOUGH_RECORDS = 32  # of samples, in a capture, so that the loss of one is small
MOST_RECORD_POINTS = 1 << 16

_FRAME_FIELDS = struct.Struct("<QIIHH")  # position, points, clock, worst lateness and mean lateness
_MERGED_FIELDS = struct.Struct("<IIQ")  # those of `Merged`
_LATENESS_STEPS = 16  # in a microsecond, of the stored mean lateness
_RECORD_OVERHEAD_BYTES = 100  # a little more than a finished record's fields, parity and start cost
_MOST_RECORD_BYTES = 16_384
_REPACKED_FIELDS = 8  # those of a frame, and of `Merged`
_LONGEST_VARINT = 9  # bytes
_REAL_SPAN = (22, 4076)  # an RP2040's codes start at 11 to 19, and end at 4079 to 4086
_IDEAL_SPAN = (0, adc.HIGHEST_CODE)
_MOST_ADAPTIVE_RATIO = 0.999  # even a rule with a budget of 1 may skip points


class MalformedRecordError(Exception):
    """A record's checksum is right, but its contents make no sense. The reader counts it as damage."""


def require(condition: bool) -> None:
    """Raises MalformedRecordError unless the condition holds."""
    if not condition:
        raise MalformedRecordError


def is_number(value: object) -> bool:
    """Tells whether a value from JSON is a finite number that a float can hold."""
    return isinstance(value, int | float) and abs(value) <= sys.float_info.max


@dataclass(frozen=True)
class Channel:
    """A channel's name and calibration. A code of so many `bits` means (code - zero) * gain, in `unit`."""

    label: str
    unit: str = ""
    gain: float = 1.0
    zero: float = 0.0
    bits: int = ADC_BITS

    @property
    def highest_code(self) -> int:
        return (1 << self.bits) - 1


@dataclass(frozen=True)
class Header:
    """How a capture was sampled. The names of the fields are the keys of the stored JSON."""

    rate: float  # of the grid, in Hz
    schedule: StoredPlan
    channels: tuple[Channel, ...]
    payload: str  # one of PAYLOADS
    source: dict[str, Any] = field(default_factory=dict)  # the board's identity, or the thinned file
    started: str = ""  # by the host's clock, in ISO 8601
    harmonics: int = 0  # of each sub-block, in a Fourier payload
    carrier: float | None = None  # the Doppler probe's frequency, in Hz
    earlier: tuple[Sampling, ...] = ()  # of each channel of a sampled file, if that was not itself at the full rate
    skew_s: float | None = None  # from one channel's conversion to the next's, where that is exact
    max_error: float | None = None  # that the user accepted in each kept sample, in its channel's unit
    rounding: tuple[Rounding, ...] = ()  # by which a board met that bound in each channel, if any needed it

    @property
    def roundings(self) -> tuple[Rounding, ...]:
        """How each channel's codes were rounded, which may be not at all."""
        return self.rounding or tuple(Rounding.lossless(channel.bits) for channel in self.channels)

    @property
    def sensor(self) -> dict[str, Any] | None:
        """What is known of the digital sensor that gave the codes, and whose own clock is the grid, if one did."""
        facts = self.source.get("sensor")
        return facts if isinstance(facts, dict) else None

    @property
    def corrected_on_board(self) -> bool:
        """Whether any channel's codes were corrected before they were rounded, so that the ADC's own are gone."""
        return any(rounding.is_corrected for rounding in self.rounding)

    @property
    def bounds(self) -> list[float]:
        """The most by which rounding moved a sample of each channel, in its unit."""
        if self.payload == "values":
            return [self.max_error or 0.0] * len(self.channels)
        pairs = zip(self.roundings, self.channels, strict=True)
        return [rounding.bound * abs(channel.gain) for rounding, channel in pairs]

    @property
    def has_codes(self) -> bool:
        """Whether the payload decodes to single codes of an ADC, and not to a file's floats or a codec's sums."""
        return self.payload in ("codes", "fourier")

    @property
    def adc(self) -> str | None:
        """The chip whose ADC gave the codes, if there is a model of it. A codec's sums of codes cannot be corrected."""
        chip = self.source.get("adc")
        if chip in adc.CHIPS and self.has_codes:
            return chip
        return None

    @property
    def linearised(self) -> bool:
        """Whether `calibrate` corrects the ADC's nonlinearity."""
        return self.adc is not None and self.source.get("linearise") is not False

    @property
    def adc_noise(self) -> np.ndarray | None:
        """The standard deviation of each channel's ADC in its unit, (channels,), or None if the ADC is unknown."""
        if self.adc is None:
            return None
        noise_in_codes = adc.NOISE if self.linearised else adc.RAW_NOISE
        return noise_in_codes * np.abs([channel.gain for channel in self.channels])

    @property
    def code_span(self) -> tuple[int, int]:
        """The uncorrected codes at and beyond which a board's ADC has saturated."""
        is_real_board = self.source.get("board") not in (None, "none", "virtual")
        low, high = _REAL_SPAN if is_real_board or self.adc else _IDEAL_SPAN
        if self.sensor:
            low, high = 0, self.channels[0].highest_code
        match self.source.get("span"):
            case [int(stated_low), int(stated_high)]:
                return max(low, stated_low), min(high, stated_high)
        return low, high

    def rails(self) -> list[tuple[float, float] | None]:
        """Gives the `code_span` in each channel's unit, the lower value first, or None if the samples are not codes."""
        if not self.has_codes:
            return [None] * len(self.channels)
        codes = np.array([rounding.span or self.code_span for rounding in self.roundings], float).T
        ends = np.sort(self.calibrate(codes), axis=0)  # a gain may be negative
        return [(low, high) for low, high in ends.T.tolist()]

    def samplings(self, spent: float | None = None) -> list[Sampling]:
        """Gives how each channel was sampled, taking in how the file that it came from was, if there was one.

        `spent` is the share of the grid that an adaptive rule converted, if that is known yet.
        """
        if self.payload == "projection":
            return [Sampling(CODEC)] * len(self.channels)
        plan = self.schedule
        ratio = plan.ratio
        if isinstance(plan, StoredRule):
            ratio = min(spent or plan.ratio, _MOST_ADAPTIVE_RATIO)
        noise = self.adc_noise
        bounds = self.bounds
        samplings = []
        for channel, earlier in enumerate(self.earlier or [Sampling()] * plan.channels):
            if ratio == 1 and earlier != Sampling():  # every point of that file was kept
                samplings.append(earlier.rounded_within(bounds[channel]))
                continue
            was_sparse = earlier.thinned and not earlier.recovered
            sampling = Sampling(
                scheme=plan.scheme if ratio < 1 else "uniform",
                ratio=ratio * earlier.ratio if was_sparse else ratio,
                noise=None if noise is None else float(noise[channel]),
                offset=channel * (self.skew_s or 0) * self.rate,
                resampled=earlier.estimated,
            )
            if not earlier.recovered:
                sampling = sampling.rounded_within(earlier.max_error or 0)
            samplings.append(sampling.rounded_within(bounds[channel]))
        return samplings

    def uncorrected(self) -> "Header":
        """Gives the same header, but one that leaves the ADC's nonlinearity in."""
        return replace(self, source=self.source | {"linearise": False})

    def calibrate(self, codes: np.ndarray) -> np.ndarray:
        """Converts codes (..., channels) to each channel's unit. NaN stays NaN."""
        if self.linearised:
            is_corrected = [rounding.is_corrected for rounding in self.roundings]
            if not all(is_corrected):
                corrected = adc.linearise(np.clip(np.rint(codes), 0, adc.HIGHEST_CODE))
                codes = np.where(is_corrected, codes, corrected)
        zeros = [channel.zero for channel in self.channels]
        gains = [channel.gain for channel in self.channels]
        return (codes - zeros) * gains


class Merged(NamedTuple):
    """How many of the board's frames a finished record stands for, and how far the last starts from the first."""

    frames: int = 1
    points: int = 0
    elapsed_us: int = 0


class Frame(NamedTuple):
    """The samples of `points` grid points from `position`, still coded as the header's `payload` says."""

    position: int
    points: int
    payload: bytes
    clock_us: int = 0  # the board's, which wraps at 2**30
    worst_lateness_us: int = 0
    mean_lateness_us: float = 0.0
    kind: int = DATA  # of its record, less any flags, which says how the samples are coded
    merged: Merged | None = None  # in a compact or a repacked record
    flags: bytes = b""  # if the ADC flagged any conversion as an error: a bit for each, in their order, lowest first

    @property
    def stop(self) -> int:
        """The grid point after its last."""
        return self.position + self.points

    @property
    def flagged(self) -> int:
        """How many of its conversions the ADC flagged as errors."""
        return int.from_bytes(self.flags).bit_count()

    def is_spoilt(self, payload: str) -> bool:
        """Tells whether flagged conversions cost all its samples: the board sent none, or a codec has mixed them.

        `payload` is the header's.
        """
        if not self.flags:
            return False
        return not self.payload or payload == "projection"


def preamble(version: int = VERSION) -> bytes:
    """Gives the bytes before a capture's first record."""
    return MAGIC + version.to_bytes(2, "little")


def check_version(version: int) -> None:
    """Refuses a capture that a later release wrote."""
    if version > VERSION:
        raise SubnyqError(
            f"the capture has format version {version}, newer than this program's {VERSION}; upgrade subnyq"
        )


def record_bytes(total_bytes: float) -> int:
    """Gives the bytes of samples that each record of a finished capture should hold, if there are so many in all.

    Damage costs a whole record, and each record has an overhead. With n records the first share is 1 / n and the
    second grows as n, so their sum is least where n is the square root of the bytes over the overhead.
    """
    records = round(math.sqrt(total_bytes / _RECORD_OVERHEAD_BYTES))
    records = min(max(records, 1), ENOUGH_RECORDS)
    return min(math.ceil(total_bytes / records), _MOST_RECORD_BYTES)


def pack_varints(*numbers: int) -> bytes:
    """Gives whole numbers from 0 up in LEB128: seven bits a byte, lowest first, with the top bit set if more follow."""
    data = bytearray()
    for number in numbers:
        while number >> 7:
            data.append(number & 0x7F | 0x80)
            number >>= 7
        data.append(number)
    return bytes(data)


def unpack_varints(data: bytes, count: int) -> tuple[list[int], bytes]:
    """Gives the first `count` numbers of the data, and the rest. Raises MalformedRecordError if it has too few."""
    numbers = []
    at = 0
    for _ in range(count):
        number = 0
        for place in range(_LONGEST_VARINT + 1):
            require(at < len(data) and place < _LONGEST_VARINT)
            number |= (data[at] & 0x7F) << (7 * place)
            at += 1
            if data[at - 1] < 0x80:
                break
        numbers.append(number)
    return numbers, data[at:]


def pack_frame(frame: Frame) -> tuple[int, bytes]:
    """Gives the kind and the payload of a frame's record."""
    mean_lateness = round(_LATENESS_STEPS * frame.mean_lateness_us)
    fields = (frame.position, frame.points, frame.clock_us, frame.worst_lateness_us, mean_lateness)
    if frame.kind == REPACKED:
        return REPACKED, pack_varints(*fields, *(frame.merged or Merged())) + frame.payload
    head = _FRAME_FIELDS.pack(*fields)
    if frame.kind == COMPACT:
        head += _MERGED_FIELDS.pack(*(frame.merged or Merged()))
    if frame.flags:
        return frame.kind | framing.FLAGGED, framing.with_flags(head + frame.payload, frame.flags)
    return frame.kind, head + frame.payload


def _split_fields(kind: int, record: bytes) -> tuple[list[int], bytes]:
    """Splits a record into its fields, with those of `Merged` if it has them, and its samples."""
    if kind == REPACKED:
        return unpack_varints(record, _REPACKED_FIELDS)
    layouts = [_FRAME_FIELDS, _MERGED_FIELDS] if kind == COMPACT else [_FRAME_FIELDS]
    fields: list[int] = []
    for fields_layout in layouts:
        require(len(record) >= fields_layout.size)
        fields += fields_layout.unpack_from(record)
        record = record[fields_layout.size :]
    return fields, record


def unpack_frame(kind: int, record: bytes) -> Frame:
    """Gives the frame in a record whose kind is one of FRAMES. Raises MalformedRecordError if it is too short."""
    flags = b""
    if kind & framing.FLAGGED:
        kind -= framing.FLAGGED
        try:
            record, flags = framing.flags_apart(record)
        except ValueError as error:
            raise MalformedRecordError from error
    fields, samples = _split_fields(kind, record)
    position, points, clock_us, worst_lateness_us, mean_lateness, *merged = fields
    return Frame(
        position=position,
        points=points,
        payload=samples,
        clock_us=clock_us,
        worst_lateness_us=worst_lateness_us,
        mean_lateness_us=mean_lateness / _LATENESS_STEPS,
        kind=kind,
        merged=Merged(*merged) if merged else None,
        flags=flags,
    )


def unpack_codes(payload: bytes) -> np.ndarray:
    """Gives the 12-bit codes of a payload that holds two in every three bytes, low bits first: (codes,)."""
    padding = bytes(-len(payload) % 3)
    low, middle, high = np.frombuffer(payload + padding, np.uint8).reshape(-1, 3).astype(np.int32).T
    first = low | ((middle & 0x0F) << 8)
    second = (middle >> 4) | (high << 4)
    count = 2 * len(payload) // 3
    return np.column_stack([first, second]).ravel()[:count]


def pack_json(value: Any, dictionary: bytes = b"") -> bytes:
    """Gives a value as JSON, compressed by zlib with that preset dictionary."""
    compressor = zlib.compressobj(zlib.Z_BEST_COMPRESSION, zdict=dictionary)
    return compressor.compress(json.dumps(value, separators=(",", ":")).encode()) + compressor.flush()


def parse_json(text: bytes) -> Any:
    """Gives the value of a record's JSON. Raises MalformedRecordError if it is not JSON."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise MalformedRecordError from error


def unpack_json(record: bytes, dictionary: bytes = b"") -> Any:
    """Gives the value that `pack_json` stored. Raises MalformedRecordError if the record holds none."""
    try:
        text = zlib.decompressobj(zdict=dictionary).decompress(record, LONGEST_JSON)
    except zlib.error as error:
        raise MalformedRecordError from error
    return parse_json(text)
