"""Writes the folder of `equip --out`."""

from pathlib import Path

import polars as pl

from mcs_hybrid.csv_export import write_csv
from mcs_hybrid.equipping.result import Equipment
from mcs_hybrid.outputs import FolderFormat, atomic_folder
from mcs_hybrid.report.equip.text import equipment_json

FORMAT = FolderFormat("equip", 1, "settings.json")
_FILES = (FORMAT.marker, "vehicles.csv", "curve.csv", "coverage.geojson", "report.html")
_DISTRICTS_FILE = "districts.csv"


def check_folder(out: Path, *, has_districts: bool) -> None:
    """Raise `InputError` if saving would replace a file that no earlier `equip` wrote."""
    FORMAT.check_overwrite(out, _file_names(has_districts))


def _file_names(has_districts: bool) -> tuple[str, ...]:
    return (*_FILES, _DISTRICTS_FILE) if has_districts else _FILES


def save_equipment(equipment: Equipment, out: Path) -> None:
    """Write the settings and results, the tables, the coverage as GeoJSON, and the report."""
    # These imports are slow, and `check_folder`, which is called before the run, doesn't need them.
    from mcs_hybrid.report.equip.coverage_map import CoverageMap
    from mcs_hybrid.report.equip.page import write_equipment_page
    from mcs_hybrid.tasks.export import write_features

    has_districts = equipment.districts is not None
    check_folder(out, has_districts=has_districts)
    earlier_files = (FORMAT.read_marker(out) or {}).get("files", ())
    stale = [_DISTRICTS_FILE] if _DISTRICTS_FILE in earlier_files else []
    coverage_map = CoverageMap(equipment)
    with atomic_folder(out, stale) as draft:
        FORMAT.write_marker(
            draft, {"files": _file_names(has_districts), **equipment_json(equipment)}
        )
        if equipment.districts is not None:
            write_csv(equipment.districts, draft / _DISTRICTS_FILE)
        for name, table in (("vehicles", equipment.vehicles), ("curve", equipment.curve)):
            write_csv(table.with_columns(pl.col(pl.Float64).round(8)), draft / f"{name}.csv")
        write_features(draft / "coverage.geojson", coverage_map.shapes, coverage_map.properties())
        write_equipment_page(equipment, coverage_map, draft / "report.html")
