import csv
import io
import json

import geopandas
import pandas as pd
import polars as pl

from tests.sample_campaigns import tasks
from tests.stint_campaigns import WELL, drive, history, stint_campaign, with_values


def rows(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def test_from_a_loggers_upload_to_the_data_the_invoice_and_the_payout(run, tmp_path):
    history().write_csv("history.csv")
    wanted = tasks(WELL).with_columns(requester=pl.lit("=schools"), name=pl.lit("The well"))
    wanted.write_csv("tasks.csv")
    (tmp_path / "fleet.csv").write_text("rank,user,gain\n1,ann,0.3\n")
    drive("ann", -5, 10).write_csv("fixes.csv")
    log = with_values(drive("ann", 0, 10), "PM2.5 (ug/m3)").drop("user", "lat", "lon")
    log.write_csv("logger.csv")
    run(
        "campaign new c.db --history history.csv --tasks tasks.csv --budget 1 --tz UTC "
        "--policy gas --box -40.1,29.9,-39.9,30.6 --measure pm25:0..1000 --fleet fleet.csv "
        "--accept --currency EUR"
    )
    run("campaign step c.db --positions fixes.csv --at 2024-01-04T08:00")
    run("campaign accept c.db 1 --at 2024-01-04T08:00:10")
    assert "11 new" in run("campaign measurements c.db logger.csv --vehicle ann").stdout
    assert "Paid 1" in run("campaign step c.db --positions fixes.csv --at 2024-01-04T08:10").stdout

    [row] = rows(run("campaign data c.db"))
    assert list(row)[:7] == ["task", "requester", "measure", "time", "lat", "lon", "value"]
    assert (row["requester"], row["value"], row["user"]) == ("'=schools", "23.0", "ann")
    for _ in range(2):  # An export replaces an earlier one.
        run("campaign data c.db --requester =schools --out data.parquet")
        assert run("campaign data c.db --out data.geojson").stderr == "Wrote data.geojson.\n"
        run("campaign data c.db --summary --out summary.geojson")
    assert list(pd.read_parquet("data.parquet").columns) == list(row)[:7]
    assert geopandas.read_file("data.geojson").geometry.x.tolist() == [-40]
    [feature] = json.loads((tmp_path / "summary.geojson").read_text())["features"]
    assert feature["properties"].items() >= {"estimate": 23, "name": "The well"}.items()
    assert "isn't an earlier export" in run("campaign data c.db --out tasks.csv", status=2).stderr

    assert rows(run("campaign sensors c.db"))[0]["valid"] == "11"
    assert rows(run("campaign invoices c.db"))[0]["amount"] == "1"
    owed = {"user": "ann", "stints": "1", "amount": "1", "currency": "EUR"}
    closed = run("campaign payouts c.db --close")
    assert rows(closed) == [owed] and "pays 1 EUR to 1 vehicle" in closed.stderr
    assert "Nothing is owed" in run("campaign payouts c.db --close").stderr
    assert rows(run("campaign payouts c.db")) == []
    assert "1 paid out, 0 owed" in run("campaign status c.db").stdout
    run("campaign forget c.db ann")
    run("campaign token c.db --requester =schools --limit 5")
    assert "requester =schools" in run("campaign token c.db --list").stdout


def test_status_counts_no_blank_of_a_sensor_that_the_vehicle_does_not_carry(run, tmp_path):
    fleet = pl.DataFrame({"user": ["ann", "bob"], "sensors": ["pm25", "pm25; no2"]})
    campaign = stint_campaign(tmp_path / "c.db", measure=["pm25", "no2"], fleet=fleet)
    feed = pl.concat(with_values(drive(user, -2, 0)) for user in ("ann", "bob"))
    campaign.add_positions(feed.with_columns(no2=pl.Series([None] * 5 + [40.0])))
    assert "values lately from bob (2) (see" in run("campaign status c.db").stdout
