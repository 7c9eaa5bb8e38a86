"""A choice of vehicles in words and tables, for the terminal, JSON and the page."""

from typing import Any

from mcs_hybrid.equipping.candidates import noun_of
from mcs_hybrid.equipping.evaluate import DRAWS
from mcs_hybrid.equipping.result import Equipment
from mcs_hybrid.messages import excerpt, join_first, plural
from mcs_hybrid.report.text import table_text
from mcs_hybrid.tasks.money import MILLION
from mcs_hybrid.times import SECOND

METHODS = {
    "gas": "GAS",
    "greedy": "Greedy on past coverage",
    "busiest": "The busiest",
    "random": "Random",
}
_LISTED, _CALLED = 50, 20
_STEPS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)

Table = tuple[list[str], list[list[str]]]


def equipment_text(equipment: Equipment) -> str:
    """Who is chosen, how the choice did, how many are needed, and the cautions."""
    header, rows = chosen_table(equipment)
    chosen = table_text(header, rows[:_LISTED])
    if len(rows) > _LISTED:
        chosen += f"\nand {len(rows) - _LISTED:,} more, which --json and --out list"
    paragraphs = [
        f"{title(equipment)}\n{measure(equipment)}",
        chosen,
        f"{trial(equipment)}\n\n{table_text(*methods_table(equipment))}",
        headline(equipment),
        table_text(*needs_table(equipment)),
        *(f"Caution: {caution}" for caution in equipment.cautions),
    ]
    return "\n\n".join(paragraphs)


def equipment_facts(equipment: Equipment) -> dict[str, Any]:
    """What `--json` prints."""
    costs = {}
    if equipment._brief.is_priced:
        costs = {
            "cost": round(equipment.vehicles["cost"].sum(), 6),
            "random_equivalent_cost": equipment._standings.as_good[1] / MILLION,
        }
    return {
        "chosen": equipment.chosen,
        "coverage": equipment.coverage,
        "random_sd": equipment._standings.random_sd,
        "random_equivalent": equipment.random_equivalent,
        **costs,
        "hindsight": equipment._standings.hindsight,
        "whole_fleet": equipment._test.whole_fleet,
        "cautions": equipment.cautions,
        "settings": equipment.settings,
    }


def title(equipment: Equipment) -> str:
    """What was chosen, and from which traces."""
    chosen = plural(len(equipment.chosen), noun_of(equipment._brief))
    if by := equipment._brief.by:
        chosen += f" by {excerpt(by, 40)}"
    if equipment._brief.is_priced:
        chosen += f" for {money(equipment.vehicles['cost'].sum())}"
    settings = equipment.settings
    kind = ", synthetic" if settings["synthetic"] and "synthetic" not in settings["traces"] else ""
    return f"{chosen} to equip, from {excerpt(settings['traces'])}{kind}"


def measure(equipment: Equipment) -> str:
    """What coverage means here."""
    brief = equipment._brief
    worth = excerpt(brief.weight or "value", 40)
    ground = f"the fleet's {brief.cell:g} m cells" if brief.tasks is None else f"the tasks' {worth}"
    gap = equipment._test.survey.max_gap / (60 * SECOND)
    parts = f", by {brief.hours:g}-hour part of the day," if brief.parts > 1 else ""
    when = f"on {plural(brief.visits, 'distinct day')}" if brief.visits else "on a mean day"
    return (
        f"Coverage is the share of {ground}{parts} that is passed {when}. "
        f"Fixes up to {gap:.4g} min apart are joined."
    )


def trial(equipment: Equipment) -> str:
    """Which days did what."""
    days, test, final = (days_text(equipment, name) for name in ("days", "test_days", "final_days"))
    text = f"Chosen on {days} and judged on {test}."
    if is_refitted(equipment):
        text += f" That tests the method: the list was then chosen on all of {final}."
    if equipment._brief.target:
        text += " The number that reaches the target was read from the test days."
    return text


def days_text(equipment: Equipment, setting: str) -> str:
    """The days of a setting, as they read in a sentence."""
    return str(equipment.settings[setting]).replace("..", " to ").replace(",", ", ")


def is_refitted(equipment: Equipment) -> bool:
    """Whether the list is another than the one that was judged, having seen the test days too."""
    return bool(equipment.settings["final_days"] != equipment.settings["days"])


def roll_call(equipment: Equipment) -> str:
    """The first of the chosen, on one line."""
    return join_first([excerpt(name, 40) for name in equipment.chosen], _CALLED)


def headline(equipment: Equipment) -> str:
    """The result, and how many random candidates it is worth."""
    noun, standings = noun_of(equipment._brief), equipment._standings
    many, cost = standings.as_good
    price = f", at about {money(round(cost / MILLION, 2))}," if equipment._brief.is_priced else ""
    judged = plural(equipment._judged, f"chosen {noun}")
    if is_refitted(equipment):
        judged = f"{plural(equipment._judged, noun)} chosen in the same way"
    return (
        f"{judged} covered {standings.coverage['gas']:.1%} on the test days. It takes "
        f"{plural(many, f'random {noun}')}{price} to do as well."
    )


def chosen_table(equipment: Equipment) -> Table:
    """Each of the chosen, and what it adds."""
    formats: dict[str, tuple[str, Any]] = {
        "rank": ("rank", str),
        "gain": ("expected to add", "{:.2%}".format),
        "test_gain": ("added on test days", "{:.2%}".format),
        "cost": ("cost", money),
        "vehicles": ("vehicles", "{:,}".format),
        "kept": ("kept", lambda kept: "yes" if kept else "no"),
    }
    shown = {name: how for name, how in formats.items() if name in equipment.vehicles.columns}
    rows = [
        [excerpt(row["user"], 40), *(write(row[name]) for name, (_, write) in shown.items())]
        for row in equipment.vehicles.iter_rows(named=True)
    ]
    return [excerpt(equipment._brief.by or "vehicle"), *(name for name, _ in shown.values())], rows


def methods_table(equipment: Equipment) -> Table:
    """Each method's coverage on the test days, and GAS's lead over it."""
    standings = equipment._standings
    rows = []
    for method, name in METHODS.items():
        lead = ""
        if method in standings.leads:
            lead = f"{100 * (standings.coverage['gas'] - standings.coverage[method]):+z.1f}"
            # With --visits the days aren't separate trials, so their spread gives no interval.
            if (half := standings.leads[method][1]) is not None and not equipment._brief.visits:
                lead += f" +/- {100 * half:.1f}"
        if method == "random":
            name += f" (mean of {DRAWS}, sd {100 * standings.random_sd:.1f})"
        rows.append([name, f"{standings.coverage[method]:.1%}", lead])
    limits = {
        "Greedy in hindsight": standings.hindsight,
        "Proven upper bound": standings.bound,
        "The whole fleet": equipment._test.whole_fleet,
    }
    rows += [[name, f"{share:.1%}", ""] for name, share in limits.items()]
    interval = " (95%)" if any("+/-" in row[2] for row in rows) else ""
    return ["method", "coverage", f"GAS's lead, points{interval}"], rows


def needs_table(equipment: Equipment) -> Table:
    """A few points of the curve, across the page."""
    curve = equipment.curve
    points = curve.filter(curve["sensors"].is_in([*_STEPS, equipment._judged, len(curve)]))
    rows = [
        [name, *(f"{share:.1%}" for share in points[column])]
        for name, column in (("GAS", "coverage"), ("Random", "random"))
    ]
    if equipment._brief.is_priced:
        rows.insert(0, ["cost", *map(money, points["cost"])])
    return [f"{noun_of(equipment._brief)}s", *map(str, points["sensors"])], rows


def money(amount: Any) -> str:
    """1,250 or 12.50."""
    text = f"{amount:,.6f}"
    return (text[:-4] + text[-4:].rstrip("0")).removesuffix(".00")
