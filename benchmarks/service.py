"""Measures the service on 127.0.0.1: its throughput, its delay, exports, phones and `kill -9`."""

import argparse
import logging
import tempfile
from pathlib import Path

from benchmarks.common import header, row
from benchmarks.service_drivers import poll_cost
from benchmarks.service_export import export
from benchmarks.service_kills import kill_and_audit
from benchmarks.service_load import LOADS, steady_loads
from benchmarks.service_throughput import peak_throughput


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--burst", type=float, default=5, help="seconds of each full-speed run")
    parser.add_argument("--steps", type=int, default=3, help="steps to time under each load")
    parser.add_argument("--loads", nargs="*", choices=LOADS, default=LOADS, help="steady loads")
    parser.add_argument("--export", type=int, default=1000, help="vehicles with an hour to export")
    parser.add_argument("--phones", type=int, default=1000, help="phones on the driver's page")
    parser.add_argument("--kills", type=int, default=200, help="times to kill the service")
    arguments = parser.parse_args()
    logging.getLogger("mcs_hybrid").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        if arguments.burst:
            peak_throughput(Path(folder), arguments.burst)
        if arguments.steps and arguments.loads:
            steady_loads(Path(folder), list(arguments.loads), arguments.steps)
        if arguments.export:
            export(Path(folder), arguments.export)
        if arguments.phones:
            poll_cost(Path(folder), arguments.phones)
        if arguments.kills:
            results = kill_and_audit(Path(folder), arguments.kills)
            header(f"over {arguments.kills} kills", "count")
            for name, count in results.items():
                row(name, f"{count:,}")


if __name__ == "__main__":
    main()
