"""The cost of a daily rerun: python benchmarks/reruns.py

The river is simulated. The peer is a run that finds nothing to do.
"""

import tempfile
from pathlib import Path

import yaml
from commands import Cost, workflow

from qdesn.rivers.examples import simulate_catchment

RIVER = {
    "gauge": {"file": "gauge.csv"},
    "history": {"file": "history.csv"},
    "forecasts": {"directory": "forecasts"},
    "weather": {"file": "weather.csv"},
}


def show(task: str, ours: Cost, peer: Cost) -> None:
    jobs = ours.jobs
    fits = sum(job.startswith("fit_") for job in jobs)
    ratio = ours.seconds / peer.seconds
    print(
        f"{task:36} {ours.seconds:6.1f} s {ratio:6.1f} × the peer {len(jobs):5} jobs {fits:5} fits"
    )


def add_a_day(folder: Path, origins: int) -> None:
    """Run up to yesterday, add today, and run again."""
    today = simulate_catchment(years=30, origins=origins + 1, horizon=28, members=51, step=1)
    tables = {name: getattr(today, name)[:-1] for name in ("gauge", "history", "weather")}
    today._replace(**tables, forecasts=dict(list(today.forecasts.items())[:-1])).write(folder)
    (folder / "config.yaml").write_text(yaml.safe_dump({"rivers": {"river": RIVER}}))
    first, idle = workflow(folder), workflow(folder)
    today._replace(forecasts=dict(list(today.forecasts.items())[-1:])).write(folder)
    show(f"first run, {origins:,} origins", first, idle)
    show(f"one more origin after {origins:,}", workflow(folder), idle)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as few, tempfile.TemporaryDirectory() as many:
        add_a_day(Path(few), 10)
        add_a_day(Path(many), 1000)
