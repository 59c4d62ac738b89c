"""The default price model on the published sets."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from boosting import boosted_aql
from price_sets import TESTS, aql, forecast, market, share_in_band
from runner import Data, geometric_mean, run, scratch_folder

from qdesn.markets.case import MarketCase
from qdesn.markets.settings import Market
from qdesn.scoring.comparisons import diebold_mariano

EPF_SETS = ("NP", "BE", "DE")


def show(name: str, results: xr.Dataset) -> None:
    steps = share_in_band(results["forecast"], results["observed"], "time")
    days = share_in_band(results["whole_day"], results["observed_day"], "date")
    print(
        f"{name}: AQL {aql(results):.3f} in {results.attrs['seconds']:.0f} s; 80% bands hold "
        f"{steps:.3f}, and of whole days {days.to_series().round(2).to_dict()}; a negative price: "
        f"chance {results['chance_negative'].mean():.3f}, "
        f"share {results['was_negative'].mean():.3f}",
        flush=True,
    )


def daily_errors(name: str, data: Path, results: xr.Dataset) -> pd.DataFrame:
    """Each day's MAE of our median and of the published forecasts, in a column for each."""
    table = pd.read_csv(data / f"epf_{name}_peers.csv", index_col="time", parse_dates=True)
    table["qdesn"] = results["forecast"].sel(quantile=0.5).to_series()
    return table.sub(table["price"], axis=0).abs().resample("D").mean()


def against_the_ensembles(data: Path) -> None:
    ratios = []
    for name in EPF_SETS:
        results = forecast(market(name, data))
        show(name, results)
        errors = daily_errors(name, data, results)
        means = errors.mean(skipna=False)
        for peer in ("lear_ensemble", "dnn_ensemble"):
            p_value = diebold_mariano(errors["qdesn"] - errors[peer]).p_value
            print(f"  MAE {means['qdesn']:.3f}, {peer} {means[peer]:.3f}: p = {p_value:.2g}")
        ratios.append(means["qdesn"] / means["dnn_ensemble"])
    print(f"over the DNN ensemble, as a geometric mean: {geometric_mean(ratios):.3f}")


def percentiles(data: Path) -> None:
    fuels = market("fuels", data)
    show("fuels, 7 levels", forecast(fuels))
    show("fuels, 99 levels", forecast(fuels | {"quantiles": [*np.arange(1, 100) / 100]}))


def quarter_hours(data: Path) -> None:
    settings = market("quarters", data)
    show("15 minutes", forecast(settings))
    with scratch_folder() as folder:
        panel = MarketCase("markets/DE", Market(**settings), folder).data.dataset
    peer = boosted_aql(panel, "DE", [*map(str, TESTS["quarters"])], every=28)
    print(f"  LightGBM, fitted every 28 days: AQL {peer:.3f}")


def main(data: Data) -> None:
    against_the_ensembles(data)
    percentiles(data)
    quarter_hours(data)


if __name__ == "__main__":
    run(main)
