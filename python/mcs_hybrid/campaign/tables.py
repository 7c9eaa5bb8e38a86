"""Columns and tables that a live campaign's exports and a replay's results share."""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.campaign.training.task_chances import task_chances
from mcs_hybrid.tasks.export import optional_columns, own_columns
from mcs_hybrid.tasks.money import to_decimal
from mcs_hybrid.tasks.street_tasks import is_street_task, street_names
from mcs_hybrid.tasks.task_list import TaskList


def money_column(amounts: Sequence[int]) -> pl.Series:
    """Amounts in millionths as a column of exact decimals, with as few decimal places as needed."""
    exact = [to_decimal(amount) for amount in amounts]
    places = max((len(str(each).partition(".")[2]) for each in exact), default=0)
    return pl.Series(exact, dtype=pl.Decimal(38, places))


def time_column(micros: Iterable[int | None], zone: str) -> pl.Series:
    """Microseconds since 1970 as a column of times in the time zone `zone`."""
    times = pl.Series(list(micros), dtype=pl.Int64).cast(pl.Datetime("us", "UTC"))
    return times.dt.convert_time_zone(zone)


def task_table(spec: CampaignSpec) -> pl.DataFrame:
    """The tasks with the columns of a task file, and the chance that the history gives each.

    A task on a street has no radius.
    """
    tasks = spec.tasks
    radius_m = np.where(is_street_task(tasks), np.nan, tasks.radius_m)
    return pl.DataFrame(
        {
            "id": tasks.ids,
            "lat": tasks.lat,
            "lon": tasks.lon,
            "radius_m": pl.Series(radius_m, nan_to_null=True),
            "start": time_column(tasks.start.tolist(), spec.zone),
            "end": time_column(tasks.end.tolist(), spec.zone),
            "value": tasks.value,
            **optional_columns(tasks.rows),
            "chance": pl.Series(task_chances(spec).round(3), nan_to_null=True),
            **street_column(tasks),
        }
    )


def with_own_columns(
    table: pl.DataFrame, tasks: TaskList, taken: Sequence[str] = ()
) -> pl.DataFrame:
    """Append the tasks' own columns, such as `name` and `requester`, to a table of the tasks.

    None gets a heading that the table has, or that is in `taken`.
    """
    return table.with_columns(own_columns(tasks.rows, [*table.columns, *taken]).values())


def street_column(tasks: TaskList) -> dict[str, pl.Series]:
    """With a network, the column `street`, which has the name of each task's street."""
    if tasks.streets is None:
        return {}
    return {"street": pl.Series(street_names(tasks), dtype=pl.String)}


def format_for_csv(table: pl.DataFrame) -> pl.DataFrame:
    """Format a table for CSV: times in ISO 8601 with their offset, and lists joined by "; "."""
    return table.with_columns(
        pl.selectors.datetime().dt.to_string("%Y-%m-%dT%H:%M:%S%.f%:z"),
        pl.col(pl.List(pl.String)).list.join("; "),
    )
