"""The sentences, tables and JSON that describe the result of `equip`."""

from collections.abc import Iterator
from typing import Any

from mcs_hybrid.equipping.baselines import RANDOM_DRAWS
from mcs_hybrid.equipping.breakdown import ranked_districts
from mcs_hybrid.equipping.result import Equipment
from mcs_hybrid.messages import excerpt, join_first, plural
from mcs_hybrid.report.parts.district_table import district_cells
from mcs_hybrid.report.text import Table, table_text, wrap
from mcs_hybrid.tasks.money import MILLION
from mcs_hybrid.times import SECOND

METHODS = {
    "gas": "GAS",
    "greedy": "Greedy on past coverage",
    "busiest": "The busiest",
    "random": "Random",
}
_MAX_PRINTED_ROWS = 50
"""How many rows of the tables of candidates and of districts are printed in the terminal."""
_MAX_IDS_IN_LINE = 20
"""How many ids the line at the top of the report lists."""
_CURVE_TABLE_SIZES = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
"""The numbers of sensors that `sensors_table` shows."""


def equipment_text(equipment: Equipment) -> str:
    """The text that the command prints: the choice, its evaluation, and the cautions."""
    districts = districts_table(equipment)
    paragraphs = [
        f"{title(equipment)}\n{wrap(coverage_definition(equipment))}",
        _first_rows_text(chosen_table(equipment)),
        wrap(split_description(equipment)),
        table_text(*methods_table(equipment)),
        "\n".join(map(wrap, headline(equipment))),
        *([_first_rows_text(districts)] if districts else []),
        f"Coverage on the test days, for other numbers of {equipment._options.noun}s:",
        table_text(*sensors_table(equipment)),
        *(wrap(f"Caution: {caution}") for caution in equipment.cautions),
    ]
    return "\n\n".join(paragraphs)


def _first_rows_text(table: Table) -> str:
    header, rows = table
    text = table_text(header, rows[:_MAX_PRINTED_ROWS])
    if len(rows) > _MAX_PRINTED_ROWS:
        text += f"\nand {len(rows) - _MAX_PRINTED_ROWS:,} more, which --json and --out list"
    return text


def equipment_json(equipment: Equipment) -> dict[str, Any]:
    """The object that `--json` prints."""
    costs = {}
    if equipment._options.is_priced:
        costs = {
            "cost": round(equipment.vehicles["cost"].sum(), 6),
            "random_equivalent_cost": equipment._comparison.random_equivalent_cost / MILLION,
        }
    optional = {
        "km": equipment.km,
        "coverage_without_fair": equipment.coverage_without_fair,
        "districts": None if equipment.districts is None else equipment.districts.to_dicts(),
    }
    return {
        "chosen": equipment.chosen,
        "coverage": equipment.coverage,
        "random_sd": equipment._comparison.random_sd,
        "random_equivalent": equipment.random_equivalent,
        **costs,
        "hindsight": equipment._comparison.hindsight,
        "whole_fleet": equipment._test.whole_fleet,
        **{name: value for name, value in optional.items() if value is not None},
        "cautions": equipment.cautions,
        "settings": equipment.settings,
    }


def title(equipment: Equipment) -> str:
    """The title, which says how many were chosen and from which traces."""
    chosen = plural(len(equipment.chosen), equipment._options.noun)
    if by := equipment._options.by:
        chosen += f" by {excerpt(by, 40)}"
    if equipment._options.is_priced:
        chosen += f" for {_format_money(equipment.vehicles['cost'].sum())}"
    settings = equipment.settings
    kind = ", synthetic" if settings["synthetic"] and "synthetic" not in settings["traces"] else ""
    return f"{chosen} to equip, from {excerpt(settings['traces'])}{kind}"


def coverage_definition(equipment: Equipment) -> str:
    """The sentences that define coverage for the options of this run."""
    options = equipment._options
    column = excerpt(options.weight or "value", 40)
    places, verb = f"the fleet's {options.cell:g} m cells", "passed"
    if options.tasks is not None:
        places = f"the tasks' {column}"
    elif options.streets is not None:
        places, verb = f"the streets' {column if options.weight else 'length'}", "driven"
    gap = equipment._test.visits.max_gap / (60 * SECOND)
    parts = f", by {options.hours:g}-hour part of the day," if options.day_parts > 1 else ""
    when = f"on {plural(options.visits, 'distinct day')}" if options.visits else "on an average day"
    return (
        f"Coverage is the share of {places}{parts} that is {verb} {when}. "
        f"Fixes up to {gap:.4g} min apart are joined{_line_rule(equipment)}."
    )


def _line_rule(equipment: Equipment) -> str:
    """The end of `coverage_definition`, which says what covers a line if any task is one."""
    if equipment._options.streets is not None:
        return " along the streets, and a street counts only where a vehicle drove along it"
    places = equipment._test.visits.places
    radii = places.radius_m[places.length_m > 0]
    if not len(radii):
        return ""
    radius = " to ".join(f"{metres:g}" for metres in sorted({radii.min(), radii.max()}))
    return (
        f'. For a line, "covered" means that a vehicle came within {radius} metres, even on '
        'another street. To count only what was "driven", give --streets'
    )


def split_description(equipment: Equipment) -> str:
    """The sentences that say which days were used for choosing and which for testing."""
    days, test, final = (days_text(equipment, name) for name in ("days", "test_days", "final_days"))
    text = "The method that chooses is GAS (greedy adding and substitution). "
    if is_refitted(equipment):
        text += (
            f"To test it, a choice was made on {days} and tested on {test}. The final list was "
            f"then chosen on all of {final}."
        )
    else:
        text += f"Chosen on {days} and tested on {test}."
    if equipment._options.target:
        text += " The number that reaches the target was read from the test days."
    return text


def days_text(equipment: Equipment, setting: str) -> str:
    """Format the days in `settings[setting]` for use in a sentence."""
    return str(equipment.settings[setting]).replace("..", " to ").replace(",", ", ")


def is_refitted(equipment: Equipment) -> bool:
    """Whether the choice was made again after the evaluation, with the test days included."""
    return bool(equipment.settings["final_days"] != equipment.settings["days"])


def chosen_ids(equipment: Equipment) -> str:
    """The first few chosen ids, on one line."""
    return join_first([excerpt(name, 40) for name in equipment.chosen], _MAX_IDS_IN_LINE)


def headline(equipment: Equipment) -> list[str]:
    """The lines that sum up the test days: the coverage, its kilometres, and the districts."""
    noun, comparison = equipment._options.noun, equipment._comparison
    cost = _format_money(round(comparison.random_equivalent_cost / MILLION, 2))
    price = f", at about {cost}," if equipment._options.is_priced else ""
    evaluated = plural(equipment._evaluated_count, f"chosen {noun}")
    if is_refitted(equipment):
        evaluated = f"{plural(equipment._evaluated_count, noun)} chosen in the same way"
    return [
        f"{evaluated} covered {comparison.coverage['gas']:.1%} on the test days. It takes "
        f"{plural(comparison.random_equivalent, f'random {noun}')}{price} to do as well.",
        *_kilometre_sentences(equipment),
        *_district_sentences(equipment),
    ]


def _kilometre_sentences(equipment: Equipment) -> Iterator[str]:
    if (km := equipment.km) and km["total"]:
        yield (
            f"Of {km['total']:,.1f} km of streets, the choice covered {km['covered']:,.1f} km on "
            f"average, and drove {km['at_least_once']:,.1f} km at least once."
        )


def _district_sentences(equipment: Equipment) -> Iterator[str]:
    if equipment.districts is None or not len(ranked := ranked_districts(equipment.districts)):
        return
    worst, best = (
        f"{excerpt(ranked['district'][row], 40)} ({ranked['covered'][row]:.1%})" for row in (0, -1)
    )
    if len(ranked) == 1:
        yield f"The only district with anything to cover is {worst}."
    else:
        yield f"The worst district is {worst}, and the best is {best}."
    if equipment.coverage_without_fair is not None:
        plain_worst = ranked["covered_without_fair"].sort()[0]
        yield (
            f"Without --fair, the coverage is {equipment.coverage_without_fair:.1%}, and the worst "
            f"district has {plain_worst:.1%}."
        )


def districts_table(equipment: Equipment) -> Table | None:
    """A table of the coverage of each district, the worst first, if there are districts."""
    if (districts := equipment.districts) is None:
        return None
    more = {"covered_without_fair": "without --fair"} if equipment._options.fair else {}
    return district_cells(districts, more | {"fleet": "whole fleet"})


def chosen_table(equipment: Equipment) -> Table:
    """A table of the chosen candidates and the coverage that each adds."""
    formats: dict[str, tuple[str, Any]] = {
        "rank": ("rank", str),
        "gain": ("expected to add", "{:.2%}".format),
        "test_gain": ("added on test days", "{:.2%}".format),
        "cost": ("cost", _format_money),
        "vehicles": ("vehicles", "{:,}".format),
        "kept": ("kept", lambda kept: "yes" if kept else "no"),
    }
    shown = {name: formats[name] for name in formats if name in equipment.vehicles.columns}
    rows = [
        [excerpt(row["user"], 40), *(to_text(row[name]) for name, (_, to_text) in shown.items())]
        for row in equipment.vehicles.iter_rows(named=True)
    ]
    headings = [heading for heading, _ in shown.values()]
    return [excerpt(equipment._options.by or "vehicle"), *headings], rows


def methods_table(equipment: Equipment) -> Table:
    """A table of each method's coverage on the test days, and GAS's lead over it."""
    comparison = equipment._comparison
    rows = []
    for method, name in METHODS.items():
        lead = ""
        if method in comparison.leads:
            lead = f"{100 * (comparison.coverage['gas'] - comparison.coverage[method]):+z.1f}"
            # With --visits the days aren't independent, so there is no confidence interval.
            _, margin = comparison.leads[method]
            if margin is not None and not equipment._options.visits:
                lead += f" +/- {100 * margin:.1f}"
        if method == "random":
            name += f" (mean of {RANDOM_DRAWS}, sd {100 * comparison.random_sd:.1f})"
        rows.append([name, f"{comparison.coverage[method]:.1%}", lead])
    limits = {
        "Greedy in hindsight": comparison.hindsight,
        "Proven upper bound": comparison.bound,
        "The whole fleet": equipment._test.whole_fleet,
    }
    rows += [[name, f"{share:.1%}", ""] for name, share in limits.items()]
    interval = " (95%)" if any("+/-" in row[2] for row in rows) else ""
    return ["method", "coverage", f"GAS's lead, points{interval}"], rows


def sensors_table(equipment: Equipment) -> Table:
    """A table of the coverage for a few numbers of sensors, with a column for each number."""
    curve = equipment.curve
    sizes = [*_CURVE_TABLE_SIZES, equipment._evaluated_count, len(curve)]
    points = curve.filter(curve["sensors"].is_in(sizes))
    rows = [
        [name, *(f"{share:.1%}" for share in points[column])]
        for name, column in (("GAS", "coverage"), ("Random", "random"))
    ]
    if equipment._options.is_priced:
        rows.insert(0, ["cost", *map(_format_money, points["cost"])])
    return [f"{equipment._options.noun}s", *map(str, points["sensors"])], rows


def _format_money(amount: Any) -> str:
    """Format an amount as 1,250 or 12.50."""
    text = f"{amount:,.6f}"
    return (text[:-4] + text[-4:].rstrip("0")).removesuffix(".00")
