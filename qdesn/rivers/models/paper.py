"""The tasks of the paper's river model, which is fitted anew at every origin."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.features.gaps import resized
from qdesn.forecasting.files.flattening import pack, unpack
from qdesn.inference.models.two_source.model import fit_two_sources
from qdesn.inference.models.two_source.settings import TwoSourceReadout
from qdesn.inference.settings import VB
from qdesn.pipeline.contract import Levels, Period
from qdesn.pipeline.tasks import Cost, Task
from qdesn.rivers.archive import run_in_force
from qdesn.rivers.case import FlowModel, as_flows
from qdesn.rivers.paper.features import Features, block_columns
from qdesn.rivers.paper.inputs import Inputs
from qdesn.rivers.paper.labelled import labelled_features, labelled_fit
from qdesn.rivers.paper.results import extreme_values, ordered
from qdesn.rivers.paper.settings import PaperFeatures
from qdesn.rivers.paper.weather import WeatherAhead
from qdesn.scoring.rearrange import Rearrangement
from qdesn.settings import part

_LOG_FLOW = {"units": "log(1 + m3 s-1)"}
_MANY_ORIGINS = 20


class Paper(FlowModel):
    """The GloFAS discrepancy model."""

    def periods(self) -> Sequence[Period]:
        count = len(self.case.origins)
        file = self.case.settings.paper.future_weather.file
        if file and count > 1:
            raise QdesnError(
                f"{file}: one weather forecast cannot have been issued at all {count} origins. "
                "Give `future_weather` a `directory` with a file for each."
            )
        if count > _MANY_ORIGINS:
            warn(f"`paper` is fitted anew at each of {count} origins; `origins` can name fewer.")
        days = [origin.date() for origin in self.case.origins_with_members()]
        return [Period((day,), (day,)) for day in days]

    def features(self, series: str, period: Period) -> Task:
        [origin] = period.days
        data = self.case.data.dataset
        options = self.case.settings.paper
        return Task(
            "build_river_paper_features",
            build_features,
            self._cost(gram_products=2),
            view=self.observed(origin),
            # Given as numbers, so that other origins' ensembles are no part of the name.
            members=run_in_force(data, origin)[0].tolist(),
            ahead=WeatherAhead.read(data, origin, self.case.horizon, options.future_weather),
            wording=options.future_weather.wording() if "weather" in data else "none",
            horizon=self.case.horizon,
            settings=part(PaperFeatures, options),
        ).labelled_by(labelled_features)

    def fit(self, features: Task, cutoff: date, levels: Levels) -> Task:
        readout = part(TwoSourceReadout, self.case.settings.paper)
        cost = self._cost(gram_products=30 * readout.method.effort)
        task = Task(
            "fit_river_paper", fit_level, cost, features=features, level=levels[0], readout=readout
        )
        return task.labelled_by(labelled_fit).linked_as(f"paper/{cutoff}/fit-{levels[0]}.nc")

    def predict(self, series: str, period: Period, features: Task, fits: list[Task]) -> Task:
        options = {"horizon": self.case.horizon, "rearrangement": self.case.settings.rearrangement}
        return Task("forecast_river", forecast, fits=fits, **options)

    def _cost(self, gram_products: float) -> Cost:
        """A rough guess at the cost of work that equals so many products of the design."""
        variables = self.case.data.dataset.sizes.get("variable", 0)
        days = self.case.days
        columns = 2 * block_columns(self.case.settings.paper, variables)
        megabytes = columns * (days + 3 * columns) / 30_000
        return Cost(gram_products * (days * columns**2 + 5e8) / 5e10, megabytes)


MODEL = Paper


def build_features(
    view: xr.Dataset,
    members: list[list[float]],
    ahead: WeatherAhead,
    wording: str,
    horizon: int,
    settings: PaperFeatures,
) -> xr.Dataset:
    """The states of both reservoirs, and the series behind their lags."""
    inputs = Inputs.of(view, np.array(members), horizon, ahead)
    dataset = pack(Features.build(inputs, settings), "features").assign_coords(time=inputs.days)
    return dataset.assign_attrs(
        origin=view.attrs["day"],
        retrospective=int(ahead.realised_weight > 0),
        future_weather=wording,
        weather=view["variable"].values.tolist() if "weather" in view else [],
        settings=settings.model_dump_json(),
    )


def fit_level(features: xr.Dataset, level: float, readout: TwoSourceReadout) -> xr.Dataset:
    """One level's fit. Flows are log(1 + m³/s), and a step is a day after the gauge's last value.

    - `reference`, `discrepancy` (time): posterior means of the gauge's quantile, and of GloFAS's
      less that, anchor included; `gauge` (time) holds the days that were fitted.
    - `reference_sd`, `discrepancy_sd` (step): their posterior standard deviations.
    - `path` (chain, draw, step), `sigma`, `gamma` (chain, draw, source): draws.
    - `coefficients` (column): the posterior mean of α, then β. `elbo` (iteration).
    """
    settings = PaperFeatures.model_validate_json(features.attrs["settings"])
    built = unpack(Features, features, "features", settings.reservoir)
    data = built.data(settings, level)
    posterior = fit_two_sources(data, level, readout, settings.seed)
    past = posterior.past(data)
    ahead = posterior.ahead(data)
    reference, discrepancy = (
        np.concatenate([before, draws.mean(axis=0)])
        for before, draws in zip(past, ahead, strict=True)
    )
    gauge = np.pad(built.gauge, (0, len(built.members)), constant_values=np.nan)
    dataset = xr.Dataset(
        {
            "gauge": ("time", gauge, _LOG_FLOW),
            "reference": ("time", reference, _LOG_FLOW),
            "discrepancy": ("time", discrepancy + built.anchors, _LOG_FLOW),
            "reference_sd": ("step", ahead[0].std(axis=0), _LOG_FLOW),
            "discrepancy_sd": ("step", ahead[1].std(axis=0), _LOG_FLOW),
            "path": (("chain", "draw", "step"), posterior.draws.path.astype("f4"), _LOG_FLOW),
            "sigma": (("chain", "draw", "source"), posterior.draws.sigma, _LOG_FLOW),
            "gamma": (("chain", "draw", "source"), posterior.draws.gamma, {"units": "1"}),
            "coefficients": ("column", posterior.coefficients, {"units": "1"}),
            "elbo": ("iteration", posterior.elbo, {"units": "nat"}),
        },
        coords={"time": features["time"], "source": ["gauge", "glofas"]},
        attrs={name: value for name, value in features.attrs.items() if name != "weather"}
        | {"level": level, "converged": int(posterior.converged)}
        | {"readout": readout.model_dump_json(), "qdesn_kind": "paper river fit"},
    )
    if not posterior.converged:
        remedy = "`max_iterations`" if isinstance(readout.method, VB) else "`draws` or `thin`"
        warn(f"the fit has not converged. Raise {remedy} in `paper: {{method: ...}}`.")
    for sentence in extreme_values(dataset):
        warn(sentence)
    return dataset


def forecast(
    fits: list[xr.Dataset], horizon: int, rearrangement: Rearrangement | None
) -> xr.Dataset:
    """The levels' posterior means after their origin, put in order."""
    origin = fits[0].attrs["origin"]
    levels = [float(fit.attrs["level"]) for fit in fits]
    ahead = np.column_stack([fit["reference"].sel(time=slice(origin, None))[1:] for fit in fits])
    ahead = resized(ordered(ahead, rearrangement), horizon)
    result = as_flows({"paper": ahead[None]}, [origin], levels)
    unconverged = sum(not fit.attrs["converged"] for fit in fits)
    return result.assign_attrs(
        retrospective=bool(fits[0].attrs["retrospective"]), unconverged=unconverged
    )
