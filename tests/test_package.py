"""The package as a whole: its public names, its layers and its help."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

import mcs_hybrid
from mcs_hybrid.cli.app import app

LAYERS = ["traces", "model", "policies", "campaign", "study", "report", "cli"]
HEAVY = {"numpy", "polars", "scipy", "matplotlib", "jinja2"}


def commands(command, path=()):
    yield path
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, (*path, name))


def test_every_public_name_exists_and_is_documented():
    assert sorted(mcs_hybrid._HOMES) == sorted(mcs_hybrid.__all__)
    assert all(getattr(mcs_hybrid, name).__doc__ for name in mcs_hybrid.__all__)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_run_one_way(layer):
    higher = tuple(f"mcs_hybrid.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :])
    upward = [
        (file.name, node.module)
        for file in (Path(mcs_hybrid.__file__).parent / layer).rglob("*.py")
        for node in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith(higher)
    ]
    assert upward == []


@pytest.mark.parametrize("path", list(commands(get_command(app))), ids=" ".join)
def test_help_has_an_example_and_loads_nothing_heavy(path):
    command = [sys.executable, "-X", "importtime", "-m", "mcs_hybrid", *path, "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Example" in run.stdout
    assert not HEAVY & {line.split("|")[-1].strip() for line in run.stderr.splitlines()}


def test_the_version_is_the_packages(cli):
    assert cli("--version").stdout == f"mcs-hybrid {mcs_hybrid.__version__}\n"
