"""The paper's river model at full size: its cost, and its scores beside the published ones.

FOLDER holds gauge.csv, weather.csv, the GloFAS history and forecasts/<origin>.csv. The workflow's
own tasks run in this process, on one thread. Targets: 20 Gram products a level, and 2 GB.
`--paper` takes options as a config does, such as "{likelihood: exal}".
"""

import resource
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import yaml
from runner import Data, run, scratch_folder
from timing import cpu_seconds, gram_seconds

from qdesn.pipeline.execution import execute
from qdesn.pipeline.store import load
from qdesn.rivers.paper import published
from qdesn.rivers.paper.results import in_sample_scores
from qdesn.scoring.tables import score
from qdesn.workflow.plan_job import plan_case

SCORES = ["n", "check_loss", "interval_score", "acrps", "coverage"]
HISTORY = "glofas_history_v3.1.csv"


def river_in(folder: Path, history: str = HISTORY) -> dict[str, dict[str, Path]]:
    """A river's inputs, as in a config."""
    names = {"gauge": "gauge.csv", "history": history, "weather": "weather.csv"}
    river = {kind: {"file": folder.resolve() / name} for kind, name in names.items()}
    return river | {"forecasts": {"directory": folder.resolve() / "forecasts"}}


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


def main(
    folder: Data,
    history: str = HISTORY,
    origin: str = published.ORIGIN,
    level: list[float] | None = None,
    paper: str = "{}",
) -> None:
    levels = tuple(level or published.LEVELS)
    river = river_in(folder, history)
    options = {"origins": [origin], "quantiles": levels, "paper": yaml.safe_load(paper)}
    fits = []
    seconds = []
    with scratch_folder() as work, chdir(work):
        plan = plan_case("rivers/river", river | options | {"models": ["paper"]})
        for task in plan.pending:
            taken = cpu_seconds(partial(execute, task), 1)
            if task.rule == "fit_river_paper":
                fits.append(load(Path(task.path)))
                seconds.append(taken)
        print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
        results = xr.load_dataset(Path(plan.results, "forecasts.nc"))
    scores = score(results.sel(model=["paper", "glofas"])).set_index("model")[SCORES]
    in_sample = pd.DataFrame({"paper": in_sample_scores(fits)}).T[SCORES]
    if (origin, levels) == (published.ORIGIN, published.LEVELS):
        scores = pd.concat([scores, pd.DataFrame(published.FORECAST).T])
        in_sample = pd.concat([in_sample, pd.DataFrame(published.IN_SAMPLE).T])
    print(costs(fits, seconds).round(4).to_string(index=False))
    print(f"all levels: {sum(seconds):.0f} s of CPU\n\nin sample\n{in_sample.round(4).to_string()}")
    print(f"\nforecast; weather: {fits[0].attrs['future_weather']}", end="")
    print(" (retrospective)" if fits[0].attrs["retrospective"] else "")
    print(scores.round(4).to_string())


if __name__ == "__main__":
    run(main)
