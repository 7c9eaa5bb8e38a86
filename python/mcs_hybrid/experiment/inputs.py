"""`Inputs`: an experiment's files of tasks, prices, streets and districts, each read once."""

import hashlib
import logging
from dataclasses import astuple, dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np

from mcs_hybrid.experiment.listed_tasks import ListedTasks
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.uniform import Uniform
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.messages import describe_group
from mcs_hybrid.tasks.prices import read_costs
from mcs_hybrid.tasks.task_file import MAX_RADIUS_M
from mcs_hybrid.traces import Traces, default_box

log = logging.getLogger(__name__)

DEFAULT_RADIUS_M = 250


@dataclass(eq=False)
class Inputs:
    """The contents of the options' files, and the fixes. Workers get these, and so need no file.

    Attributes:
        files: The prices, streets and districts, by option and file name.
        listed: The task files and the lists of streets, by the options that they depend on.
        fixes: The traces, if some trial is replayed.
    """

    files: dict[tuple[str, str], Any] = field(default_factory=dict)
    listed: dict[tuple[Any, ...], ListedTasks] = field(default_factory=dict)
    fixes: Traces | None = None

    def file(self, options: ExperimentOptions, option: str) -> Any:
        """The prices, the streets or the districts of resolved options, or None."""
        return self.files.get((option, getattr(options, option)))

    def listed_tasks(self, options: ExperimentOptions) -> ListedTasks | None:
        """The task file or the streets of resolved options, if they have either."""
        return self.listed.get(_key_of(options))

    def resolve(self, options: ExperimentOptions, traces: Traces) -> ExperimentOptions:
        """Read the options' files. In the result each is a name, and the defaults are filled in."""
        names: dict[str, Any] = {
            option: self._read(option, source, traces)
            for option in ("costs", "streets", "districts")
            if (source := getattr(options, option)) is not None and not isinstance(source, Uniform)
        }
        has_box = options.box is not None
        options = replace(options, box=options.box or default_box(traces), **names)
        if not options.is_replayed:
            return options
        self.fixes = traces
        options = replace(options, radius_m=_radius_m(options))
        if options.task_file is None and options.streets is None:
            return options
        source = options.task_file
        options = replace(options, task_file=None if source is None else _name_of(source))
        if _key_of(options) not in self.listed:
            streets = self.file(options, "streets")
            self.listed[_key_of(options)] = ListedTasks.read(source, streets, options, traces.zone)
        listed = self.listed[_key_of(options)]
        if source is not None and not has_box:
            options = replace(options, box=listed.tasks.box())
        return listed.with_defaults(options, traces.zone)

    def digests(self) -> dict[str, str]:
        """A hash of each file's contents by its option and name, to tell if a file has changed."""
        contents = {
            f"{option} {name}": _content(each) for (option, name), each in self.files.items()
        }
        contents |= {
            f"task_file {key[0]} {key[2].as_json()}": repr(
                [astuple(task) for task in each.tasks.rows]
            ).encode()
            for key, each in self.listed.items()
            if key[0] is not None
        }
        return {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}

    def _read(self, option: str, source: Any, traces: Traces) -> str:
        name = _name_of(source)
        if (option, name) not in self.files:
            self.files[option, name] = _READERS[option](source, traces)
        return name


def _key_of(options: ExperimentOptions) -> tuple[Any, ...]:
    return options.task_file, options.streets, options.task_file and options.radius_m


def _name_of(source: Any) -> str:
    """A path as it was given. A table in memory is named by its type and a hash of its text."""
    if isinstance(source, str | PathLike):
        return str(source)
    text = source.write_json() if hasattr(source, "write_json") else None
    text = text or (source.to_csv() if hasattr(source, "to_csv") else repr(source))
    return f"{type(source).__name__} {hashlib.sha256(text.encode()).hexdigest()[:8]}"


def _read_costs(source: Any, traces: Traces) -> dict[str, int]:
    costs = read_costs(source)
    if unknown := sorted(costs.keys() - set(traces.users)):
        log.warning(describe_group("user", "with a cost but no fixes", unknown))
    return costs


def _read_streets(source: Any, traces: Traces) -> Any:
    from mcs_hybrid.streets.street_map import check_overlap, read_streets

    check_overlap(streets := read_streets(source), traces)
    return streets


def _read_districts(source: Any, _: Traces) -> Any:
    from mcs_hybrid.streets.districts import read_districts

    return read_districts(source)


_READERS = {"costs": _read_costs, "streets": _read_streets, "districts": _read_districts}


def _content(parsed: Any) -> bytes:
    if isinstance(parsed, dict):
        return repr(sorted(parsed.items())).encode()
    if hasattr(parsed, "network"):
        return b"".join(array.tobytes() for array in parsed.network.arrays().values())
    return b"".join(shape.wkb for shape in parsed.shapes)


def _radius_m(options: ExperimentOptions) -> Uniform:
    """--radius-m, or else --radius in cells of the mean size, or else the default."""
    if "radius_m" in options.given or "radius" not in options.given:
        return options.radius_m or Uniform(DEFAULT_RADIUS_M, DEFAULT_RADIUS_M)
    assert options.box is not None
    box, (rows, cols) = options.box, options.grid
    width = (box.east - box.west) / cols * np.cos(np.radians((box.south + box.north) / 2))
    side = np.sqrt(width * (box.north - box.south) / rows) * METRES_PER_DEGREE
    return Uniform.parse(
        round(max(options.radius, 0.5) * side), "--radius", 1, MAX_RADIUS_M, whole=False
    )
