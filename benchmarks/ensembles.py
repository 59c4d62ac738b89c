"""The default river model on real archives of flow and weather forecasts.

DATA holds the folders ensembles/ and weather_forecasts/, and NAMES chooses among the rivers.
Scores are the aCRPS on log(1 + m³/s).
"""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from runner import Data, Names, chosen, geometric_mean, run, scratch_folder

import qdesn
from qdesn.scoring.chances import brier_scores


def inputs(folder: Path, *names: str) -> dict[str, Any]:
    return {name: {"file": str(next(folder.glob(f"{name}.csv*")))} for name in names}


def show(title: str, results: xr.Dataset, peer: str) -> None:
    overall = qdesn.score(results).set_index("model")[["acrps", "coverage"]]
    by_lead = qdesn.score(results, "lead").pivot(index="lead", columns="model", values="acrps")
    ratios = (by_lead["qdesn"] / by_lead[peer]).dropna()
    print(f"{title}: {results.sizes['origin']} origins\n{overall.round(4).to_string()}")
    print(f"over {peer}: {overall['acrps']['qdesn'] / overall['acrps'][peer]:.3f}; ", end="")
    print(f"at lead 1 {ratios.iloc[0]:.3f}, at worst {ratios.max():.3f}\n", flush=True)


def folsom(data: Path) -> xr.Dataset:
    return qdesn.forecast_river(
        **inputs(data / "ensembles/hefs_folsom", "gauge", "forecasts"),
        thresholds={str(flow): flow for flow in (100, 150, 250, 400, 700)},
        origins={"start": "2016-11-01"},
        horizon=14,
    )


def vienne(data: Path) -> xr.Dataset:
    """There is no gauge, so the history is the truth as well. The file's origins are issue days."""
    folder = data / "ensembles/glofas_vienne"
    history = inputs(folder, "history")["history"]
    table = pd.read_csv(folder / "forecasts.csv.gz", parse_dates=["origin"])
    table["origin"] -= pd.Timedelta(days=1)
    with scratch_folder() as scratch:
        table.to_csv(scratch / "forecasts.csv", index=False)
        return qdesn.forecast_river(
            history,
            history=history,
            **inputs(scratch, "forecasts"),
            origins={"start": "2017-01-01"},
            horizon=10,
        )


def show_folsom(data: Path) -> None:
    results = folsom(data)
    scores = brier_scores(results).query("lead in (3, 5, 10, 14)")
    brier = scores.pivot(index=["threshold", "lead"], columns="model", values="brier")
    ratios = brier["qdesn"] / brier["ensemble"]
    print(brier.round(4), ratios.unstack().round(2), sep="\n")
    print(f"Brier score over the members': {geometric_mean(ratios):.3f}")
    show("Folsom", results, "ensemble")


def show_vienne(data: Path) -> None:
    show("Vienne", vienne(data), "ensemble")


def show_narmada(data: Path) -> None:
    river = inputs(data / "ensembles/vic_narmada_handia", "gauge", "history", "forecasts")
    later = {"origins": {"start": "2015-01-01"}, "horizon": 10, "refit": "never"}
    show("Narmada", qdesn.forecast_river(**river, **later), "ensemble")


def show_san_lorenzo(data: Path) -> None:
    """Three origins with GloFAS, then with NOAA's National Water Model beside it."""
    folder = data.parent / "river"
    other = data / "ensembles/nws_san_lorenzo"
    for origin, version in [("2021-01-23", 2.1), ("2022-05-11", 3.1), ("2022-12-25", 3.1)]:
        river = inputs(folder, "gauge", "weather") | {"origins": [origin]}
        river["history"] = {"file": str(folder / f"glofas_history_v{version}.csv")}
        river["forecasts"] = {"directory": str(folder / "forecasts")}
        show(f"San Lorenzo, {origin}", qdesn.forecast_river(**river), "glofas")
        nws = {"history": {"file": str(other / f"history_{origin}.csv")}}
        nws["forecasts"] = {"directory": str(other / "forecasts")}
        show("with the NWM", qdesn.forecast_river(**river, other_ensembles={"nws": nws}), "glofas")


def weather_forecasts(title: str, river: dict[str, Any]) -> None:
    ours = qdesn.forecast_river(**river)
    without = qdesn.forecast_river(**river | {"weather_forecasts": None})
    both = xr.concat([ours["forecast"][:1], without["forecast"][:1]], "model")
    results = ours[["observed"]].assign(forecast=both.assign_coords(model=["qdesn", "without"]))
    show(title, results, "without")


def show_pemigewasset(data: Path) -> None:
    river = inputs(data / "weather_forecasts/pemigewasset", "gauge", "weather", "weather_forecasts")
    year = {"origins": {"start": "2017-01-01", "end": "2017-12-30"}, "horizon": 5}
    weather_forecasts("Pemigewasset", river | year)


def show_quebec(data: Path) -> None:
    """Its depths are taken as flows, which changes the scores' scale alone."""
    river = inputs(
        data / "weather_forecasts/quebec_hoopla", "gauge", "weather", "weather_forecasts"
    )
    year = {"origins": {"start": "2016-05-01", "end": "2016-11-15"}, "horizon": 14}
    weather_forecasts("Quebec", river | year)


RIVERS = {
    "folsom": show_folsom,
    "narmada": show_narmada,
    "vienne": show_vienne,
    "san_lorenzo": show_san_lorenzo,
    "pemigewasset": show_pemigewasset,
    "quebec": show_quebec,
}


def main(data: Data, names: Names = None) -> None:
    for show_river in chosen(RIVERS, names).values():
        show_river(data)


if __name__ == "__main__":
    run(main)
