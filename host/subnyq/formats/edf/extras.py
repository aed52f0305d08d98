"""What subnyq adds to an EDF header so that its own files read back whole. Other programs see it as free text.

EDF+ allows further subfields at the end of the recording's identification, and a channel's transducer field is free
text. Each fact is one `key=value` word there, with anything but printable ASCII in percent encoding (RFC 3986).
"""

import re
import unicodedata
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from string import punctuation
from urllib.parse import quote, unquote

from subnyq.formats.damage import damaged_if
from subnyq.model.description import Channel, Description, Sampling, sampling_from
from subnyq.support import versions
from subnyq.support.errors import warn

MAKER = "subnyq"
UNKNOWN = "X"  # as EDF+ writes a subfield that is not known
VERSION = 2  # of these facts and of the annotations. A file that states none has version 1.
_FIELD_WIDTH = 80
_NOT_ENCODED = punctuation.replace("%", "")


def _facts_in(field: str) -> dict[str, str]:
    """Parses the `key=value` words of a field."""
    facts = {}
    for word in field.split():
        key, equals, value = word.partition("=")
        if equals:
            facts[key] = unquote(value)
    return facts


def _with_facts(field: str, facts: dict[str, object], owner: str) -> str:
    """Appends each fact that fits to a field, and warns of the others. `owner` is what they describe."""
    for key, value in facts.items():
        encoded = quote(str(value), _NOT_ENCODED, errors="replace")
        longer = f"{field} {key}={encoded}".strip()
        if len(longer) <= _FIELD_WIDTH and _facts_in(longer)[key] == str(value):
            field = longer
        else:
            warn(f"EDF has no room for the exact {key} of {owner}, so it will not read back; MAT and WAV keep it")
    return field


def _number(path: Path, text: str) -> float:
    with damaged_if(path, ValueError):
        return float(text)


def is_ours(recording_field: str) -> bool:
    """Tells whether the field's fifth word, which names the equipment, is subnyq."""
    return recording_field.split()[4:5] == [MAKER]


def recording_field(date: str, about: Description, *, plain_markers: bool) -> str:
    """Returns the recording's identification.

    With `plain_markers`, it says that no annotation is a gap, a flaw or a break, whatever its text.
    """
    facts: dict[str, object] = {"v": VERSION}
    if plain_markers:
        facts["gaps"] = "none"
    if about.carrier:
        facts["probe"] = about.carrier
    if about.start and about.start.utcoffset() is not None and date != UNKNOWN:
        facts["zone"] = about.start.strftime("%z")
    return _with_facts(f"Startdate {date} {UNKNOWN} {UNKNOWN} {MAKER}", facts, "the recording")


def version(recording_field: str) -> int:
    """Returns the version that the field states. Raises ValueError if that is no number."""
    return int(_facts_in(recording_field).get("v", 1))


def check_version(path: Path, recording_field: str) -> None:
    """Refuses a file that a later release wrote."""
    with damaged_if(path, ValueError):
        stated = version(recording_field)
    versions.check_version(path, stated, VERSION)


def has_plain_markers(recording_field: str) -> bool:
    return _facts_in(recording_field).get("gaps") == "none"


def transducer_field(channel: Channel, label: str, unit: str, exact_rate: float | None) -> str:
    """Returns a channel's transducer field, with what the standard's fields cannot say.

    `label` and `unit` are as the header has them. `exact_rate` is given if the header's rate is not exact.
    """
    sampling = channel.sampling
    facts: dict[str, object] = {}
    if exact_rate:
        facts["rate"] = exact_rate
    if unit != channel.unit:
        facts["unit"] = channel.unit
    if replace(sampling, resampled=False) != Sampling():
        summary = f"{sampling.scheme},{sampling.ratio:.4g}"
        if sampling.noise:
            summary += f",{sampling.noise:.3g}"
        facts["recovered" if sampling.recovered else "sampled"] = summary
    if sampling.max_error:
        facts["within"] = f"{1.005 * sampling.max_error:.3g}"  # so that three digits never understate it
    if sampling.prdn is not None:
        facts["prdn"] = f"{sampling.prdn:.3g}"
    if sampling.resampled:
        facts["resampled"] = 1
    if label != channel.label:
        facts["label"] = channel.label
    return _with_facts("", facts, f"{channel.label!r:.40}")


def _sampling(path: Path, facts: dict[str, str]) -> Sampling:
    """Returns the sampling that the facts of a transducer field state."""
    resampled = "resampled" in facts
    summary = facts.get("recovered", facts.get("sampled"))
    if summary is None:
        return Sampling(resampled=resampled)
    scheme, _, numbers = summary.partition(",")
    ratio, _, noise = numbers.partition(",")
    fields = {
        "scheme": scheme,
        "ratio": _number(path, ratio),
        "noise": _number(path, noise) if noise else None,
        "recovered": "recovered" in facts,
        "prdn": _number(path, facts["prdn"]) if "prdn" in facts else None,
        "resampled": resampled,
        "max_error": _number(path, facts["within"]) if "within" in facts else None,
    }
    with damaged_if(path, ValueError):
        return sampling_from(fields)


def in_ascii(text: str) -> str:
    """Returns the text without accents, and with a question mark for any other character that a header cannot hold."""
    spelled_out = text.replace("µ", "u").replace("μ", "u").replace("°", "deg")
    decomposed = unicodedata.normalize("NFKD", spelled_out)
    unaccented = "".join(character for character in decomposed if not unicodedata.combining(character))
    return re.sub(r"[^ -~]", "?", unaccented)


def _exact_text(in_header: str, exact: str | None) -> str:
    """Returns the exact label or unit, unless another program has since changed the header's own field."""
    unnumbered = re.sub(r"\s*~\d+$", "", in_header)
    if exact is not None and in_ascii(exact).strip().startswith(unnumbered):
        return exact
    return in_header


def restored_channel(path: Path, standard: Channel, transducer: str) -> Channel:
    """Adds the facts of a transducer field to a channel as the `standard` fields describe it."""
    facts = _facts_in(transducer)
    label = _exact_text(standard.label, facts.get("label"))
    unit = _exact_text(standard.unit, facts.get("unit"))
    return Channel(label, unit, _sampling(path, facts))


def restored(path: Path, about: Description, recording_field: str, first_transducer: str) -> Description:
    """Adds the time zone, the carrier and the exact rate to what the standard's fields say of one of our files."""
    facts = _facts_in(recording_field)
    if about.start and "zone" in facts:
        with suppress(ValueError):
            zone = datetime.strptime(facts["zone"], "%z").tzinfo
            about = replace(about, start=about.start.replace(tzinfo=zone))
    if "probe" in facts:
        about = replace(about, carrier=_number(path, facts["probe"]))
    rate_text = _facts_in(first_transducer).get("rate")
    if rate_text:
        exact_rate = _number(path, rate_text)
        if abs(exact_rate / about.rate - 1) < 0.01:  # or another program has resampled the file
            about = replace(about, rate=exact_rate)
    return about
