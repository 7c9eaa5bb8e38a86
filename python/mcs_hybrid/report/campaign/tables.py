"""The tables on the page of a live campaign's report."""

from collections.abc import Iterable
from decimal import Decimal

import numpy as np
import polars as pl

from mcs_hybrid.live.report_data import ReportData, VehicleRecords
from mcs_hybrid.report.maps.campaign_map import time_format
from mcs_hybrid.report.parts.numbers import format_money, format_value
from mcs_hybrid.report.parts.task_names import join_titles, task_titles
from mcs_hybrid.report.text import Table, table_of


class ReportTables:
    """Each method gives one table as text, or None if the campaign has nothing for it."""

    def __init__(self, report: ReportData) -> None:
        self._report, self._clock = report, time_format(report.spec)
        self._titles = pl.Series(task_titles(report.spec.tasks), dtype=pl.String)

    def invoices(self) -> Table | None:
        """What each requester pays, and what sharing saved it. Only if some task names one."""
        invoices = self._report.invoices
        if invoices is None or not invoices["requester"].count():
            return None
        names = [*invoices["requester"].fill_null("(no requester)"), "all"]
        headings = {"amount": "pays", "alone": "would pay alone", "saved": "saved by sharing"}
        amounts = {
            heading: self._money([*invoices[name], Decimal(invoices[name].sum())])
            for name, heading in headings.items()
        }
        return table_of({"requester": names, **amounts})

    def estimates(self) -> list[tuple[str, Table]]:
        """A title and a table for each measure. Estimates with an interval come first."""
        if (summary := self._report.summary) is None:
            return []
        rows = summary.with_columns(title=self._titles).drop_nulls("estimate")
        order = pl.col("low").is_not_null(), "estimate"
        rows = rows.sort(*order, descending=True, maintain_order=True)
        tables = []
        for measure in self._report.spec.sensors.measures:
            own = rows.filter(measure=measure.name)
            heading = f"{measure.name} ({measure.unit})" if measure.unit else measure.name
            intervals = [
                "-" if low is None else f"{format_value(low)} to {format_value(high)}"
                for low, high in own["low", "high"].rows()
            ]
            columns = {
                "task": own["title"].to_list(),
                "estimate": list(map(format_value, own["estimate"])),
                "95% interval": intervals,
                **{name: [f"{count:,}" for count in own[name]] for name in ("passes", "days")},
                "id": own["task"].to_list(),
            }
            tables.append((heading, table_of(columns)))
        return tables

    def streets(self) -> Table | None:
        """The kilometres of the street tasks by name, the most covered first."""
        report = self._report
        if not report.coverage.street_km:
            return None
        km = report.coverage.street_km_by_task
        rows = pl.DataFrame({"street": self._titles, "km": km, "covered": report.tasks["covered"]})
        by_name = rows.filter(km > 0).group_by("street", maintain_order=True)
        totals = by_name.agg(pl.sum("km"), done=(pl.col("km") * pl.col("covered")).sum())
        totals = totals.sort("done", "km", descending=True, maintain_order=True)
        return ["street", "km", "covered, km", "covered"], [
            [name, f"{whole:,.2f}", f"{done:,.2f}", f"{done / whole:.0%}"]
            for name, whole, done in totals.rows()
        ]

    def tasks(self) -> Table:
        """Each task's progress, with its latest proof unless the report is public."""
        tasks, unmeasured = self._report.tasks, self._report.unmeasured
        note = np.where(
            (tasks["status"] == "missed").to_numpy() & unmeasured, ": no valid measurement", ""
        )
        columns = {
            "task": self._titles,
            "requester": pl.Series([task.requester for task in self._report.spec.tasks.rows]),
            "status": tasks["status"] + pl.Series(note),
            "covered": pl.Series([f"{share:.0%}" for share in tasks["covered"]]),
            "value": pl.Series(list(map(format_value, tasks["value"]))),
        }
        if self._report.records:
            columns |= {"last served by": tasks["served_by"], "at": tasks["served_at"]}
            if tasks["radius_m"].count():  # No distance decides a task on a street.
                columns["distance, m"] = tasks["distance_m"].round().cast(pl.Int64)
        if not columns["requester"].count():
            del columns["requester"]
        if not tasks["id"].equals(self._titles):
            columns["id"] = tasks["id"]
        return self.as_text(pl.DataFrame(columns))

    def recruits(self, records: VehicleRecords) -> Table:
        """The ledger, with the names of the tasks that each recruit served."""
        title_of = dict(zip(self._report.spec.tasks.ids, self._titles, strict=True))
        served = [join_titles(map(title_of.__getitem__, ids)) for ids in records.ledger["tasks"]]
        table = records.ledger.select(
            pl.col("recruit").cast(pl.String),
            pl.col("user").alias("vehicle"),
            "time",
            cost=pl.Series(self._money(records.ledger["cost"]), dtype=pl.String),
            state=pl.concat_str("state", "reason", separator=": ", ignore_nulls=True),
            tasks=pl.Series(served, dtype=pl.String),
        )
        return self.as_text(table)

    def failing_vehicles(self, records: VehicleRecords) -> Table:
        """The vehicles whose latest asks served nothing."""
        rows = records.failing_vehicles
        paid = pl.Series(self._money(rows["paid"]), dtype=pl.String)
        counts = "failed_in_a_row", "asks", "served", "empty", "declined", "expired"
        return self.as_text(rows.select("user", *counts, paid=paid))

    def changes(self, records: VehicleRecords) -> Table:
        """The changes that are not steps."""
        undone = pl.when(pl.col("undone_by").is_not_null()).then(pl.lit("yes"))
        time = pl.col("time").dt.to_string("%Y-%m-%d %H:%M")
        changes = records.changes.filter(~pl.col("kind").is_in(["step", "idle step"]))
        return self.as_text(changes.select("kind", "what", time, undone=undone))

    def qualities(self) -> Table | None:
        """How many values of each measure were valid, blank, out of range and stuck."""
        return None if self._report.qualities is None else self.as_text(self._report.qualities)

    def as_text(self, table: pl.DataFrame) -> Table:
        """Any frame as a table of text."""
        text = table.with_columns(pl.selectors.datetime().dt.to_string(self._clock))
        header = ["vehicle" if name == "user" else name.replace("_", " ") for name in table.columns]
        return header, [
            [f"{cell:,}" if isinstance(cell, int) else cell or "" for cell in row]
            for row in text.rows()
        ]

    def _money(self, amounts: Iterable[Decimal]) -> list[str]:
        return [format_money(amount, self._report.status.currency) for amount in amounts]
