"""The `mcs-hybrid equip` command and its flags."""

import json
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mcs_hybrid.cli.console import progress_bar
from mcs_hybrid.cli.flags.campaign import Json
from mcs_hybrid.cli.flags.groups import to_keywords, with_groups
from mcs_hybrid.cli.flags.streets import StreetFlags
from mcs_hybrid.cli.flags.traces import ReadingFlags

log = logging.getLogger(__name__)


def _flag(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help)


@dataclass(frozen=True)
class EquipFlags:
    """The flags that `equip` passes on to `EquipOptions`."""

    sensors: Annotated[int | None, _flag("N", "How many to choose, including --keep.")] = None
    budget: Annotated[str | None, _flag("AMOUNT", "Or the money to spend, at --costs.")] = None
    target: Annotated[str | None, _flag("SHARE", "Or the coverage to reach, such as 70%.")] = None
    costs: Annotated[
        str | None,
        _flag("COSTS.csv", "A table of user and cost: the price of equipping each vehicle."),
    ] = None
    default_cost: Annotated[
        str | None, _flag("AMOUNT", "The cost of a vehicle that isn't in --costs.")
    ] = None
    cell: Annotated[float, _flag("METRES", "The side of a cell.")] = 200
    hours: Annotated[
        float, _flag("H", "The length of a part of the day; 24 for the whole day.")
    ] = 6
    visits: Annotated[
        int | None,
        _flag("N", "Require a visit to each place on N distinct days. Default: every day."),
    ] = None
    box: Annotated[
        str | None, _flag("WEST,SOUTH,EAST,NORTH", "The area. Default: wherever the fleet drives.")
    ] = None
    tasks: Annotated[
        str | None, _flag("FILE", "Your own points, streets and areas, in place of cells.")
    ] = None
    radius: Annotated[
        str | None, _flag("METRES", "For tasks that have no radius_m. Default: half of --cell.")
    ] = None
    weight: Annotated[
        str | None,
        _flag("COLUMN", "The column of task weights, such as population. Default: value."),
    ] = None
    by: Annotated[
        str | None,
        _flag("COLUMN", "Choose whole groups, such as routes or depots, by this column."),
    ] = None
    keep: Annotated[
        list[str] | None, _flag("ID,...", "Vehicles or groups that already have a sensor.")
    ] = None
    exclude: Annotated[
        list[str] | None, _flag("ID,...", "Vehicles or groups that must not be chosen.")
    ] = None
    days: Annotated[str | None, _flag("FROM..TO", "The days to choose on.")] = None
    test_days: Annotated[
        str | None,
        _flag("FROM..TO", "The days to test on. Default: later ones, or the last third."),
    ] = None
    max_gap: Annotated[
        str | None,
        _flag(
            "DURATION",
            "The longest gap in a path. Default: 3m, or 2.5 median gaps if longer.",
        ),
    ] = None
    seed: Annotated[int, _flag("N", "The seed of the random baseline.")] = 0


@with_groups
def equip(
    traces: Annotated[
        list[str] | None,
        Argument(help="Files, folders or archives. Without any, a synthetic fleet."),
    ] = None,
    *,
    choice: EquipFlags,
    maps: StreetFlags,
    out: Annotated[
        Path | None, _flag("DIR", "A folder for the tables, the coverage as GeoJSON, and a report.")
    ] = None,
    as_json: Json = False,
    reading: ReadingFlags,
) -> None:
    """Choose which vehicles should carry your sensors.

    \b
    Examples:
      mcs-hybrid equip cabs.tar.gz --sensors 20 --out choice
      mcs-hybrid equip cabs.tar.gz --sensors 20 --streets city.osm.pbf
    """
    from mcs_hybrid.equipping.equip import equip as run
    from mcs_hybrid.report.equip.files import check_folder, save_equipment
    from mcs_hybrid.report.equip.text import equipment_json, equipment_text

    settings = to_keywords(choice, maps, reading)
    settings |= {name: ",".join(settings.get(name, ())) for name in ("keep", "exclude")}
    if out:
        check_folder(out, has_districts=maps.districts is not None)
    with progress_bar("Loading the traces") as progress:
        result = run(traces or None, progress=progress, **settings)
    print(json.dumps(equipment_json(result), indent=2) if as_json else equipment_text(result))
    if out:
        save_equipment(result, out)
        log.info("Wrote %s, and the tables beside it.", out / "report.html")
