from pathlib import Path
from typing import Annotated

from typer import Option

from subnyq.cli import options, output
from subnyq.cli.tcd.inputs import Source
from subnyq.cli.tcd.tables import with_interval
from subnyq.support.outputs import Outputs


@options.reads_files
def run(
    reading: options.Reading,
    source: Source,
    target: Annotated[
        Path | None, Option("-o", "--output", help="Write the envelope, as CSV or any other format.")
    ] = None,
    probe: options.ProbeHz = None,
    angle: options.Angle = 0,
    iq: Annotated[bool, Option("--iq", help="Each pair of channels is I and Q.")] = False,
    direction: Annotated[
        str | None, Option(help="For I/Q: stronger, forward, reverse or both.  [default: both if complex]")
    ] = None,
    quality: Annotated[bool, Option("--quality", help="Write each point's quality, from 0 to 1, too.")] = False,
    wall: Annotated[float, Option(metavar="HZ", help="Cut-off of the wall filter.")] = 100,
    plot: options.Plot = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Trace the maximum velocity in raw Doppler audio or I/Q, or straight from a capture's kept samples.

    Without the probe's frequency, the envelope is the Doppler shift in Hz.

    \b
    Example:
      subnyq tcd envelope doppler.wav --probe 2e6 --angle 20 -o envelope.csv --plot envelope.png
    """
    import numpy as np

    from subnyq import files, formats
    from subnyq.formats.pictures import reserve_picture
    from subnyq.tcd.doppler import analyse
    from subnyq.tcd.measures import extent

    with Outputs(force, [source]) as outputs:
        file = formats.reserve(outputs, target) if target else None
        picture = reserve_picture(outputs, plot)
        found = analyse(files.open(source, reading), probe, angle, iq, wall, direction)
        speed = found.envelope
        if file:
            formats.save(file, found.with_quality() if quality else speed)
        if picture:
            from subnyq.tcd.plots import draw_envelope

            draw_envelope(picture, source.name, found)
    unit = found.probe.unit.lower().replace("/", "_")
    figures: dict[str, np.ndarray] = {}
    for name, columns in extent(speed).items():
        key = "no_flow_percent" if name == "no_flow" else f"{name}_{unit}"
        figures |= dict(zip((key, f"{key}_low", f"{key}_high"), columns, strict=True))
    figures["flagged_percent"] = 100 * np.isnan(speed.data).mean(axis=0)
    if as_json:
        facts = {"channels": speed.labels, "rate_hz": speed.rate, "probe_hz": found.probe.hz, "unit": found.probe.unit}
        points = {f"envelope_{unit}": speed.data.T, "quality": found.quality.T}
        output.print_json(facts | figures | points | {"notes": found.notes})
        return
    shown = [name for name in figures if not name.endswith(("_low", "_high"))]
    rows = [[label, *(with_interval(figures, name, c) for name in shown)] for c, label in enumerate(speed.labels)]
    output.print_table(["channel", *shown], rows)
    output.show(found.probe.in_words)
