"""A user's own policy: its arguments, the forms that it may be given in, and what it sees."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl
import pytest

from mcs_hybrid import Campaign, InputError, Lookahead, Paced, replay, run_experiment
from mcs_hybrid.options import parse_list
from mcs_hybrid.plugins import display_name
from mcs_hybrid.policies import make_policy
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces.paths import FOREVER
from tests import sample_campaigns as samples
from tests import studies
from tests.sample_campaigns import at, city, city_costs, city_tasks


@dataclass
class Top:
    k: int = 1
    rule: str = "value"

    def recruit(self, now):
        gain = now.chances @ now.tasks.value[now.due] * (now.asks_left > 0)
        best = [vehicle for vehicle in np.argsort(-gain, kind="stable")[: self.k] if gain[vehicle]]
        return [
            v
            for v, sum in zip(best, now.costs[best].cumsum(), strict=True)
            if sum <= now.budget_left
        ]


class Wraps:
    def recruit(self, now):
        return Paced().recruit(now)


class Subclass(Paced):
    pass


class Watches(Top):
    seen = []  # noqa: RUF012

    def recruit(self, now):
        self.seen.append(now)
        now.paths, now.asks  # noqa: B018
        return super().recruit(now)


def recruits(policy, **settings):
    result = replay(city(), tasks=city_tasks(), budget=8, policy=policy, **settings)
    return result.recruits.filter(policy=display_name(policy))["slot", "user"].rows()


def test_commas_inside_brackets_do_not_split_a_list():
    listed = "paced, mine:Top(k=3, sizes=(1, 2)),mine:Top(k=5)"
    assert parse_list(listed) == ["paced", "mine:Top(k=3, sizes=(1, 2))", "mine:Top(k=5)"]


@pytest.mark.parametrize(
    "spec",
    [
        f"{__name__}:Top(k=3, rule='near')",
        f"{__name__}:Top(3, rule=near)",
        partial(Top, k=3, rule="near"),
        Top(3, "near"),
    ],
    ids=display_name,
)
def test_every_form_makes_a_new_policy_with_its_arguments(spec):
    first, second = make_policy(spec), make_policy(spec, parameters={"k": 9, "other": 1})
    assert first == second == Top(3, "near")
    assert first is not second and first is not spec


def test_variants_have_names_of_their_own():
    names = map(display_name, (Top, Top(), Top(3), partial(Top, k=5), Top(rule="near")))
    assert list(names) == ["Top", "Top", "Top(k=3)", "Top(k=5)", "Top(rule='near')"]


def test_a_built_in_policy_takes_arguments_too():
    policy = make_policy("lookahead(predictor=markov)", predictor="heading", effort=2)
    assert isinstance(policy, Lookahead)
    assert (policy.predictor, policy._effort) == ("markov", 2)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (f"{__name__}:Top(j=3)", "unexpected keyword argument 'j'. It takes k, rule"),
        (f"{__name__}:Top(k=3", "Can't read the arguments"),
        (f"{__name__}:Top(k=print(1))", "Can't read the arguments"),
        (f"{__name__}:Top(k=1)(2)", "Can't read the arguments"),
        ("paced(k=3)", "It takes no arguments"),
        ("lookahead(effort=0)", "--effort must be above 0"),
        ("gas(predictor=markow)", "Did you mean 'markov'"),
        ("optimum(k=1)", "is a bound"),
        (dict, "with a method `recruit`"),
        (3, "with a method `recruit`"),
    ],
)
def test_a_bad_spec_gets_one_clear_error(spec, message):
    with pytest.raises(InputError, match=message):
        make_policy(spec)


@pytest.mark.parametrize("stint", [None, "5m"])
def test_a_subclass_and_a_wrapper_recruit_as_the_built_in_policy(stint):
    built_in = recruits("paced", stint=stint)
    assert len(built_in) > 3
    assert recruits(Subclass, stint=stint) == recruits(Wraps, stint=stint) == built_in


def test_a_replay_and_a_campaign_take_a_class_wherever_they_take_a_name(tmp_path):
    assert recruits(Top(2)) == recruits(f"{__name__}:Top(k=2)") != recruits(Top)
    samples.city_campaign(tmp_path / "c.db", policy=partial(Top, k=2))
    assert Campaign(tmp_path / "c.db").status().policy == f"{__name__}:Top(k=2)"
    with pytest.raises(InputError, match="Put the class in a file"):
        samples.city_campaign(tmp_path / "d.db", policy=type("a b", (Top,), {}))
    assert not (tmp_path / "d.db").exists()


@pytest.mark.parametrize("stint", [None, "5m"])
def test_a_policy_sees_ids_positions_paths_and_asks_alike_in_a_replay_and_live(tmp_path, stint):
    def latest_times(now):  # The live campaign's first feed holds 12 minutes.
        return now.paths.between(to_micros(at(-12)), FOREVER).micros.tolist()

    def seen():
        views = [
            (now.slot, now.ids, now.asks, now.positions.tobytes(), latest_times(now))
            for now in Watches.seen
        ]
        return views, Watches.seen.pop(), Watches.seen.clear()

    settings = {"policy": Watches, "stint": stint, "budget": 50, "costs": city_costs()}
    result = replay(city(), tasks=city_tasks(), **settings)
    replayed, now, _ = seen()
    samples.step_city(samples.city_campaign(tmp_path / "c.db", **settings))
    assert seen()[0] == replayed

    past = city().fixes.filter(pl.col("time") <= at(5 * now.slot))
    fresh = np.flatnonzero(np.isfinite(now.positions[:, 0])).tolist()
    assert len(fresh) > 10
    for vehicle in fresh:
        assert tuple(now.positions[vehicle]) == past.filter(user=now.ids[vehicle]).row(-1)[2:]
    assert np.diff(now.paths.starts).max() > 3
    assert now.centres.tolist() == city_tasks()["lat", "lon"].to_numpy().tolist()
    earlier = result.recruits.filter(pl.col("slot") < now.slot, policy="Watches")
    assert [(ask.slot, now.ids[ask.vehicle]) for ask in now.asks] == earlier["slot", "user"].rows()
    for ask, tasks in zip(now.asks, earlier["tasks"], strict=True):
        assert ask.state == "held" or ask.passes == len(tasks)
    assert {ask.state for ask in now.asks} == ({"paid", "held"} if stint else {"paid"})


def test_a_wrapper_can_replace_what_vehicles_serve():
    class Blind(Paced):
        def recruit(self, now):
            assert replace(now, slot=0).serves is now.serves
            return super().recruit(replace(now, serves=np.zeros_like(now.serves)))

    results = run_experiment(studies.city(), history=2, repeats=1, policies=[Paced, Blind]).results
    assert results.filter(policy="Blind")["spent"].max() == 0 < results["spent"].max()
