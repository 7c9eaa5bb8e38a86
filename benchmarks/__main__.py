"""Runs every benchmark, or those named, each in its own process."""

import subprocess
import sys

from benchmarks.common import make_parser

# Whether each needs the public traces.
BENCHMARKS = {
    "prediction": True,
    "env": True,
    "stints_scale": True,
    "year": True,
    "reliability": True,
    "equipping": True,
    "matching": True,
    "estimates": False,
    "speed": True,
    "scale": False,
    "earlier": True,
    "reading": False,
    "streaming": False,
    "cutting": False,
    "study": False,
    "service": False,
}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    args = parser.parse_args()
    if unknown := set(args.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {', '.join(unknown)}")
    for name in args.names or BENCHMARKS:
        print(f"\n## {name}\n", flush=True)
        if BENCHMARKS[name] and not args.data.is_dir():
            print(f"Skipped: {args.data} doesn't hold the public traces. Give --data DIR.")
            continue
        data = ["--data", str(args.data)] if BENCHMARKS[name] else []
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *data], check=True)


if __name__ == "__main__":
    main()
