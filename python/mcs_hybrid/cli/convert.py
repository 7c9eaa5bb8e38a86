"""The `mcs-hybrid convert` command, which saves clean traces as Parquet."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mcs_hybrid.cli.flags.groups import with_groups
from mcs_hybrid.cli.flags.traces import ReadingFlags
from mcs_hybrid.errors import InputError


@with_groups
def convert(
    traces: Annotated[
        list[str], Argument(help="Files, folders or archives; - for standard input.")
    ],
    *,
    out: Annotated[Path, Option(metavar="FILE", help="The Parquet file to write.")],
    force: Annotated[bool, Option("--force", help="Replace FILE if it exists.")] = False,
    by: Annotated[
        str | None,
        Option(metavar="COLUMN", help="A column to keep too, such as the route, for equip --by."),
    ] = None,
    measure: Annotated[
        list[str] | None,
        Option(metavar="NAME[=HEADING]", help="A quantity to keep too, such as pm25. Repeatable."),
    ] = None,
    reading: ReadingFlags,
) -> None:
    """Save traces as one clean Parquet table, so that a large set is parsed only once.

    \b
    Example:
      mcs-hybrid convert taxi_february.tar.gz --out rome.parquet
    """
    from mcs_hybrid.messages import plural
    from mcs_hybrid.traces.convert import write_read_result

    _check_out(out, traces, force=force)
    with reading.stream(traces, by, measure) as result:
        write_read_result(result, out)
    metadata = result.metadata
    vehicles = plural(len(metadata.users), "vehicle")
    rows = plural(result.partitions.size, "row")
    if measure:
        rows += f" and {plural(len(result.measurements), 'measurement')}"
    print(f"Wrote {out}: {rows}, {vehicles}, zone {metadata.zone}.")


def _check_out(out: Path, traces: list[str], *, force: bool) -> None:
    """Validate --out before the traces are read, since reading may take a long time."""
    from mcs_hybrid.outputs import check_output_path, check_suffix
    from mcs_hybrid.readers.file_list import list_files

    check_output_path(out, "fixes.parquet")
    inputs = list_files(traces) if out.exists() else []
    if any(entry.path != "-" and out.samefile(entry.path) for entry in inputs):
        raise InputError(f"--out {out} is one of the inputs. Write somewhere else.")
    if out.exists() and not force:
        raise InputError(f"{out} exists. Choose another --out, or replace it with --force.")
    check_suffix(out, ".parquet")
