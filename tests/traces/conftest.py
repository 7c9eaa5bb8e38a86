"""Small files, written by the test that reads them."""

import pytest

from mcs_hybrid.traces import read_traces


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
