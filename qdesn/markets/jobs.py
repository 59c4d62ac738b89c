"""The workflow's market jobs. Each imports what it needs itself, since start-up is most of one."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from qdesn.storage import read_netcdf, write_csv, write_netcdf, write_text

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from qdesn.markets.settings import Market

Options = dict[str, Any]
_PANEL, _CURVES, _FEATURES, _FIT = (f"market {k}" for k in ("panel", "curves", "features", "fit"))
FORECASTS = "market forecasts"


def read_market(
    prices: str,
    options: Options,
    regions: list[str] | None,
    neighbours: dict[str, list[str]] | None,
    timezone: str | None,
    panel: str,
    survey: str,
) -> None:
    """Cut the table into days, and note what planning needs."""
    from qdesn.markets.panel import read_panel
    from qdesn.sources.settings import TableFormat

    data, found = read_panel(prices, TableFormat(**options), regions, neighbours, timezone)
    write_netcdf(data, panel, _PANEL)
    write_text(found.model_dump_json(), survey)


def trace_curves(panel: str, regions: list[str], curves: str) -> None:
    """Trace the supply curves of `regions` and of their neighbours."""
    from qdesn.markets.curves import supply_curves

    write_netcdf(supply_curves(read_netcdf(panel, _PANEL), regions), curves, _CURVES)


def build_features(
    panel: str,
    curves: str,
    region: str,
    reservoir: Options,
    seed: int,
    frozen_from: str | None,
    features: str,
) -> None:
    """Build one region's features for `qdesn`."""
    from qdesn.markets import features as library
    from qdesn.reservoir.settings import Reservoir

    data = read_netcdf(panel, _PANEL), read_netcdf(curves, _CURVES)
    built = library.build_features(*data, region, Reservoir(**reservoir), seed, frozen_from)
    write_netcdf(built, features, _FEATURES)


def fit_readouts(
    features: str, cutoffs: list[str], levels: list[float], readout: Options, seed: int, fit: str
) -> None:
    """Fit some levels of `qdesn` at each cutoff."""
    from qdesn.inference.settings import Readout
    from qdesn.markets import readout as library

    data = read_netcdf(features, _FEATURES)
    write_netcdf(library.fit_readouts(data, cutoffs, levels, Readout(**readout), seed), fit, _FIT)


def choose_paper_features(
    panel: str,
    region: str,
    validation: list[str],
    last_day: str,
    options: Options,
    seed: int,
    features: str,
) -> None:
    """Choose `paper`'s reservoir and predictors, and keep their features up to `last_day`."""
    from qdesn.markets.paper import choose_features
    from qdesn.markets.settings import PaperPrices

    data = read_netcdf(panel, _PANEL).sel(day=slice(None, last_day))
    chosen = choose_features(data, region, validation, PaperPrices(**options), seed)
    write_netcdf(chosen, features, _FEATURES)


def fit_paper(features: str, levels: list[float], options: Options, seed: int, fit: str) -> None:
    """Fit some levels of `paper`."""
    from qdesn.markets.paper import fit_levels
    from qdesn.markets.settings import PaperPrices

    data = read_netcdf(features, _FEATURES)
    write_netcdf(fit_levels(data, levels, PaperPrices(**options), seed), fit, _FIT)


def forecast_market(
    panel: str,
    survey: str,
    outside: list[str],
    work: str,
    settings: Options,
    forecasts: str,
    table: str,
) -> None:
    """Gather every model's forecasts, from the features and fits under `work`."""
    from qdesn.markets import results
    from qdesn.markets.baselines import naive_forecast, read_outside
    from qdesn.markets.panel import day_number
    from qdesn.markets.schedule import Survey, plan, work_files
    from qdesn.markets.settings import NAIVE_DAYS, Market

    market, data = Market(**settings), read_netcdf(panel, _PANEL)
    found = Survey.model_validate_json(Path(survey).read_bytes())
    regions, levels = list(found.starts), market.quantiles
    gathered = results.empty_results(data, market, found)
    for model in (*market.models, *NAIVE_DAYS):
        for name, period in plan(market, found, model).items():
            first, last = day_number(data, period.cutoffs[0]), day_number(data, period.last)
            for region in regions:
                if model in NAIVE_DAYS:
                    made = (
                        naive_forecast(data, region, NAIVE_DAYS[model], first, last, levels),
                        "own",
                    )
                else:
                    features, fits = _load(work, *work_files(market, found, model, name)[region])
                    quantiles = _predict(market, model, features, fits, first, last)
                    made = quantiles, features.attrs["predictors"]
                results.place(gathered, model, region, period.cutoffs[0], *made)
    for (name, options), path in zip(market.outside.items(), outside, strict=True):
        times = gathered.get_index("time")
        gathered["forecast"].loc[name] = read_outside(path, options, regions, times, levels)
    write_netcdf(gathered.drop_vars("step"), forecasts, FORECASTS)
    results.write_table(gathered, table)


def score_market(forecasts: str, scores: str, comparisons: str) -> None:
    """Score each case, and compare the models."""
    from qdesn.markets.evaluation import compare_models, score_cases

    data = read_netcdf(forecasts, FORECASTS)
    write_csv(score_cases(data), scores)
    write_csv(compare_models(data), comparisons)


def _load(work: str, features: str, *fits: str) -> tuple[xr.Dataset, xr.Dataset]:
    import xarray as xr

    joined = xr.concat([read_netcdf(Path(work, fit), _FIT) for fit in fits], "quantile")
    return read_netcdf(Path(work, features), _FEATURES), joined


def _predict(
    market: Market, model: str, features: xr.Dataset, fits: xr.Dataset, first: int, last: int
) -> np.ndarray:
    if model == "paper":
        from qdesn.markets.paper import forecast_prices as paper_forecast

        return paper_forecast(features, fits, first, last)
    from qdesn.markets.forecast import forecast_prices

    return forecast_prices(features, fits, last, market.qdesn.calibrate)
