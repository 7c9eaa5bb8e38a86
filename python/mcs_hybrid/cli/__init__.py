"""The `mcs-hybrid` command: parses flags, calls the library and prints the results.

Command modules import the library inside their functions, so that `--help` stays fast.
"""

from mcs_hybrid.cli.interrupt import exit_on_interrupt

__all__ = ["main"]


def main() -> None:
    """Run the command line. Bad input exits with status 2, and Ctrl-C with 130."""
    with exit_on_interrupt():
        from mcs_hybrid.cli import app

        app.main()
