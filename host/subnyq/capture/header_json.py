"""A capture's header as compressed JSON, and the checks that a stored header must pass.

docs/internals/capture-format.md lists the fields.
"""

import json
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, TypeVar

from subnyq.capture import layout
from subnyq.capture.layout import Channel, Header, MalformedRecordError, is_number, require
from subnyq.model.description import Sampling, sampling_from
from subnyq.sampling.adaptive import ADAPTIVE, Rule
from subnyq.sampling.fixed import LONGEST_PERIOD, SCHEMES, WORD, Schedule
from subnyq.sampling.plans import StoredPlan, StoredRule
from subnyq.sampling.rounding import ADC_BITS, CORRECTED_LEVELS_A_CODE, MOST_BITS, Rounding
from subnyq.sampling.rule_2 import Rule2
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

_WIDEST_SPACING = 63
_FEWEST_BITS = 8
# Of a Fourier payload, as the firmware limits it.
_MOST_HARMONICS = 31
_LONGEST_SUB_BLOCK = 255

# zlib's preset dictionary, of the text that most headers have. It is part of the format, so it never changes.
_DICTIONARY = (
    b'"earlier":[{"scheme":"uniform","ratio":1.0,"noise":null,"recovered":false,"offset":0.0,"prdn":null,'
    b'"resampled":false,"max_error":null}],"carrier":"skew_s":"harmonics":"back_end":"dma","spacing":"random"'
    b'"payload":"values","source":{"board":"none"},"started":""}'
    b'"schedule":{"period":,"kept":,"seed":0,"earn":,"offsets":[],"limit":,"top":,"capacity":,"memory":,"loan":'
    b',"scheme":"adaptive","protocol":3},"channels":[{"label":"GP26","unit":"V"'
    b'"board":"rp2040","machine":"Raspberry Pi Pico with RP2040","adc":"rp2040","linearise":true},"in_cells":true}'
    b'{"version":5,"rate":10000.0,"schedule":{"period":256,"kept":256,"scheme":"jittered","seed":0,"channels":1,'
    b'"stagger":false},"channels":[{"label":"ch0","unit":"","gain":1.0,"zero":0.0}],"payload":"codes",'
    b'"source":{"board":"virtual","interpreter":"micropython 1.28.0","firmware":"0.3.0","machine":'
    b'"linux [GCC ] version","span":[0,4095],"pins":[26]},"started":"2027-01-01T00:00:00+00:00","max_error":'
    b',"rounding":[{"step":,"levels_a_code":1,"low":0,"high":4095,"rest":2048,"in_cells":false}]}'
)

_Built = TypeVar("_Built")


def pack(header: Header) -> bytes:
    """Gives the stored form of a header. Fields that do not apply to it are left out."""
    fields = asdict(header)
    schedule = fields["schedule"]
    if isinstance(header.schedule, StoredRule):
        schedule["scheme"] = ADAPTIVE
        schedule["protocol"] = header.schedule.PROTOCOL
    elif header.schedule.spacing == 1:
        del schedule["spacing"]
    if header.payload != "fourier":
        del fields["harmonics"]
    for entry in (*fields["channels"], *fields["rounding"]):
        if entry["bits"] == ADC_BITS:
            del entry["bits"]
    stated = {key: value for key, value in fields.items() if value not in (None, ())}
    stored = {"version": layout.VERSION, **stated}
    if len(json.dumps(stored)) > layout.LONGEST_JSON:
        raise SubnyqError(
            f"the labels and units pass a capture's limit of {layout.LONGEST_JSON} characters; shorten them"
        )
    return layout.pack_json(stored, _DICTIONARY)


def unpack(record: bytes) -> tuple[Header, int]:
    """Gives the header that a record holds, and the format's version that it states.

    Raises MalformedRecordError if the record makes no sense, and SubnyqError if its version is too new.
    """
    fields = layout.unpack_json(record, _DICTIONARY)
    require(isinstance(fields, dict))
    version = fields.pop("version", None)
    require(_is_whole(version) and version > 0)
    layout.check_version(version)
    fields["schedule"] = _read_plan(fields.get("schedule"))
    fields["channels"] = _read_list(fields.get("channels"), _read_channel)
    fields["earlier"] = _read_list(fields.get("earlier", []), _read_sampling)
    fields["rounding"] = _read_list(fields.get("rounding", []), _read_rounding)
    header = _construct(Header, fields)
    _check_channel_count(header)
    _check_payload(header)
    _check_timing(header)
    _check_bound(header)
    require(isinstance(header.source, dict))
    return header, version


def _is_whole(value: object) -> bool:
    return type(value) is int


def _is_word(value: Any) -> bool:
    """Tells whether the value is a whole number that the board could have held."""
    return _is_whole(value) and 0 <= value < WORD


def _is_a_width(bits: Any) -> bool:
    return _is_whole(bits) and _FEWEST_BITS <= bits <= MOST_BITS


def _construct(kind: Callable[..., _Built], fields: Any) -> _Built:
    """Makes a dataclass from a JSON object, which must have its fields and no others."""
    try:
        return kind(**fields)
    except TypeError as error:
        raise MalformedRecordError from error


def _read_list(items: Any, read_item: Callable[[Any], _Built]) -> tuple[_Built, ...]:
    require(isinstance(items, list))
    return tuple(read_item(item) for item in items)


def _read_channel(fields: Any) -> Channel:
    channel = _construct(Channel, fields)
    require(isinstance(channel.label, str) and isinstance(channel.unit, str))
    require(is_number(channel.gain) and is_number(channel.zero))
    require(_is_a_width(channel.bits))
    return channel


def _read_sampling(fields: Any) -> Sampling:
    try:
        return sampling_from(fields)
    except (ValueError, TypeError) as error:
        raise MalformedRecordError from error


def _read_rounding(fields: Any) -> Rounding:
    rounding = _construct(Rounding, fields)
    require(all(map(_is_word, (rounding.step, rounding.levels_a_code, rounding.low, rounding.high, rounding.rest))))
    require(rounding.levels_a_code in (1, CORRECTED_LEVELS_A_CODE) and isinstance(rounding.in_cells, bool))
    require(_is_a_width(rounding.bits))
    require(1 <= rounding.step <= Rounding.widest_step(rounding.levels_a_code, rounding.bits))
    require(rounding.low < rounding.rest < rounding.high < 1 << 16)
    return rounding


def _read_plan(fields: Any) -> StoredPlan:
    """Makes the fixed schedule or the adaptive rule that a header's `schedule` describes."""
    require(isinstance(fields, dict))
    require(all(_is_word(fields.get(name)) for name in ("period", "kept", "seed")))
    require(1 <= fields["kept"] <= fields["period"] <= LONGEST_PERIOD)
    if fields.get("scheme") == ADAPTIVE:
        return _read_rule(fields)
    return _read_schedule(fields)


def _read_schedule(fields: dict[str, Any]) -> Schedule:
    schedule = _construct(Schedule, fields)
    require(schedule.scheme in SCHEMES)
    require(_is_whole(schedule.channels) and isinstance(schedule.stagger, int))
    require(_is_whole(schedule.spacing) and schedule.spacing <= _WIDEST_SPACING)
    require(schedule.has_room)
    return schedule


def _read_rule(fields: dict[str, Any]) -> StoredRule:
    settings = dict(fields)
    del settings["scheme"]
    protocol = settings.pop("protocol", Rule2.PROTOCOL)
    rule: StoredRule
    if protocol == Rule.PROTOCOL:
        rule = _construct(Rule, settings)
        require(isinstance(rule.offsets, list))
    else:
        require(protocol == Rule2.PROTOCOL)
        rule = _construct(Rule2, settings)
        require(isinstance(rule.prices, list))
    for channel in range(rule.channels):
        require(all(_is_word(setting) for setting in rule.settings(channel)))
    return rule


def _check_channel_count(header: Header) -> None:
    count = len(header.channels)
    require(0 < count <= limits.MOST_CHANNELS)
    require(header.schedule.channels == count)
    require(len(header.earlier) in (0, count))


def _check_payload(header: Header) -> None:
    """Checks that the kind of payload is known, and suits the schedule."""
    plan = header.schedule
    require(header.payload in layout.PAYLOADS)
    require(_is_whole(header.harmonics))
    if header.payload == "fourier":
        require(plan.kept <= header.harmonics <= _MOST_HARMONICS)
        require(plan.period <= _LONGEST_SUB_BLOCK)
    if isinstance(plan, StoredRule):  # which is replayed on the codes
        require(header.payload in ("codes", "values"))
        require(all(channel.gain != 0 for channel in header.channels))


def _check_timing(header: Header) -> None:
    """Checks the grid's rate, the start, the probe's frequency and the skew between channels."""
    require(is_number(header.rate) and limits.LOWEST_RATE <= header.rate <= limits.HIGHEST_RATE)
    require(isinstance(header.started, str))
    if header.carrier is not None:
        require(is_number(header.carrier) and header.carrier >= 0)
    if header.skew_s is not None:
        require(is_number(header.skew_s))
        last_offset = header.skew_s * header.rate * (len(header.channels) - 1)  # in grid points
        require(0 <= last_offset <= limits.LATEST_OFFSET)


def _check_bound(header: Header) -> None:
    """Checks the bound on the samples' error, and that only a board's codes were rounded to meet it."""
    if header.max_error is not None:
        require(is_number(header.max_error) and header.max_error >= 0)
    if header.rounding:
        require(header.payload == "codes" and len(header.rounding) == len(header.channels))
