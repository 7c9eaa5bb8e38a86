"""A campaign stored by any earlier release can be opened and continued."""

import shutil
import sqlite3
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import pytest

from mcs_hybrid import Campaign, InputError
from mcs_hybrid.live import tokens
from mcs_hybrid.live.database import FORMAT_VERSION, transaction
from mcs_hybrid.live.settings import load_settings
from mcs_hybrid.live.spec_store import load_spec
from tests.sample_campaigns import at, fixes, paid, small_campaign, tasks
from tests.street_campaigns import drive

# Never remake these files. Each is a small synthetic campaign that has taken a few steps.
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


@pytest.fixture(params=["campaign-format-1.db", "campaign-format-2.db", "format-1/own-policy.db"])
def old(request, tmp_path):
    return Path(shutil.copy(FIXTURES / request.param, tmp_path))


def results(file):
    campaign = Campaign(file)
    return campaign.status(), campaign.ledger().rows(), campaign.tasks().rows()


def test_reading_leaves_an_old_file_alone_and_migrating_changes_no_result(old):
    written = old.read_bytes()
    old.chmod(0o444)
    read = results(old)
    assert old.read_bytes() == written
    old.chmod(0o644)
    with transaction(old, write=True):
        pass
    with closing(sqlite3.connect(old)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (FORMAT_VERSION,)
        assert db.execute("PRAGMA foreign_key_check").fetchall() == []
    assert results(old) == read


def test_a_migrated_file_has_the_tables_of_a_new_one(old, tmp_path):
    def tables(file):
        with transaction(file, write=True) as db:
            rows = db.execute("SELECT name FROM sqlite_master WHERE name NOT LIKE 'sqlite%'")
            names = [name for (name,) in rows]
            columns = {name: db.execute(f"PRAGMA table_info({name})").fetchall() for name in names}
            return columns, load_settings(db).keys() - {"path_days"}  # Only stints have it.

    assert tables(old) == tables(
        small_campaign(tmp_path / "new.db", ("well", 0, 50, 0, 30, 1)).path
    )


def test_a_migration_is_kept_only_with_the_change_that_needed_it(old):
    written = old.read_bytes()
    with pytest.raises(InputError, match="no task"):
        Campaign(old).cancel_tasks("no such task")
    assert old.read_bytes() == written


def test_a_step_of_format_1_can_be_undone(tmp_path):
    campaign = Campaign(shutil.copy(FIXTURES / "campaign-format-1.db", tmp_path))
    campaign.undo()
    assert campaign.ledger()["state"].to_list() == ["paid", "no-show", "undone"]
    assert campaign.step(fixes(("bob", 5, 0)), at(5)).repeat is False


def test_format_2(tmp_path):
    campaign = Campaign(shutil.copy(FIXTURES / "campaign-format-2.db", tmp_path))
    status = campaign.status()
    assert (status.budget, status.held, status.paid, status.released) == (6, 1, Decimal("1.25"), 0)
    assert (status.stint, status.barred) == ("5m, at 30s notice; max-gap 3m", ("dee",))
    assert campaign.ledger()["user", "state"].rows() == [
        ("ann", "paid"),
        ("bob", "undone"),
        ("bob", "held"),
    ]
    assert campaign.tasks()["id", "status", "covered"].rows() == [
        ("well", "fulfilled", 1),
        ("école", "open", 0.25),
        ("barn", "cancelled", 0),
    ]
    with transaction(campaign.path) as db:
        assert tokens.find_holder(db, "mcs_" + "0" * 40).vehicle == "ann"
        assert db.execute("SELECT count(*) FROM outbox WHERE delivered IS NULL").fetchone() == (4,)

    # Bob's stint is proved by fixes that the file holds, and by these.
    [bob] = campaign.step(fixes(*[("bob", 10 + m, 400 * m) for m in range(4, 11)]), at(20)).settled
    assert (bob.state, bob.tasks, campaign.status().value) == ("paid", ("école",), 3)
    campaign.undo()
    assert campaign.status() == status


def test_format_3(tmp_path):
    campaign = Campaign(shutil.copy(FIXTURES / "campaign-format-3.db", tmp_path))
    assert campaign.ledger()["user", "state"].rows() == [("ann", "paid"), ("ann", "held")]
    assert campaign.tasks()["id", "covered"].rows() == [("south", 1), ("cross", 0), ("north", 0)]
    with transaction(campaign.path) as db:
        spec = load_spec(db)
    assert (len(spec.tasks.streets), spec.districts.names) == (31, ["south", "north"])
    assert spec.fair

    # The held stint is matched to the network that the file holds.
    [ann] = campaign.step(drive("ann", 10, 12), at(20)).settled
    assert (ann.state, ann.tasks, campaign.status().value) == ("paid", ("north",), 2)
