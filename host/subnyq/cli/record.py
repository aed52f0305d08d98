from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from subnyq.cli import options, output, terminal
from subnyq.cli.helping import group
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Outputs
from subnyq.support.paths import check_capture_name

if TYPE_CHECKING:
    from subnyq.model.signal import Signal


def _played(
    path: Path, reading: options.Reading, named: Sequence[str] | None, *, only_the_files: bool
) -> tuple["Signal", Sequence[str] | None]:
    """The file to play, and the labels to record. Its reader tries them first, since it can take any column."""
    from subnyq import files

    if named:
        try:
            chosen = files.load(path, replace(reading, channels=named))
            return chosen, chosen.labels
        except SubnyqError:
            if only_the_files:
                raise
    return files.load(path, reading), named


@options.reads_files
@group("Sensor and board", "port channels pins marker_pin back_end fast virtual_adc timeout reconnect")
@group("Schedule and payload", "max_miss seed stagger timestamps codec")
@group("Recovery while recording", "recover method profile jobs")
@group("Live outputs", "live lsl classifier every probe angle")
def run(
    reading: options.Reading,
    capture: Annotated[Path, Option("-o", "--output", help="The .snq file to write.")],
    port: options.Port = None,
    virtual: Annotated[
        Path | None, Option(metavar="FILE", help="Run the firmware on this computer, with FILE as its ADC.")
    ] = None,
    rate: Annotated[
        float | None, Option(metavar="HZ", help="Grid rate; by default the file's, or else the preset's.")
    ] = None,
    channels: Annotated[
        str | None,
        Option(
            metavar="N|A,B",
            help="A count, 1 to 4, or labels: the preset's, the file's, pins such as GP27, or new ones for --pins. "
            "Several numbers, such as 0,2, count from 0.",
        ),
    ] = None,
    scheme: options.Scheme = None,
    ratio: options.Ratio = None,
    max_miss: options.MaxMiss = None,
    seed: options.Seed = 0,
    stagger: options.Stagger = False,
    duration: Annotated[float | None, Option(metavar="SEC", help="By default the file's, or until Ctrl-C.")] = None,
    preset: Annotated[
        str | None,
        Option(
            help="A sensor: adxl322, adxl335, adxl1002, doppler-audio, doppler-pair, doppler-iq, tcd-envelope, eeg, "
            "eeg-ad8232, ultrasonic, acoustic-emission, or a .toml file."
        ),
    ] = None,
    pins: Annotated[
        str | None, Option(metavar="26,27", help="The ADC pins, by number or by names such as PA0.")
    ] = None,
    marker_pin: Annotated[str | None, Option(metavar="PIN", help="A pin whose presses or pulses are markers.")] = None,
    back_end: Annotated[
        str,
        Option(
            metavar="auto|alarm|dma",
            help="What times the conversions; by default the alarm, if it can hold the load. DMA takes grids of up "
            "to 1 MHz, but the ADC's analog bandwidth above 250 kHz is not documented anywhere.",
        ),
    ] = "auto",
    recover: Annotated[Path | None, Option(metavar="OUT", help="Also recover into this file while recording.")] = None,
    method: options.Method = "auto",
    profile: options.ProfilePath = None,
    jobs: options.Jobs = None,
    timestamps: Annotated[
        str, Option(metavar="seeded|none", help="With none, only the board knows the times.")
    ] = "seeded",
    codec: Annotated[Path | None, Option(help="Send this EEG codec's projections instead of samples.")] = None,
    classifier: Annotated[Path | None, Option(help="Print this TCD classifier's decision for each state.")] = None,
    every: options.Every = None,
    probe: options.ProbeHz = None,
    angle: options.Angle = 0,
    live: Annotated[bool, Option("--live", help="Show a scrolling plot, in which M or Space is a marker.")] = False,
    lsl: Annotated[bool, Option("--lsl", help="Stream the recovery and its markers over Lab Streaming Layer.")] = False,
    fast: Annotated[bool, Option("--fast", help="Run the virtual board as fast as the host reads.")] = False,
    virtual_adc: Annotated[
        str | None, Option(metavar="rp2040", help="Simulate that chip's noise, wide codes and rails.")
    ] = None,
    timeout: Annotated[float, Option(metavar="SEC", min=0.1, help="How long a silent board is waited for.")] = 10,
    reconnect: Annotated[float, Option(metavar="SEC", min=0, help="How long a lost board is waited for.")] = 30,
    force: options.Force = False,
) -> None:
    """Record from a board. Ctrl-C ends cleanly, and a line typed while recording is a marker.

    \b
    Example:
      subnyq record --preset adxl322 --ratio 0.5 --duration 10 -o x.snq
      subnyq record --virtual swallows.wav -o x.snq --recover x.wav
    """
    from subnyq import formats
    from subnyq.board.transport import NoBoard
    from subnyq.files.captures import codec_note
    from subnyq.live.board import Board

    if port and virtual:
        raise SubnyqError("--port and --virtual both name a board; give one")
    if (fast or virtual_adc) and not virtual:
        raise SubnyqError(f"{'--fast' if fast else '--virtual-adc'} needs a virtual board; add --virtual FILE")
    check_capture_name(capture)
    with Outputs(force, [virtual, preset, profile, codec, classifier]) as outputs:
        target = outputs.reserve(capture)
        recovery = formats.reserve(outputs, recover) if recover else None
        count = int(channels) if channels and channels.isdecimal() else None
        named: Sequence[str] | None = options.listed(channels) if channels and count is None else None
        if virtual:
            played, named = _played(
                virtual, replace(reading, fallback_rate=rate), named, only_the_files=not (preset or pins)
            )
            board = Board.virtual(played, fast=fast, adc=virtual_adc, timeout=timeout, reconnect=reconnect)
            if count and count <= len(played.labels) > 1:
                output.show(
                    f"--channels {count} is a count here, so this records {output.names(played.labels[:count])}."
                )
        else:
            try:
                board = Board(port, timeout=timeout, reconnect=reconnect)
            except NoBoard as error:
                raise SubnyqError(f"{error}, or try --virtual FILE") from None
        with board:
            terminal.record(
                board,
                target,
                preset=preset,
                rate=rate,
                channels=named or count,
                pins=options.listed(pins) if pins else None,
                marker_pin=marker_pin,
                linearise=reading.linearise,
                back_end=back_end,
                ratio=ratio,
                max_miss=max_miss,
                scheme=scheme,
                seed=seed,
                stagger=stagger,
                duration=duration,
                timestamps=timestamps,
                codec=codec,
                recover=recovery,
                method=method,
                profile=profile,
                jobs=jobs,
                live=live,
                lsl=lsl,
                classifier=classifier,
                every=every,
                probe=probe,
                angle=angle,
            )
    if codec:
        output.show(codec_note(capture))
