from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.errors import SubnyqError, warn


def _from_capture(source: Path, reading: options.Reading) -> tuple[Any, Any, int]:
    from subnyq.workflows.reading import open_capture

    if reading.given["rate"] or reading.given["channels"]:
        raise SubnyqError("a capture is recovered whole and at its own rate; leave out --rate and --channels")
    capture = open_capture(source)
    return capture, capture.grid(), capture.reader.scan().length


def _from_file(source: Path, reading: options.Reading) -> tuple[Any, Any, int]:
    """A file with missing samples. Those that several in a row lack become marked gaps."""
    import numpy as np

    from subnyq.signal import GAP, Marker, runs

    signal = reading.load(source)
    missing = np.isnan(signal.data)
    if not missing.any():
        warn(f"{source} has no missing samples, so it is only converted")
    if missing.all(axis=0).any():
        raise SubnyqError(
            f"{source} has no samples in {signal.labels[missing.all(axis=0).argmax()]}; leave it out with --channels"
        )
    holes = runs(missing.any(axis=1) if missing.mean() < 0.1 else missing.all(axis=1))
    shortest = 1 if missing.mean() < 0.1 else 16 / (1 - missing.mean())  # a thinned signal's holes are no gaps
    gaps = [Marker(a / signal.rate, GAP, (b - a) / signal.rate) for a, b in holes.tolist() if b - a >= shortest]
    return replace(signal, markers=[*signal.markers, *gaps]), [signal.data], len(signal.data)


@options.reads_files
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
    block: Annotated[int | None, Option(help="Pursuit: points in a block.  [default: 256]")] = None,
    bands: Annotated[str | None, Option(help="Pursuit: a count, or edges in cycles a sample.  [default: 10]")] = None,
    half_bandwidth: Annotated[float | None, Option(help="Pursuit: W, in cycles a sample.  [default: 0.15]")] = None,
    atoms: Annotated[int | None, Option(help="Pursuit: stop after this many atoms.")] = None,
    tolerance: Annotated[float | None, Option(help="Pursuit: stop at this normalised squared error.")] = None,
    pulses: Annotated[
        bool, Option("--pulses", help="INPUT is a train of pulses, recorded through a low-pass filter.")
    ] = False,
    low_pass: Annotated[
        str,
        Option(
            "--filter", help="Pulses: gaussian, butterworth4, bessel4 and so on, or a file of the impulse response."
        ),
    ] = "gaussian",
    cutoff: Annotated[float | None, Option(metavar="HZ", help="Pulses: the filter's -3 dB frequency.")] = None,
    pulse_width: Annotated[
        float | None, Option(metavar="SEC", min=0, help="Pulses: their width.  [default: one sample of INPUT]")
    ] = None,
    times: Annotated[Path | None, Option(help="Pulses: also write their times and values to this CSV file.")] = None,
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
    from subnyq.cli.recovering import write_recovery
    from subnyq.recovery.pieces import recovered
    from subnyq.recovery.whole import recover_kept

    for path in filter(None, (target, std)):
        formats.check_writable(path)
    options.check_outputs(force, target, std, times, inputs=(source,))
    edges = bands and (int(bands) if bands.isdecimal() else options.numbers(bands, "--bands"))
    settings: dict[str, Any] = dict(
        method=method,
        jobs=jobs,
        block=block,
        bands=edges,
        half_bandwidth=half_bandwidth,
        atoms=atoms,
        tolerance=tolerance,
    )
    if (cutoff or times) and not pulses:
        raise SubnyqError("--cutoff and --times are for a train of pulses; add --pulses")
    off_grid: Any = None
    if pulses or reading.given["rate"]:
        from subnyq.cli import timed

        off_grid = (
            timed.from_pulses(source, reading, low_pass, cutoff, pulse_width, times)
            if pulses
            else timed.from_table(source, reading)
        )
    about, samples, length = off_grid or (_from_capture if source.suffix.lower() == ".snq" else _from_file)(
        source, reading
    )
    settings["profile"] = options.load_profile(profile, about.rate)
    pieces = [recover_kept(samples, length, **settings)] if off_grid else recovered(samples, **settings)
    with output.progress("recovering", length) as advance:
        summary = write_recovery(target, pieces, about, std, advance)
    print(summary)
