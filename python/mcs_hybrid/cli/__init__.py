"""The `mcs-hybrid` command: parses flags, calls the library and prints.

Command modules import the library inside their functions, so that `--help` stays instant.
"""

from mcs_hybrid.cli.app import main

__all__ = ["main"]
