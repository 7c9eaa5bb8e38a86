"""A study's `tables.md`: a compact table for each figure, ready to paste into a document."""

import re
from collections.abc import Sequence
from pathlib import Path

from mcs_hybrid.outputs import atomic_file
from mcs_hybrid.report.comparisons.sweep import SweepSection


def write_markdown(sweeps: Sequence[SweepSection], path: Path) -> None:
    """Write each figure's `summary`. Without figures, no file is written."""
    lines = []
    for sweep in sweeps:
        caption, (header, rows) = sweep.summary
        lines += [f"## {_escape(sweep.title)}", "", _escape(caption), "", _row(header)]
        lines += ["|---" + "|--:" * (len(header) - 1) + "|", *map(_row, rows), ""]
    if lines:
        with atomic_file(path) as stream:
            stream.write("\n".join(lines).encode())


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(map(_escape, cells))} |"


def _escape(text: str) -> str:
    """Users' text stays text: it can't end a cell, or begin a link or a tag."""
    return re.sub(r"([\\|<\[`*])", r"\\\1", " ".join(text.split()))
