"""Tables as plain text, and an experiment's summary for the terminal."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from mcs_hybrid.experiment.options import PARAMETER, is_extension
from mcs_hybrid.experiment.run import Experiment
from mcs_hybrid.experiment.stats import score_column
from mcs_hybrid.messages import plural, printable
from mcs_hybrid.policies import OPTIMUM

Table = tuple[list[str], list[list[str]]]
"""A table's header and rows."""
_LINE_WIDTH = 80
"""Sentences in the terminal are wrapped at this many characters."""


def wrap(paragraph: str) -> str:
    """Break a paragraph into lines for the terminal. A flag, a date or a path stays whole."""
    return textwrap.fill(
        printable(paragraph), _LINE_WIDTH, break_on_hyphens=False, break_long_words=False
    )


def table_of(columns: Mapping[str, Sequence[str]]) -> Table:
    """A table from its columns, by heading."""
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def table_text(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Format a table for the terminal, with the first column aligned left and the others right."""
    header, *rows = ([printable(cell) for cell in row] for row in (header, *rows))
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["-" * width for width in widths]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in (header, rule, *rows)
    )


def summary_text(experiment: Experiment) -> str:
    """Each policy's mean score, share of the optimum, spending and time."""
    settings, days = experiment.settings, len(experiment.settings["days"])
    title = (
        f"{experiment.data['label']}: {plural(days * settings['repeats'], 'campaign')} "
        f"({plural(days, 'day')} x {settings['repeats']}), {plural(settings['tasks'], 'task')}, "
        f"budget {settings['budget']}"
    )
    title += "".join(f", {words}" for words in describe_extensions(settings))
    score = score_column(experiment.results)
    rows = [
        [
            f"{row['policy']} (bound)" if row["policy"] == OPTIMUM else row["policy"],
            f"{row[score]:.1f}",
            "-" if row["ci95"] is None else f"+/- {row['ci95']:.1f}",
            "-" if row["percent_of_optimum"] is None else f"{row['percent_of_optimum']:.1f}",
            f"{row['spent']:.1f}",
            f"{row['seconds']:.3f}",
            *([f"{row['worst_districts']:.1f}"] if "districts" in settings else []),
        ]
        for row in experiment.summary().rows(named=True)
    ]
    header = ["policy", score, "95% interval", "% of optimum", "spent", "seconds"]
    header += ["% in worst districts"] if "districts" in settings else []
    lines = [title, "", table_text(header, rows)]
    if unproven := experiment.results["bound"].count():
        lines.append(
            f"\nThe optimum reached --time-limit in {unproven} of the campaigns. Its proven upper "
            "bound is shown for those, so the true shares may be higher."
        )
    return "\n".join(lines)


def describe_extensions(settings: Mapping[str, Any]) -> list[str]:
    """A phrase for each of an experiment's settings that goes beyond the paper's."""
    phrases = []
    for name, value in settings.items():
        if name == "lead":
            phrases.append(f"tasks announced {plural(value, 'slot')} ahead")
        elif name == "radius_m":
            has_only_streets = "streets" in settings and "task_file" not in settings
            phrases += [] if has_only_streets else [f"radius {value} m"]
        elif is_extension(name):
            words = name.removeprefix(PARAMETER).replace("_", " ")
            phrases.append(words if value is True else f"{words} {value}")
    return phrases
