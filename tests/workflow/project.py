"""A small river in a folder, and the workflow run on it as a user would."""

import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import yaml

from qdesn.rivers.examples import simulate_catchment

SNAKEFILE = Path(__file__).parents[2] / "Snakefile"
RESULTS = "results/rivers/brook"
CATCHMENT = simulate_catchment(years=3, origins=30, horizon=3, members=5)
RIVER = {
    "gauge": {"file": "gauge.csv"},
    "history": {"file": "history.csv"},
    "forecasts": {"directory": "forecasts"},
    "weather": {"file": "weather.csv"},
    "horizon": 3,
    "quantiles": [0.05, 0.5, 0.95],
    "delays": {"history": 4, "weather": 5},
}


def write_inputs(folder, last_origin=-1):
    """The catchment as it stood on one of its origins."""
    day = list(CATCHMENT.forecasts)[last_origin]
    CATCHMENT._replace(
        gauge=CATCHMENT.gauge[:day],
        history=CATCHMENT.history[:day][:-4],
        weather=CATCHMENT.weather[:day][:-5],
        forecasts={origin: table for origin, table in CATCHMENT.forecasts.items() if origin <= day},
    ).write(folder)


def configure(folder, name="brook", **changes):
    write_config(folder, {"rivers": {name: RIVER | changes}})


def write_config(folder, config):
    (folder / "config.yaml").write_text(yaml.safe_dump(config))


def command(folder, *options):
    start = [sys.executable, "-m", "snakemake", "--snakefile", SNAKEFILE, "--directory", folder]
    return [*start, "--configfile", folder / "config.yaml", "--cores", "2", *options]


def attempt(folder, *options, **keywords):
    result = subprocess.run(command(folder, *options), capture_output=True, text=True, **keywords)
    return result.returncode, result.stdout + result.stderr


def run(folder, *options, **keywords):
    """How many jobs of each rule ran, and all that was printed."""
    code, output = attempt(folder, *options, **keywords)
    assert code == 0, output
    return Counter(re.findall(r"Finished jobid: \d+ \(Rule: (\w+)\)", output)), output


def fits(jobs):
    return sum(count for rule, count in jobs.items() if rule.startswith("fit_"))
