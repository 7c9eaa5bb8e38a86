"""The package's rooms are those of docs/architecture.md, and import only what it allows."""

import ast
import re
from pathlib import Path

import pytest

import mcs_hybrid

PACKAGE = Path(mcs_hybrid.__file__).parent
MODULES = [file for file in PACKAGE.rglob("*.py") if file.name != "__init__.py"]


def documented():
    page = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text(encoding="utf-8")
    table = page.split("## Rooms")[1].split("\n## ")[0]
    rooms = {}
    for room, allowed in re.findall(r"^\| `(\w+)` \|.*\|(.*)\|$", table, re.MULTILINE):
        rooms[room] = set(rooms if "any above" in allowed else re.findall(r"`(\w+)`", allowed))
    return rooms


ROOMS = documented()


def rooms_imported(file):
    names = set()
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            names.update(f"{node.module}.{alias.name}" for alias in node.names)
    inside = {name.split(".")[1] for name in names if name.startswith("mcs_hybrid.")}
    homes = {mcs_hybrid._MODULE_OF.get(name, name).split(".")[0] for name in inside}
    return homes & ROOMS.keys()


def test_every_folder_is_a_documented_room():
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} == ROOMS.keys()


@pytest.mark.parametrize("room", ROOMS)
def test_a_room_imports_only_what_it_may(room):
    assert ROOMS[room] <= set(list(ROOMS)[: list(ROOMS).index(room)])
    allowed = ROOMS[room] | {room}
    extra = {file.name: rooms_imported(file) - allowed for file in (PACKAGE / room).rglob("*.py")}
    assert {name: rooms for name, rooms in extra.items() if rooms} == {}


def test_the_shared_modules_import_no_room():
    shared = [file for file in MODULES if file.parent == PACKAGE and file.name != "__main__.py"]
    assert [file.name for file in shared if rooms_imported(file)] == []


def test_no_module_hides_a_public_name():
    assert not {path.stem for path in PACKAGE.iterdir()} & set(mcs_hybrid.__all__)


def test_built_in_policies_use_no_private_attribute_of_what_they_are_shown():
    private = [
        f"{file.name}: {ast.unparse(node)}"
        for file in (PACKAGE / "policies").glob("*.py")
        for node in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and ast.unparse(node.value) != "self"
    ]
    assert private == []
