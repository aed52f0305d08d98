"""subnyq tcd envelope: the maximum velocity in raw Doppler audio or I/Q."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from subnyq.cli import options, output
from subnyq.cli.tcd.inputs import Iq, Source
from subnyq.cli.tcd.printing import describe_unit, with_interval


def _print_figures(figures: Mapping[str, Any], labels: Sequence[str]) -> None:
    """Prints a table with a row for each channel, and a column for each figure with its interval."""
    from subnyq.tcd.feature_report import figure_names

    names = figure_names(figures)
    rows = []
    for position, label in enumerate(labels):
        rows.append([label, *(with_interval(figures, name, position) for name in names)])
    output.print_table(["channel", *names], rows)


@options.reads_files
def run(
    reading: options.Reading,
    source: Source,
    target: Annotated[
        Path | None, Option("-o", "--output", help="Write the envelope, as CSV or any other format.")
    ] = None,
    probe: options.ProbeHz = None,
    angle: options.Angle = 0,
    iq: Iq = False,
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
    from subnyq.tcd.doppler import EnvelopeOptions
    from subnyq.tcd.envelope_report import as_record, summary_figures, trace_and_write

    sonogram = trace_and_write(
        source,
        EnvelopeOptions(probe_hz=probe, angle_deg=angle, iq=iq, wall_hz=wall, direction=direction),
        reading=reading,
        target=target,
        quality=quality,
        plot=plot,
        force=force,
    )
    if as_json:
        output.print_json(as_record(sonogram))
    else:
        _print_figures(summary_figures(sonogram), sonogram.envelope.labels)
        output.show(describe_unit(sonogram.probe))
