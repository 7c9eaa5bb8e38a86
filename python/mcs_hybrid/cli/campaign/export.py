"""`mcs-hybrid campaign ledger` and `tasks`: a campaign's books as CSV."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from mcs_hybrid.cli.flags.campaign_flags import File
from mcs_hybrid.errors import InputError
from mcs_hybrid.wording import printable

if TYPE_CHECKING:
    import polars as pl

Out = Annotated[
    Path | None, Option(metavar="FILE.csv", help="Where to write. Default: standard output.")
]


def ledger(file: File, *, out: Out = None) -> None:
    """Export who was paid, when, how much and for which tasks.

    \b
    Example:
      mcs-hybrid campaign ledger city.db --out ledger.csv
    """
    from mcs_hybrid.live.operating import Campaign

    _export(Campaign(file).ledger(), out)


def tasks(file: File, *, out: Out = None) -> None:
    """Export each task with its chance and its status.

    \b
    Example:
      mcs-hybrid campaign tasks city.db --out progress.csv
    """
    from mcs_hybrid.live.operating import Campaign

    _export(Campaign(file).tasks(), out)


def _export(table: "pl.DataFrame", out: Path | None) -> None:
    from mcs_hybrid.campaign.columns import flat
    from mcs_hybrid.sheets import as_text, write_csv

    if out is not None:
        _check_out(out, ",".join(table.columns))
        write_csv(flat(table), out)
        return
    text = as_text(flat(table)).write_csv()
    if sys.stdout.isatty():
        print("\n".join(map(printable, text.splitlines())))
    else:  # UTF-8 whatever the locale, which under cron may be none.
        sys.stdout.buffer.write(text.encode())


def _check_out(out: Path, header: str) -> None:
    """Only an earlier export of the same kind is replaced."""
    from mcs_hybrid.outputs import check_place, check_suffix

    check_suffix(out, ".csv")
    check_place(out, "ledger.csv")
    if out.exists():
        with out.open(encoding="utf-8-sig", errors="replace") as earlier:
            if earlier.readline(1000).strip() != header:
                raise InputError(f"{out} exists and isn't an earlier export. Choose another --out.")
