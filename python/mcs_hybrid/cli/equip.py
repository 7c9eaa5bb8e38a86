"""The `mcs-hybrid equip` command and its flags."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument

from mcs_hybrid.cli.console import announce_report, progress_bar
from mcs_hybrid.cli.flags import flag
from mcs_hybrid.cli.flags.campaign import Json
from mcs_hybrid.cli.flags.groups import to_keywords, with_groups
from mcs_hybrid.cli.flags.streets import StreetFlags
from mcs_hybrid.cli.flags.traces import MaxGap, ReadingFlags
from mcs_hybrid.cli.flags.units import duration_flag, length_flag


@dataclass(frozen=True)
class EquipFlags:
    """The flags that `equip` passes on to `EquipOptions`."""

    sensors: Annotated[
        int | None, flag("N", "How many vehicles to choose, including those of --keep.")
    ] = None
    budget: Annotated[
        str | None, flag("AMOUNT", "In place of --sensors: the money to spend, at --costs.")
    ] = None
    target: Annotated[
        str | None, flag("SHARE", "In place of --sensors: the coverage to reach, such as 70%.")
    ] = None
    costs: Annotated[
        str | None,
        flag("COSTS.csv", "A table of user and cost: the price of equipping each vehicle."),
    ] = None
    default_cost: Annotated[
        str | None, flag("AMOUNT", "The cost of a vehicle that isn't in --costs.")
    ] = None
    cell: Annotated[float, length_flag("The side of a cell.")] = 200
    hours: Annotated[
        float,
        duration_flag("HOURS", "The length of a part of the day; 24 for the whole day."),
    ] = 6
    visits: Annotated[
        int | None,
        flag("N", "Require a visit to each place on N distinct days.", "every day"),
    ] = None
    box: Annotated[
        str | None, flag("WEST,SOUTH,EAST,NORTH", "The area.", "wherever the fleet drives")
    ] = None
    tasks: Annotated[
        str | None, flag("FILE", "Your own points, streets and areas, in place of cells.")
    ] = None
    radius: Annotated[
        str | None, flag("METRES", "For tasks that have no radius_m.", "half of --cell")
    ] = None
    weight: Annotated[
        str | None,
        flag("COLUMN", "The column of task weights, such as population.", "value"),
    ] = None
    by: Annotated[
        str | None,
        flag("COLUMN", "Choose whole groups, such as routes or depots, by this column."),
    ] = None
    keep: Annotated[
        list[str] | None, flag("ID,...", "Vehicles or groups that already have a sensor.")
    ] = None
    exclude: Annotated[
        list[str] | None, flag("ID,...", "Vehicles or groups that must not be chosen.")
    ] = None
    days: Annotated[str | None, flag("FROM..TO", "The days to choose on.", "all")] = None
    test_days: Annotated[
        str | None,
        flag("FROM..TO", "The days to test on.", "later ones, or the last third"),
    ] = None
    max_gap: MaxGap = None
    seed: Annotated[int, flag("N", "The seed of the random baseline.")] = 0


@with_groups
def equip(
    traces: Annotated[
        list[str] | None,
        Argument(help="Files, folders or archives of GPS traces.  [default: a synthetic town]"),
    ] = None,
    *,
    choice: EquipFlags,
    maps: StreetFlags,
    out: Annotated[
        Path | None, flag("DIR", "A folder for the tables, the coverage as GeoJSON, and a report.")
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
        announce_report(out)
