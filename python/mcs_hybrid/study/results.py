"""`Study`, which reads the results in a study's folder, and the CSV files made from them."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from mcs_hybrid.csv_export import escape_formulas, write_csv
from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.options import EXTENSIONS
from mcs_hybrid.outputs import atomic_file
from mcs_hybrid.study.manifest import FORMAT, read_manifest
from mcs_hybrid.study.run_log import open_run_log
from mcs_hybrid.study.study_file import BASE

_PAPER_OPTIONS = ("users", "tasks", "budget", "radius", "duration", "period")
"""The options that have a column in the results even if no figure changes them."""


class Study:
    """The results in a study's folder, finished or not.

    Attributes:
        folder: The study's folder.
    """

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder)
        manifest = read_manifest(self.folder)
        if manifest is None:
            raise InputError(f"{self.folder} isn't a study's folder: it has no {FORMAT.marker}.")
        self._manifest = manifest

    def results(self) -> pl.DataFrame:
        """The rows of `results.csv`: one for each figure, swept value, day, repeat and policy."""
        return pl.concat(self._results_by_setting())

    def failures(self) -> pl.DataFrame:
        """One row for each run that failed when it was last tried, with its error."""
        with open_run_log(self.folder) as run_log:
            failed = run_log.failures()
        return self._setting_table().join(failed, on="setting", maintain_order="left_right")

    def __repr__(self) -> str:
        return f"Study({str(self.folder)!r})"

    def _setting_table(self) -> pl.DataFrame:
        """One row for each setting: its id, the paper's options, and any other that varies."""
        settings = self._manifest["settings"]
        base = settings[self._manifest["base"]]
        names = dict.fromkeys(name for point in settings.values() for name in point)
        # Without `strict`, numbers become text if some of an option's values are text.
        columns = [
            pl.Series(name, [setting_value(p, name) for p in settings.values()], strict=False)
            for name in names
            if name in _PAPER_OPTIONS
            or any(p.get(name) != base.get(name) for p in settings.values())
        ]
        return pl.DataFrame([pl.Series("setting", list(settings)), *columns])

    def _results_by_setting(self) -> Iterator[pl.DataFrame]:
        manifest, table = self._manifest, self._setting_table()
        figures = {BASE: [manifest["base"]]}
        figures |= {name: figure["points"] for name, figure in manifest["figures"].items()}
        with open_run_log(self.folder) as run_log:
            for name, points in figures.items():
                figure = pl.lit(name).alias("figure")
                for setting in points:
                    runs = run_log.results(setting, manifest["settings"][setting]["policies"])
                    row = table.filter(setting=setting).select(figure, pl.all())
                    yield row.join(runs, how="cross", maintain_order="right")


def setting_value(point: dict[str, Any], name: str) -> Any:
    """An option's value in a stored setting, which leaves out the extensions that are off."""
    return point.get(name, EXTENSIONS.get(name))


def write_tables(study: Study) -> None:
    """Write `results.csv`, one setting at a time, and `failures.csv` if any run failed."""
    with atomic_file(study.folder / "results.csv") as stream:
        for index, table in enumerate(study._results_by_setting()):
            stream.write(escape_formulas(table).write_csv(include_header=index == 0).encode())
    failures = study.failures()
    if failures.height:
        write_csv(failures, study.folder / "failures.csv")
    else:
        (study.folder / "failures.csv").unlink(missing_ok=True)
