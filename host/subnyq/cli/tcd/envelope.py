from pathlib import Path
from typing import Annotated

from typer import Option

from subnyq.cli import options, output
from subnyq.cli.tcd.inputs import Source
from subnyq.errors import warn
from subnyq.paths import check_outputs


@options.reads_files
def run(
    reading: options.Reading,
    source: Source,
    target: Annotated[
        Path | None, Option("-o", "--output", "--csv", help="Write the envelope, as CSV or any other format.")
    ] = None,
    probe: Annotated[float, Option("--probe-frequency", "--probe", metavar="HZ", help="The probe's frequency.")] = 2e6,
    angle: Annotated[float, Option(metavar="DEGREES", help="Between the beam and the flow.")] = 0,
    iq: Annotated[bool, Option("--iq", help="Each pair of channels is I and Q.")] = False,
    wall: Annotated[float, Option(metavar="HZ", help="Cut-off of the wall filter.")] = 100,
    plot: options.Plot = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Trace the maximum velocity in raw Doppler audio or I/Q.

    \b
    Example:
      subnyq tcd envelope doppler.wav --probe 2e6 --angle 20 -o envelope.csv --plot envelope.png
    """
    from subnyq import formats
    from subnyq.tcd.doppler import analyse

    check_outputs(force, target, plot, inputs=(source,))
    found = analyse(reading.load(source), probe, angle, iq, wall)
    speed = found.envelope
    if (speed.data >= 0.97 * found.velocities[-1]).mean() > 0.002:
        warn("the envelope reaches the top of the spectrum, so it is cut off; record at a higher rate")
    if target:
        formats.write(target, speed)
    if plot:
        from subnyq.tcd.plots import draw_envelope

        draw_envelope(plot, source.name, found)
    figures = {
        "peak_cm_s": speed.data.max(axis=0),
        "mean_cm_s": speed.data.mean(axis=0),
        "no_flow_percent": 100 * (speed.data == 0).mean(axis=0),
    }
    if as_json:
        output.print_json({"channels": speed.labels, "rate_hz": speed.rate, **figures, "envelope_cm_s": speed.data.T})
    else:
        output.print_table(["channel", *figures], zip(speed.labels, *figures.values(), strict=True))
