"""subnyq record."""

import os
from pathlib import Path
from typing import Annotated

from typer import Option

from subnyq.cli import boards, options, output, terminal
from subnyq.cli.helping import group
from subnyq.cli.record_flags import RecordFlags, takes_flags
from subnyq.support.outputs import Outputs
from subnyq.support.paths import check_capture_name


@options.reads_files
@takes_flags(RecordFlags)
@group("Sensor and board", "port channels pins marker_pin back_end fast virtual_adc timeout reconnect")
@group("Digital sensors", "bus sensor_pins range virtual_clock")
@group("Schedule and payload", "max_miss seed stagger timestamps codec")
@group("Snapshots", "interval count")
@group("Recovery while recording", "recover method profile jobs")
@group("Live outputs", "live lsl classifier every probe angle")
def run(
    *,
    reading: options.Reading,
    capture: Annotated[Path, Option("-o", "--output", help="The .snq file to write or, with --interval, a folder.")],
    port: options.Port = None,
    virtual: options.Virtual = None,
    recording: RecordFlags,
    fast: Annotated[bool, Option("--fast", help="Run the virtual board as fast as the host reads.")] = False,
    virtual_adc: options.VirtualAdc = None,
    virtual_clock: options.VirtualClock = None,
    timeout: options.Timeout = 10,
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

    boards.check_choice(port, virtual, fast, virtual_adc, virtual_clock)
    keywords = recording.keywords()
    keywords["linearise"] = reading.linearise
    inputs = [virtual, recording.preset, recording.profile, recording.codec, recording.classifier]
    with Outputs(recording.force, inputs) as outputs:
        target: os.PathLike[str] = capture
        if recording.interval is None:
            # These are reserved here, so that one that exists is refused before a file is read or a board is sought.
            check_capture_name(capture)
            target = outputs.reserve(capture)
            if recording.recover:
                keywords["recover"] = formats.reserve(outputs, recording.recover)
        if virtual:
            board, keywords["channels"] = boards.virtual_board(
                virtual,
                reading,
                recording,
                fast=fast,
                adc=virtual_adc,
                clock=virtual_clock,
                timeout=timeout,
                reconnect=reconnect,
            )
        else:
            board = boards.real_board(port, timeout=timeout, reconnect=reconnect)
        with board:
            recorded = terminal.record(board, target, **keywords)
    if recording.codec:
        output.show(codec_note(recorded.path))
