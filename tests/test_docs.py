"""Runs the examples of the README and the docs, and compares what they print with what is shown.

Each page runs from top to bottom, in an empty folder. Its fenced blocks mean:

- `title="NAME"`, in any language: a file, which is written to the folder.
- `console`: each `$ ` line is a command, and the lines after it are its standard output.
- `python`: code that shares its variables with the page's earlier blocks. If the code prints, the
  next block must be an `output` block that holds what it prints.

In shown output, `...` stands for any text, as with doctest's ELLIPSIS. Other blocks are not run.
"""

import doctest
import io
import os
import re
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple

import pytest

import mcs_hybrid

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
# A command continues on the next line after a backslash. Its output runs to the next command.
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
COMPARISON = doctest.ELLIPSIS | doctest.DONT_ACCEPT_TRUE_FOR_1


class Example(NamedTuple):
    kind: str  # "file", "command" or "python"
    source: str
    output: str = ""
    file_name: str = ""


def parse_examples(markdown):
    examples = []
    for language, title, text in BLOCK.findall(markdown):
        if title:
            examples.append(Example("file", text, file_name=title))
        elif language == "console":
            assert text.startswith("$ "), f"A console block must start with a command:\n{text}"
            examples += [Example("command", *found) for found in COMMAND.findall(text)]
        elif language == "python":
            examples.append(Example("python", text))
        elif language == "output":
            code = examples.pop()
            assert code.kind == "python" and not code.output, f"No code prints this:\n{text}"
            examples.append(code._replace(output=text))
    return examples


def run_example(example, variables):
    """Runs one example, and returns its standard output."""
    if example.kind == "file":
        Path(example.file_name).write_text(example.source, encoding="utf-8")
        return ""
    if example.kind == "python":
        with redirect_stdout(io.StringIO()) as printed:
            exec(compile(example.source, "<example>", "exec"), variables)
        return printed.getvalue()
    run = subprocess.run(
        example.source, shell=True, capture_output=True, encoding="utf-8", check=False
    )
    assert run.returncode == 0, f"{example.source}\n{run.stderr}"
    return run.stdout


def check_examples(markdown):
    """Runs every example, and then fails with all the differences in their output."""
    checker, variables, differences = doctest.OutputChecker(), {"__name__": "__main__"}, []
    for example in parse_examples(markdown):
        printed = re.sub(r" +$", "", run_example(example, variables), flags=re.MULTILINE)
        if not checker.check_output(example.output, printed, COMPARISON):
            shown = doctest.Example(example.source, example.output)
            differences.append(shown.source + checker.output_difference(shown, printed, COMPARISON))
    assert not differences, "The output differs.\n\n" + "\n".join(differences)


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    # With `2>&1`, results and notices then come in the same order as on a terminal.
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")


def read_page(page):
    return page.read_text(encoding="utf-8")


def page_id(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [p for p in PAGES if parse_examples(read_page(p))], ids=page_id)
def test_examples_print_what_the_page_shows(page, empty_folder):
    check_examples(read_page(page))


def console_block(output):
    return f"```console\n$ echo 12 tasks \\\n    in 0.31 s\n{output}$ echo done\ndone\n```\n"


def python_block(output):
    code = "```python\nprint('12 tasks in 0.31 s')\n```\n"
    return code + (f"\n```output\n{output}```\n" if output else "")


@pytest.mark.parametrize("block", [console_block, python_block])
@pytest.mark.parametrize("wrong", ["13 tasks in ... s\n", "12 tasks\n", "...\nmore\n", ""])
def test_wrong_or_missing_output_fails(block, wrong, empty_folder):
    check_examples(block("12 tasks in ... s\n"))
    with pytest.raises(AssertionError, match="The output differs"):
        check_examples(block(wrong))


def test_a_failed_command_fails_even_with_the_right_output(empty_folder):
    with pytest.raises(AssertionError, match="exit 3"):
        check_examples("```console\n$ echo done; exit 3\ndone\n```\n")


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(
        r'(?:\]\(|src=")(?!https?:)([^)#"]*)#?([^)"]*)', read_page(page)
    ):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", read_page(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_links_to_every_page():
    readme = read_page(PAGES[0])
    assert [page_id(page) for page in PAGES[1:] if f"({page_id(page)})" not in readme] == []


def test_the_api_page_has_every_public_name():
    text = read_page(ROOT / "docs" / "reference" / "api.md")
    assert [name for name in mcs_hybrid.__all__ if f"`{name}" not in text] == []
