"""All that the paper's model may use at one origin, on one daily axis."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.features.gaps import resized
from qdesn.rivers.archive import trimmed
from qdesn.rivers.observations import Observations
from qdesn.rivers.paper.weather import WeatherAhead
from qdesn.wording import counted

_STAND_INS = {
    "gauge": "the flow since then is inferred too",
    "history": "the discrepancy stays at its last value",
    "weather": "a weather forecast or else the climatology fills the gap",
}


class Inputs(NamedTuple):
    """Flows are log(1 + m³/s). The past ends with the gauge's last value, and the steps follow.

    So where the gauge stops short of the origin, the days between are latent like those after it.
    """

    days: pd.DatetimeIndex  # (past + step,)
    origin: pd.Timestamp
    gauge: np.ndarray  # (past,)
    history: np.ndarray  # (past,)
    members: np.ndarray  # (step, member); up to the origin, the history as a single member
    weather: np.ndarray  # (past + step, variable), without gaps
    weather_known: np.ndarray  # (past,): whether each day's weather was observed

    @classmethod
    def of(cls, view: xr.Dataset, issued: np.ndarray, horizon: int, ahead: WeatherAhead) -> Self:
        """The inputs in an origin's view, with the members (lead, member) `issued` then."""
        known = Observations.of(view)
        origin = view.attrs["day"]
        variables = view["variable"].values.tolist() if "weather" in view else []
        assert known.history is not None
        issued = np.log1p(trimmed(issued)[:horizon])
        if len(issued) < horizon:
            warn(f"the ensemble from {origin} ends at lead {len(issued)}, and so does `paper`.")
        days = pd.date_range(known.start, periods=len(known.gauge) + len(issued))
        past = int(np.flatnonzero(np.isfinite(known.gauge))[-1]) + 1
        between = np.full((len(known.gauge) - past, issued.shape[1]), np.nan)
        between[:, 0] = known.history[past:]
        ages = known.ages(known.rows([origin]))
        for name, stand_in in _STAND_INS.items():
            if name in ages and ages[name][0] > known.delays.get(name, 0):
                age = counted(int(ages[name][0]), "day")
                warn(f"the {name} stops {age} before {origin}; {stand_in}.")
        weather = pd.DataFrame(resized(known.weather, len(days)), days, variables)
        empty = weather.columns[weather.isna().all()]
        if len(empty):
            raise QdesnError(
                f"the weather's {empty[0]} has no value up to {origin}. Give a longer weather "
                "record, or leave the column out."
            )
        return cls(
            days=days,
            origin=pd.Timestamp(origin),
            gauge=known.gauge[:past],
            history=known.history[:past],
            members=np.vstack([between, issued]),
            weather=ahead.complete(weather, days[len(known.gauge) :]).to_numpy(float),
            weather_known=np.isfinite(known.weather[:past]).all(axis=1),
        )
