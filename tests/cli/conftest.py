"""Fixtures for the commands' tests."""

import logging
import sys
from types import SimpleNamespace

import pytest

from mcs_hybrid.cli.app import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, far quicker than `cli`, and checks its status."""

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["mcs-hybrid", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        stdout, stderr = capsys.readouterr()
        assert stop.value.code == status, stderr
        return SimpleNamespace(stdout=stdout, stderr=stderr)

    monkeypatch.chdir(tmp_path)
    logger = logging.getLogger("mcs_hybrid")
    handlers, level = logger.handlers, logger.level
    yield run
    logger.handlers = handlers
    logger.setLevel(level)
