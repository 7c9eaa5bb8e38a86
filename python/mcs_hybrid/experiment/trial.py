"""`Trial`: one simulated campaign of an experiment, with a day's vehicles and a draw of tasks."""

from abc import ABC, abstractmethod
from collections import Counter
from typing import Any

from mcs_hybrid.campaign.hindsight.optimum import optimum
from mcs_hybrid.campaign.pay_rules import DECLINED
from mcs_hybrid.campaign.simulator import Agenda, Environment, Outcome, Simulation, simulate
from mcs_hybrid.campaign.state import Problem, Recruitment
from mcs_hybrid.experiment.days_and_vehicles import DayData
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.plugins import display_name
from mcs_hybrid.policies import OPTIMUM, PolicySpec
from mcs_hybrid.tasks.money import MILLION


def accepted(outcome: Outcome) -> list[Recruitment]:
    """A run's recruitments without the declined asks, which a map doesn't draw."""
    return [each for each in outcome.recruitments if each.reason != DECLINED]


class Trial(ABC):
    """One campaign, which every policy runs on. `unit` is its unit of money, in millionths."""

    def __init__(
        self,
        options: ExperimentOptions,
        day: DayData,
        repeat: int,
        problem: Problem,
        environment: Environment,
        unit: int,
    ) -> None:
        self.options, self.day, self.repeat = options, day, repeat
        self.problem, self.environment, self._unit = problem, environment, unit

    def run(self, policy: PolicySpec) -> Outcome:
        """The outcome of a policy, or of the optimum. No run affects another."""
        if display_name(policy) == OPTIMUM:
            return optimum(self.problem, self.environment.candidates, self.options.time_limit)
        made = self.options.make_policy(policy)
        return simulate(made, self.problem, self.environment, agenda=self._agenda())

    def simulation(self) -> Simulation:
        """A new run at its first slot, for a caller that takes each decision itself."""
        return Simulation(self.problem, self.environment, self._agenda())

    def scores(self, outcome: Outcome) -> dict[str, Any]:
        """The columns of a run's row in the results."""
        scores = {
            "fulfilled": self._fulfilled(outcome),
            "spent": self.money(outcome.spent),
            "seconds": round(outcome.seconds, 6),
            "bound": outcome.bound,
        }
        if not self.options.is_beyond_paper:
            return scores
        asks = outcome.recruitments
        return scores | {
            "value": float(f"{outcome.value:.15g}"),
            "wasted": self.money(sum(each.spent for each in asks if not each.served)),
            "declined": sum(each.reason == DECLINED for each in asks),
        }

    def spending(self, outcome: Outcome) -> list[float]:
        """The money that was paid for each slot, up to the last one with a recruitment."""
        units: Counter[int] = Counter()
        for each in outcome.recruitments:
            units[each.slot] += each.spent
        return [self.money(units[slot]) for slot in range(max(units, default=-1) + 1)]

    def money(self, units: int) -> float:
        """Convert units to money as --budget counts it. It is an int unless --costs is a file."""
        if isinstance(self.options.costs, str):
            return units * self._unit / MILLION
        return units * self._unit // MILLION

    @abstractmethod
    def task_columns(self) -> dict[str, Any]:
        """The columns of the table of tasks."""

    def map_sample(self) -> dict[str, Any]:
        """The trial as JSON values, for the map in a report. Empty if it is too large to draw."""
        unit = {} if self._unit == MILLION else {"money_unit": self._unit / MILLION}
        return {"day": self.day.date.isoformat(), "users": list(self.problem.ids), **unit}

    def _agenda(self) -> Agenda | None:
        return None

    def _fulfilled(self, outcome: Outcome) -> int:
        return outcome.fulfilled
