"""Registers the commands, and turns errors into messages and exit statuses."""

import io
import sys
from typing import Annotated

import typer

from mcs_hybrid.cli.campaign import campaign
from mcs_hybrid.cli.console import show_notices
from mcs_hybrid.cli.convert import convert
from mcs_hybrid.cli.coverage import coverage
from mcs_hybrid.cli.equip import equip
from mcs_hybrid.cli.experiment import experiment
from mcs_hybrid.cli.help_sections import SectionedGroup, add_commands
from mcs_hybrid.cli.inspect import inspect
from mcs_hybrid.cli.replay import replay
from mcs_hybrid.cli.serve import serve
from mcs_hybrid.cli.study import study
from mcs_hybrid.errors import InputError

app = typer.Typer(
    cls=SectionedGroup,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_OPERATORS = "Pay vehicles to sense your tasks"
add_commands(
    app,
    {
        "Check your GPS data": (inspect, convert),
        "Compare rules for whom to pay": (experiment, study),
        "Plan where to put sensors": (coverage, equip),
        _OPERATORS: (replay, serve),
    },
)
app.add_typer(campaign, rich_help_panel=_OPERATORS)


def _print_version(requested: bool) -> None:
    if requested:
        from mcs_hybrid import __version__

        print(f"mcs-hybrid {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Decide which vehicles to pay so that the most places get sensed.

    \b
    Example:
      mcs-hybrid experiment
    """
    show_notices()


def main() -> None:
    """Run the command line. Bad input exits with status 2 and one message."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A result that is already stored must be printed, even if the terminal can't encode an id.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # The readers expand wildcards. On Windows, typer would expand them in every argument.
        app(prog_name="mcs-hybrid", windows_expand_args=False)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"Error: {where}{error.strerror or error}.", file=sys.stderr)
        sys.exit(2)
