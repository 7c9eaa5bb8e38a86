"""Writes the report of any kind of result."""

from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from mcs_hybrid.campaign.state import Recruitment
from mcs_hybrid.equipping.result import Equipment
from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.days_and_vehicles import format_days
from mcs_hybrid.experiment.run import Experiment, check_folder
from mcs_hybrid.fleet_coverage.result import Coverage
from mcs_hybrid.live.campaign import Campaign
from mcs_hybrid.messages import plural
from mcs_hybrid.outputs import atomic_folder
from mcs_hybrid.replaying.replay import Replay
from mcs_hybrid.report.campaign.files import save_campaign_report
from mcs_hybrid.report.comparisons import claims
from mcs_hybrid.report.comparisons.markdown import write_markdown
from mcs_hybrid.report.comparisons.sample_map import sample_map
from mcs_hybrid.report.comparisons.setting import SettingSection
from mcs_hybrid.report.comparisons.sweep import sweep_section
from mcs_hybrid.report.coverage.files import save_coverage
from mcs_hybrid.report.equip.files import save_equipment
from mcs_hybrid.report.parts.figures import data_note
from mcs_hybrid.report.parts.page import format_settings, write_page
from mcs_hybrid.report.replay.files import save_replay
from mcs_hybrid.report.text import describe_extensions
from mcs_hybrid.study.results import Study, write_tables
from mcs_hybrid.study.run_log import lock_folder, open_run_log


def write_report(
    results: Experiment | Replay | Equipment | Coverage | Campaign | Study | str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    public: bool = False,
) -> Path:
    """Write `report.html`, and return its path.

    Args:
        results: An experiment, a replay, a choice of vehicles, a fleet's coverage, a live campaign,
            a study, or the folder of a study, finished or not.
        out: The folder for the report and its tables. A study takes no `out`, because its report
            and figures go in the study's own folder.
        public: For a live campaign, leave out every vehicle's id, position and path.
    """
    if public and not isinstance(results, Campaign):
        raise InputError("Only a live campaign has a public report.")
    if isinstance(results, Study | str | PathLike) != (out is None):
        raise InputError("write_report takes no `out` for a study, and needs it for anything else.")
    if isinstance(results, Study | str | PathLike):
        study = Study(results.folder if isinstance(results, Study) else results)
        with lock_folder(study.folder), atomic_folder(study.folder) as draft:
            _write(draft, _study_values(study, draft))
        return study.folder / "report.html"
    folder = Path(out or "")
    if isinstance(results, Experiment):
        check_folder(folder)
        with atomic_folder(folder) as draft:
            results.save(draft)
            _write(draft, _experiment_values(results))
    elif isinstance(results, Replay):
        save_replay(results, folder)
    elif isinstance(results, Equipment):
        save_equipment(results, folder)
    elif isinstance(results, Coverage):
        save_coverage(results, folder)
    else:
        save_campaign_report(results.path, folder, public=public)
    return folder / "report.html"


def _write(folder: Path, values: dict[str, Any]) -> None:
    write_page(folder / "report.html", "comparison.html", linear_r2=claims.LINEAR_R2, **values)


def _experiment_values(experiment: Experiment) -> dict[str, Any]:
    days = tuple(map(date.fromisoformat, experiment.settings["days"]))
    settings = experiment.settings | {
        "days": format_days(days),
        "box": ",".join(map(str, experiment.settings["box"])),
    }
    users = experiment.users.group_by("day", "repeat").len()["len"].to_numpy().min()
    has_too_few = settings["users"] != "all" and users < settings["users"]
    notes = [f"On some days there are only {users} users."] if has_too_few else []
    results = _with_spending(experiment)
    return _common_values(
        results, settings, experiment.data, experiment._sample, experiment._sample_recruitments
    ) | {
        "title": f"Experiment on {experiment.data['label']}",
        "warnings": notes + _time_limit_warning(results["bound"].count()),
        "sweeps": [],
    }


def _with_spending(experiment: Experiment) -> pl.DataFrame:
    """The results, with a `spending` column that lists the money spent in each slot."""
    keys, slots = ["day", "repeat", "policy"], range(experiment.settings["period"])
    cost = pl.col("cost") if "cost" in experiment.recruits.columns else 1
    amounts = pl.concat_list(((pl.col("slot") == slot) * cost).sum() for slot in slots)
    spending = experiment.recruits.group_by(keys).agg(spending=amounts)
    results = experiment.results.join(spending, on=keys, how="left", maintain_order="left")
    return results.with_columns(pl.col("spending").fill_null([]))


def _study_values(study: Study, draft: Path) -> dict[str, Any]:
    about, folder = study._manifest, study.folder
    settings = about["settings"][about["base"]]
    write_tables(study)
    with open_run_log(folder) as run_log:
        results = run_log.results(about["base"], settings["policies"], spending=True)
        values = _common_values(results, settings, about["data"], *run_log.sample())
        sweeps = [sweep_section(about, name, run_log, draft) for name in about["figures"]]
        warnings = about["notes"] + _time_limit_warning(run_log.count_timed_out())
        warnings += _missing_warnings(about["runs"], run_log.count(), run_log.failures())
    write_markdown(sweeps, draft / "tables.md")
    for panel in values["base"].panels:
        panel.save(draft)
    title = f"{about['title']}, on {about['data']['label']}"
    return values | {"title": title, "warnings": warnings, "sweeps": sweeps}


def _common_values(
    results: pl.DataFrame,
    settings: dict[str, Any],
    data: dict[str, Any],
    sample: dict[str, Any] | None,
    recruitments: dict[str, list[Recruitment]],
) -> dict[str, Any]:
    first, last = (datetime.fromisoformat(data[end]) for end in ("first", "last"))
    is_replayed = "radius_m" in settings
    shown = {name: value for name, value in settings.items() if name != "radius" or not is_replayed}
    return {
        "synthetic": data["synthetic"],
        "data": {
            "traces": data["label"],
            "vehicles": f"{data['vehicles']:,}",
            "fixes": f"{data['fixes']:,}",
            "from": f"{first:%Y-%m-%d %H:%M}",
            "to": f"{last:%Y-%m-%d %H:%M}",
            "time zone": data["zone"],
        },
        "settings": format_settings(shown, none="each policy's own"),
        "extensions": describe_extensions(settings),
        "is_replayed": is_replayed,
        "days": results["day"].n_unique(),
        "base": SettingSection(results, settings, data_note(data)),
        "map": sample and sample_map(sample, recruitments, settings, data["zone"]).html(),
    }


def _time_limit_warning(runs: int) -> list[str]:
    text = (
        f"The optimum reached its time limit in {plural(runs, 'campaign')}. Its proven upper bound "
        "is used for those, so the true shares of the optimum may be higher."
    )
    return [text] if runs else []


def _missing_warnings(total: int, finished: int, failures: pl.DataFrame) -> list[str]:
    if finished == total:
        return []
    causes = failures.group_by("policy", maintain_order=True).agg(
        pl.len(), pl.col("error").first().str.split("\n").list.first()
    )
    return [
        f"{total - finished:,} of the {total:,} runs are missing, so the policies' means may not "
        "be over the same campaigns. Run the same command again to complete them.",
        *(
            f"{policy} failed in {plural(runs, 'run')}, first with: {error}"
            for policy, runs, error in causes.rows()
        ),
    ]
