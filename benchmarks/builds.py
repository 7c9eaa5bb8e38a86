"""Runs a job or a command with this version of the package, or with an earlier commit's.

An earlier commit is built once, into `target/commits/`. To use a build that exists, set
`MCS_BUILD_<commit>` to the folder that holds its `mcs_hybrid`, as in `MCS_BUILD_63d2b22=DIR`.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

REPOSITORY = Path(__file__).resolve().parents[1]
LAST_RELEASE = "63d2b22"


@dataclass(frozen=True)
class Build:
    """A version of the package. `folder` holds it, or is None for the installed one."""

    name: str
    folder: Path | None = None

    @property
    def environment(self) -> dict[str, str]:
        """The environment variables with which a new Python process imports this version."""
        folders = (self.folder, os.environ.get("PYTHONPATH"), REPOSITORY)
        return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, folders)))}

    def command(self, *arguments: object) -> list[str]:
        """The command line `mcs-hybrid ARGUMENTS`. Run it with `env=self.environment`."""
        return [sys.executable, "-m", "mcs_hybrid", *map(str, arguments)]

    def call(self, job: Callable[..., T], *arguments: object) -> T:
        """Call `job` in a new process that imports this version.

        That process imports the job's module, so the module may import only what this version
        has. The arguments and the result are pickled, and should hold no class of the package.
        """
        module = sys.modules[job.__module__].__spec__.name
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "call.pickle")
            file.write_bytes(pickle.dumps((module, job.__name__, arguments)))
            command = [sys.executable, "-m", "benchmarks.builds", file]
            subprocess.run(command, env=self.environment, check=True)
            return pickle.loads(file.read_bytes())


CURRENT = Build("now")


def build_commit(commit: str = LAST_RELEASE) -> Build | None:
    """The build of an earlier commit. If git doesn't have the commit, say so and return None."""
    if given := os.environ.get(f"MCS_BUILD_{commit}"):
        if not Path(given, "mcs_hybrid").is_dir():
            sys.exit(f"MCS_BUILD_{commit} is {given}, which holds no folder mcs_hybrid.")
        return Build(commit, Path(given).resolve())
    folder = REPOSITORY / "target" / "commits" / commit
    if not folder.is_dir():
        if not _has_commit(commit):
            print(f"Skipped the comparison with commit {commit}: it isn't in this git history.")
            return None
        print(f"Building commit {commit}; this takes a few minutes, once.", file=sys.stderr)
        _install(commit, folder)
    return Build(commit, folder)


def _has_commit(commit: str) -> bool:
    command = ["git", "-C", REPOSITORY, "cat-file", "-e", f"{commit}^{{commit}}"]
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except FileNotFoundError:
        return False


def _install(commit: str, folder: Path) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as draft:
        source, built = Path(draft, "source.tar.gz"), Path(draft, "built")
        archive = ["git", "-C", REPOSITORY, "archive", "--prefix=source/", "-o", source, commit]
        subprocess.run(archive, check=True)
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*pip, "--no-deps", "--target", built, source], check=True)
        built.rename(folder)


def _answer_call(file: Path) -> None:
    module, name, arguments = pickle.loads(file.read_bytes())
    file.write_bytes(pickle.dumps(getattr(import_module(module), name)(*arguments)))


if __name__ == "__main__":
    _answer_call(Path(sys.argv[1]))
