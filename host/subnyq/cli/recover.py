from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from subnyq.cli import batch, options, output
from subnyq.cli.helping import group
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Outputs
from subnyq.support.progress import Progress


@options.reads_files
@group("The papers' pursuits", "block bands half_bandwidth atoms tolerance")
@group("A train of pulses", "pulses low_pass cutoff pulse_width times")
def run(
    reading: options.Reading,
    sources: Annotated[
        list[Path],
        Argument(metavar="INPUT...", help="Captures, files with missing samples, or tables of times and values."),
    ],
    target: Annotated[Path, Option("-o", "--output", help="A .wav, .edf, .bdf, .csv, .npy, .npz or .mat file.")],
    start: Annotated[float, Option(metavar="SEC", help="Leave out what comes before this time.")] = 0,
    stop: Annotated[float | None, Option(metavar="SEC", help="Leave out what comes after this time.")] = None,
    method: options.Method = "auto",
    profile: options.ProfilePath = None,
    jobs: options.Jobs = None,
    std: Annotated[Path | None, Option(help="Also write each point's standard deviation to this file.")] = None,
    block: Annotated[int, Option(help="Points in a block.")] = 256,
    bands: Annotated[str, Option(help="A count, or edges in cycles a sample.")] = "10",
    half_bandwidth: Annotated[float, Option(help="W, in cycles a sample.")] = 0.15,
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

    With several inputs, -o takes a folder for WAV files, or a name in which {name} stands for each input's.

    \b
    Example:
      subnyq recover x.snq -o x.edf
      subnyq recover x.snq --start 10 --stop 12.5 -o part.wav
      subnyq recover a.snq b.snq -o "{name}.edf"
      subnyq recover irregular.csv --rate 1000 -o x.csv
      subnyq recover --pulses train.wav --filter bessel4 --cutoff 6000 --rate 5000 -o x.wav
    """
    from subnyq import formats
    from subnyq.files import recovering, timed
    from subnyq.files.captures import codec_note

    if (cutoff or times) and not pulses:
        raise SubnyqError("--cutoff and --times are for a train of pulses; add --pulses")
    if not pulses and (pulse_width or low_pass != "gaussian"):
        warn("--filter and --pulse-width do nothing without --pulses")
    suffixes = ((target, ".wav"), (std, "-std.wav"), (times, ".csv"))
    outputs = Outputs(force, [*sources, profile, low_pass])
    names = list(zip(*(batch.names(sources, *each) for each in suffixes), strict=True))
    edges = int(bands) if bands.isdecimal() else options.numbers(bands, "--bands")

    def work(at: int, advance: Progress) -> tuple[list[str], recovering.Recovered]:
        source = sources[at]
        path, std_path, times_path = names[at]
        assert path is not None
        lines = []
        with outputs.part() as own:
            file = formats.reserve(own, path)
            std_file = formats.reserve(own, std_path) if std_path else None
            times_file = own.reserve(times_path)
            if pulses:
                found, left = timed.from_pulses(source, reading, low_pass, cutoff, pulse_width, times_file)
                job = recovering.Job(found)
                for label, values, share in zip(found.about.labels, found.samples.values, left, strict=True):
                    lines.append(f"{label}: {len(values)} pulses, leaving {share:.2%} of the recording's RMS.")
            else:
                job = recovering.open_job(source, reading)
                if note := codec_note(source):
                    lines.append(note)
            return lines, recovering.recover_file(
                file,
                job,
                start_s=start,
                stop_s=stop,
                method=method,
                profile=profile,
                jobs=jobs,
                std=std_file,
                progress=advance,
                block=block,
                bands=edges,
                half_bandwidth=half_bandwidth,
                atoms=atoms,
                tolerance=tolerance,
            )

    results = batch.run(sources, "recovering", work)
    for lines, result in results.values():
        for line in lines:
            output.show(line)
        output.print_recovered(result)
    batch.finish(sources, results)
