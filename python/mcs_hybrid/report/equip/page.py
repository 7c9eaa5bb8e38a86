"""The report of a choice of vehicles."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mcs_hybrid.equipping.candidates import noun_of
from mcs_hybrid.equipping.result import Equipment
from mcs_hybrid.report.equip import text as words
from mcs_hybrid.report.equip.coverage_map import CoverageMap
from mcs_hybrid.report.parts.page import embed_figure, write_page
from mcs_hybrid.report.parts.style import data_note, new_figure, paper_style
from mcs_hybrid.tasks.money import MILLION

_LINES = {
    "random": ("#777777", "-"),
    "busiest": ("#009E73", "-."),
    "greedy": ("#E69F00", "--"),
    "gas": ("#0072B2", "-"),
}


def write_equipment_page(equipment: Equipment, where: CoverageMap, path: Path) -> None:
    """Write the page, whole or not at all."""
    with paper_style():
        figure = new_figure(3.7, 2.7)
        draw_curve(figure.subplots(), equipment)
    fragment, left_out = where.fragment()
    settings = equipment.settings
    write_page(
        path,
        "equipment.html",
        title=words.title(equipment),
        headline=words.headline(equipment),
        measure=words.measure(equipment),
        trial=words.trial(equipment),
        cautions=equipment.cautions,
        methods=words.methods_table(equipment),
        needs=words.needs_table(equipment),
        chosen=words.chosen_table(equipment),
        figure=embed_figure(figure, "Coverage on the test days against sensors, for each method"),
        map=fragment,
        left_out=left_out,
        roll_call=words.roll_call(equipment),
        test_days=words.days_text(equipment, "test_days"),
        is_refitted=words.is_refitted(equipment),
        settings={
            name.replace("_", " "): _text(value)
            for name, value in settings.items()
            if value not in (None, []) and name != "synthetic"
        },
    )


def draw_curve(axes: Axes, equipment: Equipment) -> None:
    """Coverage against sensors or money, with the choice that was judged and its bound."""
    curve, brief = equipment.curve.rename({"coverage": "gas"}), equipment._brief
    x = curve["cost" if brief.is_priced else "sensors"].to_list()
    mean, spread = curve["random"], curve["random_sd"]
    axes.fill_between(x, mean - spread, mean + spread, color="#777777", alpha=0.2, linewidth=0)
    lines = [
        axes.plot([0, *x], [0, *curve[name]], color=colour, ls=dashes, label=words.METHODS[name])[0]
        for name, (colour, dashes) in _LINES.items()
    ][::-1]
    at, reached = x[equipment._judged - 1], equipment.coverage["gas"]
    many, cost = equipment._standings.as_good
    if at < (as_good := cost / MILLION if brief.is_priced else many) <= x[-1]:
        axes.plot([at, as_good], [reached, reached], ":", color="#000000", linewidth=0.7)
    axes.plot(at, reached, "o", color=_LINES["gas"][0])
    bound = (brief.budget / MILLION if brief.budget else at), equipment.coverage["bound"]
    lines += axes.plot(*bound, "v", color="#000000", label="Proven upper bound", clip_on=False)
    if brief.target:
        lines.append(axes.axhline(brief.target, color="#D55E00", linewidth=0.7, label="Target"))
    axes.set(
        xlabel="Money spent" if brief.is_priced else f"{noun_of(brief).title()}s equipped",
        ylabel="Coverage on the test days",
    )
    axes.set_xlim(left=0)
    axes.set_ylim(0, min(axes.get_ylim()[1], 1.02))
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=x[-1] >= 2, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")
    axes.legend(handles=lines, loc="lower right")
    axes.set_title(data_note(equipment.settings), loc="right", fontsize=6, color="#56606b", pad=2)


def _text(value: Any) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value).removesuffix(".0")
