"""What the commands' flags have in common: units, and the sections of --help."""

import re

import pytest
from typer.main import get_command

from mcs_hybrid.cli.app import app

COMMANDS = get_command(app).commands


@pytest.mark.parametrize(
    ("command", "flag", "text", "value"),
    [
        ("replay", "slot", "2.5", 2.5),
        ("replay", "slot", "90s", 1.5),
        ("experiment", "slot", "1h", 60),
        ("equip", "hours", "6h", 6),
        ("equip", "hours", "1d", 24),
        ("equip", "cell", "200m", 200),
    ],
)
def test_a_number_may_have_a_unit(command, flag, text, value):
    context = COMMANDS[command].make_context(command, ["traces.csv", f"--{flag}", text])
    assert context.params[flag] == value


@pytest.mark.parametrize("name", ["replay", "equip", "serve", "experiment"])
def test_help_lists_each_of_many_flags_once_under_a_heading(run, name):
    text = run(f"{name} --help").stdout
    flags = [each.opts[0] for each in COMMANDS[name].params if each.param_type_name == "option"]
    assert sorted(re.findall(r"^  (--[a-z-]+)", text, re.MULTILINE)) == sorted(flags)
    assert "--tz" in text.partition("\nReading GPS data:\n")[2]
    assert re.match(rf"Usage: mcs-hybrid {name} \[OPTIONS] \[?[A-Z]+]?\.\.\.\n", text)
    assert "list[str]" not in text
