"""The package as a whole: its public names and its help."""

import subprocess
import sys

import pytest
from typer.main import get_command

import mcs_hybrid
from mcs_hybrid.cli.app import app

HEAVY = {"numpy", "polars", "scipy", "matplotlib", "jinja2"}


def commands(command, path=()):
    yield path
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, (*path, name))


def test_every_public_name_exists_and_is_documented():
    assert sorted(mcs_hybrid._HOMES) == sorted(mcs_hybrid.__all__)
    assert all(getattr(mcs_hybrid, name).__doc__ for name in mcs_hybrid.__all__)


@pytest.mark.parametrize("path", list(commands(get_command(app))), ids=" ".join)
def test_help_has_an_example_and_loads_nothing_heavy(path):
    command = [sys.executable, "-X", "importtime", "-m", "mcs_hybrid", *path, "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Example" in run.stdout
    assert not HEAVY & {line.split("|")[-1].strip() for line in run.stderr.splitlines()}


def test_the_version_is_the_packages(cli):
    assert cli("--version").stdout == f"mcs-hybrid {mcs_hybrid.__version__}\n"
