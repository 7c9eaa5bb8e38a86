"""Fixtures that the whole suite shares."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from mcs_hybrid.traces import read_traces

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public traces, which aren't distributed with the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public traces aren't in ../shared/data")
    return folder


@pytest.fixture
def cli(tmp_path):
    """Runs `mcs-hybrid ARGS...` in a process of its own, in the test's folder."""

    def run(*args, **options):
        command = [sys.executable, "-m", "mcs_hybrid", *map(str, args)]
        options = {"capture_output": True, "encoding": "utf-8", "cwd": tmp_path, **options}
        return subprocess.run(command, check=False, **options)

    return run


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a file in the test's folder, and returns its path."""

    def write(content, name="fixes.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    """Reads rows that are given the usual header."""

    def read(*rows, **options):
        return read_traces(write("\n".join(["user,time,lat,lon", *rows, ""])), **options)

    return read


@pytest.fixture(scope="module")  # Playwright's event loop mustn't outlive the tests that use it.
def browser():
    """The system's Chromium. `.ci/run` installs it, so there its absence is a failure."""
    from playwright.sync_api import sync_playwright

    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
    if found is None and not os.environ.get("CI"):
        pytest.skip("Chromium isn't installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)


@pytest.fixture
def browser_page(browser):
    """A fresh page, 1280 by 800. An uncaught error in its scripts fails the test."""
    context = browser.new_context(viewport={"width": 1280, "height": 800})
    page, errors = context.new_page(), []
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    context.close()
    assert errors == []


@pytest.fixture(scope="session")
def real_cabs(real_data):
    """San Francisco's cabs, parsed once."""
    return read_traces(real_data / "sf-cabs.tar.gz")
