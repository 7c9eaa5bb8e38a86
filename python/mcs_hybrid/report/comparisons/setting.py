"""The report section on one set of settings: an experiment's, or a study's base settings."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
from markupsafe import Markup
from matplotlib.figure import Figure

from mcs_hybrid.experiment.stats import (
    METRICS,
    Estimate,
    estimate,
    percent_of,
    policy_values,
    score_column,
    subtract,
)
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.report.parts.charts import bar_chart, line_chart
from mcs_hybrid.report.parts.estimate_cells import difference_cell, mean_cell
from mcs_hybrid.report.parts.figures import embed_figure, policy_styles, save_figure

_ABLATIONS = (
    ("Substitution", "gas", "greedy"),
    ("Replanning", "gas", "gas-static"),
    ("Looking ahead", "lookahead", "gas"),
)
"""Each feature whose gain is measured, with a policy that has it and one that doesn't."""
_MORE_COLUMNS = {
    "wasted": ("stint", "paid for nothing"),
    "declined": ("accept_rate", "declined asks"),
    "worst_districts": ("districts", "% in worst districts"),
}
"""Further scores, each with the setting that makes it worth showing, and its heading."""
_MAX_SLOTS_DRAWN = 100
"""The most slots in the chart of spending."""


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
    """The panels and the paired differences. `results["spending"]` lists the spending by slot."""

    def __init__(self, results: pl.DataFrame, settings: dict[str, Any], note: str) -> None:
        self._results, self._note = results, note
        self._period: int = settings["period"]
        self._more = {
            c: heading for c, (flag, heading) in _MORE_COLUMNS.items() if flag in settings
        }
        ran, styles = set(results["policy"]), policy_styles(settings["policies"])
        self._styles = {policy: style for policy, style in styles.items() if policy in ran}
        self._scores = {policy: policy_values(results, policy) for policy in self._styles}
        self._column = score_column(results)
        self.score = METRICS[self._column]
        panels = (
            (self._score_panel(), self._spending_panel(), self._ablation_panel()) if ran else ()
        )
        self.panels = [panel for panel in panels if panel]

    def differences(self) -> tuple[list[str], list[list[str]]]:
        """The header and rows of a table of each policy minus each later one."""
        names = list(self._styles)
        rows = [
            [
                self._styles[row].label,
                *[""] * index,
                *(difference_cell(self._minus(row, column)) for column in names[index + 1 :]),
            ]
            for index, row in enumerate(names[:-1])
        ]
        return ["row minus column", *(self._styles[name].label for name in names[1:])], rows

    def _minus(self, policy: str, other: str) -> Estimate | None:
        return estimate(subtract(self._scores[policy], self._scores[other]))

    def _mean(self, policy: str, column: str) -> float:
        return float(self._results.filter(policy=policy)[column].to_numpy().mean())

    def _score_panel(self) -> Panel:
        means = {policy: estimate(runs) for policy, runs in self._scores.items()}
        optimum = self._scores.get(OPTIMUM)
        shares = {
            policy: None if optimum is None else estimate(percent_of(runs, optimum))
            for policy, runs in self._scores.items()
        }
        y = "percent_of_optimum" if shares.get(OPTIMUM) else self._column
        drawn = means if y == self._column else shares
        bars = [(style.label, bar, style) for p, style in self._styles.items() if (bar := drawn[p])]
        rows = [
            [
                style.label,
                mean_cell(means[policy]),
                mean_cell(shares[policy]),
                f"{self._mean(policy, 'spent'):.1f}",
                f"{self._mean(policy, 'seconds'):.3f}",
                *(f"{self._mean(policy, column):.1f}" for column in self._more),
            ]
            for policy, style in self._styles.items()
        ]
        return Panel(
            "share",
            self.score if y == self._column else "Share of the optimum",
            "Means over campaigns. The optimum knows the true future, so no policy can beat it.",
            bar_chart(sorted(bars, key=lambda bar: -bar[1][0]), label=METRICS[y], note=self._note),
            ["policy", self._column, "% of optimum", "spent", "seconds", *self._more.values()],
            rows,
        )

    def _spending_panel(self) -> Panel:
        step = -(-self._period // _MAX_SLOTS_DRAWN)
        slots = [*range(0, self._period - 1, step), self._period - 1]
        lines = {
            policy: [self._spent_by(policy, slot) for slot in slots] for policy in self._styles
        }
        listed = sorted({max(len(slots) * fifth // 5 - 1, 0) for fifth in range(1, 6)})
        labels = "Slot", "Budget spent"
        return Panel(
            "spending",
            "Budget spent over time",
            "What each policy has spent by the end of a slot.",
            line_chart(slots, lines, self._styles, labels=labels, note=self._note),
            ["slot", *(str(slots[index]) for index in listed)],
            [
                [self._styles[policy].label, *(mean_cell(line[index]) for index in listed)]
                for policy, line in lines.items()
            ],
        )

    def _spent_by(self, policy: str, slot: int) -> Estimate | None:
        spent = pl.col("spending").list.head(slot + 1).list.sum()
        return estimate(self._results.filter(policy=policy).select("day", value=spent))

    def _ablation_panel(self) -> Panel | None:
        bars, rows = [], []
        for part, policy, without in _ABLATIONS:
            if {policy, without} <= set(self._styles) and (gain := self._minus(policy, without)):
                bars.append((part, gain, self._styles[policy]))
                labels = (self._styles[name].label for name in (policy, without))
                rows.append([part, *labels, difference_cell(gain)])
        if not bars:
            return None
        gained = "value gained" if self._column == "value" else "tasks gained"
        return Panel(
            "parts",
            "What each part contributes",
            "What each part adds, over the same campaigns without it.",
            bar_chart(bars, label=gained.capitalize(), note=self._note),
            ["part", "with", "without", gained],
            rows,
        )
