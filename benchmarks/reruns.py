"""The cost of a daily rerun, and of a large workflow's graph: python benchmarks/reruns.py

The river is simulated. The peer is a run that finds nothing to do.
"""

import re
import shutil
import tempfile
from pathlib import Path

import yaml
from commands import Cost, workflow

from qdesn.rivers.examples import simulate_catchment

GAUGES = 500
RIVER = {
    "gauge": {"file": "gauge.csv"},
    "history": {"file": "history.csv"},
    "forecasts": {"directory": "forecasts"},
    "weather": {"file": "weather.csv"},
}


def configure(folder: Path, names: list[str], **options: object) -> None:
    rivers = dict.fromkeys(names, RIVER | options)
    (folder / "config.yaml").write_text(yaml.safe_dump({"rivers": rivers}))


def show(task: str, ours: Cost, peer: Cost) -> None:
    jobs = re.findall(r"^(?:local)?(?:rule|checkpoint) (\w+):", ours.output, re.M)
    fits = sum(job.startswith("fit_") for job in jobs)
    ratio = ours.seconds / peer.seconds
    print(
        f"{task:36} {ours.seconds:6.1f} s {ratio:6.1f} × the peer {len(jobs):5} jobs {fits:5} fits"
    )


def add_a_day(folder: Path, origins: int) -> Cost:
    """Run up to yesterday, add today, and run again. Returns the peer."""
    today = simulate_catchment(years=30, origins=origins + 1, horizon=28, members=51, step=1)
    tables = {name: getattr(today, name)[:-1] for name in ("gauge", "history", "weather")}
    today._replace(**tables, forecasts=dict(list(today.forecasts.items())[:-1])).write(folder)
    configure(folder, ["river"])
    first, idle = workflow(folder), workflow(folder)
    today._replace(forecasts=dict(list(today.forecasts.items())[-1:])).write(folder)
    show(f"first run, {origins:,} origins", first, idle)
    show(f"one more origin after {origins:,}", workflow(folder), idle)
    return idle


def many_gauges(folder: Path, peer: Cost) -> None:
    """The whole graph, which is known once every gauge has its plan. Copies stand in for those."""
    names = [f"gauge{number}" for number in range(GAUGES)]
    for name in names:
        work = folder / "results" / "rivers" / name / "work"
        work.mkdir(parents=True)
        for file in ("observations.nc", "ensembles.nc", "plan.json"):
            shutil.copyfile(folder / "results" / "rivers" / "river" / "work" / file, work / file)
    shutil.rmtree(folder / ".snakemake")
    for batch in range(20):
        (folder / "results" / "rivers" / f".planned-{batch}").touch()
    configure(folder, names)
    show(f"graph of {GAUGES} gauges", workflow(folder, "--dry-run"), peer)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as few, tempfile.TemporaryDirectory() as many:
        many_gauges(Path(few), add_a_day(Path(few), 10))
        add_a_day(Path(many), 1000)
