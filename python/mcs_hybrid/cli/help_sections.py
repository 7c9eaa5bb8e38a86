"""Lists commands and flags in --help under headings, by what one wants to do."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any

from typer import Typer
from typer.core import TyperCommand, TyperGroup

_MAX_SUMMARY = 200
"""A command's first sentence is wrapped, and is cut only beyond this many characters."""
_MAX_FLAGS_IN_ONE_LIST = 15
_MAIN_HEADING = "Options"
_FLAG_SECTIONS = {
    "Tasks": "tasks task-file radius radius-m weight values places "
    "start end duration arrivals lead every during more-tasks",
    "Stints": "stint notice recorded",
    "Measurements": "measure upload-within",
    "Vehicles and pay": "users fleet costs default-cost cap pay currency accept accept-rate",
    "Policy": "policy policies predictor effort min-gain",
    "Feed and webhook": "feed feed-header feed-every webhook webhook-events",
    "Streets, area and slots": "streets districts fair box cell grid slot",
    "Reading GPS data": "max-gap tz source-tz columns date-order encoding",
}
"""The flags under each heading. Any other flag is under `_MAIN_HEADING`."""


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


class SectionedCommand(TyperCommand):
    """Lists a command's flags under headings if it has many, and its arguments without types."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """The parts of the usage line: [OPTIONS] FILE [MORE]..."""
        options, *arguments = super().collect_usage_pieces(ctx)
        return [options, *(piece.upper().replace("{", "").replace("}", "") for piece in arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the arguments, and then the sections of flags."""
        headings = "Arguments", _MAIN_HEADING, *_FLAG_SECTIONS
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in headings}
        flags = {}
        for parameter in self.get_params(ctx):
            if (row := parameter.get_help_record(ctx)) is None:
                continue
            if parameter.param_type_name == "argument":
                sections["Arguments"].append((row[0].split()[0].upper(), row[1]))
            else:
                flags[parameter.opts[0].removeprefix("--")] = row
        has_many = len(flags) > _MAX_FLAGS_IN_ONE_LIST
        for heading, listed in _FLAG_SECTIONS.items():
            names = [name for name in listed.split() if name in flags]
            if has_many and len(names) > 1:
                sections[heading] = [flags.pop(name) for name in names]
        sections[_MAIN_HEADING] = list(flags.values())
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)


def add_commands(group: Typer, sections: Mapping[str, Sequence[Callable[..., Any]]]) -> None:
    """Add the commands of each heading to a group whose class is `SectionedGroup`."""
    for heading, commands in sections.items():
        for command in commands:
            group.command(cls=SectionedCommand, rich_help_panel=heading)(command)
