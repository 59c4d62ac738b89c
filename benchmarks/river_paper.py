"""The paper's river model at full size: its cost, and its scores beside the published ones.

    python benchmarks/river_paper.py FOLDER [--origin 2022-12-25] [--paper "{likelihood: exal}"]

FOLDER holds gauge.csv, weather.csv, the GloFAS history and forecasts/<origin>.csv. The workflow's
own jobs run in this process, on one thread. Targets: 60 Gram products a level, and 2 GB.
"""

import argparse
import resource
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import yaml
from qdesn.rivers.stores import KIND, labelled
from timing import cpu_seconds, gram_seconds

from qdesn.inference.models.two_source.settings import TwoSourceReadout
from qdesn.rivers import input_jobs
from qdesn.rivers.baselines import ensemble_quantiles
from qdesn.rivers.models import paper as jobs
from qdesn.rivers.paper import published
from qdesn.rivers.paper.results import FIT, in_sample_scores
from qdesn.rivers.paper.settings import PaperFeatures, PaperModel
from qdesn.scoring.tables import score
from qdesn.storage import read_netcdf

HORIZON = 28
DELAYS = {"history": 0, "weather": 0}
SCORES = ["n", "check_loss", "interval_score", "acrps", "coverage"]


def prepare(folder: Path, history: str, origin: str, work: Path) -> tuple[str, str, str]:
    """The files of observations and ensembles, and the plan."""
    names = {"gauge": "gauge.csv", "history": history, "weather": "weather.csv"}
    observations, ensembles, plan = (str(work / name) for name in ("obs.nc", "ens.nc", "plan"))
    input_jobs.prepare(
        **{kind: [str(folder / name)] for kind, name in names.items()},
        sources={kind: {"file": name} for kind, name in names.items()},
        observations=observations,
    )
    forecasts = str(folder / "forecasts")
    input_jobs.plan(
        observations=observations,
        source={"directory": forecasts},
        directories={"forecasts": forecasts},
        origins=[origin],
        refit="yearly",
        horizon=HORIZON,
        delays=DELAYS,
        ensembles=ensembles,
        plan=plan,
    )
    return observations, ensembles, plan


def costs(fits: list[xr.Dataset], seconds: list[float]) -> pd.DataFrame:
    """Each level's cost. The unit is a Gram product of (fitted days × all columns)."""
    shape = int(fits[0]["gauge"].count()), fits[0].sizes["column"]
    gram = gram_seconds(np.random.default_rng(0).standard_normal(shape))
    print(f"one Gram product of {shape[0]:,} × {shape[1]:,}: {gram:.2f} s")
    return pd.DataFrame(
        {
            "level": fit.attrs["level"],
            "iterations": fit.sizes["iteration"],
            "converged": bool(fit.attrs["converged"]),
            "CPU s": round(time, 1),
            "Gram products": round(time / gram),
            "σ gauge": float(fit["sigma"][..., 0].mean()),
            "σ GloFAS": float(fit["sigma"][..., 1].mean()),
            "highest fitted m³/s": round(
                float(np.expm1(fit["reference"].where(fit["gauge"].notnull()).max()))
            ),
        }
        for fit, time in zip(fits, seconds, strict=True)
    )


def forecast_scores(observations: str, ensembles: str, forecasts: str) -> pd.DataFrame:
    """Of the model and of raw GloFAS."""
    ours = read_netcdf(forecasts, KIND)["forecast"]
    origin, levels = ours.indexes["origin"][0], ours["quantile"].to_numpy()
    members = read_netcdf(ensembles, "river ensembles")["members"].sel(origin=origin)
    raw = ensemble_quantiles(np.log1p(members.to_numpy()[:HORIZON]), levels)
    gauge = read_netcdf(observations, "river observations")["gauge"].to_series()
    results = xr.concat([ours, labelled({"glofas": raw[None]}, [origin], levels)], "model")
    outcome = ("origin", "lead"), gauge[origin:].to_numpy()[None, 1 : 1 + HORIZON]
    dataset = xr.Dataset({"forecast": results, "observed": outcome}, attrs={"transform": "log1p"})
    return score(dataset).set_index("model")[SCORES]


def main() -> None:
    """Fit every level, and print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--history", default="glofas_history_v3.1.csv")
    parser.add_argument("--origin", default=published.ORIGIN)
    parser.add_argument("--levels", type=float, nargs="+", default=list(published.LEVELS))
    parser.add_argument("--paper", type=yaml.safe_load, default={}, help="options, as in a config")
    given = parser.parse_args()
    model = PaperModel(**given.paper)
    settings, readout = (
        model.model_dump(mode="json", include=set(group.model_fields))
        for group in (PaperFeatures, TwoSourceReadout)
    )
    weather = model.future_weather.model_dump(mode="json", exclude={"file"})
    forecast = [str(model.future_weather.file)] if model.future_weather.file else []
    with tempfile.TemporaryDirectory() as work:
        *inputs, plan = prepare(given.folder, given.history, given.origin, Path(work))
        features, forecasts = f"{work}/features.nc", f"{work}/forecasts.nc"
        arguments = (*inputs, forecast, given.origin, DELAYS, HORIZON, settings, weather, features)
        print(f"features: {cpu_seconds(partial(jobs.build_features, *arguments), 1):.1f} s")
        files = [f"{work}/{level}.nc" for level in given.levels]
        seconds = [
            cpu_seconds(partial(jobs.fit_level, features, level, readout, file), 1)
            for level, file in zip(given.levels, files, strict=True)
        ]
        print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
        jobs.forecast(files, plan, given.levels, forecasts)
        fits = [read_netcdf(file, FIT) for file in files]
        scores = forecast_scores(*inputs, forecasts)
    in_sample = pd.DataFrame({"paper": in_sample_scores(fits)}).T[SCORES]
    if (given.origin, tuple(given.levels)) == (published.ORIGIN, published.LEVELS):
        scores = pd.concat([scores, pd.DataFrame(published.FORECAST).T])
        in_sample = pd.concat([in_sample, pd.DataFrame(published.IN_SAMPLE).T])
    print(costs(fits, seconds).round(4).to_string(index=False))
    print(f"all levels: {sum(seconds):.0f} s of CPU\n\nin sample\n{in_sample.round(4).to_string()}")
    print(f"\nforecast; weather: {fits[0].attrs['future_weather']}", end="")
    print(f"{' (retrospective)' * fits[0].attrs['retrospective']}\n{scores.round(4).to_string()}")


if __name__ == "__main__":
    main()
