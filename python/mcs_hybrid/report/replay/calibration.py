"""The calibration of a replay's predicted chances, as a figure and as a table."""

import polars as pl
from matplotlib.figure import Figure

from mcs_hybrid.report.parts.figures import new_figure, paper_style
from mcs_hybrid.report.text import Table

_MIN_CASES = 100
"""With fewer cases than this, luck alone often moves a rate by more than 0.05."""
_BLUE = "#0072B2"


def calibration_figure(bins: pl.DataFrame, note: str) -> Figure:
    """Plot observed against predicted chance for each bin of 0.1, above the number of cases."""
    with paper_style():
        figure = new_figure(height=3.7)
        rates, counts = figure.subplots(2, sharex=True, height_ratios=(4, 1))
        rates.fill_between([0, 1], [-0.1, 0.9], [0.1, 1.1], color="#e9ecef", label="within 0.1")
        rates.plot([0, 1], [0, 1], color="#777777", linewidth=0.6)
        for enough, label, face in (
            (True, "chances in a bin of 0.1", _BLUE),
            (False, f"under {_MIN_CASES} cases", "white"),
        ):
            if len(selected := bins.filter((pl.col("cases") >= _MIN_CASES) == enough)):
                points = selected["predicted"], selected["observed"], "o"
                rates.plot(*points, color=_BLUE, mfc=face, label=label, clip_on=False)
        rates.set(xlim=(0, 1), ylim=(0, 1), ylabel="share that passed", title=note)
        rates.legend(loc="upper left")
        bars = counts.bar(bins["tenth"] + 0.05, bins["cases"], 0.09, color="#a9cde3")
        counts.bar_label(bars, [f"{cases:,}" for cases in bins["cases"]], fontsize=5)
        highest = max(bins["cases"], default=1)
        counts.set(
            xlabel="predicted chance", ylabel="cases", yscale="log", ylim=(0.7, highest**1.4 + 9)
        )
        counts.minorticks_off()
        counts.set_yticks([])
        counts.grid(False)
    return figure


def calibration_table(bins: pl.DataFrame) -> Table:
    """The predicted and observed chance and the number of cases in each bin."""
    rows = [
        [f"{low:.1f} to {low + 0.1:.1f}", f"{mean:.2f}", f"{rate:.2f}", f"{cases:,}"]
        for low, mean, rate, cases in bins["tenth", "predicted", "observed", "cases"].rows()
    ]
    return ["chance", "predicted", "observed", "cases"], rows
