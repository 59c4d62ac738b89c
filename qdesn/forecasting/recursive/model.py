"""The recursive strategies: one readout for the next step, simulated forwards."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError
from qdesn.forecasting.calendar.seasons import harmonics
from qdesn.forecasting.data.record import Cleaner, Record
from qdesn.forecasting.engine.readout import regression
from qdesn.forecasting.recursive import paths as recursive
from qdesn.forecasting.settings import Forecaster
from qdesn.reservoir.diagnostics import diagnose
from qdesn.reservoir.network import Network
from qdesn.scoring.rearrange import rearrange
from qdesn.wording import counted

_DRAWS = 1000
_FEWEST_ROWS = 12


class ReadoutDraws(NamedTuple):
    """A reservoir and posterior draws of its readout, each (draw, level, ...)."""

    network: Network
    intercept: np.ndarray
    beta: np.ndarray
    sigma: np.ndarray
    gamma: np.ndarray

    @classmethod
    def of(cls, network: Network, posterior: xr.Dataset) -> Self:
        """Evenly spaced draws from all chains of a regression's `posterior`."""
        pooled = posterior.stack(sample=("chain", "draw")).transpose("sample", "quantile", ...)
        kept = pooled.isel(sample=np.linspace(0, pooled.sizes["sample"] - 1, _DRAWS).astype(int))
        names = "intercept", "beta", "sigma", "gamma"
        return cls(network, **{name: np.ascontiguousarray(kept[name]) for name in names})


class Simulation(NamedTuple):
    """The paper's Q-DESN, fitted."""

    washout: int
    lags: int
    past_lag: int  # past covariates enter this late, so that every lead knows them
    target: Cleaner
    past: Cleaner
    future: Cleaner
    reservoirs: tuple[ReadoutDraws, ...]

    @classmethod
    def fit(cls, record: Record, settings: Forecaster) -> Self:
        """Fit on a whole record."""
        size = len(record.target)
        washout = max(settings.washout_for(size), settings.lags)
        rows = np.flatnonzero(np.isfinite(record.target))
        rows = rows[rows >= washout]
        if len(rows) < _FEWEST_ROWS:
            raise QdesnError(
                f"the series is too short: it has {counted(len(rows), 'value')} after a washout of "
                f"{counted(washout, 'row')}, and a fit needs {_FEWEST_ROWS}. Give a longer series."
            )
        blank = cls(
            washout=washout,
            lags=settings.lags,
            past_lag=settings.horizon,
            target=Cleaner.measure(record.target[:, None]),
            past=Cleaner.measure(record.past),
            future=Cleaner.measure(record.future[:size]),
            reservoirs=(),
        )
        target = blank.target.outcomes(record.target)
        _, _, inputs = blank._inputs(record)
        reservoirs = []
        for seed in range(settings.seed, settings.seed + (settings.reservoirs or 1)):
            network = Network.draw(settings.reservoir, inputs.shape[1], seed, inputs)
            design = recursive.design_rows(network, inputs)[0]
            fit = regression(settings.quantiles, settings, seed).fit(design[rows], target[rows])
            reservoirs.append(ReadoutDraws.of(network, fit.posterior_))
        return blank._replace(reservoirs=tuple(reservoirs))

    def forecast(self, record: Record, origins: np.ndarray, settings: Forecaster) -> np.ndarray:
        """Quantiles (origin, lead, level) from the rows `origins`, on the transformed scale."""
        if settings.strategy == "paths":
            simulated = self.simulate(record, origins, settings, whole_curve=True)
            return np.stack(
                [np.quantile(p.response, settings.quantiles, axis=0).T for p in simulated]
            )
        simulated = self.simulate(record, origins, settings, whole_curve=settings.joint)
        return np.stack(
            [rearrange(p.location.mean(axis=0), settings.rearrangement) for p in simulated]
        )

    def simulate(
        self, record: Record, origins: np.ndarray, settings: Forecaster, whole_curve: bool
    ) -> Iterator[recursive.Paths]:
        """The paths from each of the increasing `origins`, pooled over the reservoirs.

        With `whole_curve`, one response a draw comes from all levels' quantile curve. Otherwise
        each level feeds on its own working likelihood, and the responses are the first level's.
        """
        target, covariates, inputs = self._inputs(record)
        states = [draws.network.initial_state for draws in self.reservoirs]
        done = 0
        for origin in origins:
            rng = np.random.default_rng([settings.seed, origin])
            recent = np.pad(target[: origin + 1], (self.lags, 0))[-self.lags :]
            ahead = covariates[origin + 1 : origin + 1 + settings.horizon]
            paths = []
            for index, draws in enumerate(self.reservoirs):
                states[index] = draws.network.run(inputs[done : origin + 1], states[index])[1]
                start = (draws.network, states[index], recent, ahead)
                paths.append(_paths(start, draws, settings, whole_curve, rng))
            done = origin + 1
            pooled = (np.concatenate(part) for part in zip(*paths, strict=True))
            yield recursive.Paths(*map(self.target.invert, pooled))

    def diagnose(self, record: Record) -> list[list[dict[str, float]]]:
        """The diagnostics of each reservoir's layers."""
        _, _, inputs = self._inputs(record)
        return [diagnose(draws.network, inputs, self.washout) for draws in self.reservoirs]

    def _inputs(self, record: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cleaned target, the covariates z_t as far ahead as known, and the inputs u_t."""
        target = self.target.apply(record.target[:, None])[:, 0]
        rows = len(target) + self.past_lag
        covariates = np.hstack(
            [
                np.pad(self.past.apply(record.past), [(self.past_lag, 0), (0, 0)]),
                self.future.apply(record.future[:rows]),
                harmonics(record.phases[:rows], record.periods),
            ]
        )
        return (
            target,
            covariates,
            recursive.lag_inputs(target, self.lags, covariates[: len(target)]),
        )


def _paths(
    start: tuple[Network, np.ndarray, np.ndarray, np.ndarray],
    draws: ReadoutDraws,
    settings: Forecaster,
    whole_curve: bool,
    rng: np.random.Generator,
) -> recursive.Paths:
    if whole_curve:
        rule = recursive.quantile_curve_rule(settings.quantiles, rng, settings.rearrangement)
        return recursive.simulate(*start, draws.intercept, draws.beta, rule)
    each = [
        recursive.simulate(
            *start,
            draws.intercept[:, [k]],
            draws.beta[:, [k]],
            recursive.working_likelihood_rule(level, draws.sigma[:, k], draws.gamma[:, k], rng),
        )
        for k, level in enumerate(settings.quantiles)
    ]
    return recursive.Paths(np.concatenate([p.location for p in each], axis=-1), each[0].response)
