"""The market rules, run by Snakemake. Reruns are checked by counting jobs."""

import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import yaml

from qdesn.markets.simulate import simulate_market

SNAKEFILE = Path(__file__).parents[2] / "Snakefile"
FORECASTS = "results/markets/test/forecasts.nc"


def snakemake(folder, *options, target=FORECASTS, **market):
    """Run, and count the jobs of each rule."""
    market = {"prices": {"file": "prices.csv"}, "neighbours": {"North": ["South"]}} | market
    (folder / "config.yaml").write_text(yaml.safe_dump({"markets": {"test": market}}))
    command = [sys.executable, "-m", "snakemake", target, "-s", SNAKEFILE, "--cores", "1"]
    command += ["--configfile", "config.yaml", *options]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    log = done.stdout + done.stderr
    assert done.returncode == 0, log
    return Counter(re.findall(r"^(?:local)?(?:rule|checkpoint) (\w+):", log, re.MULTILINE))


def test_a_new_day_needs_no_fit_but_a_revised_one_does(tmp_path, read, forecast):
    market = {"regions": ["North"], "quantiles": [0.1, 0.5, 0.9]}
    full = simulate_market(days=70)

    def fits_to_forecast(day):
        """Forecast this day as tomorrow, and compare with a computation from scratch."""
        table = full[: day * 24].copy()
        table.loc[table.index[-24:], ["North-price", "South-price"]] = np.nan
        panel, _ = read(table)
        jobs = snakemake(tmp_path, **market)
        made = xr.load_dataset(tmp_path / FORECASTS)["forecast"].sel(model="qdesn", region="North")
        assert (made["time"].values == table.index[-24:].tz_localize(None)).all()
        np.testing.assert_allclose(made, forecast(panel, ["2024-02-26"])[-1], atol=1e-3)
        return jobs["fit_market"]

    read(full)
    assert snakemake(tmp_path, "-n", target="all", **market)["read_market"] == 1
    assert fits_to_forecast(60) == 1
    assert fits_to_forecast(61) == 0
    full.loc["2024-02-01 12:00Z", "South-price"] += 40
    assert fits_to_forecast(61) == 1


def test_both_models_and_an_outside_one_on_a_clock_that_changes(tmp_path):
    table = simulate_market(days=100)[:-48]
    table.to_csv(tmp_path / "prices.csv")
    theirs = {f"North-{level}": table["North-price"] + level for level in (0.1, 0.9)}
    pd.DataFrame(theirs)[::2].to_csv(tmp_path / "theirs.csv")
    jobs = snakemake(
        tmp_path,
        target="results/markets/test/scores.csv",
        regions=["North"],
        timezone="Europe/Berlin",
        folds=[{"test": ["2024-03-20", "2024-04-03"]}],
        models=["qdesn", "paper"],
        quantiles=[0.1, 0.9],
        levels_per_job=1,
        outside={"theirs": {"file": "theirs.csv"}},
        qdesn={"refit_every": None},
        paper={"reservoirs": [{"units": 8}]},
    )
    assert jobs["fit_market"] == jobs["fit_market_paper"] == 2
    scores = pd.read_csv(tmp_path / "results/markets/test/scores.csv", index_col="model")
    assert scores["steps"].drop("theirs").eq(15 * 24 - 1).all()
    assert scores.loc["theirs", "steps"] == 180
    assert scores["aql"].sort_values().index[:3].tolist() == ["theirs", "qdesn", "paper"]
