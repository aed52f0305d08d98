from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.cli.helping import group
from subnyq.errors import SubnyqError, warn
from subnyq.paths import check_outputs


@options.reads_files
@group("The papers' pursuits", "block bands half_bandwidth atoms tolerance")
@group("A train of pulses", "pulses low_pass cutoff pulse_width times")
def run(
    reading: options.Reading,
    source: Annotated[
        Path, Argument(metavar="INPUT", help="A capture, a file with missing samples, or a table of times and values.")
    ],
    target: Annotated[Path, Option("-o", "--output", help="A .wav, .edf, .bdf, .csv, .npy, .npz or .mat file.")],
    method: options.Method = "auto",
    profile: options.ProfilePath = None,
    jobs: options.Jobs = None,
    std: Annotated[Path | None, Option(help="Also write each point's standard deviation to this file.")] = None,
    block: Annotated[int | None, Option(help="Points in a block.  [default: 256]")] = None,
    bands: Annotated[str | None, Option(help="A count, or edges in cycles a sample.  [default: 10]")] = None,
    half_bandwidth: Annotated[float | None, Option(help="W, in cycles a sample.  [default: 0.15]")] = None,
    atoms: Annotated[int | None, Option(help="Stop after this many atoms.")] = None,
    tolerance: Annotated[float | None, Option(help="Stop at this normalised squared error.")] = None,
    pulses: Annotated[
        bool, Option("--pulses", help="INPUT is a train of pulses, recorded through a low-pass filter.")
    ] = False,
    low_pass: Annotated[
        str, Option("--filter", help="gaussian, butterworth4, bessel4 and so on, or a file of the impulse response.")
    ] = "gaussian",
    cutoff: Annotated[float | None, Option(metavar="HZ", help="The filter's -3 dB frequency.")] = None,
    pulse_width: Annotated[
        float | None, Option(metavar="SEC", min=0, help="Their width.  [default: one sample of INPUT]")
    ] = None,
    times: Annotated[Path | None, Option(help="Also write their times and values to this CSV file.")] = None,
    force: options.Force = False,
) -> None:
    """Rebuild the full-rate signal.

    \b
    Example:
      subnyq recover x.snq -o x.edf
      subnyq recover irregular.csv --rate 1000 -o x.csv
      subnyq recover --pulses train.wav --filter bessel4 --cutoff 6000 --rate 5000 -o x.wav
    """
    from subnyq import formats
    from subnyq.workflows import recovering, timed

    for path in filter(None, (target, std)):
        formats.check_writable(path)
    check_outputs(force, target, std, times, inputs=(source, profile))
    if (cutoff or times) and not pulses:
        raise SubnyqError("--cutoff and --times are for a train of pulses; add --pulses")
    if not pulses and (pulse_width or low_pass != "gaussian"):
        warn("--filter and --pulse-width do nothing without --pulses")
    if pulses:
        found, left = timed.from_pulses(source, reading.options(), low_pass, cutoff, pulse_width, times)
        job = recovering.Job(found)
        for label, values, share in zip(found.about.labels, found.samples.values, left, strict=True):
            print(f"{output.printable(label)}: {len(values)} pulses, leaving {share:.2%} of the recording's RMS.")
    else:
        job = recovering.open_job(source, reading.options())
    with output.progress("recovering") as advance:
        result = recovering.recover_file(
            target,
            job,
            method=method,
            profile=profile,
            jobs=jobs,
            std=std,
            progress=advance,
            block=block,
            bands=bands and (int(bands) if bands.isdecimal() else options.numbers(bands, "--bands")),
            half_bandwidth=half_bandwidth,
            atoms=atoms,
            tolerance=tolerance,
        )
    output.print_recovered(result)
