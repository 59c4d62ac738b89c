"""`QDESN`, the forecaster that users hold."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from operator import methodcaller
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.forecasting.data.collection import Collection, Split
from qdesn.forecasting.data.frames import picked
from qdesn.forecasting.data.history import History
from qdesn.forecasting.data.record import Record
from qdesn.forecasting.engine.features import FeatureMap
from qdesn.forecasting.engine.model import Engine
from qdesn.forecasting.files import model_file
from qdesn.forecasting.fits.fitted import Fitted
from qdesn.forecasting.fits.panel import Panel
from qdesn.forecasting.legacy.shared import Shared
from qdesn.forecasting.recursive import paths as recursive
from qdesn.forecasting.recursive.model import Simulation
from qdesn.forecasting.settings import DEFAULT_LEVELS, Forecaster, Season, Strategy, Transform
from qdesn.inference.settings import MCMC, VB, GammaPrior, Horseshoe, Likelihood, Ridge
from qdesn.reservoir.diagnostics import concerns
from qdesn.reservoir.settings import Reservoir
from qdesn.scoring.rearrange import Ordering, rearrange
from qdesn.settings import checked, refusing_unknown
from qdesn.storage import PathLike

_DEFAULT = Forecaster(horizon=1)


class QDESN:
    """Quantile forecasts of one series or of many.

    A deep reservoir runs on through the horizon, and a Bayesian quantile readout turns its path
    into a distribution. The shorter a series is, the more it leans on exponential smoothing.
    The series of a table share the readout.

    Args:
        horizon: Steps to forecast. Lead 1 is the step after the origin, the last observed one.
        quantiles: Levels, in increasing order.
        transform: The scale to model on.
        seasons: "day", "week", "year" or numbers of steps. Default: those that the dates show.
        holidays: A country such as "DE", or a part such as "US-CA", whose public holidays count.
        allow_negative: Allow negative quantiles for a series that has never been negative.
        bounds: The lowest and the highest value that a series can take. Either may be None.
        whole_numbers: Round the forecasts, as for counts.
        strategy: "direct" (a readout for each lead), "recursive" (the paper's mean of one-step
            quantiles along simulated paths) or "paths" (quantiles of simulated paths).
        calibrate: Adjust a long series' direct forecasts by the errors known at the origin.
        rearrangement: What is done about crossed levels; "isotonic" is the paper's. With its
            strategies, a weight for each level gives a weighted projection.
        reservoir: Options that it leaves out keep their defaults here.
        reservoirs: How many to draw; their forecasts are averaged. Default: three where
            covariates drive the direct strategy's network, and otherwise one.
        lags: Latest values that the readout sees directly.
        washout: Rows that only warm the reservoir up. Default: a tenth, at most 100.
        likelihood, prior, method, joint, ordered_intercepts, gamma_prior: As for
            `QuantileRegression`.
        seed: Of every random draw.

    Data may be pandas, xarray, polars, Arrow or NumPy, indexed by time or by row number.
    """

    @refusing_unknown(Forecaster)
    def __init__(
        self,
        horizon: int,
        quantiles: Sequence[float] = DEFAULT_LEVELS,
        transform: Transform | None = None,
        *,
        seasons: Sequence[Season] | None = None,
        holidays: str | None = None,
        allow_negative: bool = False,
        bounds: Sequence[float | None] = (None, None),
        whole_numbers: bool = False,
        strategy: Strategy = "direct",
        calibrate: bool = True,
        rearrangement: Ordering = "sort",
        reservoir: Reservoir | Mapping[str, Any] | None = None,
        reservoirs: int | None = None,
        lags: int = _DEFAULT.lags,
        washout: int | None = None,
        likelihood: Likelihood = _DEFAULT.likelihood,
        prior: Ridge | Horseshoe | Mapping[str, Any] = _DEFAULT.prior,
        method: VB | MCMC | Mapping[str, Any] = _DEFAULT.method,
        joint: bool = False,
        ordered_intercepts: bool = False,
        gamma_prior: GammaPrior | Mapping[str, Any] = _DEFAULT.gamma_prior,
        seed: int = _DEFAULT.seed,
    ) -> None:
        arguments = locals()
        given = {name: arguments[name] for name in Forecaster.model_fields}
        for name in ("transform", "reservoir"):
            if given[name] is None:
                del given[name]
        self.settings = checked(Forecaster, given)
        self._state: Fitted | Panel | None = None
        self._latest_failures: dict[Hashable, str] = {}

    def __repr__(self) -> str:
        usual = Forecaster(horizon=1, strategy=self.settings.strategy)
        changed = [name for name, value in self.settings if value != getattr(usual, name)]
        chosen = dict.fromkeys(["horizon", *changed])
        if self.settings.strategy != "direct":
            chosen["strategy"] = None
        return f"QDESN({', '.join(f'{name}={getattr(self.settings, name)!r}' for name in chosen)})"

    def fit(
        self,
        series: Any,
        past_covariates: Any = None,
        future_covariates: Any = None,
        *,
        id: Hashable | None = None,
        target: Hashable | None = None,
    ) -> Self:
        """Fit to a series. Past covariates are known up to the origin, future ones beyond it.

        A table with several columns holds a series in each. A long one has a column `id` that tells
        them apart and a column `target`, which are found if they have the usual names. Covariates
        with that `id` are each series' own.
        """
        given = past_covariates, future_covariates, self.settings.transform
        self._latest_failures = {}
        if split := Split.of(series, id, target):
            self._state = Panel.fit(Collection.of(split, *given), self.settings)
        else:
            self._state = Fitted.fit(History.of(picked(series, target), *given), self.settings)
        return self

    def update(
        self,
        series: Any,
        past_covariates: Any = None,
        future_covariates: Any = None,
        *,
        target: Hashable | None = None,
    ) -> Self:
        """Move the origin on, without refitting. Give the new rows alone, or old ones with them.

        An array without times holds the new rows alone. A table of many may add new series.
        """
        state = self._fitted
        covariates = past_covariates, future_covariates
        self._latest_failures = {}
        if isinstance(state, Panel):
            split = Split.following(series, state.collection, target)
            collection = state.collection.extended(split, *covariates, self.settings.transform)
            self._state = state.extended(collection)
        else:
            self._state = state.extended(picked(series, target), *covariates)
        return self

    def forecast(self, future_covariates: Any = None) -> xr.DataArray:
        """Quantiles ([series,] lead, quantile) in the series' own unit.

        The coordinates `origin` and `time` date them, and `smoothing_weight` says how far they lean
        on smoothing and not on the network, from 0 to 1. A series that failed has NaN. One that
        ends in a gap is forecast for the same times as the others.

        `future_covariates` adds to, or replaces, those given so far, for this call only.
        """
        dims = "lead", "quantile"
        if isinstance(self._fitted, Panel):
            return self._for_each(methodcaller("quantiles"), future_covariates, *dims)
        quantiles, weights = self._ready(future_covariates).forecast(self._origin)
        return self._labelled(quantiles[0], *dims).assign_coords(smoothing_weight=weights[0])

    def credible_band(
        self, probability: float = 0.95, future_covariates: Any = None
    ) -> xr.DataArray:
        """Equal-tailed bounds ([series,] bound, lead, quantile) on where each quantile lies.

        They come from the readout's posterior, and are wide for a row unlike the fitted ones.
        """
        if not 0 < probability < 1:
            raise QdesnError(f"probability must lie between 0 and 1; got {probability}")
        dims = "bound", "lead", "quantile"
        if isinstance(self._fitted, Panel):
            read = methodcaller("credible_band", probability)
            return self._for_each(read, future_covariates, *dims)
        if isinstance(self._fitted.model, Simulation):
            whole_curve = self.settings.joint or self.settings.strategy == "paths"
            draws = self._simulate(future_covariates, whole_curve=whole_curve).location
            ends = [(1 - probability) / 2, (1 + probability) / 2]
            bounds = np.quantile(rearrange(draws, self.settings.rearrangement), ends, axis=0)
            band = self._lone.finished(bounds[None], self._origin)
        else:
            forecast = self._ready(future_covariates).direct_forecast(self._origin)
            band = forecast.credible_band(probability)
        return self._labelled(band[0], *dims)

    def sample_paths(self, future_covariates: Any = None) -> xr.DataArray:
        """Futures ([series,] draw, lead), for chances and totals over several leads.

        The direct strategy gives 1,000 with the forecast's quantiles at each lead, which depend on
        each other as past errors did. The others simulate 1,000 for each reservoir, drawing each
        step from the quantile curve, or with one level from the working likelihood.
        """
        if isinstance(self._fitted, Panel):
            return self._for_each(methodcaller("sample_paths"), future_covariates, "draw", "lead")
        if isinstance(self._fitted.model, Simulation):
            whole_curve = len(self.settings.quantiles) > 1
            drawn = self._simulate(future_covariates, whole_curve=whole_curve).response
            paths = self._lone.finished(drawn[None], self._origin)
        else:
            paths = self._ready(future_covariates).direct_forecast(self._origin).sample_paths()
        return self._labelled(paths[0], "draw", "lead")

    def explain(self, future_covariates: Any = None) -> xr.DataArray:
        """What each covariate, season and holiday adds to the median ([series,] lead, part).

        The parts are on the scale of the transform, and with the part "level" they add up to the
        median there. A covariate's part is what its values add over its mean, or over 0 if it is
        always 0 or 1. They are the model's terms, and not causes.
        """
        dims = "lead", "part"
        if isinstance(self._fitted, Panel):
            panel = self._ready_panel(future_covariates)
            parts = panel.explain()
            each = np.stack([*parts.values()], axis=-1)
            made = dict(zip(panel.collection.histories, each[:, None], strict=True))
            result = self._labelled_each(panel, made, *dims)
        else:
            parts = self._ready(future_covariates).explain()
            result = self._labelled(np.stack([*parts.values()], axis=-1)[0], *dims)
        return result.assign_coords(part=[*parts]).rename("effect")

    def diagnostics(self) -> pd.DataFrame:
        """Saturation, redundancy, conditioning and memory of each reservoir and layer.

        The series of a table share the reservoirs, which are measured on the longest. Unless
        `reservoirs` was given, the first draw stands for all.
        """
        record, reservoirs = self._diagnosed()
        for concern in concerns(reservoirs[0], self.settings.washout_for(len(record.target))):
            warn(concern)
        tables = {
            number: pd.DataFrame(layers, index=range(1, len(layers) + 1))
            for number, layers in enumerate(reservoirs[: self.settings.reservoirs or 1], start=1)
        }
        return pd.concat(tables, names=["reservoir", "layer"])

    def _diagnosed(self) -> tuple[Record, list[list[dict[str, float]]]]:
        """The series on which the reservoirs are measured, and each one's layers."""
        state = self._fitted
        model = state.model
        if isinstance(model, Engine) and model.feature_map.long_series:
            member = model.feature_map.long_series[0].member
            record = (
                state.record(state.members[member]) if isinstance(state, Panel) else state.record
            )
            return record, model.feature_map.diagnose(record, member)
        if isinstance(state, Panel):
            raise QdesnError("no series of this table is long enough for a reservoir.")
        if not isinstance(model, Engine | Shared):
            return state.record, model.diagnose(state.record)
        warn("the series is too short for a reservoir; this is one that a longer one would get.")
        trial = FeatureMap.fit([state.record], self.settings, self.settings.horizon, blends=False)
        return state.record, trial.diagnose(state.record, 0)

    def observed(self) -> dict[Hashable, pd.Series]:
        """Each series that the model holds, by its name."""
        state = self._fitted
        each = (
            state.collection.histories
            if isinstance(state, Panel)
            else {state.history.name: state.history}
        )
        return {
            label: pd.Series(own.values, own.timeline.times(np.arange(len(own.values))), name=label)
            for label, own in each.items()
        }

    @property
    def failures(self) -> dict[Hashable, str]:
        """The series that could not be read, or that the last forecast left out, and why."""
        if not isinstance(self._fitted, Panel):
            return {}
        return self._fitted.collection.failures | self._latest_failures

    def save(self, path: PathLike) -> None:
        """Write the model, with its series, as NetCDF. `qdesn.load` reads it."""
        model_file.save(self._fitted, path)

    @property
    def _fitted(self) -> Fitted | Panel:
        if self._state is None:
            raise QdesnError("the model is not fitted yet. Call fit(series) first.")
        return self._state

    @property
    def _lone(self) -> Fitted:
        assert isinstance(self._fitted, Fitted)
        return self._fitted

    @property
    def _origin(self) -> np.ndarray:
        return np.array([len(self._lone.history.values) - 1])

    def _ready(self, future_covariates: Any) -> Fitted:
        """The lone series' fit with these future covariates, which must reach every lead."""
        history = self._lone.history.with_future(future_covariates)
        history.require_future(self.settings.horizon)
        return self._lone._replace(history=history)

    def _simulate(self, future_covariates: Any, *, whole_curve: bool) -> recursive.Paths:
        fitted = self._ready(future_covariates)
        assert isinstance(fitted.model, Simulation)
        return next(fitted.model.simulate(fitted.record, self._origin, self.settings, whole_curve))

    def _ready_panel(self, future_covariates: Any) -> Panel:
        assert isinstance(self._fitted, Panel)
        panel = self._fitted.ready(future_covariates)
        self._latest_failures = panel.collection.failures
        return panel

    def _for_each(self, read: Callable, future_covariates: Any, *dims: str) -> xr.DataArray:
        """What `read` takes from the forecast of each series of a table, with its labels."""
        panel = self._ready_panel(future_covariates)
        forecasts = panel.forecast(panel.last_rows)
        made = {label: read(forecast) for label, forecast in forecasts.items()}
        labels = panel.collection.labels
        weights = [forecasts[k].smoothing_weight[0] if k in forecasts else np.nan for k in labels]
        result = self._labelled_each(panel, made, *dims)
        return result.assign_coords(smoothing_weight=("series", weights))

    def _labelled_each(
        self, panel: Panel, made: Mapping[Hashable, np.ndarray], *dims: str
    ) -> xr.DataArray:
        """One array of all series, from the values (1, ...) of those that have any."""
        collection = panel.collection
        blank = np.full_like(next(iter(made.values())), np.nan)
        values = np.concatenate([made.get(label, blank) for label in collection.labels])
        steps = np.arange(self.settings.horizon + 1)
        stamps = {
            label: own.timeline.stamps(len(own.values) - 1 + panel.gaps[label] + steps)
            for label, own in collection.histories.items()
        }
        of_failed = next(iter(stamps.values()))
        times = np.array([stamps.get(label, of_failed) for label in collection.labels])
        coords = {"series": pd.Index(collection.labels, tupleize_cols=False).values}
        coords |= {"origin": ("series", times[:, 0]), "time": (("series", "lead"), times[:, 1:])}
        zone = {k: text for k, text in collection.first.attributes.items() if k == "timezone"}
        return xr.DataArray(
            values, coords | self._coords(dims), ("series", *dims), "forecast", zone
        )

    def _labelled(self, values: np.ndarray, *dims: str) -> xr.DataArray:
        history = self._lone.history
        times = history.timeline.stamps(self._origin + np.arange(self.settings.horizon + 1))
        coords = self._coords(dims) | {"origin": times[0], "time": ("lead", times[1:])}
        return xr.DataArray(values, coords, dims, "forecast", history.attributes)

    def _coords(self, dims: Sequence[str]) -> dict[str, Any]:
        labels = {
            "bound": ["lower", "upper"],
            "lead": np.arange(1, self.settings.horizon + 1),
            "quantile": list(self.settings.quantiles),
        }
        return {dim: values for dim, values in labels.items() if dim in dims}


def load(path: PathLike) -> QDESN:
    """The model that `QDESN.save` wrote."""
    state = model_file.load(path)
    model = QDESN(**dict(state.settings))
    model._state = state
    return model
