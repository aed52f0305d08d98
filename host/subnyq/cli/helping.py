"""The --help pages: whole summaries, plain names for values, and a long command's options under headings.

typer's own panels are not used: they need rich, which doubles the time of --help, and they show Python's types.
"""

import inspect
import re
from collections.abc import Callable
from types import ModuleType
from typing import Any

from typer import Typer
from typer.core import TyperCommand

Command = Callable[..., None]
_VALUES = {"path": "FILE", "str": "TEXT", "int": "N", "float": "NUMBER"}  # for typer's <path> and the like
_TYPE = re.compile(r"<(\w+)[^>]*>")
_RANGE = re.compile(r"\s*\[[\d.<=>]*x[\d.<=>]*\]|; [\d.<=>]*x[\d.<=>]*(?=\])")  # such as [x>=0]


def group(heading: str, names: str) -> Callable[[Command], Command]:
    """Puts these parameters under a heading. The rest come first, as what a first use needs."""

    def decorate(command: Command) -> Command:
        vars(command)["groups"] = {heading: names.split(), **getattr(command, "groups", {})}
        return command

    return decorate


def _argument_name(argument: Any) -> str:
    """Returns an argument's name in capitals, and in brackets if it may be left out."""
    name = (argument.metavar or argument.name).upper()
    return name if argument.required or name.startswith("[") else f"[{name}]"


def _plain_row(parameter: Any, names: str, text: str) -> tuple[str, str]:
    """Takes Python's types and ranges out of typer's two columns for one parameter."""
    if parameter.param_type_name == "argument":
        return _argument_name(parameter), text
    names = _TYPE.sub(lambda match: _VALUES.get(match[1], match[1].upper()), names)
    return names, _RANGE.sub("", text)


class _GroupedCommand(TyperCommand):
    """A command whose help lists its options under the headings that `group` gave them."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [parameter for parameter in self.get_params(ctx) if parameter.param_type_name == "argument"]
        return ["[OPTIONS]", *map(_argument_name, arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[str]] = getattr(self.callback, "groups", {})
        headings = {name: heading for heading, names in groups.items() for name in names}
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in ("Arguments", "Options", *groups)}
        for parameter in self.get_params(ctx):
            if columns := parameter.get_help_record(ctx):
                usual_heading = "Arguments" if parameter.param_type_name == "argument" else "Options"
                heading = headings.get(parameter.name or "", usual_heading)
                sections[heading].append(_plain_row(parameter, *columns))
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)


def add_commands(app: Typer, *modules: ModuleType) -> None:
    """Makes each module's `run` the command of the module's name."""
    for module in modules:
        name = module.__name__.rpartition(".")[2]
        summary = (inspect.getdoc(module.run) or "").partition("\n")[0]
        app.command(name, cls=_GroupedCommand, short_help=summary)(module.run)
