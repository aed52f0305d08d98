"""subnyq spectrum: the power density or the envelope spectrum, and the verdict on a bearing."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from subnyq.cli import batch, options, output
from subnyq.cli.helping import group
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Outputs
from subnyq.support.progress import Progress


def _print_lines(lines: list[dict[str, Any]], with_names: bool) -> None:
    """Prints a table of the strongest lines, and the unit of each channel's density."""
    keys_by_heading = {"channel": "channel", "Hz": "frequency", "density": "density"}
    if with_names:
        keys_by_heading["matches"] = "name"
    rows = [[line[key] for key in keys_by_heading.values()] for line in lines]
    output.print_table(list(keys_by_heading), rows)
    units = {line["channel"]: line["unit"] for line in lines}
    output.show("Units of density: " + ", ".join(f"{unit} for {channel}" for channel, unit in units.items()))


def _print_summary(summary: dict[str, Any], prefix: str) -> None:
    """Prints for a person what --json gives. `prefix` starts the first line."""
    lines = summary["lines"]
    faults = summary["faults"]
    outcome = "Strongest lines:" if lines else "No line stands out."
    output.show(f"{prefix}Resolution {summary['resolution']:.4g} Hz. {outcome}")
    if lines:
        _print_lines(lines, with_names=bool(faults))
    if "demodulated" in summary:
        bands = []
        for entry in summary["demodulated"]:
            low, high = entry["band"]
            bands.append(f"{entry['channel']} from {low:g} to {high:g} Hz")
        output.show("Demodulated: " + ", ".join(bands))
    if faults:
        output.show("Expected: " + ", ".join(f"{name} {hz:.2f} Hz" for name, hz in faults.items()))
    if "diagnosis" in summary:
        output.show(f"Verdict: {summary['diagnosis']['verdict']}")
        for sentence in summary["diagnosis"]["evidence"]:
            output.show(f"  {sentence}")


def _numbers(text: str | None, flag: str) -> list[float] | None:
    return None if text is None else options.numbers(text, flag)


def _check_band_file(band: Path | None) -> None:
    """Refuses a range of frequencies for the name of a file. `measure --band` takes one, so it is often typed here."""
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
    rpm: options.Rpm = None,
    bearing: options.Bearing = None,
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
    from subnyq.files.folders import with_folders_opened
    from subnyq.vibration.spectrum import estimate_and_write
    from subnyq.vibration.spectrum_options import SpectrumOptions, checked_plot_range
    from subnyq.vibration.spectrum_tables import summary

    _check_band_file(band)
    spectrum_options = SpectrumOptions(
        resolution=resolution,
        envelope=envelope,
        demodulate=_numbers(demodulate, "--demodulate"),
        rpm=rpm,
        bearing=_numbers(bearing or None, "--bearing"),
        unit=unit,
    )
    range_hz = checked_plot_range(_numbers(plot_range, "--plot-range"), has_plot=bool(plot))
    sources = with_folders_opened(sources)
    outputs = Outputs(force, sources)
    tables = batch.names(sources, table, ".csv")
    band_tables = batch.names(sources, band, "-band.csv")
    plots = batch.names(sources, plot, ".png")

    def estimate(position: int, progress: Progress) -> dict[str, Any]:
        """Writes the files of one source, and returns its summary."""
        with outputs.part() as own_outputs:
            found = estimate_and_write(
                sources[position],
                spectrum_options,
                own_outputs,
                progress,
                reading=reading,
                table=tables[position],
                band_table=band_tables[position],
                plot=plots[position],
                plot_range=range_hz,
            )
        return summary(found)

    summaries = batch.run(sources, "estimating", estimate)
    if as_json and len(sources) == 1:
        output.print_json(summaries[0])
    elif as_json:
        output.print_json([{"file": str(sources[position])} | each for position, each in summaries.items()])
    else:
        for position, each in summaries.items():
            _print_summary(each, prefix=f"{sources[position]}: " if len(sources) > 1 else "")
    batch.finish(sources, summaries)
