import pytest

from mcs_hybrid import InputError
from mcs_hybrid.cli.study import _parse_sweep
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.study.study_file import read_study_file


@pytest.fixture
def read_text(tmp_path):
    def read(text, encoding="utf-8", **flags):
        (tmp_path / "mine.toml").write_bytes(text.encode(encoding))
        return read_study_file(tmp_path / "mine.toml", None, flags)

    return read


def test_the_default_study_has_the_papers_figures():
    paper = read_study_file(None, None, {})
    assert paper.base == ExperimentOptions()
    swept = [sweep.x for sweep in paper.figures.values()]
    assert swept == ["users", "tasks", "budget", "radius", "duration", *["period"] * 3]
    largest = paper.figures["1"].points[-1]
    assert (largest.users, largest.borrow_days) == (300, True)
    assert paper.figures["7"].points == paper.figures["8"].points
    for point in paper.figures["7"].points:
        assert (point.tasks * 30, point.budget * 30) == (200 * point.period, 50 * point.period)


def test_flags_replace_the_base_but_not_the_swept_values():
    paper = read_study_file(None, "7, 3", {"budget": 10, "policies": "gas,greedy"})
    assert list(paper.figures) == ["3", "7"]
    assert [point.budget for point in paper.figures["3"].points] == [10, 25, 50, 75, 100]
    assert [point.budget for point in paper.figures["7"].points] == [2, 6, 10, 14, 18]
    assert paper.hide == ()
    with pytest.raises(InputError, match="Unknown figure '9'"):
        read_study_file(None, "1,9", {})


def test_sweeps_change_together_and_accept_toml_times(read_text):
    text = "[figures.a.sweep]\nstart = [08:00:00, '9:30']\nslot = [5, 2]"
    points = read_text(text).figures["a"].points
    assert [(str(point.start), point.slot) for point in points] == [
        ("08:00:00", 5),
        ("09:30:00", 2),
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_every_encoding_gives_the_same_study(read_text, encoding):
    spec = read_text('title = "Café"\r\n[settings]\r\nbudget = 7\r\n', encoding)
    assert (spec.title, spec.base.budget) == ("Café", 7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("titel = 'x'", "line 1: Unknown key 'titel'. Did you mean 'title'"),
        ("[settings]\n\nbudgte = 1", "line 3: Unknown key 'budgte'. Did you mean 'budget'"),
        ("[figures.a]\nsweeps.users = [1]", "line 2: .*Did you mean 'sweep'"),
        ("[figures.a]\nsweep = {user = [1]}", "line 2: .*Did you mean 'users'"),
        ("[figures.a]\nsweep.users = [1]\n[figures.b]\nsweep.users = [0]", "line 4: --users"),
        ("[figures.a]\nsweep.users = 5", "line 2: .*must be a list"),
        ("[figures.a]\nsweep.users = []", "from 1 to 100 values"),
        ("[figures.a]\nsweep.users = [5, 5]", "same value twice"),
        ("[figures.a]\nsweep.users = [5]\nsweep.tasks = [1, 2]", "line 3: .*equal lengths"),
        ("[figures.a]\nsweep.policies = ['gas']", r"under \[settings\]"),
        ("[figures.a]\nsweep.users = [5]\ny = 'fulfiled'", "line 3: .*Did you mean 'fulfilled'"),
        ("[figures.a]\nsweep.users = [5]\nclaims = ['liner']", "Did you mean 'linear'"),
        ("[figures.a]\nsweep.grid = ['2x2']\nclaims = ['linear']", "sweep of numbers"),
        (
            "[figures.a]\nsweep.seed = [1]\nin_proportion = ['tasks']",
            "base values, and that of seed isn.t 0",
        ),
        ("[figures.a]\ntitle = 'x'", "needs a sweep"),
        ("[figures.'../a']\nsweep.users = [5]", "can't be called"),
        ("[[figures]]\ntitle = 'x'", "must be a table"),
        ("[settings]\npolicies = ['gass']", "line 2: .*Did you mean 'gas'"),
        ("[settings]\npredictor = 3", "line 2: predictor"),
        ("[figures.a]\nsweep.k = [1]", "line 2: .*write parameters.k"),
        ("[figures.a]\nsweep.parameters = [{k = 1}]", "line 2: .*must be a table"),
        ("[settings]\npolicies = ['gas']\nrecorded = true", "line 3: --recorded needs"),
        ("[settings]\npredictor = 'knn'", "line 2: .*needs --stint"),
        ("format_version = 2", "Upgrade"),
        ("[settings\n", "isn't valid TOML.*line 1"),
    ],
)
def test_an_error_names_its_file_and_line(read_text, text, message):
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        read_text(text)


def test_policies_given_as_a_flag_are_never_hidden(read_text):
    assert read_text("hide = ['gas']").hide == ("gas",)
    assert read_text("hide = ['gas', 'mine:Own']", policies="gas").hide == ()


def test_the_error_for_a_bad_flag_does_not_name_the_file(read_text):
    with pytest.raises(InputError, match=r"^--budget"):
        read_text("[settings]\nbudget = 3", budget=-1)


def test_a_key_may_be_spelt_as_its_flag_is(read_text):
    text = "[settings]\nradius-m = 90\n[figures.a]\nsweep.'parameters.effort' = [2]"
    point = read_text(text).figures["a"].points[0].as_json()
    assert (point["radius_m"], point["parameters.effort"]) == (90, 2)


def test_a_base_setting_that_needs_a_stint_takes_the_first_swept_one(read_text):
    figure = "[figures.a]\nsweep.stint = ['2m', '5m']"
    assert read_text(figure, recorded=True).base.stint == "2m"
    assert read_text(figure).base.stint is None


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("x=.5,1", [0.5, 1]),
        ("x=False,true", [False, True]),
        ("x=[1,2],[3]", [[1, 2], [3]]),
        ("x=1..3,none,08:00,2024-01-08,10x10", ["1..3", "none", "08:00", "2024-01-08", "10x10"]),
        ("x=mine:P(a=1,b=2),knn", ["mine:P(a=1,b=2)", "knn"]),
    ],
)
def test_the_values_of_a_sweep_flag(text, values):
    assert _parse_sweep(text) == ("x", values)
