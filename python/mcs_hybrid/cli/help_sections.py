"""Lists a group's commands in --help under headings, by what one wants to do."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any

from typer import Typer
from typer.core import TyperGroup

_MAX_SUMMARY = 200
"""A command's first sentence is wrapped, and is cut only beyond this many characters."""


class SectionedGroup(TyperGroup):
    """Typer's plain help has one list. This has a list for each `rich_help_panel`."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Write the sections, in the order in which their commands were added."""
        width = max(map(len, self.commands))
        commands: dict[str, Any] = dict(self.commands)
        for heading, names in groupby(commands, lambda name: commands[name].rich_help_panel):
            with formatter.section(heading):
                summaries = ((n, commands[n].get_short_help_str(_MAX_SUMMARY)) for n in names)
                formatter.write_dl([(name.ljust(width), text) for name, text in summaries])


def add_commands(group: Typer, sections: Mapping[str, Sequence[Callable[..., Any]]]) -> None:
    """Add the commands of each heading to a group whose class is `SectionedGroup`."""
    for heading, commands in sections.items():
        for command in commands:
            group.command(rich_help_panel=heading)(command)
