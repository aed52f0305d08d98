"""What a user can tell a reader that a file does not say."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from subnyq.model.markers import Marker
from subnyq.model.quantities import SECONDS
from subnyq.support.errors import SubnyqError
from subnyq.support.limits import HIGHEST_RATE


class AnnotationsOnly(SubnyqError):
    """A file of events, such as a hypnogram, where a signal was wanted."""

    def __init__(self, path: Path, markers: list[Marker]) -> None:
        super().__init__(
            f"{path} holds {len(markers)} annotations and no signal; give the recording that they belong to"
        )
        self.markers = markers


@dataclass
class Account:
    """How a reader understood a file, for `info`."""

    columns: list[tuple[str, str]] = field(default_factory=list)  # each one's name, and what became of it
    rate_from: str = "the file's header"

    def note(self, columns: list[tuple[str, str]], rate_from: str) -> None:
        self.columns = columns
        self.rate_from = rate_from


def _check_choice(name: str, value: str | None, allowed: tuple[str, ...]) -> None:
    if value is not None and value not in allowed:
        choices = " or ".join(map(repr, allowed))
        raise SubnyqError(f"`{name}` is {value!r}; use {choices}")


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. The docstring of `subnyq.read` describes each option."""

    rate: float | None = None
    channels: Sequence[str | int] | None = None
    variable: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time_unit: str | None = None
    empty_rows: str | None = None
    linearise: bool = True  # for a capture
    fallback_rate: float | None = None  # used only for a file that cannot be read without a rate
    account: Account = field(default_factory=Account, compare=False)  # which the reader fills in

    def __post_init__(self) -> None:
        if self.rate is not None and not 0 < self.rate <= HIGHEST_RATE:
            raise SubnyqError(f"the rate is {self.rate}; give one above 0 and up to {HIGHEST_RATE:g} Hz")
        _check_choice("decimal", self.decimal, (".", ","))
        _check_choice("time_unit", self.time_unit, tuple(SECONDS))
        _check_choice("empty_rows", self.empty_rows, ("skip", "missing"))
        try:
            b"a".decode(self.encoding or "ascii", errors="ignore")
        except LookupError:
            raise SubnyqError(f"there is no encoding {self.encoding!r}; use a name such as cp1252") from None

    def rate_of(self, path: Path, stated: float | None) -> float:
        """Returns the rate that the file states, or else the user's. `formats.load` applies an override afterwards."""
        rate = stated or self.rate
        if rate is None:
            raise SubnyqError(f"{path} does not say its sampling rate; give it with `rate`, in Hz")
        return rate
