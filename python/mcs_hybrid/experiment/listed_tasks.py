"""`ListedTasks`: the tasks of a task file, or the streets of a network, for an experiment."""

import logging
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from mcs_hybrid.campaign.make_spec import timeline_of
from mcs_hybrid.campaign.spec import warn_of_lines_off_network
from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.model.timeline import MAX_SLOTS
from mcs_hybrid.tasks.task_file import TaskFile
from mcs_hybrid.tasks.task_list import TaskList
from mcs_hybrid.times import to_datetime

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class ListedTasks:
    """The tasks from which trials draw theirs.

    `day` is the day on which the file's windows begin, or None if it has no windows.
    """

    tasks: TaskList
    day: date | None

    @classmethod
    def read(
        cls, source: Any, streets: Any, options: ExperimentOptions, zone: str
    ) -> "ListedTasks":
        """Read a task file. If `source` is None, every street is a task."""
        file, radius = TaskFile(source, streets=streets), options.radius_m
        assert radius is not None
        if source is not None and radius.low < radius.high:
            raise InputError(
                "With --task-file, --radius-m is one number, for tasks that have none."
            )
        window = [name for name in ("start", "end") if name in file.time_columns]
        if len(window) == 1:
            raise InputError(
                f"{options.task_file} has a column for {window[0]} only. Give the tasks both a "
                "start and an end, or neither, so that their windows are drawn."
            )
        if window:
            tasks = file.tasks(zone, radius=radius.low)
            day = to_datetime(int(tasks.start.min()), zone).date()
        else:
            tasks, day = file.places(radius.low), None
            if file.time_columns:
                message = "%s has no start and end, so windows are drawn, and these are unused: %s."
                log.warning(message, options.task_file, ", ".join(file.time_columns))
        if source is not None:
            warn_of_lines_off_network(tasks)
        elif "tasks" not in options.given:
            log.info("Each of the %s streets is a task (--tasks N draws some).", f"{len(tasks):,}")
        return cls(tasks, day)

    def with_defaults(self, options: ExperimentOptions, zone: str) -> ExperimentOptions:
        """The options with all these tasks and their hours, unless the user chose otherwise."""
        count = len(self.tasks)
        wanted = options.tasks if "tasks" in options.given else count
        options = replace(options, tasks=min(wanted, count))
        if self.day is None:
            return options
        timeline = timeline_of(self.tasks, options.campaign_options(), zone)
        if "start" not in options.given:
            options = replace(options, start=to_datetime(timeline.start, zone).time())
        if "period" in options.given:
            return options
        if timeline.period > MAX_SLOTS:
            raise InputError(
                f"The tasks of {options.task_file} span {timeline.period:,} slots, and an "
                f"experiment's limit is {MAX_SLOTS:,}. Give --period, or use replay."
            )
        return replace(options, period=timeline.period)

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_rows, (self.tasks.rows, self.tasks.streets, self.day)


def _from_rows(rows: list[Any], streets: Any, day: date | None) -> ListedTasks:
    return ListedTasks(TaskList(rows, streets=streets), day)
