"""Writes the folder of `equip --out`."""

from pathlib import Path

import polars as pl

from mcs_hybrid.csv_export import write_csv
from mcs_hybrid.equipping.result import Equipment
from mcs_hybrid.outputs import FolderFormat, atomic_folder
from mcs_hybrid.report.equip.text import equipment_json

FORMAT = FolderFormat("equip", 1, "settings.json")
_FILES = (FORMAT.marker, "vehicles.csv", "curve.csv", "coverage.geojson", "report.html")


def check_folder(out: Path) -> None:
    """Raise `InputError` if saving would replace a file that no earlier `equip` wrote."""
    FORMAT.check_overwrite(out, _FILES)


def save_equipment(equipment: Equipment, out: Path) -> None:
    """Write the settings and results, the tables, the coverage as GeoJSON, and the report."""
    # These imports are slow, and `check_folder`, which is called before the run, doesn't need them.
    from mcs_hybrid.report.equip.coverage_map import CoverageMap
    from mcs_hybrid.report.equip.page import write_equipment_page
    from mcs_hybrid.tasks.export import write_features

    check_folder(out)
    coverage_map = CoverageMap(equipment)
    with atomic_folder(out) as draft:
        FORMAT.write_marker(draft, {"files": _FILES, **equipment_json(equipment)})
        for name, table in (("vehicles", equipment.vehicles), ("curve", equipment.curve)):
            write_csv(table.with_columns(pl.col(pl.Float64).round(8)), draft / f"{name}.csv")
        write_features(draft / "coverage.geojson", coverage_map.shapes, coverage_map.properties())
        write_equipment_page(equipment, coverage_map, draft / "report.html")
