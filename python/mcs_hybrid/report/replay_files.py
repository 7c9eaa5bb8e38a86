"""The folder that a replay is saved in."""

import json
from pathlib import Path

from mcs_hybrid import _core
from mcs_hybrid.campaign.replay import Replay
from mcs_hybrid.campaign.tables import flat
from mcs_hybrid.errors import InputError
from mcs_hybrid.report.replay import budget_figure, write_report
from mcs_hybrid.report.style import FORMATS, save_figure
from mcs_hybrid.sheets import write_csv

FORMAT = "mcs-hybrid replay"
FORMAT_VERSION = 1
_TABLES = ("results", "recruits", "outcomes")
_ALWAYS = ("settings.json", "report.html", *(f"{table}.csv" for table in _TABLES))
_FIGURE = "value-against-budget"
_FIGURES = tuple(f"{_FIGURE}.{kind}" for kind in FORMATS)


def check_folder(out: Path) -> None:
    """Refuse a folder where saving would replace a file that no earlier replay wrote."""
    if file := next((path for path in (out, *out.parents) if path.is_file()), None):
        raise InputError(f"{file} is a file. Give --out a folder.")
    written = _written(out)
    for name in (*_ALWAYS, *_FIGURES):
        if (out / name).exists() and name not in written:
            raise InputError(
                f"{out / name} exists and isn't from a replay. Give --out another folder."
            )


def save_replay(replay: Replay, out: Path) -> None:
    """Write the tables, the settings, the report and, for several budgets, the figure."""
    check_folder(out)
    out.mkdir(parents=True, exist_ok=True)
    for name in _FIGURES:
        (out / name).unlink(missing_ok=True)
    figures = _FIGURES if len(replay.settings["budgets"]) > 1 else ()
    about = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "version": _core.__version__,
        "files": [*_ALWAYS, *figures],
        "settings": replay.settings,
    }
    # First, so that a folder whose saving was cut short is still known as a replay's.
    (out / "settings.json").write_text(json.dumps(about, indent=2) + "\n", encoding="utf-8")
    write_csv(flat(replay.results), out / "results.csv")
    write_csv(flat(replay.recruits), out / "recruits.csv")
    # With the tasks' own columns in it, no file is named tasks.csv, as the input often is.
    tasks = replay.tasks.rename({"id": "task"})
    outcomes = replay.outcomes.join(tasks, on="task", maintain_order="left")
    write_csv(flat(outcomes), out / "outcomes.csv")
    write_report(replay, out / "report.html")
    if figures:
        save_figure(budget_figure(replay), out, _FIGURE)


def _written(out: Path) -> list[str]:
    """The files of the replay that was last saved here."""
    try:
        about = json.loads((out / "settings.json").read_bytes())
        return list(about["files"]) if about["format"] == FORMAT else []
    except (OSError, ValueError, KeyError, TypeError):
        return []
