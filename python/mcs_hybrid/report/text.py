"""Tables as plain text, and an experiment's summary for the terminal."""

from collections.abc import Mapping, Sequence

from mcs_hybrid.experiment.run import Experiment
from mcs_hybrid.messages import plural
from mcs_hybrid.policies import OPTIMUM

Table = tuple[list[str], list[list[str]]]
"""A table's header and rows."""


def table_of(columns: Mapping[str, Sequence[str]]) -> Table:
    """A table from its columns, by heading."""
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def table_text(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Format a table, with the first column aligned left and the others right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["-" * width for width in widths]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
        for first, *rest in (header, rule, *rows)
    )


def summary_text(experiment: Experiment) -> str:
    """Each policy's mean fulfilled tasks, share of the optimum, spending and time."""
    settings, days = experiment.settings, len(experiment.settings["days"])
    title = (
        f"{experiment.data['label']}: {plural(days * settings['repeats'], 'campaign')} "
        f"({plural(days, 'day')} x {settings['repeats']}), {plural(settings['tasks'], 'task')}, "
        f"budget {settings['budget']}"
    )
    if settings["lead"] is not None:
        title += f", tasks announced {plural(settings['lead'], 'slot')} ahead"
    rows = [
        [
            f"{policy} (bound)" if policy == OPTIMUM else policy,
            f"{fulfilled:.1f}",
            "-" if interval is None else f"+/- {interval:.1f}",
            "-" if share is None else f"{share:.1f}",
            f"{spent:.1f}",
            f"{seconds:.3f}",
        ]
        for policy, fulfilled, interval, share, spent, seconds in experiment.summary().rows()
    ]
    header = ["policy", "fulfilled", "95% interval", "% of optimum", "spent", "seconds"]
    lines = [title, "", table_text(header, rows)]
    if unproven := experiment.results["bound"].count():
        lines.append(
            f"\nThe optimum reached --time-limit in {unproven} of the campaigns. Its proven upper "
            "bound is shown for those, so the true shares may be higher."
        )
    return "\n".join(lines)
