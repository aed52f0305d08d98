"""The units that sensors' files use, and the factors between them. Here g is standard gravity, never a gram."""

import re
import unicodedata

_PREFIXES = {"": 1.0, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_BASES = {  # each one's quantity, and its size in SI units
    "V": ("voltage", 1.0),
    "g": ("acceleration", 9.80665),
    "m/s2": ("acceleration", 1.0),
    "m/s": ("velocity", 1.0),
    "m": ("length", 1.0),
    "Pa": ("pressure", 1.0),
    "mmHg": ("pressure", 133.322387415),
}
_SPELLINGS = {
    r"\s|\^|\*\*": "",
    "μ|micro": "u",
    "milli": "m",
    r"(?i:v(olts?|oltage)?)$": "V",
    "G$": "g",
    "sec": "s",
    "/s/s": "/s2",
}


def _plain(unit: str) -> str:
    """Spells a unit as `_PREFIXES` and `_BASES` do."""
    unit = unicodedata.normalize("NFKC", unit)
    for spelling, usual in _SPELLINGS.items():
        unit = re.sub(spelling, usual, unit)
    return unit


def _in_si(unit: str) -> tuple[str, float]:
    """Returns a unit's quantity and its size in SI units. A unit that is not known is a quantity of its own."""
    unit = _plain(unit)
    for base, (quantity, size) in _BASES.items():
        prefix = unit.removesuffix(base)
        if unit.endswith(base) and prefix in _PREFIXES:
            return quantity, _PREFIXES[prefix] * size
    return unit.lower(), 1.0


def factor(source: str, target: str) -> float | None:
    """Returns what to multiply by to go from one unit to the other, or None if they measure different things."""
    source_quantity, source_size = _in_si(source)
    target_quantity, target_size = _in_si(target)
    return source_size / target_size if source_quantity == target_quantity else None


def factor_or_assumed(source: str, target: str) -> float | None:
    """Returns the `factor` between two units, taking a missing one to be the other."""
    return factor(source, target) if source and target else 1.0
