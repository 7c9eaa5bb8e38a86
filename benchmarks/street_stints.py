"""Stints on San Francisco's streets: the policies, prediction along the network, and --fair.

The campaigns are those of `stints` on the cabs, one a day, but each task is the street that is
nearest to the point, and is served only by driving along it. For --fair, every street is a task for
the first hour, with recorded stints.
"""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import shapely

from benchmarks import common, stints
from mcs_hybrid.campaign.make_spec import make_spec
from mcs_hybrid.campaign.sensing.streets import StreetSensing
from mcs_hybrid.campaign.spec import CampaignSpec, task_ranges
from mcs_hybrid.experiment.stats import mean_interval
from mcs_hybrid.geo import Box
from mcs_hybrid.model.stints.stint_model import StintModel
from mcs_hybrid.model.timeline import Timeline, slot_length
from mcs_hybrid.policies import POLICIES
from mcs_hybrid.replaying import checks
from mcs_hybrid.replaying.recording import Recording
from mcs_hybrid.streets.districts import Districts, read_districts
from mcs_hybrid.streets.fleet_matcher import FleetMatcher
from mcs_hybrid.streets.matched_paths import MatchedPaths
from mcs_hybrid.streets.street_map import StreetMap, read_streets
from mcs_hybrid.tasks.money import MILLION
from mcs_hybrid.tasks.pieces import NO_STREET, STREET_PIECE_M
from mcs_hybrid.tasks.task_file import TaskFile
from mcs_hybrid.tasks.task_list import TaskList
from mcs_hybrid.traces import Traces, read_traces
from mcs_hybrid.traces.paths import Paths

CITY = stints.CITIES["cabs"]
NOTICE = "30 s notice"
RADII = (10.0, 25.0, 50.0)  # Metres around a piece's midpoint, for prediction by straight lines.
FAIR_SLOTS = 12
FAIR_DAYS = CITY.days[1:4]  # These campaigns are slow, so they run on only some of the days.


class CachedMatcher(FleetMatcher):
    """Matches the same fixes only once, however many policies and campaigns ask for them."""

    def __init__(self, streets: StreetMap, max_gap: int, history: Paths) -> None:
        super().__init__(streets.network, max_gap, history)
        self._results: dict[bytes, MatchedPaths] = {}

    def match(self, paths: Paths) -> MatchedPaths:
        if paths is self._history:
            return super().match(paths)
        key = b"".join(each.tobytes() for each in (paths.starts, paths.micros, paths.lat))
        if key not in self._results:
            self._results[key] = super().match(paths)
        return self._results[key]


class StraightLineSensing(StreetSensing):
    """Predicts with straight lines and circles of `radius_m`, but credits only what is driven."""

    radius_m = 0.0

    def _model_of(self, spec: CampaignSpec) -> StintModel:
        if self._model is None:
            count = len(spec.pieces)
            circles = replace(
                spec.pieces,
                street=np.full(count, NO_STREET),
                radius_m=np.full(count, self.radius_m),
            )
            history = spec.training.paths
            self._model = StintModel(self.stint, circles, spec.timeline, history, lambda path: path)
        return self._model


class Day:
    """The campaigns of one day. They share the training data and the map matcher."""

    def __init__(self, traces: Traces, streets: StreetMap, day: date, seed: int) -> None:
        self.traces = traces
        self.timeline = Timeline.on(day, CITY.start, traces.zone, slot_length(5), stints.PERIOD)
        places = stints.task_places(traces, CITY, self.timeline.start)
        points = stints.draw_tasks(
            places, self.timeline, STREET_PIECE_M / 2, stints.TASKS, [seed, day.toordinal()]
        )
        options = stints.stint_options(
            self.timeline, traces.zone, seed=seed, box=Box.parse(CITY.box)
        )
        self.spec = make_spec(traces, nearest_streets(points, streets), {}, options)
        self.matcher = CachedMatcher(
            streets, self.spec.sensing.max_gap, self.spec.training.paths.paths
        )

    def recording(self, kind: str, radius_m: float | None = None, **changes: object) -> Recording:
        """The day's campaign. With `radius_m`, prediction is by straight lines."""
        options = stints.stint_options(self.timeline, self.traces.zone, **stints.KINDS[kind])
        stint = options.sensing(self.spec.sensing.max_gap).stint
        make_sensing = StreetSensing if radius_m is None else StraightLineSensing
        sensing = make_sensing(self.timeline.length, stint, None, self.matcher)
        if radius_m is not None:
            sensing.radius_m = radius_m
        return Recording(replace(self.spec, **{"sensing": sensing} | changes), self.traces)


def nearest_streets(points: TaskList, streets: StreetMap) -> TaskList:
    """The same tasks, each moved to the whole street that is nearest to its point."""
    nearest = shapely.STRtree(streets.shapes).nearest(shapely.points(points.lon, points.lat))
    lines = shapely.to_wkt(streets.shapes[nearest], -1).tolist()
    rows = [replace(task, geometry=line) for task, line in zip(points.rows, lines, strict=True)]
    return TaskList(rows, streets=streets)


def prediction_row(recording: Recording, value: float, passes: int) -> dict[str, float]:
    """The lookahead's value, and the squared error of the chances. `passes` came true in all."""
    predicted, observed = checks.predictions(recording)
    error = ((predicted - observed) ** 2).sum() + passes - observed.sum()
    return {"day": recording.spec.timeline.start, "value": value, "error": error, "passes": passes}


def fair_rows(day: Day, every_street: TaskList, districts: Districts) -> list[dict[str, float]]:
    """The coverage of the districts, without --fair and with it."""
    timeline = replace(day.timeline, period=FAIR_SLOTS)
    window = every_street.start[0], every_street.end[0]
    tasks = every_street.moved(dict(zip(window, timeline.times[[0, -1]].tolist(), strict=True)).get)
    ranges = task_ranges(tasks.pieces, day.spec.training)
    changes = {"timeline": timeline, "tasks": tasks, "ranges": ranges, "districts": districts}
    km, district = tasks.pieces.value, districts.locate(tasks.pieces.lat, tasks.pieces.lon) + 1
    total_km, rows = np.bincount(district, km), []
    for fair in (False, True):
        outcome = day.recording("recorded", fair=fair, **changes).run(stints.BUDGET * MILLION)
        served = [piece for each in outcome.recruitments for piece in each.served]
        covered_km = np.bincount(district[served], km[served], len(total_km))
        shares = np.sort(covered_km[1:] / total_km[1:])
        rows.append(
            {
                "fair": fair,
                "km covered": outcome.value,
                "objective": np.sqrt(covered_km * total_km).sum(),
                "districts with nothing": (shares == 0).sum(),
                "worst quarter, %": 100 * shares[: len(shares) // 4].mean(),
                "worst half, %": 100 * shares[: len(shares) // 2].mean(),
                "median district, %": 100 * np.median(shares),
                "best district, %": 100 * shares[-1],
            }
        )
    return rows


def print_prediction(rows: dict[str, list[dict[str, float]]]) -> None:
    """Print a row for each way of predicting. The first is along the network."""
    print("\nWith notice. Skill is 1 less the Brier score divided by that of predicting nothing.")
    common.header("prediction", "skill", "lookahead, tasks", "the network's lead")
    tables = {name: pl.DataFrame(each) for name, each in rows.items()}
    network = next(iter(tables.values()))
    for name, table in tables.items():
        lead, error = mean_interval(
            table.with_columns(lead=network["value"] - table["value"]), "lead"
        )
        skill = 1 - table["error"].sum() / table["passes"].sum()
        lead_cell = "" if table is network else f"{lead:+.1f} ± {error:.1f}"
        common.row(name, f"{skill:.3f}", f"{table['value'].mean():.1f}", lead_cell)


def print_fairness(rows: list[dict[str, float]]) -> None:
    """Print the means over the days, without --fair and with it."""
    print(f"\nEvery street for an hour, {stints.BUDGET} recorded stints: {len(rows) // 2} days.")
    means = pl.DataFrame(rows).group_by("fair", maintain_order=True).mean()
    common.header(*means.columns)
    for fair, *cells in means.rows():
        common.row("yes" if fair else "no", *(f"{cell:.2f}" for cell in cells))


def main() -> None:
    parser = common.make_parser(__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the seed of the draw of tasks")
    parser.add_argument("--policies", nargs="+", default=list(POLICIES))
    args = parser.parse_args()
    traces = read_traces(args.data / CITY.file)
    streets = read_streets(args.data / "sf-streets" / "streets.geojson.gz")
    districts = read_districts(args.data / "sf-streets" / "neighborhoods.json")
    # `fair_rows` moves this window to its day.
    every_street = TaskFile(None, streets=streets).tasks(
        traces.zone, None, start="2008-01-01", end="2008-01-02"
    )
    scores = {kind: stints.Scores(args.policies) for kind in stints.KINDS}
    predictions: dict[str, list[dict[str, float]]] = {"along the network": []}
    fairness = []
    for each in CITY.days:
        day = Day(traces, streets, each, args.seed)
        if each in FAIR_DAYS:
            fairness += fair_rows(day, every_street, districts)
        recordings = {kind: day.recording(kind) for kind in stints.KINDS}
        for kind, recording in recordings.items():
            scores[kind].add(recording)
        passes = recordings[NOTICE].candidates.serves.nnz
        value = scores[NOTICE].table["lookahead"][-1]
        predictions["along the network"].append(prediction_row(recordings[NOTICE], value, passes))
        for radius in RADII:
            recording = day.recording(NOTICE, radius)
            row = prediction_row(recording, recording.run(stints.BUDGET * MILLION).value, passes)
            predictions.setdefault(f"straight lines, {radius:g} m", []).append(row)
    print(f"{stints.LEGEND}\n\ncabs: {len(CITY.days)} campaigns a row.")
    common.header("stint", "optimum", *args.policies, *stints.Scores.COLUMNS)
    for kind, each in scores.items():
        common.row(kind, *each.cells())
    print_prediction(predictions)
    print_fairness(fairness)


if __name__ == "__main__":
    main()
