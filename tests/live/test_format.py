"""A campaign stored by any earlier release must open, and go on."""

import shutil
from decimal import Decimal
from pathlib import Path

from mcs_hybrid import Campaign
from mcs_hybrid.live.database import FORMAT_VERSION
from tests.town import at, fixes, paid, tasks

# Never remake these files. Each is a synthetic hamlet, two steps into its campaign.
FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_every_format_has_a_fixture():
    kept = {file.name for file in FIXTURES.glob("campaign-format-*.db")}
    assert kept == {f"campaign-format-{version + 1}.db" for version in range(FORMAT_VERSION)}


def test_format_1(tmp_path):
    campaign = Campaign(shutil.copy(FIXTURES / "campaign-format-1.db", tmp_path))
    status, price = campaign.status(), Decimal("1.25")
    assert (status.budget, status.spent, status.value) == (Decimal("10.5"), Decimal("2.25"), 5)
    assert (status.policy, status.start.isoformat()) == ("lookahead", "2024-01-04T09:00:00+01:00")
    assert campaign.ledger()[:, :10].drop("slot", "lat", "lon").rows() == [
        (1, at(0), "ann", 1, 0, False, ["mill"]),
        (2, at(0), "shuttle", price, price, True, ["well"]),
        (3, at(5), "shuttle", price, 0, False, ["ford"]),
    ]
    assert dict(campaign.tasks()["id", "status"].rows()) == {
        "well": "missed",
        "mill": "fulfilled",
        "ford": "fulfilled",
        "pond": "missed",
        "barn": "cancelled",
        "école": "open",
    }
    assert paid(campaign.step(fixes(), at(5))) == {"shuttle": ("ford",)}

    # The shuttle has reached the cap of 2, and the barn is cancelled.
    campaign.add_tasks(tasks(("inn", 900, 50, 10, 10, 1)))
    feed = fixes(("shuttle", 10, 900), ("ann", 10, 1200), ("bob", 10, 150))
    step = campaign.step(feed, at(10))
    assert (paid(step), step.budget_left) == ({"bob": ("école",)}, Decimal("7.25"))
