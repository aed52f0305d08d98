from collections.abc import Sequence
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
    from subnyq.files.profiles import profile_for
    from subnyq.files.recovering import Recovered, recover_into
    from subnyq.files.recovery_input import open_for_recovery
    from subnyq.recovery.options import RecoveryOptions

    if (cutoff or times) and not pulses:
        raise SubnyqError("--cutoff and --times are for a train of pulses; add --pulses")
    if not pulses and (pulse_width or low_pass != "gaussian"):
        warn("--filter and --pulse-width do nothing without --pulses")
    chosen = RecoveryOptions(
        method=method,
        profile=profile_for(profile),
        jobs=jobs,
        block=block,
        bands=int(bands) if bands.isdecimal() else options.numbers(bands, "--bands"),
        half_bandwidth=half_bandwidth,
        atoms=atoms,
        tolerance=tolerance,
    )
    paths = batch.names(sources, target, ".wav")
    std_paths = batch.names(sources, std, "-std.wav")
    times_paths = batch.names(sources, times, ".csv")
    outputs = Outputs(force, [*sources, profile, low_pass])

    def recover_one(at: int, advance: Progress) -> tuple[Sequence[str], Recovered]:
        path = paths[at]
        std_path = std_paths[at]
        assert path is not None
        with outputs.part() as own:
            file = formats.reserve(own, path)
            std_file = formats.reserve(own, std_path) if std_path else None
            times_file = own.reserve(times_paths[at])
            if pulses:
                from subnyq.files.pulse_trains import open_pulse_train

                source = open_pulse_train(
                    sources[at], reading, filter=low_pass, cutoff=cutoff, pulse_width=pulse_width, times=times_file
                )
            else:
                source = open_for_recovery(sources[at], reading)
            result = recover_into(file, source, chosen, start_s=start, stop_s=stop, std=std_file, progress=advance)
        return source.notes, result

    results = batch.run(sources, "recovering", recover_one)
    for notes, result in results.values():
        for note in notes:
            output.show(note)
        output.print_recovered(result)
    batch.finish(sources, results)
