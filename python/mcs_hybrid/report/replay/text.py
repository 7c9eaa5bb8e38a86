"""The sentences and tables that describe a replay, for the terminal and for its page."""

from collections import Counter

import polars as pl

from mcs_hybrid.campaign.hindsight.miss_reasons import AT_ANY_BUDGET, AT_THIS_BUDGET
from mcs_hybrid.messages import plural
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.replaying.checks import REACTION_TIME
from mcs_hybrid.replaying.replay import Replay
from mcs_hybrid.report.parts.district_table import district_cells
from mcs_hybrid.report.parts.numbers import cost_per_km, format_value
from mcs_hybrid.report.text import Table, table_of, table_text, wrap
from mcs_hybrid.tasks.money import to_decimal
from mcs_hybrid.tasks.street_tasks import radius_note
from mcs_hybrid.times import SECOND


def replay_text(replay: Replay) -> str:
    """The text that the command prints: the results at each budget, and why tasks were missed."""
    parts = [wrap(about(replay)), table_text(*results_table(replay))]
    if pay := pay_table(replay):
        parts.append(table_text(*pay))
    parts.append(table_text(*misses_table(replay)))
    if unreachable := unreachable_note(replay):
        parts.append(wrap(unreachable))
    if not replay.districts.is_empty():
        parts.append(table_text(*districts_table(replay)))
        parts.append(wrap(district_note(replay)))
    if note := radius_note(replay._recording.spec.tasks):
        parts.append(wrap(note))
    return "\n\n".join(parts + [wrap(f"Caution: {text}") for text in cautions(replay)])


def traces_name(replay: Replay) -> str:
    """The name of the traces, marked as synthetic if they are."""
    label = str(replay.settings["traces"])
    unmarked = replay.settings["synthetic"] and "synthetic" not in label
    return f"{label} (synthetic)" if unmarked else label


def about(replay: Replay) -> str:
    """A paragraph on the tasks, the fleet and the settings of the replay."""
    spec, settings = replay._recording.spec, replay.settings
    cut = f" in {len(spec.pieces):,} pieces," if len(spec.pieces) > len(spec.tasks) else ""
    worth, reached = format_value(spec.pieces.value.sum()), "had a vehicle in range"
    if street_km := replay._summary.street_km:
        worth += f" ({street_km:,.1f} km of streets)"
        reached = "could have been served by some vehicle"
    text = (
        f"{traces_name(replay)}: {plural(len(spec.tasks), 'task')}{cut} worth "
        f"{worth}, {plural(len(replay._recording.ids), 'vehicle')}, "
        f"{plural(spec.timeline.period, 'slot')} from {settings['start'].replace('T', ' ')}. Tasks "
        f"worth {format_value(reachable_value(replay))} {reached}. "
        f"Policy: {settings['policy']}{', with --fair' * spec.fair}."
    )
    if spec.renewal.per:
        text += f" Each budget is for one {spec.renewal.per}."
    if currency := spec.pay_rules.currency:
        text += f" Money is in {currency}."
    if "stint" not in settings:
        return text
    kind = (
        ", already recorded" if settings["recorded"] else f" after {settings['notice']} of notice"
    )
    return f"{text} Stints: {settings['stint']}{kind}; gaps up to {settings['max_gap']} are joined."


def reachable_value(replay: Replay) -> float:
    """The value that would be earned if every vehicle were recruited in every slot."""
    pieces, served = replay._recording.spec.pieces, replay._recording.candidates.serves.sum(axis=0)
    return float(pieces.value @ (served / pieces.passes).clip(max=1))


def cautions(replay: Replay) -> list[str]:
    """Warnings about how far the results can be trusted."""
    notes = [] if replay._recording.spec.sensing.uses_paths else _really_in_range(replay)
    if replay.results["bound"].count():
        notes.append("The optimum reached --time-limit. Its proven upper bound is shown instead.")
    return notes


def _really_in_range(replay: Replay) -> list[str]:
    """An instant is judged by the vehicle's last fix. Say how often the vehicle's path agrees."""
    spec, policy = replay._recording.spec, replay.settings["policy"]
    budget = max(money for money, _ in replay._runs)
    outcome = replay._runs[budget, policy]
    if not outcome.fulfilled:
        return []
    now, later = replay._really_in_range(outcome)
    noun = "task" if spec.pieces.passes.sum() == len(spec.tasks) else "visit"
    which = f" at budget {to_decimal(budget)}" if len(replay.settings["budgets"]) > 1 else ""
    return [
        f"Of {plural(outcome.fulfilled, noun)} counted as served{which}, a recruit was really in "
        f"range of {now:,} at the step, and of {later:,} after {REACTION_TIME // SECOND} s. "
        "--stint 5m counts only what is delivered."
    ]


def scored(replay: Replay) -> pl.DataFrame:
    """The results with `score` (an unproven optimum's bound, or the value) and the `best` score."""
    table = replay.results.with_columns(score=pl.coalesce("bound", "value"))
    best = pl.col("score").filter(pl.col("policy") == OPTIMUM).first().over("budget")
    return table.with_columns(best=best)


def results_table(replay: Replay) -> Table:
    """For each budget, what the policy bought, beside the optimum."""
    rows = [
        [
            *(f"{row[name]:,}" for name in ("budget", "spent", "recruits", "fulfilled")),
            format_value(row["value"]),
            format_value(row["best"]),
            f"{100 * row['value'] / row['best']:.1f}" if row["best"] else "-",
        ]
        for row in scored(replay).filter(policy=replay.settings["policy"]).iter_rows(named=True)
    ]
    return ["budget", "spent", "recruits", "fulfilled", "task value", OPTIMUM, "% of optimum"], rows


def pay_table(replay: Replay) -> Table | None:
    """For each budget, the kilometres, their cost, and the pay for stints that served nothing."""
    spec, policy = replay._recording.spec, replay.settings["policy"]
    if not spec.sensing.uses_paths:
        return None
    results, recruits = (table.filter(policy=policy) for table in (replay.results, replay.recruits))
    empty = recruits.filter(pl.col("tasks").list.len() == 0)
    for_nothing = dict(empty.group_by("budget").agg(pl.sum("cost")).iter_rows())
    columns = {"budget": [f"{budget:,}" for budget in results["budget"]]}
    if "driven_km" in results.columns:
        columns["km driven"] = [f"{km:,.1f}" for km in results["driven_km"]]
        columns["cost per km"] = [
            cost_per_km(spent, km, spec.pay_rules.currency)
            for spent, km in results["spent", "driven_km"].rows()
        ]
    columns["pay that served nothing"] = [
        f"{for_nothing.get(budget, 0) / spent:.0%}" if spent else "-"
        for budget, spent in results["budget", "spent"].rows()
    ]
    return table_of(columns)


def districts_table(replay: Replay) -> Table:
    """What the policy covered in each district at the largest budget, and at each smaller one."""
    runs = replay.districts.filter(policy=replay.settings["policy"])
    *smaller, largest = runs.partition_by("budget", maintain_order=True)
    shares = {f"at {run['budget'][0]}": run["covered"] for run in reversed(smaller)}
    return district_cells(largest.with_columns(**shares), {name: name for name in shares})


def district_note(replay: Replay) -> str:
    """What `districts_table` shows."""
    note = replay._summary.district_note(fair=replay._recording.spec.fair)
    if len(replay.settings["budgets"]) == 1:
        return note
    largest = replay.results["budget"][-1]
    return f"The table is for budget {largest}, apart from the columns that name another. {note}"


def misses_table(replay: Replay) -> Table:
    """For each budget, how many tasks the policy missed, wholly or in part, for each reason."""
    rows = replay.outcomes.filter(policy=replay.settings["policy"])
    counts = Counter(rows["budget", "status"].rows() + rows["budget", "reason"].rows())
    budgets, seen = rows["budget"].unique(maintain_order=True), {cause for _, cause in counts}
    causes = {status: [status] for status in ("missed", "partial")}
    causes["no budget would help"] = list(AT_ANY_BUDGET)
    causes |= {reason: [reason] for reason in AT_THIS_BUDGET}
    columns = {
        heading: [f"{sum(counts[budget, each] for each in summed):,}" for budget in budgets]
        for heading, summed in causes.items()
        if heading == "missed" or not seen.isdisjoint(summed)
    }
    return table_of({"budget": [f"{budget:,}" for budget in budgets]} | columns)


def unreachable_note(replay: Replay) -> str | None:
    """How many tasks no budget would fulfil, and why."""
    counts = Counter(replay.outcomes["reason"].head(len(replay.tasks)))
    found = {reason: counts[reason] for reason in AT_ANY_BUDGET if counts[reason]}
    if not found:
        return None
    reasons = ", ".join(f"{reason} ({count:,})" for reason, count in found.items())
    return f"No budget would fulfil {plural(sum(found.values()), 'task')}: {reasons}."
