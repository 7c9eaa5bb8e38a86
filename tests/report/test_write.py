import dataclasses
import html
import json
import re
import shutil
import subprocess

import numpy as np
import polars as pl
import pytest

from mcs_hybrid import InputError, read_traces, run_experiment, write_report
from mcs_hybrid.policies import OPTIMUM, POLICIES
from mcs_hybrid.report.parts.style import looks
from tests.studies import SMALL, city, enter, small

MARKUP = "</script><img src=x onerror=\"document.title='run'\">&amp;$\\x$"
SETTINGS = {"history": 2, "days": "2024-01-03..2024-01-04", "period": 8, "budget": 6, "repeats": 2}
# Steps the map to its end and back by one, noting what it shows.
STEPPER = """<script>
const seen = [], count = (kind) => document.querySelectorAll(".plane ." + kind).length;
const look = () => seen.push({
  status: document.querySelector(".status").textContent,
  names: [...document.querySelectorAll(".plane .recruit title")].map((node) => node.textContent),
  fulfilled: count("fulfilled"), missed: count("missed"),
});
for (let slot = 0; slot < 8; slot++) { look(); document.querySelector(".next").click(); }
document.querySelector(".back").click();
look();
const wide = document.documentElement.scrollWidth > innerWidth;
document.body.textContent = JSON.stringify({ seen, wide, title: document.title });
</script>"""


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
    assert all(re.match("#|data:", link) for link in re.findall(r'(?:src|href)="([^"]*)', text))
    assert (page.parent / "recruits.csv").exists()


def test_the_tables_can_be_recounted(experiment, page):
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


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_the_map_steps_in_a_narrow_browser(experiment, page, tmp_path):
    copy = tmp_path / "stepped.html"
    copy.write_bytes(page.read_bytes().replace(b"</body>", STEPPER.encode() + b"</body>"))
    flags = "--headless --no-sandbox --window-size=500,900 --dump-dom"
    flags += " --disable-background-networking"
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path}", copy.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    shown = json.loads(html.unescape(re.search("<body>(.*)", dom)[1].partition("</body>")[0]))
    assert not shown["wide"]
    assert shown["title"] == f"Experiment on {MARKUP}"

    first = {"day": experiment.results["day"][0], "repeat": 0, "policy": "gas"}
    *slots, back = shown["seen"]
    for slot, seen in enumerate(slots):
        assert seen["status"].startswith(f"Slot {slot}: 2024-01-03 08:{5 * slot:02}")
        assert seen["names"] == experiment.recruits.filter(**first, slot=slot)["user"].to_list()
    fulfilled = experiment.results.filter(**first)["fulfilled"].item()
    assert fulfilled > 0
    assert (slots[-1]["fulfilled"], slots[-1]["missed"]) == (fulfilled, 200 - fulfilled)
    assert back == slots[-2]


def test_a_recruit_is_drawn_inside_the_tasks_that_it_fulfils(page):
    text = page.read_text(encoding="utf-8")
    data = json.loads(re.search(r'application/json">(.*?)</script>', text)[1])
    picks = [pick for policy in data["policies"] for pick in policy["picks"]]
    pairs = [(pick["at"], data["tasks"][task]) for pick in picks for task in pick["tasks"]]
    assert len(pairs) > 20
    for at, task in pairs:
        assert np.hypot(*np.subtract(at, task["at"]) / task["radii"]) <= 1.01


def test_an_experiment_of_one_run_that_spends_nothing_has_a_report(tmp_path):
    settings = SETTINGS | {"days": "2024-01-03", "repeats": 1, "budget": 0, "period": 1}
    nothing = run_experiment(city(), policies="optimum", **settings)
    assert "There is one day" in write_report(nothing, out=tmp_path).read_text(encoding="utf-8")
    with pytest.raises(InputError, match="`out`"):
        write_report(nothing)


def test_a_studys_figure_holds_the_means_of_its_results(tmp_path, monkeypatch):
    enter(tmp_path, monkeypatch)
    figure = f"title = '''{MARKUP}'''\nsweep.grid = ['6x8', '3x4']\ny = 'percent_of_tasks'"
    (tmp_path / "small.toml").write_text(f"{SMALL}[figures.grid]\n{figure}")
    results = small(figures="grid", jobs=1).results().filter(figure="grid")
    text = write_report("out").read_text(encoding="utf-8")
    assert "<img src=x" not in text
    drawn = pl.read_csv("out/figure-grid.csv")
    assert drawn.height == 6
    for grid, policy, mean, _ in drawn.rows():
        expected = results.filter(grid=grid, policy=policy)["fulfilled"].mean() * 100 / 30
        assert mean == pytest.approx(expected, abs=1e-5)
    cells = table_after('id="figure-grid"', text)["GAS"]
    assert cells == [f"{m:.1f} ± {ci:.1f}" for *_, m, ci in drawn.filter(policy="gas").rows()]
    for kind, start in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")):
        assert (tmp_path / "out" / f"base-share.{kind}").read_bytes().startswith(start)


def test_policies_differ_in_colour_and_in_greyscale():
    found = looks([OPTIMUM, *POLICIES, "mine:A", "mine:B"]).values()
    assert len({look.colour for look in found}) == len(found)
    assert len({(look.marker, look.hollow) for look in found}) == len(found)
