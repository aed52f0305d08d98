from pathlib import Path
from typing import Annotated

from typer import Option

from subnyq.cli import options, output
from subnyq.cli.tcd.inputs import Source
from subnyq.paths import check_outputs


@options.reads_files
def run(
    reading: options.Reading,
    source: Source,
    target: Annotated[
        Path | None, Option("-o", "--output", "--csv", help="Write the envelope, as CSV or any other format.")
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

    \b
    Example:
      subnyq tcd envelope doppler.wav --probe 2e6 --angle 20 -o envelope.csv --plot envelope.png
    """
    import numpy as np

    from subnyq import formats
    from subnyq.tcd.doppler import analyse

    check_outputs(force, target, plot, inputs=(source,))
    found = analyse(reading.open(source, recover=False), probe, angle, iq, wall, direction)
    speed = found.envelope
    if target:
        formats.save(target, found.with_quality() if quality else speed)
    if plot:
        from subnyq.tcd.plots import draw_envelope

        draw_envelope(plot, source.name, found)
    known = np.ma.masked_invalid(speed.data)
    figures = {
        "peak_cm_s": known.max(axis=0).filled(np.nan),
        "mean_cm_s": known.mean(axis=0).filled(np.nan),
        "no_flow_percent": 100 * (speed.data == 0).mean(axis=0),
        "flagged_percent": 100 * np.isnan(speed.data).mean(axis=0),
    }
    if as_json:
        each = {"envelope_cm_s": speed.data.T, "quality": found.quality.T}
        output.print_json(
            {"channels": speed.labels, "rate_hz": speed.rate, "probe_hz": found.probe.hz, **figures, **each}
        )
    else:
        output.print_table(["channel", *figures], zip(speed.labels, *figures.values(), strict=True))
        print(f"The velocities are for {found.assumptions}.")
