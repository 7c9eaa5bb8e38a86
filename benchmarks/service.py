"""The service: how many fixes it takes, and what `kill -9` costs it. It stays on 127.0.0.1."""

import argparse
import logging
import tempfile
from pathlib import Path

from benchmarks.common import header, row
from benchmarks.service_kills import kill_and_audit
from benchmarks.service_load import flat_out, steady


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--burst", type=float, default=4, help="seconds of each flat-out run")
    parser.add_argument("--hold", type=float, default=240, help="seconds at the steady rate")
    parser.add_argument("--kills", type=int, default=200, help="how often to kill it")
    given = parser.parse_args()
    logging.getLogger("mcs_hybrid").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        if given.burst:
            flat_out(Path(folder), given.burst)
        if given.hold:
            steady(Path(folder), given.hold)
        if given.kills:
            found = kill_and_audit(Path(folder), given.kills)
            header(f"over {given.kills} kills", "count")
            for name, count in found.items():
                row(name, f"{count:,}")


if __name__ == "__main__":
    main()
