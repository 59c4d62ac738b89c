"""The default river model on real archives of flow and weather forecasts.

    python benchmarks/ensembles.py DATA [CASE ...]

DATA holds the folders ensembles/ and weather_forecasts/. Scores are the aCRPS on log(1 + m³/s).
"""

import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

import qdesn
from qdesn.scoring.chances import brier_scores


def run_river(river: dict[str, Any]) -> xr.Dataset:
    return qdesn.forecast_river(**river)


def inputs(folder: Path, *names: str) -> dict[str, Any]:
    return {name: {"file": str(next(folder.glob(f"{name}.csv*")))} for name in names}


def show(title: str, results: xr.Dataset, peer: str) -> None:
    overall = qdesn.score(results).set_index("model")[["acrps", "coverage"]]
    by_lead = qdesn.score(results, "lead").pivot(index="lead", columns="model", values="acrps")
    ratios = (by_lead["qdesn"] / by_lead[peer]).dropna()
    print(f"{title}: {results.sizes['origin']} origins\n{overall.round(4).to_string()}")
    print(f"over {peer}: {overall['acrps']['qdesn'] / overall['acrps'][peer]:.3f}; ", end="")
    print(f"at lead 1 {ratios.iloc[0]:.3f}, at worst {ratios.max():.3f}\n", flush=True)


def folsom(data: Path) -> None:
    river = inputs(data / "ensembles/hefs_folsom", "gauge", "forecasts")
    river["thresholds"] = {str(flow): flow for flow in (100, 150, 250, 400, 700)}
    results = run_river(river | {"origins": {"start": "2016-11-01"}, "horizon": 14})
    scores = brier_scores(results).query("lead in (3, 5, 10, 14)")
    brier = scores.pivot(index=["threshold", "lead"], columns="model", values="brier")
    ratios = brier["qdesn"] / brier["ensemble"]
    print(brier.round(4), ratios.unstack().round(2), sep="\n")
    print(f"Brier score over the members': {np.exp(np.log(ratios).mean()):.3f}")
    show("Folsom", results, "ensemble")


def narmada(data: Path) -> None:
    river = inputs(data / "ensembles/vic_narmada_handia", "gauge", "history", "forecasts")
    later = {"origins": {"start": "2015-01-01"}, "horizon": 10, "refit": "never"}
    show("Narmada", run_river(river | later), "ensemble")


def vienne(data: Path) -> None:
    """There is no gauge, so the history is the truth as well. The file's origins are issue days."""
    folder = data / "ensembles/glofas_vienne"
    table = pd.read_csv(folder / "forecasts.csv.gz", parse_dates=["origin"])
    with tempfile.NamedTemporaryFile(suffix=".csv") as archive:
        table.assign(origin=table["origin"] - pd.Timedelta(days=1)).to_csv(
            archive.name, index=False
        )
        river = dict.fromkeys(["gauge", "history"], inputs(folder, "history")["history"])
        river |= {"forecasts": {"file": archive.name}, "horizon": 10}
        show("Vienne", run_river(river | {"origins": {"start": "2017-01-01"}}), "ensemble")


def san_lorenzo(data: Path) -> None:
    """Three origins with GloFAS, then with NOAA's National Water Model beside it."""
    folder, other = data.parent / "river", data / "ensembles/nws_san_lorenzo"
    for origin, version in [("2021-01-23", 2.1), ("2022-05-11", 3.1), ("2022-12-25", 3.1)]:
        river = inputs(folder, "gauge", "weather") | {"origins": [origin]}
        river["history"] = {"file": str(folder / f"glofas_history_v{version}.csv")}
        river["forecasts"] = {"directory": str(folder / "forecasts")}
        show(f"San Lorenzo, {origin}", run_river(river), "glofas")
        nws = {"history": {"file": str(other / f"history_{origin}.csv")}}
        nws["forecasts"] = {"directory": str(other / "forecasts")}
        show("with the NWM", run_river(river | {"other_ensembles": {"nws": nws}}), "glofas")


def weather_forecasts(title: str, river: dict[str, Any]) -> None:
    ours, without = (run_river(river | more) for more in ({}, {"weather_forecasts": None}))
    both = xr.concat([ours["forecast"][:1], without["forecast"][:1]], "model")
    results = ours[["observed"]].assign(forecast=both.assign_coords(model=["qdesn", "without"]))
    show(title, results, "without")


def pemigewasset(data: Path) -> None:
    river = inputs(data / "weather_forecasts/pemigewasset", "gauge", "weather", "weather_forecasts")
    year = {"origins": {"start": "2017-01-01", "end": "2017-12-30"}, "horizon": 5}
    weather_forecasts("Pemigewasset", river | year)


def quebec(data: Path) -> None:
    """Its depths are taken as flows, which changes the scores' scale alone."""
    river = inputs(
        data / "weather_forecasts/quebec_hoopla", "gauge", "weather", "weather_forecasts"
    )
    year = {"origins": {"start": "2016-05-01", "end": "2016-11-15"}, "horizon": 14}
    weather_forecasts("Quebec", river | year)


CASES = {
    case.__name__: case for case in (folsom, narmada, vienne, san_lorenzo, pemigewasset, quebec)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", qdesn.QdesnWarning)
    with threadpool_limits(1):
        for name in sys.argv[2:] or CASES:
            CASES[name](Path(sys.argv[1]).resolve())
