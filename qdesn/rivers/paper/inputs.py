"""All that the paper's model may use at one origin, on one daily axis."""

import hashlib
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.features.gaps import with_climatology
from qdesn.rivers.archive import trimmed
from qdesn.rivers.observations import Observations
from qdesn.rivers.paper.settings import FutureWeather
from qdesn.rivers.paper.weather import blended, read_forecast, refuse_hindsight

_STAND_INS = {
    "gauge": "those days are inferred too",
    "history": "the discrepancy stays at its last value",
    "weather": "a weather forecast or else the climatology fills those days",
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
    def at(
        cls,
        origin: str,
        record: Observations,
        variables: list[str],
        archive: xr.Dataset,
        horizon: int,
        future_weather: FutureWeather,
        weather_forecast: str | None = None,
    ) -> Self:
        """From the whole `record`, whose weather columns are `variables`.

        Nothing that arrived after the origin enters, unless realised weather is asked for.
        """
        known = record.on(origin)
        assert known.history is not None
        issued = np.log1p(trimmed(archive["members"].sel(origin=origin).to_numpy())[:horizon])
        if len(issued) < horizon:
            warn(f"the ensemble from {origin} ends at lead {len(issued)}.")
        days = pd.date_range(known.start, periods=len(known.gauge) + len(issued))
        past = int(np.flatnonzero(np.isfinite(known.gauge))[-1]) + 1
        between = np.full((len(known.gauge) - past, issued.shape[1]), np.nan)
        between[:, 0] = known.history[past:]
        ages = known.ages(known.rows([origin]))
        for name, stand_in in _STAND_INS.items():
            if name in ages and (age := ages[name][0]) > known.delays.get(name, 0):
                warn(f"the {name} stops {age:.0f} days before {origin}; {stand_in}.")

        def frame(weather: np.ndarray) -> pd.DataFrame:
            return pd.DataFrame(
                weather, pd.date_range(known.start, periods=len(weather)), variables
            )

        weather, ahead = frame(known.weather).reindex(days), days[len(known.gauge) :]
        realised = frame(record.weather).reindex(ahead)
        if not variables and future_weather != FutureWeather():
            raise QdesnError(
                "`future_weather` needs the river's past `weather`. Add or remove one."
            )
        for name in weather.columns[weather.isna().all()]:
            raise QdesnError(
                f"the weather's {name} has no value up to {origin}. Give a longer weather record, "
                "or leave the column out."
            )
        if weather_forecast:
            forecast = read_forecast(weather_forecast, future_weather, weather.columns, ahead)
            if not future_weather.realised_weight:
                refuse_hindsight(weather_forecast, forecast.reindex(ahead), realised)
            weather = weather.fillna(forecast)
        weather = with_climatology(weather)
        if weight := future_weather.realised_weight:
            weather.loc[ahead] = blended(weather.loc[ahead], realised, weight)
        return cls(
            days=days,
            origin=pd.Timestamp(origin),
            gauge=known.gauge[:past],
            history=known.history[:past],
            members=np.vstack([between, issued]),
            weather=weather.to_numpy(float),
            weather_known=np.isfinite(known.weather[:past]).all(axis=1),
        )

    def digest(self) -> str:
        """A fingerprint of the values."""
        running = hashlib.sha256(f"{self.days[0]} {self.origin} {self.members.shape}".encode())
        for values in (self.gauge, self.history, self.members, self.weather, self.weather_known):
            # Rounded, since the last bits of a climatology depend on the machine.
            running.update(np.nan_to_num(values.astype(np.float32), nan=np.inf).tobytes())
        return running.hexdigest()[:16]
