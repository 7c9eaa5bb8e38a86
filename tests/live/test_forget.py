"""Forgetting a vehicle erases where it was, and changes no amount and no estimate."""

import struct

import polars as pl
import pytest

from mcs_hybrid import InputError
from mcs_hybrid.live import spec_store
from mcs_hybrid.live.database import transaction, write_ahead_mode
from tests.sample_campaigns import at
from tests.stint_campaigns import drive, stint_campaign, with_values

LON = -40.00001234


def van(first, last):
    """`van0` is in the history too. Today it drives along a line of its own."""
    return with_values(drive("van0", first, last).with_columns(lon=LON))


def test_nothing_of_its_positions_is_left_in_the_file_or_its_log(tmp_path):
    campaign = stint_campaign(tmp_path / "c.db", measure="pm25")

    def books():
        tables = campaign.invoices(), campaign.payouts(), campaign.data(summary=True)
        return campaign.status(), [table.rows() for table in tables]

    def has_positions():
        stored = b"".join(file.read_bytes() for file in tmp_path.iterdir())
        return [each in stored for each in (struct.pack(">d", LON), str(LON).encode())]

    with write_ahead_mode(campaign.path):
        campaign.step(van(-5, 0), at(0))
        with pytest.raises(InputError, match="Recruit 1 of 'van0' isn't settled"):
            campaign.forget("van0")
        campaign.step(pl.concat([van(1, 10), with_values(drive("bob", 5, 10))]), at(10))
        before = books()
        assert has_positions() == [True, True]
        campaign.forget("van0")
        assert has_positions() == [False, False]
    assert books() == before and campaign.data(summary=True)["estimate"].to_list() == [23]
    assert campaign.ledger()["user", "lat", "lon"].rows() == [("van0", None, None)]
    assert campaign.proofs()["time", "metres"].rows() == [(at(0.5), None)]
    assert campaign.sensors()["user"].to_list() == ["bob"] and campaign.data().is_empty()
    with transaction(campaign.path) as db:
        assert set(spec_store.load_spec(db).training.paths.paths.users) == {"van1", "van2", "van3"}
    with pytest.raises(InputError, match="has been forgotten since"):
        campaign.undo()
    assert campaign.step(drive("bob", 11, 15), at(15)).slot == 3


def test_an_unknown_vehicle_is_refused(tmp_path):
    with pytest.raises(InputError, match="nothing of a vehicle 'zed'"):
        stint_campaign(tmp_path / "c.db").forget("zed")
