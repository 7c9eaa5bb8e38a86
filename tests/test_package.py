"""The package's public names, and every command's --help."""

import ast
import re
import subprocess
import sys
from pathlib import Path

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
    assert all(getattr(mcs_hybrid, name).__doc__ for name in mcs_hybrid.__all__)


def test_type_checkers_see_exactly_the_public_names():
    tree = ast.parse(Path(mcs_hybrid.__file__).read_bytes())
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    exported = {name.asname: node.module for node in imports for name in node.names if name.asname}
    assert exported == {
        name: f"mcs_hybrid.{mcs_hybrid._MODULE_OF[name]}" for name in mcs_hybrid.__all__
    }


@pytest.mark.parametrize("path", list(commands(get_command(app))), ids=" ".join)
def test_help_has_an_example_and_loads_nothing_heavy(path):
    command = [sys.executable, "-X", "importtime", "-m", "mcs_hybrid", *path, "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Example" in run.stdout
    assert not HEAVY & {line.split("|")[-1].strip() for line in run.stderr.splitlines()}


def test_the_version_is_the_packages(cli):
    assert cli("--version").stdout == f"mcs-hybrid {mcs_hybrid.__version__}\n"


@pytest.mark.parametrize("path", [[], ["campaign"]], ids=["mcs-hybrid", "campaign"])
def test_help_lists_every_command_under_a_heading_with_its_whole_first_sentence(cli, path):
    group = get_command(app)
    commands = group.commands[path[0]].commands if path else group.commands
    text = cli(*path, "--help").stdout.partition("Options:")[2]
    assert sorted(re.findall(r"^  ([a-z][a-z-]+)  ", text, re.MULTILINE)) == sorted(commands)
    assert len(re.findall(r"^[A-Z].*:$", text, re.MULTILINE)) >= 4
    assert "..." not in text
