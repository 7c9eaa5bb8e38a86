"""Draws how well the predicted chances of stints held."""

import polars as pl
from matplotlib.figure import Figure

from mcs_hybrid.report.parts.style import new_figure, paper_style
from mcs_hybrid.report.text import Cells

ENOUGH = 100
"""With fewer cases than this, luck alone often moves a rate by more than 0.05."""
_BLUE = "#0072B2"


def calibration_figure(tenths: pl.DataFrame, note: str) -> Figure:
    """Observed against predicted chance, over the number of cases. `tenths` has a row for each."""
    with paper_style():
        figure = new_figure(height=3.7)
        rates, counts = figure.subplots(2, sharex=True, height_ratios=(4, 1))
        rates.fill_between([0, 1], [-0.1, 0.9], [0.1, 1.1], color="#e9ecef", label="within 0.1")
        rates.plot([0, 1], [0, 1], color="#777777", linewidth=0.6)
        for enough, label, face in (
            (True, "a tenth of chances", _BLUE),
            (False, f"under {ENOUGH} cases", "white"),
        ):
            if len(own := tenths.filter((pl.col("cases") >= ENOUGH) == enough)):
                points = own["predicted"], own["observed"], "o"
                rates.plot(*points, color=_BLUE, mfc=face, label=label, clip_on=False)
        rates.set(xlim=(0, 1), ylim=(0, 1), ylabel="share that passed", title=note)
        rates.legend(loc="upper left")
        bars = counts.bar(tenths["tenth"] + 0.05, tenths["cases"], 0.09, color="#a9cde3")
        counts.bar_label(bars, [f"{cases:,}" for cases in tenths["cases"]], fontsize=5)
        most = max(tenths["cases"], default=1)
        counts.set(
            xlabel="predicted chance", ylabel="cases", yscale="log", ylim=(0.7, most**1.4 + 9)
        )
        counts.minorticks_off()
        counts.set_yticks([])
        counts.grid(False)
    return figure


def calibration_table(tenths: pl.DataFrame) -> Cells:
    """The same as a header and rows."""
    rows = [
        [f"{low:.1f} to {low + 0.1:.1f}", f"{mean:.2f}", f"{rate:.2f}", f"{cases:,}"]
        for low, mean, rate, cases in tenths.select(
            "tenth", "predicted", "observed", "cases"
        ).rows()
    ]
    return ["chance", "predicted", "observed", "cases"], rows
