"""subnyq record."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from subnyq.cli import options, output, terminal
from subnyq.cli.helping import group
from subnyq.cli.record_flags import RecordFlags, takes_record_flags
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Outputs
from subnyq.support.paths import check_capture_name

if TYPE_CHECKING:
    from subnyq.live.board import Board
    from subnyq.model.signal import Signal

Channels = int | Sequence[str] | None  # a count, or labels


def _read_played(
    path: Path, reading: options.Reading, recording: RecordFlags, channels: Channels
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


def _real_board(port: str | None, timeout: float, reconnect: float) -> "Board":
    from subnyq.board.transport import NoBoard
    from subnyq.live.board import Board

    try:
        return Board(port, timeout=timeout, reconnect=reconnect)
    except NoBoard as error:
        raise SubnyqError(f"{error}, or try --virtual FILE") from None


@options.reads_files
@takes_record_flags
@group("Sensor and board", "port channels pins marker_pin back_end fast virtual_adc timeout reconnect")
@group("Schedule and payload", "max_miss seed stagger timestamps codec")
@group("Recovery while recording", "recover method profile jobs")
@group("Live outputs", "live lsl classifier every probe angle")
def run(
    *,
    reading: options.Reading,
    capture: Annotated[Path, Option("-o", "--output", help="The .snq file to write.")],
    port: options.Port = None,
    virtual: Annotated[
        Path | None, Option(metavar="FILE", help="Run the firmware on this computer, with FILE as its ADC.")
    ] = None,
    recording: RecordFlags,
    fast: Annotated[bool, Option("--fast", help="Run the virtual board as fast as the host reads.")] = False,
    virtual_adc: Annotated[
        str | None, Option(metavar="rp2040", help="Simulate that chip's noise, wide codes and rails.")
    ] = None,
    timeout: Annotated[float, Option(metavar="SEC", min=0.1, help="How long a silent board is waited for.")] = 10,
    reconnect: Annotated[float, Option(metavar="SEC", min=0, help="How long a lost board is waited for.")] = 30,
) -> None:
    """Record from a board. Ctrl-C ends cleanly, and a line typed while recording is a marker.

    \b
    Example:
      subnyq record --preset adxl322 --ratio 0.5 --duration 10 -o x.snq
      subnyq record --virtual swallows.wav -o x.snq --recover x.wav
    """
    from subnyq import formats
    from subnyq.files.captures import codec_note
    from subnyq.live.board import Board

    if port and virtual:
        raise SubnyqError("--port and --virtual both name a board; give one")
    if (fast or virtual_adc) and not virtual:
        raise SubnyqError(f"{'--fast' if fast else '--virtual-adc'} needs a virtual board; add --virtual FILE")
    check_capture_name(capture)

    keywords = recording.keywords()
    keywords["linearise"] = reading.linearise
    inputs = [virtual, recording.preset, recording.profile, recording.codec, recording.classifier]
    # The outputs are reserved here, so that one that exists is refused before a file is read or a board is sought.
    with Outputs(keywords.pop("force"), inputs) as outputs:
        target = outputs.reserve(capture)
        if recording.recover:
            keywords["recover"] = formats.reserve(outputs, recording.recover)
        if virtual:
            played, keywords["channels"] = _read_played(virtual, reading, recording, keywords["channels"])
            board = Board.virtual(played, fast=fast, adc=virtual_adc, timeout=timeout, reconnect=reconnect)
            _explain_a_count(keywords["channels"], played.labels)
        else:
            board = _real_board(port, timeout, reconnect)
        with board:
            terminal.record(board, target, **keywords)
    if recording.codec:
        output.show(codec_note(capture))
