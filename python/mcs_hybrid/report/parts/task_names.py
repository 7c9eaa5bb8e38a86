"""Shortens the lists of tasks in a report. One stint may serve dozens of streets' tasks."""

import polars as pl


def summarise_streets(recruits: pl.DataFrame, tasks: pl.DataFrame) -> pl.DataFrame:
    """Replace the ids in the column `tasks` by their streets' names, and list each name once."""
    if "street" not in tasks.columns:
        return recruits
    names = dict(tasks.select("id", pl.coalesce("street", "id")).iter_rows())
    lists = [
        list(dict.fromkeys(names[task] for task in ids)) for ids in recruits["tasks"].to_list()
    ]
    return recruits.with_columns(pl.Series("tasks", lists, pl.List(pl.String)))
