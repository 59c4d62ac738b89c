"""`qdesn inspect`, and the reader's options on the command line."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from qdesn.cli.main import main

pytestmark = pytest.mark.usefixtures("here")

QUICK = "--target y --horizon 2 --quantiles 0.5 --units 8"


def noise(times):
    if isinstance(times, int):
        times = pd.date_range("2023-01-01", periods=times)
    return pd.Series(np.random.default_rng(0).normal(size=len(times)), times, name="y")


def qdesn(command):
    return CliRunner().invoke(main, command, catch_exceptions=False)


def medians(command):
    return pd.read_csv(io.StringIO(qdesn(f"forecast a.csv {QUICK} {command}").stdout))


def test_inspect_shows_each_decision(here):
    hours = "".join(f"2023-01-05 {h:02}:00;{-777 if h == 2 else h},0\n" for h in (1, 2, 3, 6, 7))
    (here / "a.csv").write_text(f"# no data: -777\nHour Ending;load (MW)\n{hours}")
    shown = re.sub(" +", " ", qdesn("inspect a.csv --timezone Europe/Rome").stdout)
    for line in (
        "layout text separated by semicolons; header in line 2; data from line 3",
        "time 'Hour Ending'; ends of periods, moved to their starts",
        "missing codes -777",
        "zone Europe/Rome",
        "span 2023-01-05 00:00:00+01:00 to 2023-01-05 06:00:00+01:00, 5 rows",
        "step 1 hour",
        "gaps 1, lacking 2 rows; the longest, of 2, follows 2023-01-05 02:00:00+01:00",
        "load (MW) MW 4 1 1 7 1 7",
    ):
        assert line in shown.splitlines()


def test_inspect_lists_a_long_tables_series_and_goes_past_a_faulty_column(here):
    lines = [f"{s},2023-0{m},{m + i},{m}" for i, s in enumerate("ab") for m in range(1, 6)]
    (here / "a.csv").write_text("\n".join(["site,month,y,z", *lines]) + "?!")
    shown = qdesn("inspect a.csv").stdout
    for words in ("2, told apart by 'site' ('a', 'b')", "1 month", "line 11: '5?!'"):
        assert words in shown
    assert "5 rows" in qdesn("inspect a.csv --where site=b --columns y").stdout
    assert "COLUMN=VALUE" in qdesn("inspect a.csv --where site").stderr


def test_where_picks_the_series_to_forecast():
    y = noise(120)
    pd.concat({"low": y, "high": y + 50}, names=["site", "date"]).rename("y").to_csv("a.csv")
    assert "--where site=low" in qdesn(f"forecast a.csv {QUICK}").stderr
    np.testing.assert_allclose(medians("--where site=high")["value"], 50, atol=2)
    both = medians("--id site").groupby("series")["value"].mean()
    np.testing.assert_allclose(both[["low", "high"]], [0, 50], atol=2)


def test_a_column_without_times_is_forecast_by_row():
    noise(120).to_csv("a.csv", index=False)
    assert medians("")["time"].tolist() == [120, 121]


def test_a_covariate_may_be_a_category():
    y = noise(200)
    kind = np.append(np.random.default_rng(0).choice(["dry", "wet", "fair"], 198), ["fair", "wet"])
    frame = pd.DataFrame({"y": y + 20 * (kind == "wet"), "kind": kind})
    frame.iloc[-2:, 0] = np.nan
    frame.to_csv("a.csv")
    np.testing.assert_allclose(medians("--future-covariates kind")["value"], [0, 20], atol=3)


def test_a_series_with_nightly_gaps_is_forecast_for_its_open_hours():
    times = pd.date_range("2023-01-01", periods=24 * 30, freq="h")
    times = times[(times.hour >= 9) & (times.hour <= 16)]
    noise(times).to_csv("a.csv")
    assert {*pd.to_datetime(medians("--horizon 12")["time"]).dt.hour} == {*range(9, 17)}
