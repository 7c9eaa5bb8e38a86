"""What --min-gain gives up and saves when there is money to spare: 200 streets, a budget of 600."""

from collections import Counter

from benchmarks import common, street_stints
from mcs_hybrid.streets.street_map import read_streets
from mcs_hybrid.tasks.money import MILLION
from mcs_hybrid.traces import read_traces

BUDGET = 600
GAINS = (0, None, 0.02, 0.05, 0.1, 0.2, 0.4)  # None is the default rule.


def main() -> None:
    parser = common.make_parser(__doc__)
    parser.add_argument("--days", type=int, nargs=2, default=(2, 6), help="a range of the six days")
    args, city = parser.parse_args(), street_stints.CITY
    traces = read_traces(args.data / city.file)
    streets = read_streets(args.data / "sf-streets" / "streets.geojson.gz")
    totals = {gain: Counter() for gain in GAINS}
    for date in city.days[slice(*args.days)]:
        day = street_stints.Day(traces, streets, date, 0)
        recording = day.recording("30 s notice")
        for gain, total in totals.items():
            recording = day.recording("30 s notice", min_gain=gain, sensing=recording.spec.sensing)
            outcome = recording.run(BUDGET * MILLION)
            empty = sum(each.spent for each in outcome.recruitments if not each.served)
            total.update(value=outcome.value, paid=outcome.spent, empty=empty)
    common.header("--min-gain", "value, %", "paid", "of that for nothing, %")
    for gain, total in totals.items():
        value, empty = total["value"] / totals[0]["value"], total["empty"] / total["paid"]
        paid = total["paid"] / len(range(*args.days))
        name = "default" if gain is None else gain
        common.row(name, f"{100 * value:.1f}", f"{paid:.0f}", f"{100 * empty:.0f}")


if __name__ == "__main__":
    main()
