"""Writes the HTML report of `equip`, and draws its coverage curve."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mcs_hybrid.equipping.result import Equipment
from mcs_hybrid.report.equip import text
from mcs_hybrid.report.equip.coverage_map import CoverageMap
from mcs_hybrid.report.parts.figures import (
    add_note,
    data_note,
    embed_figure,
    new_figure,
    paper_style,
)
from mcs_hybrid.report.parts.page import format_settings, write_page
from mcs_hybrid.tasks.money import MILLION

_LINE_STYLES = {
    "random": ("#777777", "-"),
    "busiest": ("#009E73", "-."),
    "greedy": ("#E69F00", "--"),
    "gas": ("#0072B2", "-"),
}
"""The colour and dash pattern of each method's line."""


def write_equipment_page(equipment: Equipment, coverage_map: CoverageMap, path: Path) -> None:
    """Write the report to `path` atomically."""
    with paper_style():
        figure = new_figure(3.7, 2.7)
        draw_curve(figure.subplots(), equipment)
    map_html, left_out = coverage_map.html()
    settings = {
        name: value for name, value in equipment.settings.items() if value not in (None, [])
    }
    del settings["synthetic"]
    write_page(
        path,
        "equipment.html",
        title=text.title(equipment),
        headline=text.headline(equipment),
        definition=text.coverage_definition(equipment),
        split=text.split_description(equipment),
        cautions=equipment.cautions,
        methods=text.methods_table(equipment),
        districts=text.districts_table(equipment),
        needs=text.sensors_table(equipment),
        chosen=text.chosen_table(equipment),
        figure=embed_figure(figure, "Coverage on the test days against sensors, for each method"),
        map=map_html,
        left_out=left_out,
        chosen_ids=text.chosen_ids(equipment),
        test_days=text.days_text(equipment, "test_days"),
        is_refitted=text.is_refitted(equipment),
        settings=format_settings(settings),
    )


def draw_curve(axes: Axes, equipment: Equipment) -> None:
    """Plot coverage against sensors or money, and mark the evaluated choice and the upper bound."""
    options, comparison = equipment._options, equipment._comparison
    curve = equipment.curve.rename({"coverage": "gas"})
    x = curve["cost" if options.is_priced else "sensors"].to_list()
    mean, spread = curve["random"], curve["random_sd"]
    axes.fill_between(x, mean - spread, mean + spread, color="#777777", alpha=0.2, linewidth=0)
    lines = [
        axes.plot([0, *x], [0, *curve[name]], color=colour, ls=dashes, label=text.METHODS[name])[0]
        for name, (colour, dashes) in _LINE_STYLES.items()
    ][::-1]
    gas_x, gas_y = x[equipment._evaluated_count - 1], equipment.coverage["gas"]
    random_cost = comparison.random_equivalent_cost / MILLION
    random_x = random_cost if options.is_priced else comparison.random_equivalent
    if gas_x < random_x <= x[-1]:
        axes.plot([gas_x, random_x], [gas_y, gas_y], ":", color="#000000", linewidth=0.7)
    axes.plot(gas_x, gas_y, "o", color=_LINE_STYLES["gas"][0])
    bound = (options.budget / MILLION if options.budget else gas_x), equipment.coverage["bound"]
    lines += axes.plot(*bound, "v", color="#000000", label="Proven upper bound", clip_on=False)
    if options.target:
        lines.append(axes.axhline(options.target, color="#D55E00", linewidth=0.7, label="Target"))
    axes.set(
        xlabel="Money spent" if options.is_priced else f"{options.noun.title()}s equipped",
        ylabel="Coverage on the test days",
    )
    axes.set_xlim(left=0)
    axes.set_ylim(0, min(axes.get_ylim()[1], 1.02))
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=x[-1] >= 2, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")
    axes.legend(handles=lines, loc="lower right")
    add_note(axes, data_note(equipment.settings))
