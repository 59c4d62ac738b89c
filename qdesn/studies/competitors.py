"""The single-quantile study's models, and the specifications that each may choose from."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from qdesn.features.scaling import Scaler
from qdesn.forecasting.evaluation.dynamic import rolling_paths
from qdesn.forecasting.recursive import paths as recursive
from qdesn.inference.distributions.exal import ExAL
from qdesn.inference.models.dynamic.model import DynamicFit, sample_dynamic
from qdesn.inference.models.dynamic.updates import likelihood_terms, moment_terms
from qdesn.inference.models.regression.model import QuantileRegression
from qdesn.inference.settings import MCMC, VB, GammaPrior, Horseshoe, Likelihood
from qdesn.reservoir.network import Network
from qdesn.reservoir.settings import Reservoir
from qdesn.studies.families import PERIODS, state_blocks

HORIZON = 30  # also the step between origins, so the forecasts tile the scored rows
_WASHOUT = 300
_ANCHOR = 3 * PERIODS[0]  # whole seasons, so that their mean has none
_PATHS_AT_ONCE = 2000
_PRIOR = Horseshoe(global_scale=1e-4)
_GAMMA_PRIOR = GammaPrior(family="normal", scale=10**0.5)


class Window(NamedTuple):
    """The rows that a model is fitted to, and the rows straight after that it forecasts."""

    fit: slice
    scored: slice

    @property
    def origins(self) -> np.ndarray:
        """The last row that each forecast may see."""
        return np.arange(self.scored.start - 1, self.scored.stop - 1, HORIZON)

    def tile(self, forecasts: np.ndarray) -> np.ndarray:
        """Forecasts (..., origin, lead) end to end, as (..., scored row)."""
        rows = forecasts.reshape(*forecasts.shape[:-2], -1)
        return rows[..., : self.scored.stop - self.scored.start]


class Quantiles(NamedTuple):
    """Draws (chain, draw, time) of the conditional quantile over a `Window`."""

    fit: np.ndarray
    forecast: np.ndarray


@dataclass(frozen=True)
class DynamicModel:
    """DQLM or exDQLM on the simulator's own state model, but with a vague prior."""

    trend_discount: float
    season_discount: float
    onward: Literal["moments", "likelihood"]

    def __str__(self) -> str:
        return f"discounts {self.trend_discount} and {self.season_discount}, by {self.onward}"

    def quantiles(
        self,
        values: np.ndarray,
        window: Window,
        level: float,
        likelihood: Likelihood,
        method: VB | MCMC,
        seed: int,
    ) -> Quantiles:
        """Fit, filter through the scored rows, and draw each forecast from its own marginal."""
        rng = np.random.default_rng(seed)
        blocks = state_blocks(self.trend_discount, self.season_discount)
        fit = DynamicFit(values[window.fit], level, blocks, likelihood)
        space = fit.last_state()
        if isinstance(method, VB):
            draws = fit.draws(method.draws, rng)
        else:
            draws = sample_dynamic(fit, method, rng)
            states = draws.last_state.reshape(-1, space.mean.size)
            space = space._replace(mean=states.mean(axis=0), covariance=np.cov(states.T))
        later = values[window.scored]
        if self.onward == "moments":
            terms = moment_terms(later, ExAL(level, 0.0, draws.sigma, draws.gamma))
        else:
            sigma = float(np.median(draws.sigma))
            gamma = float(np.median(draws.gamma))
            terms = likelihood_terms(space, later, level, sigma, gamma)
        origins = window.origins - window.scored.start
        mean, variance = map(window.tile, rolling_paths(space, *terms, origins, HORIZON))
        forecast = rng.normal(mean, np.sqrt(variance), (*draws.sigma.shape, mean.size))
        return Quantiles(draws.path, forecast)


@dataclass(frozen=True)
class ReservoirModel:
    """Q-DESN whose readout is also given the true season and a linear trend, as its authors' was.

    An `anchored` one has no trend to extrapolate. It models the departure from a trailing mean
    that ends a whole horizon earlier, and so is known at every origin.
    """

    units: int
    lags: int
    leak: float
    anchored: bool

    def __str__(self) -> str:
        level = "anchored" if self.anchored else "linear trend"
        return f"{self.units} units, {self.lags} lags, leak {self.leak}, {level}"

    def quantiles(
        self,
        values: np.ndarray,
        window: Window,
        level: float,
        likelihood: Likelihood,
        method: VB | MCMC,
        seed: int,
    ) -> Quantiles:
        """Fit once; from each origin, simulate the lags under the working likelihood."""
        rng = np.random.default_rng(seed)
        network = Network.draw(self._reservoir(), self.lags, int(rng.integers(2**32)))
        steps = np.arange(window.fit.start - _WASHOUT, window.origins[-1] + HORIZON + 1)
        fit_rows = slice(_WASHOUT, window.fit.stop - steps[0])
        known = values[: window.origins[-1] + 1]
        angles = 2 * np.pi * steps[:, None] / PERIODS
        covariates = np.hstack([np.sin(angles), np.cos(angles)])
        if self.anchored:
            totals = np.cumsum(known)
            anchor = (totals[steps - HORIZON] - totals[steps - HORIZON - _ANCHOR]) / _ANCHOR
        else:
            anchor = np.zeros(steps.size)
            covariates = np.column_stack([covariates, steps - window.fit.stop])
        departures = known[steps[0] :] - anchor[:-HORIZON]
        scaler = Scaler.measure(departures[fit_rows])
        standard = scaler.apply(departures)
        inputs = recursive.lag_inputs(standard, self.lags, covariates[: standard.size])
        design, _ = recursive.design_rows(network, inputs)
        regression = QuantileRegression(
            [level],
            likelihood=likelihood,
            prior=_PRIOR,
            gamma_prior=_GAMMA_PRIOR,
            method=method,
            seed=int(rng.integers(2**32)),
        ).fit(design[fit_rows], standard[fit_rows])
        posterior = regression.posterior_
        intercept, beta, sigma, gamma = (
            np.concatenate(posterior[name].values)
            for name in ("intercept", "beta", "sigma", "gamma")
        )
        rule = recursive.working_likelihood_rule(level, sigma[:, 0], gamma[:, 0], rng)
        batches = min(window.origins.size, 1 + window.origins.size * sigma.size // _PATHS_AT_ONCE)
        forecasts = [
            recursive.simulate(
                network,
                design[origins, : self.units],  # one layer's features are its state
                standard[origins[:, None] + np.arange(1 - self.lags, 1)],
                covariates[origins[:, None] + np.arange(1, HORIZON + 1)],
                intercept,
                beta,
                rule,
            ).location[..., 0]
            for origins in np.array_split(window.origins - steps[0], batches)
        ]
        forecast = window.tile(np.concatenate(forecasts).swapaxes(0, 1))
        fitted = intercept + beta[:, 0] @ design[fit_rows].T
        paths = scaler.invert(np.hstack([fitted, forecast]))
        paths += anchor[_WASHOUT : window.scored.stop - steps[0]]
        by_chain = paths.reshape(*posterior["sigma"].shape[:2], -1)
        return Quantiles(*np.split(by_chain, [fitted.shape[1]], axis=-1))

    def _reservoir(self) -> Reservoir:
        return Reservoir(
            units=(self.units,),
            leak=(self.leak,),
            spectral_radius=(0.45,),
            density=(0.03,),
            input_density=(0.3,),
            input_scale=(1.0,),
            divide_by_fan_in=False,
            bias_scale=(1.0,),
        )


Competitor = DynamicModel | ReservoirModel

# The first of each list is the authors' usual choice.
DYNAMIC = (
    DynamicModel(0.995, 0.99, "moments"),
    DynamicModel(0.995, 0.99, "likelihood"),
    DynamicModel(0.999, 0.999, "moments"),
    DynamicModel(0.999, 0.999, "likelihood"),
)
RESERVOIR = (
    ReservoirModel(units=30, lags=15, leak=0.02, anchored=False),
    ReservoirModel(units=30, lags=15, leak=0.02, anchored=True),
    ReservoirModel(units=10, lags=2, leak=0.3, anchored=False),
    ReservoirModel(units=10, lags=2, leak=0.3, anchored=True),
)
