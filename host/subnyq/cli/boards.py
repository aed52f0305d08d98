"""Opens the board that the flags of `record` or `log` name."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from subnyq.cli import options, output
from subnyq.cli.record_flags import SamplingFlags
from subnyq.support.errors import SubnyqError

if TYPE_CHECKING:
    from subnyq.live.board import Board
    from subnyq.model.signal import Signal

Channels = int | Sequence[str] | None  # a count, or labels


def _read_played(
    path: Path, reading: options.Reading, recording: SamplingFlags, channels: Channels
) -> tuple["Signal", Channels]:
    """Reads the file that a virtual board is to play, and returns it with the channels to record.

    Labels go to the file's reader first, since that can take any column. If it refuses them, they may still be the
    preset's, or new ones for the pins.
    """
    from subnyq import files

    reading = replace(reading, fallback_rate=recording.rate)
    if isinstance(channels, Sequence):
        try:
            played = files.load(path, replace(reading, channels=channels))
        except SubnyqError:
            if not (recording.preset or recording.pins):
                raise
        else:
            return played, played.labels
    return files.load(path, reading), channels


def _explain_a_count(channels: Channels, labels: Sequence[str]) -> None:
    """Says which of a file's channels a count records, since other commands take one number as a channel's."""
    if isinstance(channels, int) and len(labels) > 1 and 1 <= channels <= len(labels):
        output.show(f"--channels {channels} is a count here, so this records {output.names(labels[:channels])}.")


def check_choice(
    port: str | None, virtual: Path | None, fast: bool, virtual_adc: str | None, virtual_clock: float | None
) -> None:
    """Refuses flags that name both kinds of board."""
    if port and virtual:
        raise SubnyqError("--port and --virtual both name a board; give one")
    given = {"--fast": fast, "--virtual-adc": virtual_adc, "--virtual-clock": virtual_clock is not None}
    for flag, is_given in given.items():
        if is_given and not virtual:
            raise SubnyqError(f"{flag} needs a virtual board; add --virtual FILE")


def virtual_board(
    path: Path, reading: options.Reading, recording: SamplingFlags, **board_options: Any
) -> tuple["Board", Channels]:
    """Returns a board that plays a file, with the channels to record. The options are those of `Board.virtual`."""
    from subnyq.live.board import Board

    played, channels = _read_played(path, reading, recording, recording.keywords()["channels"])
    board = Board.virtual(played, **board_options)
    board.played_file = path
    _explain_a_count(channels, played.labels)
    return board, channels


def real_board(port: str | None, **board_options: float) -> "Board":
    from subnyq.board.transport import NoBoard
    from subnyq.live.board import Board

    try:
        return Board(port, **board_options)
    except NoBoard as error:
        raise SubnyqError(f"{error}, or try --virtual FILE") from None
