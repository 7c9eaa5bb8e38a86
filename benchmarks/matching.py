"""Map matching beside the library fastmm: accuracy, speed, set-up time and memory.

Times are processor seconds. The parts are:
  routes   precision and recall on drives whose true routes are known
  cabs     hidden fixes passed, fixes a second and set-up time on San Francisco's cabs
  windows  matching from the last ten minutes of fixes, against matching the whole day
  scale    all the cabs' fixes, a day at a time, with the peak memory
"""

import os
import time
from dataclasses import replace

import numpy as np
import polars as pl

from benchmarks import common
from mcs_hybrid.geo import Box
from mcs_hybrid.streets.accuracy import hide_fixes
from mcs_hybrid.streets.matching import MapMatcher
from mcs_hybrid.streets.street_map import read_streets
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces import read_traces
from mcs_hybrid.traces.paths import Paths

TURNS = 7
PARTS = ("routes", "cabs", "windows", "scale")
INTERVALS = (5, 15, 30, 60)
"""The drives are thinned to one fix in so many seconds."""
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
MAX_GAP = 3 * MINUTE
TEST_DAY = int(np.datetime64("2008-05-27T07:00", "us").astype(np.int64))
"""The start of 27 May in San Francisco."""
WINDOW = 10 * MINUTE

# These settings gave fastmm its best results among those that were tried.
FASTMM_ON_ROUTES = {"route_seconds": 400, "gps_error": 30, "reverse_tolerance": 20}
FASTMM_ON_CABS = {"route_seconds": 240, "gps_error": 15, "reverse_tolerance": 20}


def load_drive(folder):
    """A drive's network, its fixes, and the metres of each street that were truly driven."""
    streets = read_streets(folder / "streets.geojson.gz")
    fixes, truth = pl.read_csv(folder / "fixes.csv.gz"), pl.read_csv(folder / "truth.csv")
    columns = (fixes["time"] * SECOND, fixes["lat"], fixes["lon"])
    paths = Paths(("car",), np.array([0, len(fixes)]), *(column.to_numpy() for column in columns))
    share = dict(zip(truth["id"].cast(pl.String), truth["driven"], strict=True))
    driven = np.array([share.get(street, 0) for street in streets.ids])
    return streets.network, paths, driven * streets.network.length_m


def thin(paths, seconds):
    """The first fix in each period of one track, and its last fix."""
    period = (paths.micros - paths.micros[0]) // (seconds * SECOND)
    kept = np.diff(period, prepend=-1) > 0
    kept[-1] = True
    return paths.where(kept)


def precision_and_recall(matched, true_m):
    """The share of the credited length that was driven, and of the driven length credited."""
    credited_m = matched.traversals().driven_m(len(true_m))
    both = np.minimum(credited_m, true_m).sum()
    return both / max(credited_m.sum(), 1), both / true_m.sum()


def fastmm_matcher(network, settings):
    from benchmarks.fastmm_baseline import FastmmMatcher

    return FastmmMatcher(network, reference_speed=12, **settings)


def timed(job, *arguments):
    began = time.process_time()
    return job(*arguments), time.process_time() - began


def routes(data, with_fastmm):
    """The model's constants were chosen on the drives whose number is a multiple of 4."""
    folders, scores = sorted((data / "true-routes").iterdir()), {}
    for folder in folders:
        network, paths, true_m = load_drive(folder)
        matchers = {"ours": MapMatcher(network, MAX_GAP)}
        if with_fastmm:
            matchers["fastmm"] = fastmm_matcher(network, FASTMM_ON_ROUTES)
        for name, matcher in matchers.items():
            results = (matcher.match(thin(paths, seconds)) for seconds in INTERVALS)
            scores.setdefault(name, []).append([precision_and_recall(r, true_m) for r in results])
    held_out = np.array([int(folder.name) % 4 > 0 for folder in folders])
    common.header("precision, recall", *(f"a fix in {seconds} s" for seconds in INTERVALS), "mean")
    for drives, chosen in (("all", np.ones_like(held_out)), ("held-out", held_out)):
        for name, values in scores.items():
            means = np.array(values)[chosen].mean(axis=0)
            cells = (f"{precision:.1%}, {recall:.1%}" for precision, recall in means)
            common.row(f"{name}, {drives} ({chosen.sum()} drives)", *cells, f"{means.mean():.2%}")


def load_cabs(data):
    network = read_streets(data / "sf-streets" / "streets.geojson.gz").network
    return network, Paths.of(read_traces(data / "sf-cabs.tar.gz"))


def cabs(data, with_fastmm):
    """The morning of the test day, inside the city's box. The history is the day before."""
    network, fleet = load_cabs(data)
    morning = fleet.between(TEST_DAY + 8 * HOUR, TEST_DAY + 12 * HOUR)
    box = Box.parse(common.SAN_FRANCISCO["box"])
    morning = morning.where(box.contains(morning.lat, morning.lon))
    hidden = hide_fixes(morning, network, MAX_GAP, sample=len(morning.micros))
    print(f"\n{len(morning.micros):,} fixes, of which the check hides {len(hidden.before):,}.")
    common.header("the cabs, on one core", "hidden fixes passed", "fixes a second", "set-up, s")
    common.row("straight lines", f"{hidden.passed_by_straight_lines().mean():.1%}", "", "")

    # A copy of the network has no graph yet, so building the graph is timed too.
    matchers = {"ours": timed(MapMatcher, replace(network), MAX_GAP)}
    plain, day_before = matchers["ours"][0], fleet.between(TEST_DAY - DAY, TEST_DAY - 1)
    counts = plain.count_turns(plain.match(day_before))
    matchers["ours, with a day of history"] = timed(MapMatcher, replace(network), MAX_GAP, counts)
    if with_fastmm:
        baseline = fastmm_matcher(network, FASTMM_ON_CABS)
        baseline.match(hidden.kept)  # Its table of routes is read from disk on first use.
        matchers["fastmm"] = baseline, baseline.setup_seconds

    def time_match(matcher):
        """For fastmm, converting its input and its output is left out."""
        if isinstance(matcher, MapMatcher):
            return timed(matcher.match, morning)[1]
        matcher.match_seconds = 0
        matcher.match(morning)
        return matcher.match_seconds

    # The matchers take turns, so that a change in the machine's speed affects them all.
    turns = [[time_match(matcher) for matcher, _ in matchers.values()] for _ in range(TURNS)]
    for (name, (matcher, setup)), seconds in zip(
        matchers.items(), np.median(turns, axis=0), strict=True
    ):
        passed = hidden.passed_by(matcher.match(hidden.kept)).mean()
        common.row(name, f"{passed:.1%}", f"{len(morning.micros) / seconds:,.0f}", f"{setup:.2f}")


def metres_by_street(matched, begin, end, street_count):
    """The metres that each track drives on each street, on its legs from `begin` to `end`."""
    track = matched.track
    legs = (matched.street >= 0) & (begin[track] <= matched.micros) & (matched.micros < end[track])
    keys = track[legs] * street_count + matched.street[legs]
    metres = np.abs(matched.to_m - matched.from_m)[legs].astype(np.float64)
    return pl.DataFrame({"key": keys, "metres": metres}).group_by("key").sum()


def windows(data, _):
    """Compare the streets of a window's legs with those of the same legs in the whole day."""
    network, fleet = load_cabs(data)
    matcher, day = MapMatcher(network, MAX_GAP), fleet.between(TEST_DAY, TEST_DAY + DAY)
    legs = {"the last leg": (2, 1), "the leg before it": (3, 2), "the whole window": (1000, 1)}
    totals, fixes, seconds = {name: np.zeros(3) for name in legs}, 0, 0.0
    for now in range(TEST_DAY + 6 * HOUR, TEST_DAY + DAY, 3 * HOUR):
        window = day.between(now - WINDOW, now)
        live, elapsed = timed(matcher.match, window)
        fixes, seconds = fixes + len(window.micros), seconds + elapsed
        whole = matcher.match(day.where(np.isin(day.users, window.users)[day.track]))
        for name, from_end in legs.items():
            rows = (np.maximum(window.starts[1:] - back, window.starts[:-1]) for back in from_end)
            begin, end = (window.micros[row] for row in rows)
            a, b = (metres_by_street(paths, begin, end, len(network)) for paths in (live, whole))
            both = a.join(b, on="key").select(pl.min_horizontal("metres", "metres_right")).sum()
            totals[name] += both.item(), a["metres"].sum(), b["metres"].sum()
    common.header("a window against the whole day", "precision", "recall")
    for name, (both, live_m, whole_m) in totals.items():
        common.row(name, f"{both / live_m:.1%}", f"{both / whole_m:.1%}")
    print(f"\nWindows are matched at {fixes / seconds:,.0f} fixes a second.")


def scale(data, _):
    network, fleet = load_cabs(data)
    reading_megabytes = common.peak_megabytes()
    matcher, speeds, totals = MapMatcher(network, MAX_GAP), [], np.zeros(3)
    for begin in range(int(fleet.micros.min()), int(fleet.micros.max()) + 1, DAY):
        matched, seconds = timed(matcher.match, fleet.between(begin, begin + DAY - 1))
        speeds.append(len(matched.fix_point) / seconds)
        totals += seconds, len(matched.micros), (matched.fix_point < 0).sum()
        del matched
    common.header("fixes", "points", "skipped", "s", "fixes a second", "peak MB (after reading)")
    seconds, points, skipped = totals
    common.row(
        f"{len(fleet.micros):,}",
        f"{points:,.0f}",
        f"{skipped / len(fleet.micros):.2%}",
        f"{seconds:.0f}",
        f"{min(speeds):,.0f} to {max(speeds):,.0f}, by day",
        f"{common.peak_megabytes():,.0f} ({reading_megabytes:,.0f})",
    )


def main() -> None:
    parser = common.make_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--no-fastmm", action="store_true", help="leave out the slow baseline")
    options = parser.parse_args()
    os.environ["RAYON_NUM_THREADS"] = "1"
    for part in (routes, cabs, windows, scale):
        if part.__name__ in options.parts:
            common.in_new_process(part, options.data, not options.no_fastmm)


if __name__ == "__main__":
    main()
