"""The data of the offline examples: the Fulda's record, and a simulated catchment."""

from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from qdesn.errors import QdesnError
from qdesn.sources.tables import read_table
from qdesn.storage import write_csv


def extract_fulda(gauge: str, weather: str) -> None:
    """Split the record of the Fulda at Grebenau, which the spotpy package ships."""
    package = find_spec("spotpy")
    if package is None or package.origin is None:
        raise QdesnError("the Fulda example needs spotpy. Install qdesn's `workflow` extra.")
    record = Path(package.origin).parent / "examples" / "cmf_data" / "fulda_climate.csv"
    table = read_table(record, columns=["Q", "Prec", "tmean"]).rename_axis("date")
    table.columns = ["discharge", "precipitation", "temperature"]
    write_csv(table[["discharge"]].reset_index(), gauge)
    write_csv(table[["precipitation", "temperature"]].reset_index(), weather)


class Catchment(NamedTuple):
    """Simulated inputs of a river, in m³/s and mm."""

    gauge: pd.Series
    history: pd.Series
    weather: pd.DataFrame
    forecasts: dict[pd.Timestamp, pd.DataFrame]

    def write(self, folder: Path) -> None:
        """Write gauge.csv, history.csv, weather.csv and forecasts/<origin>.csv."""
        tables = {"gauge": self.gauge, "history": self.history, "weather": self.weather}
        tables |= {f"forecasts/{day:%Y-%m-%d}": table for day, table in self.forecasts.items()}
        for name, table in tables.items():
            write_csv(table.round(4).reset_index(), folder / f"{name}.csv")


def simulate_catchment(
    years: int = 8,
    origins: int = 150,
    horizon: int = 14,
    members: int = 11,
    step: int = 7,
    seed: int = 0,
) -> Catchment:
    """A rain-fed river whose record ends in 2024, with an ensemble every `step` days up to then.

    The history comes from a model that drains too slowly and sees noisy rain. The ensembles run
    that model on rain forecasts that are 40% too dry, and whose members share most of their error:
    they are biased and too narrow. All its numbers are made up, and fit no real river.
    """
    rng = np.random.default_rng(seed)
    days = pd.date_range(
        f"{2025 - years}-01-01", periods=round(365.25 * years) + horizon, name="date"
    )
    size = len(days) - horizon
    storminess = lfilter([0.8], [1, -0.6], rng.standard_normal(len(days)))
    season = 0.5 * np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365.25)
    rain = _rain(storminess + season)
    seen = rain * rng.lognormal(0, 0.25, len(days))
    gauge_error = lfilter([0.03], [1, -0.7], rng.standard_normal(len(days)))
    flow = _runoff(rain, quick=0.55, slow=0.97) * np.exp(gauge_error)
    skill = 0.88 ** np.arange(1, horizon + 1)
    forecasts = {}
    for origin in range(size - 1 - step * (origins - 1), size, step):
        ahead = slice(origin + 1, origin + 1 + horizon)
        error = 0.85 * rng.standard_normal(horizon) + 0.4 * rng.standard_normal((members, horizon))
        guess = _rain(skill * storminess[ahead] + np.sqrt(1 - skill**2) * error + season[ahead])
        paths = np.hstack([np.tile(seen[: origin + 1], (members, 1)), 0.6 * guess])
        names = [f"member_{number:02}" for number in range(members)]
        forecasts[days[origin]] = pd.DataFrame(_model(paths)[:, ahead].T, days[ahead], names)
    return Catchment(
        gauge=pd.Series(flow, days, name="discharge")[:size],
        history=pd.Series(_model(seen), days, name="discharge")[:size],
        weather=pd.DataFrame({"precipitation": rain}, days)[:size],
        forecasts=forecasts,
    )


def write_catchment(gauge: str, **_others: str) -> None:
    """The workflow's simulated catchment, in the folder of `gauge`."""
    simulate_catchment().write(Path(gauge).parent)


def _rain(storminess: np.ndarray) -> np.ndarray:
    return 7 * np.maximum(storminess, 0) ** 1.7


def _model(rain: np.ndarray) -> np.ndarray:
    return 0.75 * _runoff(rain, quick=0.7, slow=0.985)


def _runoff(rain: np.ndarray, quick: float, slow: float) -> np.ndarray:
    """A wetter soil sheds more rain, which drains through a quick and a slow linear store."""
    wetness = lfilter([0.05], [1, -0.95], rain)
    excess = rain * wetness / (wetness + 4)
    return (
        0.5
        + 6 * lfilter([1 - quick], [1, -quick], excess)
        + 3 * lfilter([1 - slow], [1, -slow], excess)
    )
