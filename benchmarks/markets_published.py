"""The default price model on the published sets: python benchmarks/markets_published.py DATA"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from boosting import boosted_aql
from price_sets import TESTS, aql, market, run

from qdesn.markets.case import MarketCase
from qdesn.markets.settings import Market
from qdesn.scoring.comparisons import diebold_mariano


def show(name: str, results: xr.Dataset) -> None:
    def is_in_band(quantiles: xr.DataArray, outcomes: xr.DataArray) -> xr.DataArray:
        inside = (quantiles.sel(quantile=0.1) <= outcomes) & (
            outcomes <= quantiles.sel(quantile=0.9)
        )
        return inside.where(outcomes.notnull())

    steps = is_in_band(results["forecast"], results["observed"]).mean()
    days = (
        is_in_band(results["whole_day"], results["observed_day"]).mean("date").to_series().round(2)
    )
    print(
        f"{name}: AQL {aql(results):.3f} in {results.attrs['seconds']:.0f} s; 80% bands hold "
        f"{steps:.3f}, and of whole days {days.to_dict()}; a negative price: chance "
        f"{results['chance_negative'].mean():.3f}, share {results['was_negative'].mean():.3f}",
        flush=True,
    )


def against_the_ensembles(data: Path) -> None:
    ratios = []
    for name in ("NP", "BE", "DE"):
        show(name, results := run(market(name, data)))
        table = pd.read_csv(data / f"epf_{name}_peers.csv", index_col="time", parse_dates=True)
        table["qdesn"] = results["forecast"].sel(quantile=0.5).to_series()
        errors = table.sub(table["price"], axis=0).abs().resample("D").mean()
        for peer in ("lear_ensemble", "dnn_ensemble"):
            ours, theirs = errors[["qdesn", peer]].mean(skipna=False)
            p_value = diebold_mariano(errors["qdesn"] - errors[peer]).p_value
            print(f"  MAE {ours:.3f}, {peer} {theirs:.3f}: {ours / theirs:.3f}, p = {p_value:.2g}")
        ratios.append(ours / theirs)
    print(f"over the DNN ensemble, as a geometric mean: {np.exp(np.log(ratios).mean()):.3f}")


def percentiles(data: Path) -> None:
    fuels = market("fuels", data)
    show("fuels, 7 levels", run(fuels))
    show("fuels, 99 levels", run(fuels | {"quantiles": [*np.arange(1, 100) / 100]}))


def quarter_hours(data: Path) -> None:
    show("15 minutes", run(settings := market("quarters", data)))
    with tempfile.TemporaryDirectory() as folder:
        panel = MarketCase("markets/DE", Market(**settings), Path(folder)).data.dataset
    peer = boosted_aql(panel, "DE", [*map(str, TESTS["quarters"])], every=28)
    print(f"  LightGBM, fitted every 28 days: AQL {peer:.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for part in (against_the_ensembles, percentiles, quarter_hours):
        part(Path(sys.argv[1]).resolve())
