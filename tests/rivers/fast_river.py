"""A simulated six-hourly river, whose waves pass a gauge upstream two steps earlier."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

TRAVEL = 2  # steps
SMALL = {"reservoir": {"units": 12}, "reservoirs": 1}


def _simulate(steps=2400, seed=0):
    rng = np.random.default_rng(seed)
    times = pd.date_range("2023-01-01", periods=steps, freq="6h", name="time")
    storms = np.maximum(lfilter([0.8], [1, -0.6], rng.standard_normal((2, steps))), 0) ** 1.7
    upstream, local = 2 + 30 * lfilter([0.25], [1, -0.75], storms)
    flow = (np.roll(upstream, TRAVEL) + 0.2 * local) * rng.lognormal(0, 0.02, steps)
    columns = {"discharge": flow, "upstream": upstream, "precipitation": 4 * storms[1]}
    return pd.DataFrame(columns, times).round(4)


TABLE = _simulate()
FLOW = TABLE["discharge"]
UPSTREAM = TABLE["upstream"].rename("discharge")
RAIN = TABLE["precipitation"]


def stage_at(flow):
    """The true rating, whose low levels are negative."""
    return np.sqrt(flow / 8) - 1.2


STAGE = stage_at(FLOW).rename("stage")


def rating_up_to(flow):
    flows = np.linspace(0, np.sqrt(flow), 200) ** 2
    return pd.DataFrame({"stage": stage_at(flows), "discharge": flows})


def river(gauge=FLOW, **keys):
    """The keys of a small and quick river, for `forecast_river`."""
    return {"gauge": gauge, "step": "6h", "horizon": 4, "qdesn": SMALL} | keys


def written(keys):
    """The same with a file in the working directory for each table, for `run_case`."""

    def in_place(value, name):
        if isinstance(value, dict):
            return {
                key: in_place(each, name if key == "file" else key) for key, each in value.items()
            }
        if not isinstance(value, pd.Series | pd.DataFrame):
            return value
        value.to_csv(f"{name}.csv", index=value.index.names != [None])
        return f"{name}.csv"

    return in_place(keys, "")
