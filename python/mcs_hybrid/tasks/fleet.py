"""`Fleet`, the only vehicles that may be asked, and the reader of `--fleet` files."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from mcs_hybrid.csv_export import unescape_formulas
from mcs_hybrid.errors import InputError
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.messages import describe_group, excerpt
from mcs_hybrid.readers.columns_by_name import Field
from mcs_hybrid.readers.read_table import read_table, without_columns_advice
from mcs_hybrid.readers.values.text import TOTAL_LABEL
from mcs_hybrid.tasks.prices import COST, USER, costs_in

log = logging.getLogger(__name__)

Fleet: TypeAlias = dict[str, tuple[str, ...]]
"""For each vehicle's id, the names of the campaign's measures that it has a sensor for."""

_FIELDS = (
    USER,
    replace(COST, required=False),
    Field("sensors", ("sensor", "measures", "measure"), required=False),
)


def read_fleet(
    source: Any, measures: Sequence[Measure] = (), encoding: str | None = None
) -> tuple[Fleet, dict[str, int]]:
    """Read a fleet, and the prices that its file gives, in millionths.

    A vehicle with a blank `sensors` has them all. One that is listed twice has those of both rows.
    """
    with without_columns_advice():
        table = read_table(source, _FIELDS, encoding=encoding)
        if len(table) > 1 and re.match(TOTAL_LABEL, table.text("user")[-1]):
            log.warning("%s is a total, and not a vehicle.", table.where(len(table) - 1))
            table = table.filter(np.arange(len(table)) < len(table) - 1)
        users, costs = unescape_formulas(table.text("user")), costs_in(table, allow_blank=True)
    cells = table.text("sensors", default="")
    sensors_of = {cell: _parse_sensors(cell, measures) for cell in set(cells)}
    carried: dict[str, set[str]] = {}
    for user, cell in zip(users, cells, strict=True):
        carried.setdefault(user, set()).update(sensors_of[cell])
    names = [measure.name for measure in measures]
    fleet = {user: tuple(name for name in names if name in own) for user, own in carried.items()}
    if measures and not any(fleet.values()):
        raise InputError(
            f"{table.where(0)}: sensors is '{excerpt(cells[0], 40)}', and no row has any of "
            f"{', '.join(names)}. Write the names of --measure, with ; between them."
        )
    if measures and (unknown := sorted(set().union(*sensors_of.values()) - set(names))):
        log.warning(describe_group("sensor", "of --fleet that no --measure names", unknown))
    return fleet, costs


def _parse_sensors(cell: str, measures: Sequence[Measure]) -> set[str]:
    """The names in a cell such as "pm25; no2". Those of `measures` are spelt as they are there."""
    names = set() if cell else {measure.name for measure in measures}
    for part in filter(None, map(str.strip, re.split(r"[;,|+]", cell))):
        is_one_name = any(measure.matches(part) for measure in measures)
        for word in [part] if is_one_name else part.split():
            names.add(next((each.name for each in measures if each.matches(word)), word))
    return names
