"""The folder that a replay is saved in."""

from pathlib import Path

from mcs_hybrid.campaign.columns import flat
from mcs_hybrid.outputs import FolderFormat
from mcs_hybrid.replaying.trial import Replay
from mcs_hybrid.report.parts.style import FORMATS, save_figure
from mcs_hybrid.report.replays.replay_page import budget_figure, write_replay_page
from mcs_hybrid.sheets import write_csv

FORMAT = FolderFormat("replay", 1, "settings.json")
_TABLES = ("results", "recruits", "outcomes")
_ALWAYS = (FORMAT.marker, "report.html", *(f"{table}.csv" for table in _TABLES))
_FIGURE = "value-against-budget"
_FIGURES = tuple(f"{_FIGURE}.{kind}" for kind in FORMATS)


def check_folder(out: Path) -> None:
    """Refuse a folder where saving would replace a file that no earlier replay wrote."""
    written = (FORMAT.read(out) or {}).get("files", ())
    for name in (*_ALWAYS, *_FIGURES):
        if (out / name).exists() and name not in written:
            raise FORMAT.refusal(out / name)


def save_replay(replay: Replay, out: Path) -> None:
    """Write the tables, the settings, the report and, for several budgets, the figure."""
    check_folder(out)
    for name in _FIGURES:
        (out / name).unlink(missing_ok=True)
    figures = _FIGURES if len(replay.settings["budgets"]) > 1 else ()
    # First, so that a folder whose saving was cut short is still known as a replay's.
    FORMAT.write(out, {"files": [*_ALWAYS, *figures], "settings": replay.settings})
    write_csv(flat(replay.results), out / "results.csv")
    write_csv(flat(replay.recruits), out / "recruits.csv")
    # With the tasks' own columns in it, no file is named tasks.csv, as the input often is.
    tasks = replay.tasks.rename({"id": "task"})
    outcomes = replay.outcomes.join(tasks, on="task", maintain_order="left")
    write_csv(flat(outcomes), out / "outcomes.csv")
    write_replay_page(replay, out / "report.html")
    if figures:
        save_figure(budget_figure(replay), out, _FIGURE)
