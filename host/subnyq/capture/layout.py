"""What a capture holds, and its bytes."""

import json
import math
import struct
import zlib
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from subnyq.capture import adc
from subnyq.model.description import CODEC, Sampling, sampling_from
from subnyq.sampling import framing
from subnyq.sampling.adaptive import ADAPTIVE, Rule
from subnyq.sampling.fixed import LONGEST_PERIOD, SCHEMES, Schedule
from subnyq.sampling.plans import StoredPlan, StoredRule
from subnyq.sampling.rule_2 import Rule2
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

MAGIC = b"SUBNYQ\r\n"
VERSION = 4
HEADER, HEADER_PART, DATA, PACKED, COMPACT, NOTE, MARKERS, MARKER_TABLE, END, ATTACHMENT, PARITY = b"HIDPCNMTEAR"
FRAMES = (DATA, PACKED, COMPACT, DATA | framing.FLAGGED, PACKED | framing.FLAGGED)
PAYLOADS = ("codes", "values", "fourier", "projection")
ENOUGH_RECORDS = 32  # of samples, in a capture, so that the loss of one is small
_FIELDS, _MERGED = struct.Struct("<QIIHH"), struct.Struct("<IIQ")
_LONGEST_JSON = 1 << 22
_HEAD_SAMPLES = 200  # of each channel: four times what a compact record's head costs, since damage is rare
_REAL_SPAN = (22, 4076)  # an RP2040's codes start at 11 to 19, and end at 4079 to 4086
_IDEAL_SPAN = (0, 4095)
_MOST_ADAPTIVE_RATIO = 0.999  # even a rule with a budget of 1 may skip points


@dataclass(frozen=True)
class Channel:
    """A 12-bit code means (code - zero) * gain, in `unit`."""

    label: str
    unit: str = ""
    gain: float = 1.0
    zero: float = 0.0


@dataclass(frozen=True)
class Header:
    rate: float  # of the grid, in Hz
    schedule: StoredPlan
    channels: tuple[Channel, ...]
    payload: str
    source: dict[str, Any] = field(default_factory=dict)  # the board's identity, or the thinned file
    started: str = ""  # by the host's clock, in ISO 8601
    harmonics: int = 0  # of each sub-block, in a Fourier payload
    carrier: float | None = None  # the Doppler probe's frequency, in Hz
    earlier: tuple[Sampling, ...] = ()  # of each channel of a sampled file, if that was not itself at the full rate
    skew_s: float | None = None  # from one channel's conversion to the next's, where that is exact

    @property
    def adc(self) -> str | None:
        """The chip whose ADC gave the codes, if there is a model of it. A codec's sums of codes cannot be corrected."""
        chip = self.source.get("adc")
        return chip if chip in adc.CHIPS and self.payload in ("codes", "fourier") else None

    @property
    def linearised(self) -> bool:
        return bool(self.adc) and self.source.get("linearise") is not False

    @property
    def noise(self) -> np.ndarray | None:
        """Of a sample of each channel, in its units, where the ADC is known."""
        codes = adc.NOISE if self.linearised else adc.RAW_NOISE
        return codes * np.abs([channel.gain for channel in self.channels]) if self.adc else None

    @property
    def code_span(self) -> tuple[int, int]:
        """The uncorrected codes at and beyond which a board's ADC has saturated."""
        is_real = self.source.get("board") not in (None, "none", "virtual") or self.adc
        low, high = _REAL_SPAN if is_real else _IDEAL_SPAN
        match self.source.get("span"):
            case [int(stated_low), int(stated_high)]:
                return max(low, stated_low), min(high, stated_high)
        return low, high

    def rails(self) -> list[tuple[float, float] | None]:
        """The `code_span` in each channel's unit, the lower value first. It is None unless the samples are codes."""
        if self.payload not in ("codes", "fourier"):
            return [None] * len(self.channels)
        ends = np.sort(self.calibrate(np.array(self.code_span)[:, None]), axis=0)
        return [(low, high) for low, high in ends.T.tolist()]

    def samplings(self, spent: float | None = None) -> list[Sampling]:
        """Each channel's. `spent` is the share of the grid that an adaptive rule converted, if that is known yet."""
        if self.payload == "projection":
            return [Sampling(CODEC)] * len(self.channels)
        plan, noise, found = self.schedule, self.noise, []
        ratio = min(spent or plan.ratio, _MOST_ADAPTIVE_RATIO) if isinstance(plan, StoredRule) else plan.ratio
        for c, earlier in enumerate(self.earlier or [Sampling()] * plan.channels):
            own = Sampling(plan.scheme if ratio < 1 else "uniform", ratio, None if noise is None else float(noise[c]))
            own = replace(own, offset=c * (self.skew_s or 0) * self.rate, resampled=earlier.estimated)
            if earlier.thinned and not earlier.recovered:
                own = replace(earlier if ratio == 1 else own, ratio=ratio * earlier.ratio)
            found.append(earlier if ratio == 1 and earlier != Sampling() else own)
        return found

    def uncorrected(self) -> "Header":
        return replace(self, source=self.source | {"linearise": False})

    def calibrate(self, codes: np.ndarray) -> np.ndarray:
        if self.linearised:
            codes = adc.linearise(np.clip(np.rint(codes), 0, 4095))
        return (codes - [channel.zero for channel in self.channels]) * [channel.gain for channel in self.channels]


class Merged(NamedTuple):
    """The board's frames that a compact record stands for, and how far the last starts from the first."""

    frames: int = 1
    points: int = 0
    elapsed_us: int = 0


class Frame(NamedTuple):
    """`points` grid points from `position`. The clock is the board's, and wraps at 2**30 microseconds."""

    position: int
    points: int
    payload: bytes
    clock_us: int = 0
    worst_lateness_us: int = 0
    mean_lateness_us: float = 0.0
    packed: bool = False
    merged: Merged | None = None  # in a compact record, whose samples are coded by `columns`
    flags: bytes = b""  # if the ADC flagged any conversion as an error: a bit for each, in their order, lowest first

    @property
    def flagged(self) -> int:
        """How many conversions were."""
        return int.from_bytes(self.flags).bit_count()

    def is_spoilt(self, payload: str) -> bool:
        """Whether its flagged conversions cost all its samples: the board sent none, or a codec has mixed them."""
        return bool(self.flags) and (not self.payload or payload == "projection")


def preamble(version: int = VERSION) -> bytes:
    """The bytes before a capture's first record."""
    return MAGIC + version.to_bytes(2, "little")


def compact_points(length: int, ratio: float) -> int:
    """The most grid points that a compact record should hold, in a capture that keeps the share `ratio` of `length`.

    Damage costs a whole record, and each record costs a head. With n records the first share is 1 / n and the second
    grows as n, so their sum is least where n is the square root of the samples over a head's worth of them.
    """
    count = round(math.sqrt(length * ratio / _HEAD_SAMPLES))
    return math.ceil(length / min(max(count, 1), ENOUGH_RECORDS))


def pack_frame(frame: Frame) -> tuple[int, bytes]:
    """The record's kind, and its bytes."""
    lateness = frame.worst_lateness_us, round(16 * frame.mean_lateness_us)
    fields = _FIELDS.pack(frame.position, frame.points, frame.clock_us, *lateness)
    if frame.merged:
        return COMPACT, fields + _MERGED.pack(*frame.merged) + frame.payload
    kind = PACKED if frame.packed else DATA
    if frame.flags:
        return kind | framing.FLAGGED, framing.with_flags(fields + frame.payload, frame.flags)
    return kind, fields + frame.payload


def unpack_frame(kind: int, record: bytes) -> Frame:
    flags = b""
    if kind & framing.FLAGGED:
        record, flags = framing.flags_apart(record)
        kind -= framing.FLAGGED
    position, points, clock_us, worst, mean = _FIELDS.unpack_from(record)
    payload, merged = record[_FIELDS.size :], None
    if kind == COMPACT:
        payload, merged = payload[_MERGED.size :], Merged(*_MERGED.unpack_from(payload))
    return Frame(position, points, payload, clock_us, worst, mean / 16, kind == PACKED, merged, flags)


def pack_header(header: Header) -> bytes:
    fields = asdict(header)
    if isinstance(header.schedule, StoredRule):
        fields["schedule"] |= {"scheme": ADAPTIVE, "protocol": header.schedule.PROTOCOL}
    if fields["schedule"].get("spacing") == 1:
        del fields["schedule"]["spacing"]
    if header.payload != "fourier":
        del fields["harmonics"]
    fields = {"version": VERSION} | {key: value for key, value in fields.items() if value not in (None, ())}
    if len(json.dumps(fields)) > _LONGEST_JSON:
        raise SubnyqError(f"the labels and units pass a capture's limit of {_LONGEST_JSON} characters; shorten them")
    return deflate(fields)


def inflate(record: bytes) -> Any:
    return json.loads(zlib.decompressobj().decompress(record, _LONGEST_JSON))


def deflate(value: Any) -> bytes:
    return zlib.compress(json.dumps(value, separators=(",", ":")).encode())


def check_version(version: int) -> None:
    if version > VERSION:
        raise SubnyqError(
            f"the capture has format version {version}, newer than this program's {VERSION}; upgrade subnyq"
        )


def _plan(fields: dict[str, Any]) -> StoredPlan:
    if fields["scheme"] != ADAPTIVE:
        return Schedule(**fields)
    del fields["scheme"]
    rules: dict[int, type[StoredRule]] = {Rule2.PROTOCOL: Rule2, Rule.PROTOCOL: Rule}
    return rules[fields.pop("protocol", Rule2.PROTOCOL)](**fields)


def _rule_is_sound(rule: StoredRule, header: Header) -> bool:
    return (
        all(type(number) is int and 0 <= number < 1 << 30 for c in range(rule.channels) for number in rule.settings(c))
        and header.payload in ("codes", "values")
        and all(channel.gain for channel in header.channels)
    )


def _schedule_is_sound(plan: Schedule) -> bool:
    return plan.scheme in SCHEMES and type(plan.spacing) is int and plan.spacing < 64 and plan.has_room


def unpack_header(record: bytes) -> Header | None:
    """None if the record makes no sense."""
    try:
        fields = inflate(record)
        version = fields.pop("version")
        check_version(version)
        plan = _plan(fields.pop("schedule"))
        channels = tuple(Channel(**c) for c in fields.pop("channels"))
        earlier = tuple(map(sampling_from, fields.pop("earlier", ())))
        header = Header(schedule=plan, channels=channels, earlier=earlier, **fields)
        whole = (version, plan.period, plan.kept, plan.seed, plan.channels, header.harmonics)
        sound = (
            all(type(number) is int for number in whole)
            and version > 0
            and 1 <= plan.kept <= plan.period <= LONGEST_PERIOD
            and 0 <= plan.seed < 1 << 30
            and (header.payload != "fourier" or (plan.kept <= header.harmonics < 32 and plan.period < 256))
            and (_rule_is_sound(plan, header) if isinstance(plan, StoredRule) else _schedule_is_sound(plan))
            and isinstance(getattr(plan, "stagger", False), int)
            and 0 < plan.channels == len(channels) <= limits.MOST_CHANNELS
            and len(earlier) in (0, len(channels))
            and header.payload in PAYLOADS
            and limits.LOWEST_RATE <= header.rate <= limits.HIGHEST_RATE
            and 0 <= (header.carrier or 0) < math.inf
            and 0 <= (header.skew_s or 0) * header.rate * (plan.channels - 1) <= limits.LATEST_OFFSET
            and isinstance(header.started, str)
            and all(math.isfinite(c.gain + c.zero) and isinstance(c.label + c.unit, str) for c in channels)
            and isinstance(header.source, dict)
        )
    except SubnyqError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError, zlib.error):
        return None
    return header if sound else None


def unpack_codes(payload: bytes) -> np.ndarray:
    """12-bit codes, two in three bytes, low bits first."""
    triples = np.frombuffer(payload + bytes(-len(payload) % 3), np.uint8).reshape(-1, 3).astype(np.int32)
    pairs = np.column_stack([triples[:, 0] | (triples[:, 1] & 15) << 8, triples[:, 1] >> 4 | triples[:, 2] << 4])
    return pairs.ravel()[: 2 * len(payload) // 3]
