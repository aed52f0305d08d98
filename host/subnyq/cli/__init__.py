"""The `subnyq` command. Each command imports what it needs when it runs, so that --help is instant."""

import os
import sys
import warnings
from typing import Annotated, Any

import typer

from subnyq import __version__
from subnyq.cli import (
    compare,
    demo,
    doctor,
    eeg,
    evaluate,
    events,
    examples,
    export,
    fetch,
    flags,
    flash,
    hil,
    info,
    learn,
    log,
    measure,
    output,
    ports,
    record,
    recover,
    report,
    sample,
    spectrum,
    tcd,
    wildcards,
)
from subnyq.cli.helping import add_commands
from subnyq.support.errors import SubnyqError, SubnyqWarning

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
add_commands(
    app,
    demo,
    examples,
    ports,
    flash,
    doctor,
    record,
    log,
    fetch,
    info,
    sample,
    recover,
    export,
    learn,
    compare,
    evaluate,
    events,
    measure,
    spectrum,
    report,
    hil,
)
for name, commands in (("tcd", tcd.app), ("eeg", eeg.app)):
    app.add_typer(commands, name=name, short_help=str(commands.info.help).partition("\n")[0])


def _print_version(wanted: bool) -> None:
    if wanted:
        output.show(f"subnyq {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Sample below the Nyquist rate, and rebuild the full-rate signal. A research tool, not a medical device.

    \b
    Example:
      subnyq demo
    """


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    output.warning(message)


def run(arguments: list[str]) -> int:
    """Runs one command. A user's mistake becomes one line on standard error, and a status."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", SubnyqWarning)
        warnings.showwarning = _show_warning
        try:
            command = typer.main.get_command(app)
            flags.register(command)
            words = wildcards.expand(command, arguments or ["--help"])
            return command.main(words, prog_name="subnyq", standalone_mode=False) or 0
        except SubnyqError as error:
            return output.fail(error)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except OSError as error:
            return output.fail(error)
        except MemoryError:
            return output.fail("there is not enough memory; choose fewer --channels or a shorter recording")
        except (typer.Abort, KeyboardInterrupt):
            return 130
        except Exception as error:
            if not hasattr(error, "format_message"):  # typer's usage errors have no public base class
                raise
            return output.fail(f"{error.format_message().rstrip('.')}; see --help", 2)


def main() -> None:
    """The program's entry point."""
    # A label must not crash a console with a narrow code page. Standard error already escapes what it cannot show.
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    sys.exit(run(sys.argv[1:]))
