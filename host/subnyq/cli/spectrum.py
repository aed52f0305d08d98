from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.cli.helping import group
from subnyq.paths import check_outputs


@options.reads_files
@group("Fault frequencies", "rpm bearing")
def run(
    reading: options.Reading,
    source: Annotated[Path, Argument(metavar="INPUT", help="A capture, or a recording at the full rate.")],
    table: options.Table = None,
    resolution: Annotated[
        float | None,
        Option(metavar="HZ", help="Spacing of the frequencies.  [default: rate / 1024; 0.5 with --envelope]"),
    ] = None,
    envelope: Annotated[bool, Option("--envelope", help="The spectrum of the square, where faults show.")] = False,
    rpm: Annotated[float | None, Option(help="The shaft's speed, in revolutions a minute.")] = None,
    bearing: Annotated[
        str | None,
        Option(metavar="N,d,D[,DEG]", help="Rolling elements, their diameter, pitch diameter and contact angle."),
    ] = None,
    band: Annotated[Path | None, Option(help="Write the 95% confidence band to this CSV file.")] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Estimate the power density straight from the kept samples, and list its strongest lines.

    \b
    Example:
      subnyq spectrum x.snq --envelope --rpm 1797 --bearing 9,7.94,39.04 -o s.csv --plot s.png
    """
    import numpy as np

    from subnyq.formats.pictures import check_picture
    from subnyq.formats.tables.writer import write_table
    from subnyq.workflows.spectra import spectrum

    check_outputs(force, table, band, plot, inputs=(source,))
    if plot:
        check_picture(plot)
    geometry = options.numbers(bearing, "--bearing") if bearing else None
    given = reading.open(source, recover=False)
    with output.progress("estimating") as advance:
        found = spectrum(given, resolution, envelope=envelope, rpm=rpm, bearing=geometry, progress=advance)
    if plot:
        from subnyq.vibration.plots import draw_spectrum

        draw_spectrum(plot, source.name, found, envelope)
    names = [f"{label} ({unit})" for label, unit in zip(found.labels, found.units, strict=True)]
    if table:
        write_table(table, ["frequency (Hz)", *names], np.column_stack([found.frequencies, found.density]).tolist())
    if band:
        ends = [f"{end} {name}" for end in ("low", "high") for name in names]
        write_table(
            band, ["frequency (Hz)", *ends], np.column_stack([found.frequencies, found.low, found.high]).tolist()
        )
    rows = [[found.labels[line.channel], *line[1:]] for line in found.lines]
    if as_json:
        lines = [dict(zip(("channel", "frequency", "density", "name"), row, strict=True)) for row in rows]
        output.print_json(
            {"resolution": found.frequencies[1], "lines": lines, "faults": found.faults, "notes": found.notes}
        )
        return
    print(f"Resolution {found.frequencies[1]:.4g} Hz. " + ("Strongest lines:" if rows else "No line stands out."))
    if rows:
        output.print_table(
            ["channel", "Hz", "density", "matches"][: 3 + bool(rpm)], (row[: 3 + bool(rpm)] for row in rows)
        )
    if found.faults:
        print("Expected: " + ", ".join(f"{name} {at:.2f} Hz" for name, at in found.faults.items()))
