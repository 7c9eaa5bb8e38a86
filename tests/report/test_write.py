"""The reports of an experiment and of a study."""

import dataclasses
import json
import re

import numpy as np
import polars as pl
import pytest

from mcs_hybrid import InputError, read_traces, run_experiment, write_report
from mcs_hybrid.policies import OPTIMUM, POLICIES
from mcs_hybrid.report.parts.figures import policy_styles
from tests.report.browser import drawn, on_viewer, open_report, status, style_counts
from tests.studies import SMALL, city, enter_study_folder, run_small_study

MARKUP = "</script><img src=x onerror=\"document.title='run'\">&amp;$\\x$"
SETTINGS = {"history": 2, "days": "2024-01-03..2024-01-04", "period": 8, "budget": 6, "repeats": 2}


@pytest.fixture(scope="module")
def experiment():
    fixes = city().fixes.with_columns(user=MARKUP + pl.col("user").cast(pl.String))
    traces = dataclasses.replace(read_traces(fixes, tz="UTC"), label=MARKUP)
    return run_experiment(traces, policies="optimum,gas,greedy,random", users=10, **SETTINGS)


@pytest.fixture(scope="module")
def page(experiment, tmp_path_factory):
    return write_report(experiment, out=tmp_path_factory.mktemp("report"))


def table_after(heading, text):
    """The cells of the first table after a heading, by their rows' names."""
    table = text[text.index(heading) :].partition("</table>")[0]
    rows = (re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row) for row in table.split("<tr>")[1:])
    return {name: [re.sub("</?b>", "", cell) for cell in cells] for name, *cells in rows}


def test_the_page_loads_nothing_and_ids_stay_text(page):
    text = page.read_text(encoding="utf-8")
    assert "<img src=x" not in text
    assert "Leaflet 1." in text and "Vladimir Agafonkin" in text  # Its copyright notice.
    markup = re.sub("<script>.*?</script>", "", text, flags=re.DOTALL)
    assert all(re.match("#|data:", link) for link in re.findall(r'(?:src|href)="([^"]*)', markup))
    assert (page.parent / "recruits.csv").exists()


def test_the_tables_match_the_results(experiment, page):
    text = page.read_text(encoding="utf-8")
    means = dict(experiment.summary().select("policy", "fulfilled").rows())
    gas = table_after("Share of the optimum</h3>", text)["GAS"]
    assert gas[0].startswith(f"{means['gas']:.1f} ±")
    assert gas[1].startswith(f"{100 * means['gas'] / means['optimum']:.1f} ±")
    lead = table_after("Paired differences", text)["GAS"][-1]
    assert lead.startswith(f"{means['gas'] - means['random']:+.1f} ±")
    spending = table_after("Budget spent over time</h3>", text)
    recruits = experiment.recruits.filter(policy="gas")["slot"]
    for slot, cell in zip(spending["slot"], spending["GAS"], strict=True):
        assert cell.startswith(f"{(recruits <= int(slot)).sum() / 4:.1f} ±")


def test_the_map_steps_in_a_narrow_browser(experiment, page, browser_page):
    def shown():
        names = [item["label"].split(", recruited")[0] for item in drawn(browser_page, "recruit")]
        return status(browser_page), names, style_counts(browser_page)

    browser_page.set_viewport_size({"width": 380, "height": 900})
    open_report(browser_page, page)
    assert browser_page.evaluate("document.documentElement.scrollWidth") == 380
    first = {"day": experiment.results["day"][0], "repeat": 0, "policy": "gas"}
    slots = []
    for slot in range(8):
        slots.append(shown())
        text, names, counts = slots[-1]
        assert text.startswith(f"Slot {slot}: 2024-01-03 08:{5 * slot:02}")
        assert names == experiment.recruits.filter(**first, slot=slot)["user"].to_list()
        browser_page.click(".next")
    fulfilled = experiment.results.filter(**first)["fulfilled"].item()
    assert fulfilled > 0
    assert (counts["fulfilled-point"], counts["missed-point"]) == (fulfilled, 200 - fulfilled)
    browser_page.click(".back")
    assert shown() == slots[-2]
    assert browser_page.title() == f"Experiment on {MARKUP}"


def test_a_recruit_is_drawn_inside_the_tasks_that_it_fulfils(page, browser_page):
    open_report(browser_page, page)
    text = browser_page.text_content("script[type='application/json']")
    data = json.loads(text)
    pairs = [
        [[[0, *recruit["at"]]], data["places"]["shape"][data["pieces"]["place"][piece]]]
        for policy in data["policies"]
        for recruit in policy
        for piece in recruit["pieces"]
    ]
    assert len(pairs) > 20
    decode = "(viewer, [pairs, aspect]) => pairs.map((p) => p.map((s) => viewer.decode(s, aspect)))"
    for [recruit], [task] in on_viewer(browser_page, decode, [pairs, data["aspect"]]):
        assert np.hypot(*np.subtract(recruit["xy"], task["xy"]) / [task["rx"], task["ry"]]) <= 1.01


def test_an_experiment_of_one_run_that_spends_nothing_has_a_report(tmp_path):
    settings = SETTINGS | {"days": "2024-01-03", "repeats": 1, "budget": 0, "period": 1}
    nothing = run_experiment(city(), policies="optimum", **settings)
    assert "There is one day" in write_report(nothing, out=tmp_path).read_text(encoding="utf-8")
    with pytest.raises(InputError, match="`out`"):
        write_report(nothing)


def test_a_studys_figure_holds_the_means_of_its_results(tmp_path, monkeypatch):
    enter_study_folder(tmp_path, monkeypatch)
    figure = f"title = '''{MARKUP}'''\nsweep.grid = ['6x8', '3x4']\ny = 'percent_of_tasks'"
    (tmp_path / "small.toml").write_text(f"{SMALL}[figures.grid]\n{figure}")
    results = run_small_study(figures="grid", jobs=1).results().filter(figure="grid")
    text = write_report("out").read_text(encoding="utf-8")
    assert "<img src=x" not in text
    plotted = pl.read_csv("out/figure-grid.csv")
    assert plotted.height == 6
    for grid, policy, mean, _ in plotted.rows():
        expected = results.filter(grid=grid, policy=policy)["fulfilled"].mean() * 100 / 30
        assert mean == pytest.approx(expected, abs=1e-5)
    cells = table_after('id="figure-grid"', text)["GAS"]
    assert cells == [f"{m:.1f} ± {ci:.1f}" for *_, m, ci in plotted.filter(policy="gas").rows()]
    for kind, start in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")):
        assert (tmp_path / "out" / f"base-share.{kind}").read_bytes().startswith(start)


def test_policies_differ_in_colour_and_in_greyscale():
    styles = policy_styles([OPTIMUM, *POLICIES, "mine:A", "mine:B"]).values()
    assert len({style.colour for style in styles}) == len(styles)
    assert len({(style.marker, style.hollow) for style in styles}) == len(styles)
