"""Writes the folder of `campaign report`: a page, its tables as CSV and its tasks as GeoJSON."""

from pathlib import Path

from mcs_hybrid.campaign.tables import format_for_csv
from mcs_hybrid.csv_export import write_csv
from mcs_hybrid.live.report_data import load_report_data
from mcs_hybrid.outputs import FolderFormat, atomic_folder
from mcs_hybrid.report.campaign.page import write_campaign_page
from mcs_hybrid.tasks.export import write_features

FORMAT = FolderFormat("campaign report", 1, "settings.json")


def save_campaign_report(path: Path, out: Path, *, public: bool = False) -> None:
    """Write the report of the campaign at `path`, in place of every file of an earlier report."""
    report = load_report_data(path, public=public)
    records, districts = report.records, report.coverage.districts(report.passes)
    # The tasks are saved as progress.csv, because the campaign's input is often named tasks.csv.
    tables = {
        "ledger.csv": records.ledger if records else None,
        "progress.csv": report.tasks,
        "proofs.csv": records.proofs if records else None,
        "districts.csv": None if districts.is_empty() else districts,
        "summary.csv": report.summary,
        "invoices.csv": report.invoices,
    }
    present = {name: table for name, table in tables.items() if table is not None}
    files = [FORMAT.marker, "report.html", "tasks.geojson", *present]
    FORMAT.check_overwrite(out, files)
    written = (FORMAT.read_marker(out) or {}).get("files", ())
    with atomic_folder(out, stale=[name for name in tables if name in written]) as draft:
        FORMAT.write_marker(draft, {"files": files, "campaign": report.name})
        for name, table in present.items():
            write_csv(format_for_csv(table), draft / name)
        write_features(draft / "tasks.geojson", report.spec.tasks.rows, report.tasks)
        write_campaign_page(report, draft / "report.html")
