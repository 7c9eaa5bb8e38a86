"""The sentences and tables that describe a replay, for the terminal and for its page."""

import textwrap
from collections import Counter

import polars as pl

from mcs_hybrid.campaign.hindsight.miss_reasons import REASONS
from mcs_hybrid.messages import plural, printable
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.replaying.checks import REACTION_TIME
from mcs_hybrid.replaying.replay import Replay
from mcs_hybrid.report.parts.district_table import district_cells
from mcs_hybrid.report.text import Table, table_text
from mcs_hybrid.tasks.money import to_decimal
from mcs_hybrid.tasks.street_tasks import radius_note
from mcs_hybrid.times import SECOND


def replay_text(replay: Replay) -> str:
    """The text that the command prints: the results at each budget, and why tasks were missed."""
    parts = [_wrap(about(replay)), table_text(*results_table(replay))]
    parts.append(table_text(*misses_table(replay)))
    if not replay.districts.is_empty():
        header, rows = districts_table(replay)
        parts.append(table_text(header, [list(map(printable, row)) for row in rows]))
        parts.append(_wrap(district_note(replay)))
    if note := radius_note(replay._recording.spec.tasks):
        parts.append(_wrap(note))
    return "\n\n".join(parts + cautions(replay))


def _wrap(paragraph: str) -> str:
    return textwrap.fill(printable(paragraph), 80, break_on_hyphens=False)


def traces_name(replay: Replay) -> str:
    """The name of the traces, marked as synthetic if they are."""
    label = str(replay.settings["traces"])
    unmarked = replay.settings["synthetic"] and "synthetic" not in label
    return f"{label} (synthetic)" if unmarked else label


def about(replay: Replay) -> str:
    """A paragraph on the tasks, the fleet and the settings of the replay."""
    spec, settings = replay._recording.spec, replay.settings
    cut = f" in {len(spec.pieces):,} pieces," if len(spec.pieces) > len(spec.tasks) else ""
    worth, reached = f"{spec.pieces.value.sum():.10g}", "had a vehicle in range"
    if street_km := replay._summary.street_km:
        worth = f"{format_value(replay, spec.pieces.value.sum())} ({street_km:,.1f} km of streets)"
        reached = "could have been served by some vehicle"
    text = (
        f"{traces_name(replay)}: {plural(len(spec.tasks), 'task')}{cut} worth "
        f"{worth}, {plural(len(replay._recording.ids), 'vehicle')}, "
        f"{plural(spec.timeline.period, 'slot')} from {settings['start'].replace('T', ' ')}. Tasks "
        f"worth {format_value(replay, reachable_value(replay))} {reached}. "
        f"Policy: {settings['policy']}{', with --fair' * spec.fair}."
    )
    if "stint" not in settings:
        return text
    kind = (
        ", already recorded" if settings["recorded"] else f" after {settings['notice']} of notice"
    )
    return f"{text} Stints: {settings['stint']}{kind}; gaps up to {settings['max_gap']} are joined."


def format_value(replay: Replay, value: float) -> str:
    """Format a value. It is rounded only if tasks can be fulfilled in part."""
    spec = replay._recording.spec
    if spec.pieces.passes.sum() > len(spec.tasks) or replay._summary.street_km:
        value = round(value, 2) if value >= 1 else float(f"{value:.3g}")
    return f"{value:.10g}"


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
    """Compare what instants were credited with, by their last fix, with the vehicles' paths."""
    spec, policy = replay._recording.spec, replay.settings["policy"]
    budget = max(money for money, _ in replay._runs)
    outcome = replay._runs[budget, policy]
    if not outcome.fulfilled:
        return []
    now, later = replay._really_in_range(outcome)
    noun = "task" if spec.pieces.passes.sum() == len(spec.tasks) else "visit"
    which = f" at budget {to_decimal(budget)}" if len(replay.settings["budgets"]) > 1 else ""
    return [
        f"Of {plural(outcome.fulfilled, noun)} booked{which}, a recruit was really in range of "
        f"{now:,} at the step, and of {later:,} after {REACTION_TIME // SECOND} s. "
        "--stint 5m counts only what is delivered."
    ]


def scored(replay: Replay) -> pl.DataFrame:
    """The results with `score` (an unproven optimum's bound, or the value) and the `best` score."""
    table = replay.results.with_columns(score=pl.coalesce("bound", "value"))
    best = pl.col("score").filter(pl.col("policy") == OPTIMUM).first().over("budget")
    return table.with_columns(best=best)


def results_table(replay: Replay) -> Table:
    """For each budget, what the policy bought, beside the optimum."""
    has_streets = "driven_km" in replay.results.columns
    rows = [
        [
            *(str(row[name]) for name in ("budget", "spent", "recruits", "fulfilled")),
            format_value(replay, row["value"]),
            format_value(replay, row["best"]),
            f"{100 * row['value'] / row['best']:.1f}" if row["best"] else "-",
            *([f"{row['driven_km']:,.1f}"] if has_streets else []),
        ]
        for row in scored(replay).filter(policy=replay.settings["policy"]).iter_rows(named=True)
    ]
    header = ["budget", "spent", "recruits", "fulfilled", "value", OPTIMUM, "% of optimum"]
    return header + ["km driven"] * has_streets, rows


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
    seen = {cause for _, cause in counts}
    columns = ["missed", *(cause for cause in ("partial", *REASONS) if cause in seen)]
    return ["budget", *columns], [
        [str(budget), *(str(counts[budget, column]) for column in columns)]
        for budget in rows["budget"].unique(maintain_order=True)
    ]
