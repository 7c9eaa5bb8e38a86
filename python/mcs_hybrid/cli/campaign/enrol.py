"""The `campaign enrol` command, which makes a link to the driver's page for each vehicle."""

from pathlib import Path
from typing import Annotated

from mcs_hybrid.cli.flags import flag
from mcs_hybrid.cli.flags.campaign import CampaignFile, Encoding
from mcs_hybrid.messages import plural, printable


def enrol(
    file: CampaignFile,
    *,
    fleet: Annotated[str, flag("FILE", "A table of the vehicles, with their ids in `user`.")],
    url: Annotated[str, flag("URL", "The address at which phones reach the service.")],
    out: Annotated[Path, flag("DIR", "The folder to write the links and the QR codes to.")],
    encoding: Encoding = None,
) -> None:
    """Create a token for each vehicle of a fleet, with a printable sheet of QR codes.

    Each code opens the driver's page of `mcs-hybrid serve` for one vehicle. The folder's files are
    the only copy of the tokens, and only you can read them.

    \b
    Example:
      mcs-hybrid campaign enrol city.db --fleet vans.csv --url https://sense.example.org --out links
    """
    from mcs_hybrid.live.campaign import Campaign
    from mcs_hybrid.live.enrolment import SHEET, TABLE

    table = Campaign(file).enrol(fleet, url=url, out=out, encoding=encoding)
    sheet, links = (printable(str(out / name)) for name in (SHEET, TABLE))
    print(f"Enrolled {plural(len(table), 'vehicle')}. Keep these files secret:")
    print(f"  {sheet}  a QR code for each driver, to print and cut")
    print(f"  {links}  each vehicle's token and link")
