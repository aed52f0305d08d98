"""subnyq doctor."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from subnyq.cli import flags, options, output

_VIRTUAL_PINS = (26, 27, 28, 29)


def run(
    port: options.Port = None,
    pins: Annotated[
        str | None, Option(metavar="26,27", help="The ADC pins to measure; by default the board's.")
    ] = None,
    preset: Annotated[
        str | None, Option(help="The sensor. A digital one must lie still, for gravity and its self-test.")
    ] = None,
    bus: options.Bus = None,
    sensor_pins: options.SensorPins = None,
    virtual: Annotated[Path | None, Option(metavar="FILE", help="Examine a virtual board that plays FILE.")] = None,
    store: Annotated[
        str | None, Option(metavar="flash|sd", help="The store to try logging to; by default the flash.")
    ] = None,
    sd_pins: options.SdPins = None,
    timeout: options.Timeout = 5,
    as_json: options.Json = False,
) -> None:
    """Check the port, versions, channels, link and logging of a board, and print a summary for a bug report.

    \b
    Example:
      subnyq doctor
      subnyq doctor --preset adxl345
    """
    from subnyq.files.reading import read
    from subnyq.live.board import Board
    from subnyq.live.diagnosis import diagnose

    board: Board | str | None = port
    chosen_pins: list[int | str] = list(options.listed(pins or ""))
    if virtual:
        played = read(virtual)
        board = Board.virtual(played)
        if not chosen_pins and not preset:
            chosen_pins = list(_VIRTUAL_PINS[: len(played.labels)])
    found = diagnose(
        board,
        pins=chosen_pins,
        preset=preset,
        bus=bus,
        sensor_pins=sensor_pins,
        store=store,
        sd_pins=sd_pins,
        timeout=timeout,
    )
    findings = [finding._replace(text=flags.translated(finding.text)) for finding in found]
    if as_json:
        output.print_json([finding._asdict() for finding in findings])
    else:
        for subject, status, text in findings:
            output.show(f"{status:<8}{subject:<13}{text}")
    failed = [finding for finding in findings if finding.status == "failed"]
    if failed:
        output.say(f"error: {failed[-1].text}")
        raise Exit(1)
