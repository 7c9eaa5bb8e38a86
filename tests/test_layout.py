"""The packages are those of docs/architecture.md, and import only what it allows."""

import ast
import re
from pathlib import Path

import pytest

import mcs_hybrid

PACKAGE = Path(mcs_hybrid.__file__).parent
MODULES = [file for file in PACKAGE.rglob("*.py") if file.name != "__init__.py"]


def documented():
    page = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text(encoding="utf-8")
    table = page.split("## Packages")[1].split("\n## ")[0]
    packages = {}
    for package, allowed in re.findall(r"^\| `(\w+)` \|.*\|(.*)\|$", table, re.MULTILINE):
        packages[package] = set(
            packages if "any above" in allowed else re.findall(r"`(\w+)`", allowed)
        )
    return packages


PACKAGES = documented()


def packages_imported(file):
    names = set()
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            names.update(f"{node.module}.{alias.name}" for alias in node.names)
    inside = {name.split(".")[1] for name in names if name.startswith("mcs_hybrid.")}
    owners = {mcs_hybrid._MODULE_OF.get(name, name).split(".")[0] for name in inside}
    return owners & PACKAGES.keys()


def test_every_folder_is_a_documented_package():
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} == PACKAGES.keys()


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_imports_only_what_it_may(package):
    assert PACKAGES[package] <= set(list(PACKAGES)[: list(PACKAGES).index(package)])
    allowed = PACKAGES[package] | {package}
    extra = {
        file.name: packages_imported(file) - allowed for file in (PACKAGE / package).rglob("*.py")
    }
    assert {name: packages for name, packages in extra.items() if packages} == {}


def test_the_shared_modules_import_no_package():
    shared = [file for file in MODULES if file.parent == PACKAGE and file.name != "__main__.py"]
    assert [file.name for file in shared if packages_imported(file)] == []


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
