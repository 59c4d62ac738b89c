"""`QDESN`, the forecaster that users hold."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.forecasting.fitted import Fitted
from qdesn.forecasting.history import History
from qdesn.forecasting.recursive import paths as recursive
from qdesn.forecasting.recursive.model import Simulation
from qdesn.forecasting.settings import DEFAULT_LEVELS, Forecaster, Transform
from qdesn.reservoir.diagnostics import concerns
from qdesn.scoring import transforms
from qdesn.scoring.rearrange import rearrange
from qdesn.settings import checked
from qdesn.storage import PathLike


class QDESN:
    """Quantile forecasts of a series, from a deep reservoir with Bayesian quantile readouts.

    Parameters
    ----------
    horizon
        Steps to forecast. Lead 1 is the step after the origin, the last observed one.
    quantiles
        Levels, in increasing order.
    transform
        The scale to model on: "identity" (or None), "log", "log1p", "sqrt", "asinh" or "logit".
    **options
        - `strategy`: "direct" (a readout for each lead), "recursive" (the paper's mean of
          one-step quantiles along simulated paths) or "paths" (quantiles of simulated paths).
        - `calibrate`: adjust direct forecasts by the errors known at the origin; default True.
        - `rearrangement`: "sort" (the default) or "isotonic" (the paper's), for crossings.
        - `reservoir`, `reservoirs`, `lags`, `washout`, `seasons`, `seed`: the feature map.
        - `likelihood`, `prior`, `method`, `joint`, `ordered_intercepts`, `gamma_prior`: as for
          `QuantileRegression`.

    Series and covariates are pandas or xarray objects, indexed by time or by row number.
    """

    def __init__(
        self,
        horizon: int,
        quantiles: Sequence[float] = DEFAULT_LEVELS,
        transform: Transform | None = None,
        **options: Any,
    ) -> None:
        given = {"horizon": horizon, "quantiles": quantiles, "transform": transform or "identity"}
        self.settings = checked(Forecaster, given | options)
        self._state: Fitted | None = None

    def __repr__(self) -> str:
        chosen = self.settings.model_dump(exclude_defaults=True)
        return f"QDESN({', '.join(f'{name}={getattr(self.settings, name)!r}' for name in chosen)})"

    def fit(self, series: Any, past_covariates: Any = None, future_covariates: Any = None) -> Self:
        """Fit to a series. Past covariates are known up to the origin, future ones beyond it."""
        history = History.of(series, past_covariates, future_covariates, self.settings.transform)
        self._state = Fitted.fit(history, self.settings)
        return self

    def update(
        self, series: Any, past_covariates: Any = None, future_covariates: Any = None
    ) -> Self:
        """Move the origin on, without refitting. Give the new rows alone, or old ones with them."""
        history = self._fitted.history.extended(
            series, past_covariates, future_covariates, self.settings.transform
        )
        self._state = self._fitted._replace(history=history)
        return self

    def forecast(self, future_covariates: Any = None) -> xr.DataArray:
        """Quantiles (lead, quantile) in the series' own unit, with coordinates `origin` and `time`.

        `future_covariates` adds to, or replaces, those given so far, for this call only.
        """
        fitted = self._ready(future_covariates)
        return self._labelled(fitted.forecast(self._origin)[0], "lead", "quantile")

    def credible_band(
        self, probability: float = 0.95, future_covariates: Any = None
    ) -> xr.DataArray:
        """Equal-tailed bounds (bound, lead, quantile) on each fitted quantile's location.

        Every draw is rearranged first. It needs the strategy "recursive" or "paths".
        """
        if not 0 < probability < 1:
            raise QdesnError(f"probability must lie between 0 and 1; got {probability}")
        whole_curve = self.settings.joint or self.settings.strategy == "paths"
        draws = self._simulate(future_covariates, whole_curve).location
        ends = [(1 - probability) / 2, (1 + probability) / 2]
        bounds = np.quantile(rearrange(draws, self.settings.rearrangement), ends, axis=0)
        band = self._labelled(
            transforms.inverse(bounds, self.settings.transform), "bound", "lead", "quantile"
        )
        return band.assign_coords(bound=["lower", "upper"])

    def sample_paths(self, future_covariates: Any = None) -> xr.DataArray:
        """Futures (draw, lead), for chances and totals over several leads.

        The direct strategy gives 1,000 with the forecast's quantiles at each lead, which depend on
        each other as past errors did. The others simulate 1,000 for each reservoir, drawing each
        step from the quantile curve, or with one level from the working likelihood.
        """
        fitted = self._ready(future_covariates)
        if isinstance(fitted.model, Simulation):
            paths = self._simulate(future_covariates, len(self.settings.quantiles) > 1).response
        else:
            paths = fitted.model.sample_paths(fitted.record, self.settings)
        return self._labelled(transforms.inverse(paths, self.settings.transform), "draw", "lead")

    def diagnostics(self) -> pd.DataFrame:
        """Saturation, redundancy, conditioning and memory of each reservoir and layer."""
        reservoirs = self._fitted.model.diagnose(self._fitted.record)
        washout = self.settings.washout_for(len(self._fitted.history.values))
        for concern in concerns(reservoirs[0], washout):
            warn(concern)
        tables = {
            number: pd.DataFrame(layers, index=range(1, len(layers) + 1))
            for number, layers in enumerate(reservoirs, start=1)
        }
        return pd.concat(tables, names=["reservoir", "layer"])

    def save(self, path: PathLike) -> None:
        """Write the model, with its series, as NetCDF. `qdesn.load` reads it."""
        self._fitted.save(path)

    @property
    def _fitted(self) -> Fitted:
        if self._state is None:
            raise QdesnError("the model is not fitted yet. Call fit(series) first.")
        return self._state

    @property
    def _origin(self) -> np.ndarray:
        return np.array([len(self._fitted.history.values) - 1])

    def _ready(self, future_covariates: Any) -> Fitted:
        history = self._fitted.history.with_future(future_covariates)
        history.require_future(self.settings.horizon)
        return self._fitted._replace(history=history)

    def _simulate(self, future_covariates: Any, whole_curve: bool) -> recursive.Paths:
        fitted = self._ready(future_covariates)
        if not isinstance(fitted.model, Simulation):
            raise QdesnError(
                'direct readouts keep no draws. Fit with strategy="recursive" or "paths".'
            )
        return next(fitted.model.simulate(fitted.record, self._origin, self.settings, whole_curve))

    def _labelled(self, values: np.ndarray, *dims: str) -> xr.DataArray:
        history = self._fitted.history
        leads = np.arange(1, self.settings.horizon + 1)
        coords = {
            "lead": leads,
            "origin": history.timeline.stamps(self._origin)[0],
            "time": ("lead", history.timeline.stamps(self._origin + leads)),
        }
        if "quantile" in dims:
            coords["quantile"] = list(self.settings.quantiles)
        return xr.DataArray(values, coords, dims, "forecast", history.attributes)


def load(path: PathLike) -> QDESN:
    """The model that `QDESN.save` wrote."""
    fitted = Fitted.load(path)
    model = QDESN(**dict(fitted.settings))
    model._state = fitted
    return model
