"""The folder that a replay is saved in."""

import logging
from pathlib import Path

import polars as pl

from mcs_hybrid.campaign.tables import flat
from mcs_hybrid.csv_export import write_csv
from mcs_hybrid.outputs import FolderFormat, atomic_folder
from mcs_hybrid.replaying.replay import Replay
from mcs_hybrid.report.parts.style import FORMATS, save_figure
from mcs_hybrid.report.replay.page import budget_figure, write_replay_page
from mcs_hybrid.tasks.export import write_features

log = logging.getLogger(__name__)

FORMAT = FolderFormat("replay", 1, "settings.json")
_ALWAYS = (FORMAT.marker, "report.html", "results.csv", "recruits.csv", "outcomes.csv")
_FIGURE = "value-against-budget"
_FIGURES = tuple(f"{_FIGURE}.{kind}" for kind in FORMATS)
_YIELDING = ("tasks.geojson", "proofs.csv")
"""The user's own file may have such a name, as the input often does. Ours then takes another."""


def check_folder(out: Path) -> None:
    """Refuse a folder where saving would replace a file that no earlier replay wrote."""
    FORMAT.check(out, (*_ALWAYS, *_FIGURES, *_free_names(out)))


def save_replay(replay: Replay, out: Path) -> None:
    """Write the tables, the settings, the report and, for several budgets, the figure."""
    check_folder(out)
    shapes, proofs = names = _free_names(out)
    figures = _FIGURES if len(replay.settings["budgets"]) > 1 else ()
    with atomic_folder(out, stale=_FIGURES) as draft:
        FORMAT.write(draft, {"files": [*_ALWAYS, *names, *figures], "settings": replay.settings})
        write_csv(flat(replay.results), draft / "results.csv")
        write_csv(flat(replay.recruits), draft / "recruits.csv")
        write_csv(flat(replay.proofs), draft / proofs)
        # With the tasks' own columns in it, no file is named tasks.csv, as the input often is.
        tasks = replay.tasks.rename({"id": "task"})
        outcomes = replay.outcomes.join(tasks, on="task", maintain_order="left")
        write_csv(flat(outcomes), draft / "outcomes.csv")
        rows = replay._recording.spec.tasks.rows * len(replay._runs)
        write_features(draft / shapes, rows, _properties(replay, outcomes))
        write_replay_page(replay, draft / "report.html")
        if figures:
            save_figure(budget_figure(replay), draft, _FIGURE)
    for usual, name in zip(_YIELDING, names, strict=True):
        if name != usual:
            log.info("%s isn't from a replay, so the replay's is %s.", out / usual, name)


def _free_names(out: Path) -> list[str]:
    written = (FORMAT.read(out) or {}).get("files", ())
    return [
        f"replay-{name}"
        if f"replay-{name}" in written or ((out / name).exists() and name not in written)
        else name
        for name in _YIELDING
    ]


def _properties(replay: Replay, outcomes: pl.DataFrame) -> pl.DataFrame:
    return replay.coverage.hstack(outcomes.select("status", "reason", "start", "end"))
