import re
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from subnyq.cli import batch, options, output
from subnyq.cli.helping import group
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Output, Outputs
from subnyq.support.progress import Progress

if TYPE_CHECKING:
    from subnyq.vibration.spectrum_estimate import Spectrum


def _write(found: "Spectrum", table: Output | None, band: Output | None) -> None:
    import numpy as np

    from subnyq.formats.tables.writer import write_table

    names = [f"{label} ({unit})" for label, unit in zip(found.labels, found.units, strict=True)]
    ends = [f"{end} {name}" for end in ("low", "high") for name in names]
    for file, headings, columns in ((table, names, [found.density]), (band, ends, [found.low, found.high])):
        if file:
            write_table(file, ["frequency (Hz)", *headings], np.column_stack([found.frequencies, *columns]).tolist())


def _summary(found: "Spectrum") -> dict[str, Any]:
    lines = [
        line._asdict() | {"channel": found.labels[line.channel], "unit": found.units[line.channel]}
        for line in found.lines
    ]
    summary = {"resolution": found.frequencies[1], "lines": lines, "faults": found.faults, "notes": found.notes}
    if found.demodulated:
        pairs = zip(found.labels, found.demodulated, strict=True)
        summary["demodulated"] = [{"channel": label, "band": band} for label, band in pairs]
    if found.diagnosis:
        family = [line._asdict() for line in found.diagnosis.lines]
        summary["diagnosis"] = asdict(found.diagnosis) | {"lines": family}
    return summary


def _print(summary: dict[str, Any], prefix: str) -> None:
    lines = summary["lines"]
    faults = summary["faults"]
    outcome = "Strongest lines:" if lines else "No line stands out."
    output.show(f"{prefix}Resolution {summary['resolution']:.4g} Hz. {outcome}")
    if lines:
        columns = {"channel": "channel", "Hz": "frequency", "density": "density"}
        if faults:
            columns["matches"] = "name"
        output.print_table(list(columns), ([line[key] for key in columns.values()] for line in lines))
        units = {line["channel"]: line["unit"] for line in lines}
        output.show("Units of density: " + ", ".join(f"{unit} for {channel}" for channel, unit in units.items()))
    if "demodulated" in summary:
        bands = (
            f"{each['channel']} from {each['band'][0]:g} to {each['band'][1]:g} Hz" for each in summary["demodulated"]
        )
        output.show("Demodulated: " + ", ".join(bands))
    if faults:
        output.show("Expected: " + ", ".join(f"{name} {at:.2f} Hz" for name, at in faults.items()))
    if "diagnosis" in summary:
        output.show(f"Verdict: {summary['diagnosis']['verdict']}")
        for sentence in summary["diagnosis"]["evidence"]:
            output.show(f"  {sentence}")


def _check_band_file(band: Path | None) -> None:
    """`measure --band` takes two frequencies, so they are often typed here too."""
    if band and re.fullmatch(r"[\d.eE+]+\s*[,:-]\s*[\d.eE+]+", str(band)):
        edges = re.sub(r"\s*[,:-]\s*", ",", str(band))
        raise SubnyqError(
            f"--band names a CSV file for the 95% confidence band, and {band} is a range of frequencies; "
            f"to take the envelope of those, use --envelope --demodulate {edges}, or to draw them, --plot-range {edges}"
        )


@options.reads_files
@group("A bearing's diagnosis", "rpm bearing")
def run(
    reading: options.Reading,
    sources: options.Sources,
    table: options.Table = None,
    resolution: Annotated[
        float | None,
        Option(metavar="HZ", help="Spacing of the frequencies.  [default: rate / 1024; 0.5 with --envelope]"),
    ] = None,
    envelope: Annotated[bool, Option("--envelope", help="The envelope's spectrum, where faults show.")] = False,
    demodulate: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="The envelope's band, in Hz.  [default: chosen from the signal]")
    ] = None,
    rpm: Annotated[float | None, Option(help="The shaft's speed, in revolutions a minute, within 3%.")] = None,
    bearing: Annotated[
        str | None,
        Option(metavar="N,d,D[,DEG]", help="Rolling elements, their diameter, pitch diameter and contact angle."),
    ] = None,
    band: Annotated[Path | None, Option(help="Write the 95% confidence band to this CSV file.")] = None,
    unit: options.Unit = None,
    plot: options.Plot = None,
    plot_range: Annotated[str | None, Option(metavar="LOW,HIGH", help="The frequencies to draw, in Hz.")] = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Estimate the power density straight from the kept samples, and list its strongest lines.

    With --rpm and --bearing, it gives one verdict on the bearing, and its evidence.

    With several inputs, each output takes a folder, or a name in which {name} stands for each input's,
    such as "{name}.csv".

    \b
    Example:
      subnyq spectrum x.snq --envelope --rpm 1797 --bearing 9,7.94,39.04 -o s.csv --plot s.png
    """
    from subnyq import files
    from subnyq.formats.pictures import reserve_picture
    from subnyq.vibration.spectrum import checked_range, spectrum

    _check_band_file(band)
    edges = None if demodulate is None else options.numbers(demodulate, "--demodulate")
    shown = None if plot_range is None else checked_range(options.numbers(plot_range, "--plot-range"), plot)
    geometry = options.numbers(bearing, "--bearing") if bearing else None
    suffixes = ((table, ".csv"), (band, "-band.csv"), (plot, ".png"))
    outputs = Outputs(force, sources)
    names = list(zip(*(batch.names(sources, *each) for each in suffixes), strict=True))

    def work(at: int, advance: Progress) -> dict[str, Any]:
        table_path, band_path, plot_path = names[at]
        with outputs.part() as own:
            table_file = own.reserve(table_path)
            band_file = own.reserve(band_path)
            picture = reserve_picture(own, plot_path)
            given = files.open(sources[at], reading)
            found = spectrum(
                given,
                resolution,
                envelope=envelope,
                demodulate=edges,
                rpm=rpm,
                bearing=geometry,
                unit=unit,
                progress=advance,
            )
            if picture:
                from subnyq.vibration.spectrum_plot import draw_spectrum

                draw_spectrum(picture, sources[at].name, found, shown)
            _write(found, table_file, band_file)
        return _summary(found)

    results = batch.run(sources, "estimating", work)
    if as_json:
        each = [{"file": str(sources[at])} | summary for at, summary in results.items()]
        output.print_json(each if len(sources) > 1 else results[0])
    else:
        for at, summary in results.items():
            _print(summary, f"{sources[at]}: " if len(sources) > 1 else "")
    batch.finish(sources, results)
