"""The part of a report that looks closely at one setting: an experiment's, or a study's base."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
from markupsafe import Markup
from matplotlib.figure import Figure

from mcs_hybrid.experiment.stats import MEASURES, Estimate, estimate, minus, percent_of, scores
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.report.parts.cells import difference_cell, mean_cell
from mcs_hybrid.report.parts.charts import bar_chart, line_chart
from mcs_hybrid.report.parts.page import embed_figure
from mcs_hybrid.report.parts.style import Look, looks, save_figure

_PARTS = (
    ("Substitution", "gas", "greedy"),
    ("Replanning", "gas", "gas-static"),
    ("Looking ahead", "lookahead", "gas"),
)
_MOST_SLOTS_DRAWN = 100


@dataclass(frozen=True)
class Panel:
    """A chart beside its table."""

    name: str
    title: str
    text: str
    chart: Figure
    header: list[str]
    rows: list[list[str]]

    @property
    def image(self) -> Markup:
        """The chart, for the page."""
        return embed_figure(self.chart, f"{self.title}, as in the table")

    def save(self, folder: Path) -> None:
        """Write the chart as `base-NAME` in every format."""
        save_figure(self.chart, folder, f"base-{self.name}")


class SettingSection:
    """Panels and paired differences. `results` has `spending`: a list of money spent by slot."""

    def __init__(self, results: pl.DataFrame, settings: dict[str, Any], note: str) -> None:
        self._results, self._note = results, note
        self._period: int = settings["period"]
        ran = set(results["policy"])
        self._looks: dict[str, Look] = {
            policy: look for policy, look in looks(settings["policies"]).items() if policy in ran
        }
        self._scores = {policy: scores(results, policy) for policy in self._looks}
        panels = (self._standing(), self._spending(), self._parts()) if ran else ()
        self.panels = [panel for panel in panels if panel]

    def differences(self) -> tuple[list[str], list[list[str]]]:
        """The header and rows of a table of each policy minus each later one."""
        names = list(self._looks)
        rows = [
            [
                self._looks[row].label,
                *[""] * index,
                *(difference_cell(self._minus(row, column)) for column in names[index + 1 :]),
            ]
            for index, row in enumerate(names[:-1])
        ]
        return ["row minus column", *(self._looks[name].label for name in names[1:])], rows

    def _minus(self, policy: str, other: str) -> Estimate | None:
        return estimate(minus(self._scores[policy], self._scores[other]))

    def _standing(self) -> Panel:
        means = {policy: estimate(runs) for policy, runs in self._scores.items()}
        bound = self._scores.get(OPTIMUM)
        shares = {
            policy: None if bound is None else estimate(percent_of(runs, bound))
            for policy, runs in self._scores.items()
        }
        y = "percent_of_optimum" if shares.get(OPTIMUM) else "fulfilled"
        drawn = means if y == "fulfilled" else shares
        bars = [(look.label, found, look) for p, look in self._looks.items() if (found := drawn[p])]
        rows = [
            [
                look.label,
                mean_cell(means[policy]),
                mean_cell(shares[policy]),
                f"{self._results.filter(policy=policy)['spent'].to_numpy().mean():.1f}",
                f"{self._results.filter(policy=policy)['seconds'].to_numpy().mean():.3f}",
            ]
            for policy, look in self._looks.items()
        ]
        return Panel(
            "share",
            "Fulfilled tasks" if y == "fulfilled" else "Share of the optimum",
            "Means over campaigns. The optimum knows the true future, so no policy can pass it.",
            bar_chart(sorted(bars, key=lambda bar: -bar[1][0]), label=MEASURES[y], note=self._note),
            ["policy", "fulfilled", "% of optimum", "spent", "seconds"],
            rows,
        )

    def _spending(self) -> Panel:
        step = -(-self._period // _MOST_SLOTS_DRAWN)
        slots = [*range(0, self._period - 1, step), self._period - 1]
        lines = {policy: [self._spent_by(policy, slot) for slot in slots] for policy in self._looks}
        listed = sorted({max(len(slots) * fifth // 5 - 1, 0) for fifth in range(1, 6)})
        return Panel(
            "spending",
            "Budget spent over time",
            "What each policy has spent by the end of a slot.",
            line_chart(slots, lines, self._looks, labels=("Slot", "Budget spent"), note=self._note),
            ["slot", *(str(slots[index]) for index in listed)],
            [
                [self._looks[policy].label, *(mean_cell(line[index]) for index in listed)]
                for policy, line in lines.items()
            ],
        )

    def _spent_by(self, policy: str, slot: int) -> Estimate | None:
        spent = pl.col("spending").list.head(slot + 1).list.sum()
        return estimate(self._results.filter(policy=policy).select("day", value=spent))

    def _parts(self) -> Panel | None:
        bars, rows = [], []
        for part, policy, without in _PARTS:
            if {policy, without} <= set(self._looks) and (gain := self._minus(policy, without)):
                bars.append((part, gain, self._looks[policy]))
                labels = (self._looks[name].label for name in (policy, without))
                rows.append([part, *labels, difference_cell(gain)])
        if not bars:
            return None
        return Panel(
            "parts",
            "What each part contributes",
            "The tasks gained over the same campaigns run without that part.",
            bar_chart(bars, label="Tasks gained", note=self._note),
            ["part", "with", "without", "tasks gained"],
            rows,
        )
