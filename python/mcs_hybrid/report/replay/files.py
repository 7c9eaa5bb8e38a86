"""Writes the folder of `replay --out`."""

import logging
from pathlib import Path

from mcs_hybrid.campaign.tables import format_for_csv
from mcs_hybrid.csv_export import write_csv
from mcs_hybrid.outputs import FolderFormat, atomic_folder
from mcs_hybrid.replaying.replay import Replay
from mcs_hybrid.report.parts.figures import FORMATS, save_figure
from mcs_hybrid.report.replay.page import budget_figure, write_replay_page
from mcs_hybrid.tasks.export import write_features

log = logging.getLogger(__name__)

FORMAT = FolderFormat("replay", 1, "settings.json")
_FILES = (FORMAT.marker, "report.html", "results.csv", "recruits.csv", "outcomes.csv")
_DISTRICTS = "districts.csv"
_FIGURE = "value-against-budget"
_FIGURES = tuple(f"{_FIGURE}.{kind}" for kind in FORMATS)
_RENAMEABLE = ("tasks.geojson", "proofs.csv", _DISTRICTS)
"""Files that get the prefix `replay-` if the user has a file of that name, such as the input."""


def check_folder(out: Path, *, has_districts: bool = False) -> None:
    """Raise `InputError` if saving would replace a file that no earlier replay wrote."""
    FORMAT.check_overwrite(out, (*_FILES, *_FIGURES, *_available_names(out, has_districts)))


def save_replay(replay: Replay, out: Path) -> None:
    """Write the tables, the settings, the report and, for several budgets, the figure."""
    has_districts = not replay.districts.is_empty()
    check_folder(out, has_districts=has_districts)
    shapes, proofs, *districts = names = _available_names(out, has_districts)
    written = (FORMAT.read_marker(out) or {}).get("files", ())
    stale = [name for name in (_DISTRICTS, f"replay-{_DISTRICTS}") if name in written]
    figures = _FIGURES if len(replay.settings["budgets"]) > 1 else ()
    with atomic_folder(out, stale=(*_FIGURES, *stale)) as draft:
        FORMAT.write_marker(
            draft, {"files": [*_FILES, *names, *figures], "settings": replay.settings}
        )
        write_csv(format_for_csv(replay.results), draft / "results.csv")
        write_csv(format_for_csv(replay.recruits), draft / "recruits.csv")
        write_csv(format_for_csv(replay.proofs), draft / proofs)
        for name in districts:
            write_csv(format_for_csv(replay.districts), draft / name)
        # The tasks' columns go in outcomes.csv, because the input is often named tasks.csv.
        tasks = replay.tasks.rename({"id": "task"})
        outcomes = replay.outcomes.join(tasks, on="task", maintain_order="left")
        write_csv(format_for_csv(outcomes), draft / "outcomes.csv")
        rows = replay._recording.spec.tasks.rows * len(replay._runs)
        columns = "status", "reason", "start", "end", "radius_m", "^street$"
        properties = replay.coverage.hstack(outcomes.select(columns))
        write_features(draft / shapes, rows, properties)
        write_replay_page(replay, draft / "report.html")
        if figures:
            save_figure(budget_figure(replay), draft, _FIGURE)
    for usual, name in zip(_RENAMEABLE, names, strict=False):
        if name != usual:
            log.info("%s isn't from a replay, so the replay's is %s.", out / usual, name)


def _available_names(out: Path, has_districts: bool) -> list[str]:
    written = (FORMAT.read_marker(out) or {}).get("files", ())
    return [
        f"replay-{name}"
        if f"replay-{name}" in written or ((out / name).exists() and name not in written)
        else name
        for name in _RENAMEABLE
        if has_districts or name != _DISTRICTS
    ]
