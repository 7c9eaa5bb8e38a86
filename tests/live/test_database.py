"""A campaign that is not in use is always one file."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from mcs_hybrid import Campaign, InputError
from mcs_hybrid.live import database
from tests.sample_campaigns import at, fixes, small_campaign

WELL = ("well", 0, 50, 0, 30, 1)


def test_a_served_file_is_backed_up_whole_and_is_one_file_afterwards(tmp_path):
    campaign, copy = small_campaign(tmp_path / "c.db", WELL), tmp_path / "copy.db"
    with database.write_ahead_mode(campaign.path):
        campaign.step(fixes(("ann", 0, 0)), at(0))
        assert (tmp_path / "c.db-wal").stat().st_size
        campaign.backup(copy)
    assert sorted(tmp_path.iterdir()) == [campaign.path, copy]
    for file in (campaign.path, copy):
        with closing(sqlite3.connect(file)) as db:
            assert db.execute("PRAGMA journal_mode").fetchone() == ("delete",)
        assert Campaign(file).status().spent == 1
    with pytest.raises(InputError, match="never replaces"):
        campaign.backup(copy)


def test_after_a_crash_of_the_service_any_command_merges_the_log(tmp_path):
    campaign, crashed = small_campaign(tmp_path / "c.db", WELL), tmp_path / "crashed"
    with database.write_ahead_mode(campaign.path):
        campaign.top_up(5)
        crashed.mkdir()
        for name in ("c.db", "c.db-wal"):
            shutil.copy(tmp_path / name, crashed)
    assert Campaign(crashed / "c.db").status().budget == 15
    assert [file.name for file in crashed.iterdir()] == ["c.db"]


def test_a_new_file_is_synced_with_its_folder_and_commits_reach_the_disk(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(database, "sync_folder", lambda folder: synced.extend(folder.iterdir()))
    campaign = small_campaign(tmp_path / "c.db", WELL)
    assert synced == [campaign.path]
    with database.transaction(campaign.path) as db:
        pragmas = [db.execute(f"PRAGMA {name}").fetchone() for name in ("fullfsync", "synchronous")]
    assert pragmas == [(1,), (3,)]


def test_the_log_is_merged_only_while_no_other_connection_can_write(tmp_path, monkeypatch):
    """A write during a checkpoint can damage the file in SQLite before 3.51.3."""
    path, could_write = small_campaign(tmp_path / "c.db", WELL).path, []
    monkeypatch.setattr(database, "_LOG_BYTES", 6 << 20)  # SQLite's own limit is 4 MB.

    def try_writing(statement):
        if "wal_checkpoint" in statement:
            with closing(sqlite3.connect(path, timeout=0)) as other:
                could_write.append(False)
                other.execute("BEGIN IMMEDIATE")
                could_write[-1] = True

    with database.write_ahead_mode(path), closing(database.CampaignDatabase(path)) as file:
        file._db.set_trace_callback(try_writing)
        for number in range(20):
            before = path.stat().st_size, len(could_write)
            with file.transaction(write=True) as db:
                db.execute("INSERT INTO districts VALUES (?, '', zeroblob(1 << 20))", (number,))
            assert (path.stat().st_size > before[0]) == (len(could_write) > before[1])
            assert (tmp_path / "c.db-wal").stat().st_size < 8 << 20
    assert could_write == [False] * 3
