"""The options of a recording, declared once.

To add one, add a field here, or to `BoardOptions` if the board needs it. Then describe it in the docstring of
`Board.record`, and give it a flag in `cli/record_flags.py`.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Generic, TypeVar

from subnyq.board import channels
from subnyq.board.options import BoardOptions
from subnyq.files.profiles import profile_for
from subnyq.logs.options import check_snapshots
from subnyq.model.signal import Signal
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.options import RecoveryOptions
from subnyq.support.errors import SubnyqError, warn

Options = TypeVar("Options", bound=BoardOptions)


@dataclass(frozen=True, kw_only=True)
class RecordOptions(BoardOptions):
    """The keywords of `Board.record` and `Board.stream`: the board's own, and what the host does meanwhile."""

    interval: float | None = None
    count: int | None = None
    recover: str | os.PathLike[str] | None = None
    method: str = "auto"
    profile: Profile | str | os.PathLike[str] | None = None
    jobs: int | None = None
    live: bool = False
    lsl: bool = False
    classifier: Any = None  # a tcd.Classifier or its path; that package is loaded only if one is given
    every: float | None = None
    on_decision: Callable[[Any], object] | None = None
    probe: float | None = None
    angle: float = 0.0
    force: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_snapshots(self.interval, self.duration, self.count)
        if self.interval is not None and self.has_live_output:
            raise SubnyqError("`live`, `lsl` and `classifier` follow one recording; leave them out, or `interval`")

    @property
    def has_live_output(self) -> bool:
        return bool(self.live or self.lsl or self.classifier)

    @property
    def input_files(self) -> list[object]:
        """The options that may name a file to read, which no output may replace."""
        return [self.profile, self.classifier, self.codec, self.preset]

    def recovery_options(self, rate: float) -> RecoveryOptions:
        """Returns how to recover a recording on a grid of `rate` Hz, with the profile read and checked."""
        return RecoveryOptions(method=self.method, profile=profile_for(self.profile, rate), jobs=self.jobs)

    def warn_of_unused(self, *, streamed: bool) -> None:
        """Warns of each option that has no effect without another."""
        if self.angle and not self.has_live_output:
            warn("`angle` does nothing without `live`, `lsl` or `classifier`")
        if self.every is not None and not self.classifier:
            warn("`every` does nothing without `classifier`")
        is_recovered = self.has_live_output or streamed or self.recover
        if (self.method != "auto" or self.profile) and not is_recovered:
            warn("`method` or `profile` does nothing without `recover`")


def options_from(options_class: type[Options], keywords: dict[str, Any], method: str) -> Options:
    """Makes a method's options from a caller's keywords. An unknown one is a TypeError that names their list."""
    unknown = sorted(keywords.keys() - {field.name for field in fields(options_class)})
    if unknown:
        raise TypeError(f"there is no option {unknown[0]!r}; see help(subnyq.Board.{method})")
    return options_class(**keywords)


@dataclass(frozen=True)
class Inputs(Generic[Options]):
    """What a recording starts from, once its files have been read."""

    options: Options  # with the codec itself, and with `channels` as the board is to be asked for them
    played: Signal | None  # only the channels to record
    attachment: bytes  # the codec as a capture stores it, or nothing


def _choose_played_channels(options: Options, played: Signal) -> tuple[Options, Signal]:
    """Takes from a played signal the channels that the options name, or else those that have the preset's labels."""
    preset = options.load_preset()
    if preset and not preset.channels:
        preset = None
    names = options.channel_names
    if options.channels is None and preset and not options.pin_numbers:
        names = channels.shared(played, preset)
    if names is None:
        return options, played
    played, for_the_board = channels.of_signal(played, names, preset, options.pin_numbers)
    return replace(options, channels=for_the_board), played


def load_inputs(options: Options, played: Signal | None) -> Inputs[Options]:
    """Reads the codec that the options name, and chooses which channels of a played signal to record."""
    if played is not None:
        options, played = _choose_played_channels(options, played)
    if not options.codec:
        return Inputs(options, played, attachment=b"")

    from subnyq.codec import storage

    codec: Any = options.codec
    if isinstance(codec, str | os.PathLike):
        codec = storage.read_codec(codec)
    return Inputs(replace(options, codec=codec), played, storage.to_attachment(codec))
