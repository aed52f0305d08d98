"""The --help pages: whole summaries, plain names for values, and a long command's options under headings."""

import inspect
import re
from collections.abc import Callable
from types import ModuleType
from typing import Any

from typer import Typer
from typer.core import TyperCommand

Command = Callable[..., None]
_VALUES = {"path": "FILE", "str": "TEXT", "int": "N", "float": "NUMBER"}  # for typer's <path> and the like


def group(heading: str, names: str) -> Callable[[Command], Command]:
    """Puts these parameters under a heading. The rest come first, as what a first use needs."""

    def decorate(command: Command) -> Command:
        vars(command)["groups"] = {heading: names.split(), **getattr(command, "groups", {})}
        return command

    return decorate


def _argument_name(argument: Any) -> str:
    name = (argument.metavar or argument.name).upper()
    return name if argument.required or name.startswith("[") else f"[{name}]"


def _record(parameter: Any, names: str, text: str) -> tuple[str, str]:
    if parameter.param_type_name == "argument":
        return _argument_name(parameter), text
    value = re.sub(r"<(\w+)[^>]*>", lambda found: _VALUES.get(found[1], found[1].upper()), names)
    return value, re.sub(r"\s*\[[\d.<=>]*x[\d.<=>]*\]|; [\d.<=>]*x[\d.<=>]*(?=\])", "", text)  # a range, such as x>=0


def _grouped(groups: dict[str, list[str]]) -> type[TyperCommand]:
    headings = {name: heading for heading, names in groups.items() for name in names}

    class Grouped(TyperCommand):
        def collect_usage_pieces(self, ctx: Any) -> list[str]:
            arguments = (each for each in self.get_params(ctx) if each.param_type_name == "argument")
            return ["[OPTIONS]", *map(_argument_name, arguments)]

        def format_options(self, ctx: Any, formatter: Any) -> None:
            sections: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Arguments", "Options", *groups)}
            for parameter in self.get_params(ctx):
                if record := parameter.get_help_record(ctx):
                    usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                    sections[headings.get(parameter.name or "", usual)].append(_record(parameter, *record))
            for heading, records in sections.items():
                if records:
                    with formatter.section(heading):
                        formatter.write_dl(records)

    return Grouped


def add_commands(app: Typer, *modules: ModuleType) -> None:
    """Each module's `run` becomes the command of the module's name."""
    for module in modules:
        name, summary = module.__name__.rsplit(".", 1)[1], (inspect.getdoc(module.run) or "").partition("\n")[0]
        app.command(name, cls=_grouped(getattr(module.run, "groups", {})), short_help=summary)(module.run)
