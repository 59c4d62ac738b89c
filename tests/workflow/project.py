"""A small river in a folder, and its config."""

import re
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
    "qdesn": {"reservoir": {"units": 12}, "reservoirs": 1},
}
MANUAL = (SNAKEFILE.parent / "docs" / "own-models.md").read_text()
USUAL = re.search(r"```python\n(.*?)```", MANUAL, re.S)[1]  # the manual's model of one's own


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
