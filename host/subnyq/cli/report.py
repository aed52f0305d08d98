"""The command `subnyq report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from subnyq.cli import options, output
from subnyq.support.outputs import Outputs


@options.reads_files
def run(
    reading: options.Reading,
    source: Annotated[Path, Argument(metavar="CAPTURE", help="A .snq file, or a folder of them for an overview.")],
    page: Annotated[Path, Option("-o", "--output", help="The HTML file to write.")],
    reference: Annotated[Path | None, Option(help="The full-rate original, to measure the errors against.")] = None,
    detail: Annotated[
        list[float] | None,
        Option(metavar="SEC", min=0, max=1e9, help="Keep single samples around this time. Repeat it."),
    ] = None,
    method: options.Method = "auto",
    profile: options.ProfilePath = None,
    jobs: options.Jobs = None,
    force: options.Force = False,
) -> None:
    """Write a self-contained HTML page about a capture.

    \b
    Example:
      subnyq report x.snq --reference swallow.wav -o report.html
    """
    from subnyq import files
    from subnyq.files.folders import with_folders_opened
    from subnyq.reporting.report import report

    with Outputs(force, [*with_folders_opened([source]), reference, profile]) as outputs:
        target = outputs.reserve(page)
        truth = files.recovered(files.open(reference, reading)) if reference else None
        with output.progress("recovering") as advance:
            report(
                target,
                source,
                reference=truth,
                detail=detail or (),
                method=method,
                profile=profile,
                jobs=jobs,
                linearise=reading.linearise,
                progress=advance,
            )
    output.show(f"Wrote {page} ({page.stat().st_size / 1e6:.1f} MB).")
