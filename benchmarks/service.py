"""Measures how many fixes the service accepts, and what `kill -9` loses, all on 127.0.0.1."""

import argparse
import logging
import tempfile
from pathlib import Path

from benchmarks.common import header, row
from benchmarks.service_kills import kill_and_audit
from benchmarks.service_load import peak_throughput, steady_load


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--burst", type=float, default=4, help="seconds of each full-speed run")
    parser.add_argument("--hold", type=float, default=240, help="seconds at the steady rate")
    parser.add_argument("--kills", type=int, default=200, help="times to kill the service")
    arguments = parser.parse_args()
    logging.getLogger("mcs_hybrid").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        if arguments.burst:
            peak_throughput(Path(folder), arguments.burst)
        if arguments.apply_load:
            steady_load(Path(folder), arguments.apply_load)
        if arguments.kills:
            results = kill_and_audit(Path(folder), arguments.kills)
            header(f"over {arguments.kills} kills", "count")
            for name, count in results.items():
                row(name, f"{count:,}")


if __name__ == "__main__":
    main()
