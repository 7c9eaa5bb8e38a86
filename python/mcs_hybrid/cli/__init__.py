"""The `mcs-hybrid` command: parses flags, calls the library and prints.

Command modules import the library inside their functions, so that `--help` stays instant.
"""

from mcs_hybrid.cli.stopping import stopping_promptly

__all__ = ["main"]


def main() -> None:
    """Run the command line. Bad input exits with status 2, and Ctrl-C with 130."""
    with stopping_promptly():
        from mcs_hybrid.cli import app

        app.main()
