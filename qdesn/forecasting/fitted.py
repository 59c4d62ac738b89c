"""A forecaster after fitting, and its model file."""

from contextlib import nullcontext
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from qdesn.errors import QdesnError, warn
from qdesn.forecasting.direct.model import Direct
from qdesn.forecasting.history import History
from qdesn.forecasting.packing import checksum, pack, unpack
from qdesn.forecasting.record import Record
from qdesn.forecasting.recursive.model import Simulation
from qdesn.forecasting.seasons import choose_seasons
from qdesn.forecasting.settings import Forecaster, Season
from qdesn.forecasting.timeline import Timeline, Unit
from qdesn.inference.linalg.blas import one_thread
from qdesn.scoring import transforms
from qdesn.storage import PathLike, read_netcdf, write_netcdf


class Fitted(NamedTuple):
    """The settings, the data so far, and what was fitted to the first part of that data."""

    settings: Forecaster
    history: History
    seasons: tuple[Season, ...]
    model: Direct | Simulation

    @classmethod
    def fit(cls, history: History, settings: Forecaster) -> Self:
        """Fit on a whole history."""
        history.require_covariates()
        target = transforms.forward(history.values, settings.transform)
        if np.nanmin(target) == np.nanmax(target):
            warn(f"{history.name} is constant, so its forecast shows no real uncertainty.")
        history.report_outliers(settings.transform, 0)
        seasons = choose_seasons(settings, target, history.timeline)
        record = history.record(settings.transform, seasons, settings.horizon)
        # The products are small, and waking BLAS's threads costs more than they save. MCMC
        # spends those threads on its chains.
        with one_thread() if settings.method.kind == "vb" else nullcontext():
            return cls(settings, history, seasons, _strategy(settings).fit(record, settings))

    @property
    def record(self) -> Record:
        """The history as the model reads it."""
        return self.history.record(self.settings.transform, self.seasons, self.settings.horizon)

    def forecast(self, origins: np.ndarray) -> np.ndarray:
        """Quantiles (origin, lead, level) from the rows `origins`, in the series' own unit."""
        with one_thread():
            quantiles = self.model.forecast(self.record, origins, self.settings)
        return transforms.inverse(quantiles, self.settings.transform)

    def save(self, path: PathLike) -> None:
        """Write the model file."""
        history, timeline = self.history, self.history.timeline
        start = timeline.start
        header = _Header(
            settings=self.settings,
            seasons=self.seasons,
            start=start if timeline.unit == "integer" else start.isoformat(),
            timezone=timeline.zone,
            step_unit=timeline.unit,
            step=timeline.stride,
            name=history.name,
            unit=history.unit,
            past_names=history.past_names,
            future_names=history.future_names,
        ).model_dump_json()
        dataset = pack(self.model, "model").assign(
            series=("time", history.values, {"units": history.unit}),
            past=(("time", "past_covariate"), history.past),
            future=(("known_time", "future_covariate"), history.future),
        )
        stamped = dataset.assign_attrs(header=header, checksum=checksum(dataset, header))
        write_netcdf(stamped, path, "model")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model file. It holds numbers and JSON, so nothing in it can run."""
        dataset = read_netcdf(path, "model")
        try:
            if checksum(dataset, dataset.attrs["header"]) != dataset.attrs["checksum"]:
                raise ValueError("its checksum does not match")
            header = _Header.model_validate_json(dataset.attrs["header"])
            model = unpack(_strategy(header.settings), dataset, "model", header.settings.reservoir)
            start = header.start if isinstance(header.start, int) else pd.Timestamp(header.start)
            if isinstance(start, pd.Timestamp) and header.timezone:
                start = start.tz_convert(header.timezone)
            history = History(
                timeline=Timeline(start, header.step_unit, header.step),
                name=header.name,
                unit=header.unit,
                values=dataset["series"].to_numpy(),
                past_names=header.past_names,
                past=dataset["past"].to_numpy(),
                future_names=header.future_names,
                future=dataset["future"].to_numpy(),
            )
        except (KeyError, ValueError, TypeError, AttributeError) as error:
            raise QdesnError(
                f"{path}: the model file is damaged ({error}). Restore it, or fit the model again."
            ) from None
        return cls(header.settings, history, header.seasons, model)


class _Header(BaseModel):
    """What a model file holds besides arrays."""

    settings: Forecaster
    seasons: tuple[Season, ...]
    start: int | str  # the first row number, or the first time
    timezone: str | None
    step_unit: Unit
    step: int
    name: str
    unit: str
    past_names: tuple[str, ...]
    future_names: tuple[str, ...]


def _strategy(settings: Forecaster) -> type[Direct] | type[Simulation]:
    return Direct if settings.strategy == "direct" else Simulation
