"""Enrols a fleet: a token and a link to the driver's page for each vehicle, in a folder."""

import html
import logging
import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import polars as pl

from mcs_hybrid.csv_export import write_csv
from mcs_hybrid.errors import InputError
from mcs_hybrid.live import tokens
from mcs_hybrid.live.database import transaction
from mcs_hybrid.messages import describe_group
from mcs_hybrid.outputs import FolderFormat, atomic_file, atomic_folder

log = logging.getLogger(__name__)

FORMAT = FolderFormat("enrolment", 1, "settings.json")
TABLE, SHEET = "tokens.csv", "sheet.html"
_FILES = TABLE, SHEET, FORMAT.marker
_MAX_VEHICLES = 10_000
_MAX_URL = 200  # Characters. A longer link makes a QR code that is hard to scan from paper.
_SHORT_NAME = 20  # Characters that fit on one line of a card.
_LOCAL_HOSTS = "localhost", "127.0.0.1", "::1"

_SHEET_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>Drivers' links</title>
<style>
@page { margin: 12mm; }
body { max-width: 186mm; margin: auto; font: 9.5pt/1.3 system-ui, sans-serif; }
section { float: left; box-sizing: border-box; width: 50%; height: 82mm; padding: 4mm 5mm;
  border: 1px dashed #999; text-align: center; overflow-wrap: anywhere; break-inside: avoid; }
h2 { height: 7.5mm; margin: 0; overflow: hidden; font-size: 14pt; }
h2.long { font-size: 8pt; }
svg { width: 46mm; height: 46mm; shape-rendering: crispEdges; }
p { margin: 0; }
a { display: block; margin-top: 1mm; color: inherit; font: 6.5pt monospace; text-decoration: none; }
</style>
"""
_CARD = """<section>
<h2 class="{size}">{user}</h2>
{code}
<p>Scan this with your phone's camera, and turn sharing on.
Keep it private: anyone who has it can answer for you.</p>
<a href="{link}">{link}</a>
</section>
"""


def enrol(path: Path, users: Collection[str], url: str, out: Path) -> pl.DataFrame:
    """Make the tokens and write the folder `out`, either both or neither. Returns its table."""
    page = _page_url(url)
    if len(users) > _MAX_VEHICLES:
        raise InputError(
            f"--fleet has {len(users):,} vehicles, and one sheet holds at most {_MAX_VEHICLES:,}. "
            "Enrol them in several parts."
        )
    _check_folder(out)
    table = pl.DataFrame(
        {"user": list(users), "token": [tokens.generate_token() for _ in users]}
    ).with_columns(link=f"{page}#token=" + pl.col("token"))
    is_new_folder = not out.exists()
    # The codes are drawn first, because the service can't store fixes while the file is locked.
    with atomic_folder(out) as draft:
        (out if is_new_folder else draft).chmod(0o700)
        write_csv(table, draft / TABLE)
        _write_sheet(table, draft / SHEET)
        FORMAT.write_marker(draft, {"url": page, "vehicles": len(table), "files": _FILES})
        for name in _FILES:
            (draft / name).chmod(0o600)
        _check_folder(out)
    try:
        _save_tokens(path, table)
    except InputError:
        for name in _FILES:
            (out / name).unlink()
        raise
    return table


def _page_url(url: str) -> str:
    """The URL of the driver's page, from the service's."""
    url = url.strip().rstrip("/").removesuffix("/drive")
    with suppress(ValueError):
        parts = urlsplit(url)
        is_plain = url.isprintable() and not set(url) & set(" ?#@\\") and len(url) <= _MAX_URL
        if parts.scheme in {"http", "https"} and parts.hostname and parts.port != 0 and is_plain:
            if parts.hostname in _LOCAL_HOSTS:
                log.warning("--url works only on this machine, so a phone can't open the links.")
            elif parts.scheme == "http":
                log.warning("--url isn't https://, so a phone's browser won't share its position.")
            return f"{url}/drive"
    raise InputError(
        "--url must be the address at which phones reach the service, such as "
        f"https://sense.example.org, with no query or password and at most {_MAX_URL} characters."
    )


def _check_folder(out: Path) -> None:
    """Refuse to replace any file. An earlier enrolment's files are the only copy of its tokens."""
    is_enrolment = FORMAT.read_marker(out) is not None
    if existing := next((out / name for name in _FILES if os.path.lexists(out / name)), None):
        if is_enrolment:
            raise InputError(
                f"{out} holds an earlier enrolment, whose tokens can't be shown again. Give --out "
                "another folder."
            )
        raise FORMAT.overwrite_error(existing)


def _write_sheet(table: pl.DataFrame, path: Path) -> None:
    import segno

    with atomic_file(path) as stream:
        stream.write(_SHEET_HEAD.encode())
        for user, link in table.select("user", "link").iter_rows():
            code = segno.make_qr(link, error="m").svg_inline(omitsize=True, light="#fff")
            size = "long" if len(user) > _SHORT_NAME else "short"
            card = _CARD.format(
                user=html.escape(user), size=size, code=code, link=html.escape(link)
            )
            stream.write(card.encode())


def _save_tokens(path: Path, table: pl.DataFrame) -> None:
    with transaction(path, write=True) as db:
        enrolled = {holder.vehicle for holder in tokens.list_holders(db)}
        fleet = {user for (user,) in db.execute("SELECT user FROM fleet")}
        for user, token in table.select("user", "token").iter_rows():
            tokens.save_token(db, token, user)
    if again := [user for user in table["user"] if user in enrolled]:
        log.warning(describe_group("vehicle", "with an earlier token, which still works", again))
    if fleet and (outside := [user for user in table["user"] if user not in fleet]):
        log.warning(
            describe_group("vehicle", "outside the campaign's fleet, so never asked", outside)
        )
