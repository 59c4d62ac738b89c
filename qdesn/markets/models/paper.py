"""The article's price model: one regression on all horizons of all days, stacked.

For each day the reservoir restarts from rest and reads the day before. The row for (day, h) is
its top layer's last state, load, solar and wind at step h, a clock, and an indicator of h.
"""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import product

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError
from qdesn.features.calendars import waves
from qdesn.features.lags import earlier
from qdesn.features.scaling import Scaler
from qdesn.forecasting.files.flattening import pack, unpack
from qdesn.inference.models.regression.model import QuantileRegression
from qdesn.markets.case import PriceModel, as_prices
from qdesn.markets.labelled import labelled_paper_features, labelled_paper_fit
from qdesn.markets.panel import day_numbers, neighbours_of
from qdesn.markets.quantities import quantities_in
from qdesn.markets.settings import PaperPrices, Predictors
from qdesn.pipeline.contract import Levels, Period
from qdesn.pipeline.selection import ranked, scored
from qdesn.pipeline.tasks import Cost, Task, looks_only_back
from qdesn.reservoir.network import Network
from qdesn.reservoir.settings import Reservoir
from qdesn.scoring.rearrange import Rearrangement, rearrange
from qdesn.scoring.scores import check_loss
from qdesn.settings import Settings
from qdesn.wording import counted

_LEAST_TRAINING_DAYS = 7


class Paper(PriceModel):
    """Candidates are compared, and the best is fitted, on the days up to the validation's end."""

    def features(self, series: str, period: Period) -> Task:
        options = self.case.settings.paper
        panel = self.case.data.dataset
        offered = options.predictors if neighbours_of(panel, series) else ("own",)
        assert period.validation
        view = self.inputs(period.validation[1] + timedelta(1), period)
        common = {
            "region": series,
            "validation": period.validation,
            "seed": self.case.settings.seed,
        }
        choices = [
            common | {"reservoir": reservoir, "predictors": predictors}
            for predictors, reservoir in product(offered, options.reservoirs)
        ]
        rivals = choices if len(choices) > 1 else []  # a lone choice needs no trial
        trial = options.model_copy(update={"likelihoods": ("al",)})
        candidates = [
            Task(
                "fit_market_paper_candidates",
                validate,
                self._cost(fits=1),
                view=view,
                choice=choice,
                options=trial,
            )
            for choice in rivals
        ]
        return Task(
            "build_market_features",
            choose,
            self._cost(fits=0),
            view=view,
            first=choices[0],
            candidates=candidates,
        ).labelled_by(labelled_paper_features)

    def fit(self, features: Task, cutoff: date, levels: Levels) -> Task:
        options = self.case.settings.paper
        cost = self._cost(len(levels) * len(options.likelihoods))
        cost = cost._replace(job_group=self.job_group(features.name, levels))
        return Task(
            "fit_market_paper", fit_levels, cost, features=features, levels=levels, options=options
        ).labelled_by(labelled_paper_fit)

    def predict(self, series: str, period: Period, features: Task, fits: list[Task]) -> Task:
        view = self.inputs(period.days[-1], period)
        return Task(
            "forecast_market",
            forecast,
            self._cost(fits=0),
            view=view,
            features=features,
            fits=fits,
            days=period.days,
            rearrangement=self.case.settings.rearrangement,
        )

    def _cost(self, fits: int) -> Cost:
        seconds = (0.3 + fits * self.case.settings.paper.method.effort) * self.case.steps / 5e4
        return Cost(seconds, self.case.megabytes + self.case.steps / 100)


MODEL = Paper


class Choice(Settings):
    """All that a candidate's features depend on, besides the data."""

    region: str
    validation: tuple[date, date]
    reservoir: Reservoir
    predictors: Predictors
    seed: int


def validate(view: xr.Dataset, choice: Choice, options: PaperPrices) -> xr.Dataset:
    """The loss of a candidate's median on the validation days."""
    fit = fit_levels(build_features(view, choice), [0.5], options)
    return scored(fit["loss"].item(), **fit.attrs)


def choose(view: xr.Dataset, first: Choice, candidates: list[xr.Dataset]) -> xr.Dataset:
    """The features of the best candidate, or of the `first` if it had no rival."""
    return build_features(view, Choice(**ranked(candidates)[0]["choice"]) if candidates else first)


def build_features(panel: xr.Dataset, choice: Choice, network: Network | None = None) -> xr.Dataset:
    """The features of a candidate. Its `network` is drawn unless it is given.

    They are the reservoir's `state` (day, unit), the `covariates` (day, step, covariate), the
    scaled `target` (day, step), and the network's weights.
    """
    region = choice.region
    validation = choice.validation
    predictors = choice.predictors
    target = panel["target"].sel(region=region).values
    day = np.arange(len(target))
    first, last = day_numbers(panel, validation)
    priced = np.isfinite(target).any(axis=1)
    training = priced & (np.cumsum(priced) > 1) & (day < first)
    validating = priced & (day >= first) & (day <= last)
    if training.sum() < _LEAST_TRAINING_DAYS or not validating.any():
        raise QdesnError(
            f"{region} has prices on {counted(int(training.sum()), 'day')} before `validation` "
            f"and {validating.sum()} within it ({validation[0]} to {validation[1]}), but `paper` "
            f"needs {_LEAST_TRAINING_DAYS} and 1. Move `validation`, or leave the region out."
        )
    names = [region] + ([] if predictors == "own" else neighbours_of(panel, region))
    series = [each.sel(region=names) for each in (panel["price"], *quantities_in(panel).values())]
    values = np.array(series, float).transpose(2, 3, 1, 0)  # day, step, region, variable
    scaler = Scaler.robust(np.concatenate(values[training]))
    inputs = _summarised(scaler.apply(values), predictors)
    lagged = earlier(inputs.reshape(*target.shape, -1))
    if network is None:
        network = Network.draw(choice.reservoir, lagged.shape[-1], choice.seed, lagged[training])
    centre = scaler.centre[0, 0]  # of the region's own price
    spread = scaler.spread[0, 0]
    return xr.Dataset(
        {
            "state": (("day", "unit"), network.layer_states(lagged)[-1][:, -1].astype("f4")),
            "covariates": (
                ("day", "step", "covariate"),
                inputs[..., 1:].reshape(*target.shape, -1).astype("f4"),
            ),
            "target": (("day", "step"), (target - centre) / spread),
            "training": ("day", training),
            "validating": ("day", validating),
            "centre": centre,
            "scale": spread,
            **pack(network, "network"),
        },
        {
            "day": panel["day"].values,
            "covariate": _covariate_names(names, [*quantities_in(panel)], predictors),
        },
        attrs={"choice": choice.model_dump(mode="json")},
    )


def stacked_design(features: xr.Dataset) -> np.ndarray:
    """The design (day × step, column) of all the features' days, without the intercept."""
    state = features["state"].values
    covariates = features["covariates"].values
    days, steps = covariates.shape[:2]
    step = np.arange(steps)
    clock = np.column_stack([step / (steps - 1), waves(step / steps, 1), np.eye(steps)])
    parts = [state[:, None], covariates, clock]
    spread_out = [np.broadcast_to(part, (days, steps, part.shape[-1])) for part in parts]
    return np.concatenate(spread_out, axis=-1, dtype=np.float32).reshape(days * steps, -1)


def fit_levels(features: xr.Dataset, levels: Sequence[float], options: PaperPrices) -> xr.Dataset:
    """Fit on the training days. Each level keeps the likelihood with the lower validation loss."""
    training = _rows(features, "training")
    design, target = _rows(features, "validating")
    fits = []
    losses = []
    fit = None  # each likelihood starts from the fit of the one before
    for likelihood in options.likelihoods:
        fit = QuantileRegression(
            levels,
            likelihood=likelihood,
            prior=options.prior,
            gamma_prior=options.gamma_prior,
            method=options.method,
            standardize=False,
            seed=features.attrs["choice"]["seed"],
        ).fit(*training, start=fit)
        fits.append(fit)
        losses.append(check_loss(fit.predict(design), target, levels).mean(axis=0))
    kept = [(level, fits[best]) for level, best in enumerate(np.argmin(losses, axis=0))]
    return xr.Dataset(
        {
            "intercept": ("quantile", [fit.intercept_[level] for level, fit in kept]),
            "slope": (("quantile", "feature"), [fit.coef_[level] for level, fit in kept]),
            "likelihood": ("quantile", [fit.likelihood for _, fit in kept]),
            "loss": ("quantile", np.min(losses, axis=0) * features["scale"].item()),
        },
        {"quantile": list(levels)},
        features.attrs,
    )


@looks_only_back
def forecast(
    view: xr.Dataset,
    features: xr.Dataset,
    fits: list[xr.Dataset],
    days: list[date],
    rearrangement: Rearrangement | None = None,
) -> xr.Dataset:
    """Quantiles for the `days`. Without a `rearrangement` they may cross, as the authors' do."""
    fit = xr.concat(fits, "quantile")
    choice = Choice(**fits[0].attrs["choice"])
    network = unpack(Network, features, "network", choice.reservoir)
    features = build_features(view, choice, network).isel(day=day_numbers(view, days))
    scaled = stacked_design(features) @ fit["slope"].values.T + fit["intercept"].values
    prices = features["centre"].item() + features["scale"].item() * scaled
    prices = rearrange(prices, rearrangement) if rearrangement else prices
    quantiles = {"paper": prices.reshape(len(days), view.sizes["step"], -1)}
    return as_prices(quantiles, days, [*fit["quantile"].values], choice.region, choice.predictors)


def _rows(features: xr.Dataset, part: str) -> tuple[np.ndarray, np.ndarray]:
    """The design (row, column) and the target (row,) of the training or the validating days."""
    days = features.isel(day=features[part].values)
    design = stacked_design(days)
    target = days["target"].values.ravel()
    known = np.isfinite(target)
    return (design, target) if known.all() else (design[known], target[known])


def _summarised(scaled: np.ndarray, predictors: Predictors) -> np.ndarray:
    """The `scaled` values (day, step, region, variable) that a predictor set keeps.

    The region itself comes first, and then its neighbours or their summaries.
    """
    if predictors in ("own", "neighbours"):
        return scaled
    summaries = (np.mean, np.std) if predictors == "neighbour_mean_sd" else (np.mean,)
    others = [summary(scaled[:, :, 1:], axis=2) for summary in summaries]
    return np.stack([scaled[:, :, 0], *others], axis=2)


def _covariate_names(
    regions: list[str], quantities: list[str], predictors: Predictors
) -> list[str]:
    """The covariates' names, in the order of `_summarised`. The forecast region comes first."""
    if predictors not in ("own", "neighbours"):
        summaries = ["neighbours' mean", "neighbours' standard deviation"]
        regions = [regions[0], *summaries[: 2 if predictors == "neighbour_mean_sd" else 1]]
    return [f"{region}: {quantity}" for region in regions for quantity in quantities]
