"""Sorts a long command's options under headings in its --help."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

from typer import Typer
from typer.core import TyperCommand

Command = Callable[..., None]


def group(heading: str, names: str) -> Callable[[Command], Command]:
    """Puts these parameters under a heading. The rest come first, as what a first use needs."""

    def decorate(command: Command) -> Command:
        vars(command)["groups"] = {heading: names.split(), **getattr(command, "groups", {})}
        return command

    return decorate


def _grouped(groups: dict[str, list[str]]) -> type[TyperCommand]:
    headings = {name: heading for heading, names in groups.items() for name in names}

    class Grouped(TyperCommand):
        def format_options(self, ctx: Any, formatter: Any) -> None:
            sections: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Arguments", "Options", *groups)}
            for parameter in self.get_params(ctx):
                if record := parameter.get_help_record(ctx):
                    usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                    sections[headings.get(parameter.name or "", usual)].append(record)
            for heading, records in sections.items():
                if records:
                    with formatter.section(heading):
                        formatter.write_dl(records)

    return Grouped


def add_commands(app: Typer, *modules: ModuleType) -> None:
    """Each module's `run` becomes the command of the module's name."""
    for module in modules:
        app.command(module.__name__.rsplit(".", 1)[1], cls=_grouped(getattr(module.run, "groups", {})))(module.run)
