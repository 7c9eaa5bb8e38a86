"""A replay in words and tables, for the terminal and for its page."""

import textwrap
from collections import Counter

import polars as pl

from mcs_hybrid.campaign.hindsight.miss_reasons import REASONS
from mcs_hybrid.messages import plural, printable
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.replaying.checks import REACTION_TIME
from mcs_hybrid.replaying.replay import Replay
from mcs_hybrid.report.text import Cells, table_text
from mcs_hybrid.tasks.money import to_decimal
from mcs_hybrid.times import SECOND


def replay_text(replay: Replay) -> str:
    """The results at each budget, and why the policy missed what it did."""
    summary = textwrap.fill(printable(about(replay)), 80, break_on_hyphens=False)
    parts = [summary, table_text(*results(replay)), table_text(*misses(replay))]
    return "\n\n".join(parts + cautions(replay))


def source(replay: Replay) -> str:
    """What the traces are called, and that they are synthetic if so."""
    label = str(replay.settings["traces"])
    unsaid = replay.settings["synthetic"] and "synthetic" not in label
    return f"{label} (synthetic)" if unsaid else label


def about(replay: Replay) -> str:
    """What was replayed."""
    plan, settings = replay._recording.spec, replay.settings
    cut = f" in {len(plan.pieces):,} pieces," if len(plan.pieces) > len(plan.tasks) else ""
    text = (
        f"{source(replay)}: {plural(len(plan.tasks), 'task')}{cut} worth "
        f"{plan.pieces.value.sum():.10g}, {plural(len(replay._recording.ids), 'vehicle')}, "
        f"{plural(plan.timeline.period, 'slot')} from {settings['start'].replace('T', ' ')}. Tasks "
        f"worth {worth(replay, reachable(replay))} had a vehicle in range. "
        f"Policy: {settings['policy']}."
    )
    if "stint" not in settings:
        return text
    kind = (
        ", already recorded" if settings["recorded"] else f" after {settings['notice']} of notice"
    )
    return f"{text} Stints: {settings['stint']}{kind}; gaps up to {settings['max_gap']} are joined."


def worth(replay: Replay, value: float) -> str:
    """A value in full, unless it is made of shares, whose digits go on for ever."""
    plan = replay._recording.spec
    if plan.pieces.passes.sum() > len(plan.tasks):
        value = round(value, 2) if value >= 1 else float(f"{value:.3g}")
    return f"{value:.10g}"


def reachable(replay: Replay) -> float:
    """The value of all the passes that vehicles made, whoever paid for them."""
    pieces, served = replay._recording.spec.pieces, replay._recording.candidates.serves.sum(axis=0)
    return float(pieces.value @ (served / pieces.passes).clip(max=1))


def cautions(replay: Replay) -> list[str]:
    """What to know before trusting the results."""
    found = [] if replay._recording.spec.sensing.uses_paths else _really_in_range(replay)
    if replay.results["bound"].count():
        found.append("The optimum reached --time-limit. Its proven upper bound is shown instead.")
    return found


def _really_in_range(replay: Replay) -> list[str]:
    """An instant books a task on a vehicle's last fix. Its path shows where it really was."""
    plan, policy = replay._recording.spec, replay.settings["policy"]
    budget = max(money for money, _ in replay._runs)
    outcome = replay._runs[budget, policy]
    if not outcome.fulfilled:
        return []
    now, later = replay._really_in_range(outcome)
    noun = "task" if plan.pieces.passes.sum() == len(plan.tasks) else "visit"
    which = f" at budget {to_decimal(budget)}" if len(replay.settings["budgets"]) > 1 else ""
    return [
        f"Of {plural(outcome.fulfilled, noun)} booked{which}, a recruit was really in range of "
        f"{now:,} at the step, and of {later:,} after {REACTION_TIME // SECOND} s. "
        "--stint 5m counts only what is delivered."
    ]


def scored(replay: Replay) -> pl.DataFrame:
    """The results, with the optimum's bound standing for it where it wasn't proven."""
    table = replay.results.with_columns(score=pl.coalesce("bound", "value"))
    best = pl.col("score").filter(pl.col("policy") == OPTIMUM).first().over("budget")
    return table.with_columns(best=best)


def results(replay: Replay) -> Cells:
    """For each budget, what the policy bought, beside the optimum."""
    rows = [
        [
            *(str(row[name]) for name in ("budget", "spent", "recruits", "fulfilled")),
            worth(replay, row["value"]),
            worth(replay, row["best"]),
            f"{100 * row['value'] / row['best']:.1f}" if row["best"] else "-",
        ]
        for row in scored(replay).filter(policy=replay.settings["policy"]).iter_rows(named=True)
    ]
    return ["budget", "spent", "recruits", "fulfilled", "value", OPTIMUM, "% of optimum"], rows


def misses(replay: Replay) -> Cells:
    """For each budget, how many tasks the policy missed, wholly or in part, for each reason."""
    own = replay.outcomes.filter(policy=replay.settings["policy"])
    counts = Counter(own.select("budget", "status").rows() + own.select("budget", "reason").rows())
    budgets = own["budget"].unique(maintain_order=True)
    met = [why for why in ("partial", *REASONS) if any(counts[each, why] for each in budgets)]
    rows = [
        [str(budget), *(str(counts[budget, why]) for why in ("missed", *met))] for budget in budgets
    ]
    return ["budget", "missed", *met], rows
