"""What gauges upstream save of the river model's loss.

SYSTEM has a folder for each of the Severn's gauges, with gauge.csv and weather.csv. Every third day
of the last five years is an origin, and each river is fitted once, up to the first, with past
weather. `--earlier` leaves those years out, for choosing settings. The score is the aCRPS on
log(1 + 100 Q / mean Q), over that of the same river with no gauge upstream.

Three further runs show what can go wrong. In "unrelated", the only gauge upstream has the flows of
a thousand days before. In "nearest fails" and "all fail", gauges send nothing after the fit.
"""

from pathlib import Path

import pandas as pd
from runner import Data, geometric_mean, run
from scored_river import ScoredRiver, read_gauge

LEADS = (1, 2, 3, 7)
SCORED_DAYS = 1826
UNRELATED_DAYS = 1000
# On the Severn, the nearest gauge first
UPSTREAM = {
    "54057": ["54032", "54002", "54001", "54095"],
    "54032": ["54001", "54029", "54095"],
    "54001": ["54095"],
}


def one_river(system: Path, gauge: str, *, earlier: bool) -> pd.DataFrame:
    def table_of(name: str) -> pd.DataFrame:
        return read_gauge(system / f"gb_{name}" / "gauge.csv")

    river = ScoredRiver(
        table_of(gauge), LEADS, scored_steps=SCORED_DAYS, steps_apart=3, earlier=earlier
    )
    cutoff = river.origins[0]
    upstream = {name: table_of(name)["discharge"] for name in UPSTREAM[gauge]}
    nearest = UPSTREAM[gauge][0]
    trials = {
        "alone": {},
        "upstream": upstream,
        "unrelated": {nearest: upstream[nearest].shift(UNRELATED_DAYS)},
        "nearest fails": upstream | {nearest: upstream[nearest][:cutoff]},
        "all fail": {name: own[:cutoff] for name, own in upstream.items()},
    }
    rows = []
    for trial, gauges in trials.items():
        quantiles = river.forecast(weather=system / f"gb_{gauge}" / "weather.csv", upstream=gauges)
        rows.append(pd.DataFrame({"run": trial, "gauge": gauge} | river.scores(quantiles)))
    return pd.concat(rows)


def main(system: Data, earlier: bool = False) -> None:
    table = pd.concat([one_river(system, gauge, earlier=earlier) for gauge in UPSTREAM])
    table = table.set_index(["run", "gauge", "lead"]).sort_index()
    shares = table["acrps"] / table.loc["alone", "acrps"]
    shares = shares.unstack("lead").drop("alone", level="run")
    parts = {
        "The share of the loss that is left": shares,
        "Its geometric means": shares.groupby("run").agg(geometric_mean),
        "The 90% band's coverage": table["coverage"].groupby(["run", "lead"]).mean().unstack(),
    }
    for title, part in parts.items():
        print(title, part.round(3).to_string(), sep="\n", end="\n\n")


if __name__ == "__main__":
    run(main)
