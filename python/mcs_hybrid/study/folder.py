"""A study's folder, for reading."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path

import polars as pl

from mcs_hybrid.csv_export import escape_formulas, write_csv
from mcs_hybrid.errors import InputError
from mcs_hybrid.outputs import atomic_file
from mcs_hybrid.study.design import BASE
from mcs_hybrid.study.manifest import FORMAT, read_manifest
from mcs_hybrid.study.run_log import open_ledger

_ALWAYS_LISTED = ("users", "tasks", "budget", "radius", "duration", "period")


class Study:
    """The results in a study's folder, finished or not.

    Attributes:
        folder: Where they are.
    """

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder)
        about = read_manifest(self.folder)
        if about is None:
            raise InputError(f"{self.folder} isn't a study's folder: it has no {FORMAT.marker}.")
        self._about = about

    def results(self) -> pl.DataFrame:
        """The rows of `results.csv`: one for each figure, swept value, day, repeat and policy."""
        return pl.concat(self._results())

    def failures(self) -> pl.DataFrame:
        """One row for each run that failed when it was last tried, with its error."""
        with open_ledger(self.folder) as ledger:
            failed = ledger.failures()
        return self._varied().join(failed, on="setting", maintain_order="left_right")

    def __repr__(self) -> str:
        return f"Study({str(self.folder)!r})"

    def _varied(self) -> pl.DataFrame:
        """One row a setting: its id, the paper's parameters, and any other that a figure sets."""
        settings = self._about["settings"]
        base = settings[self._about["base"]]
        columns = {"setting": list(settings)} | {
            name: [point[name] for point in settings.values()]
            for name in base
            if name in _ALWAYS_LISTED
            or any(point[name] != base[name] for point in settings.values())
        }
        return pl.DataFrame(columns)

    def _results(self) -> Iterator[pl.DataFrame]:
        about, varied = self._about, self._varied()
        figures = {BASE: [about["base"]]} | {n: f["points"] for n, f in about["figures"].items()}
        with open_ledger(self.folder) as ledger:
            for name, points in figures.items():
                for setting in points:
                    runs = ledger.results(setting, about["settings"][setting]["policies"])
                    point = varied.filter(setting=setting).select(
                        pl.lit(name).alias("figure"), pl.all()
                    )
                    yield point.join(runs, how="cross", maintain_order="right")


def write_tables(study: Study) -> None:
    """Write `results.csv`, a setting at a time, and `failures.csv` if any run failed."""
    with atomic_file(study.folder / "results.csv") as stream:
        for index, table in enumerate(study._results()):
            stream.write(escape_formulas(table).write_csv(include_header=index == 0).encode())
    failures = study.failures()
    if failures.height:
        write_csv(failures, study.folder / "failures.csv")
    else:
        (study.folder / "failures.csv").unlink(missing_ok=True)
