"""One forecast from several components, by how they did against the gauge.

Quantiles are averaged. Each component first has its spread scaled; raw members are also moved by
their latest errors, and dressed with noise for what their model leaves out. Every parameter is a
smooth function of the lead. They minimise the past check loss under a heavy-tailed prior, so a
small gain is ignored and a large one is taken. With no past, they keep their prior values.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import logit

_KNOTS = np.array([1.0, 3.0, 10.0, 30.0])  # leads
_WEIGHT, _SPREAD, _NOISE, _SHIFTS = 0, 1, 2, slice(3, None)
# The prior's scale for each parameter: the weight, two log multipliers, and a slope for each cue.
_PRIOR_SCALE = np.array([0.3, 0.15, 0.4, 0.05, 0.15, 0.15, 0.1])
_TINY = 1e-9


class Cases(NamedTuple):
    """Components' forecasts from some origins."""

    quantiles: np.ndarray  # (origin, component, lead, level), NaN where there is none
    cues: np.ndarray  # (origin, component, cue)

    def at(self, origins: np.ndarray | list[int]) -> "Cases":
        """Some of the origins."""
        return Cases(self.quantiles[origins], self.cues[origins])


class Blend(NamedTuple):
    """The result, and the steps to it."""

    quantiles: np.ndarray  # (origin, lead, level)
    weights: np.ndarray  # (origin, component, lead): they add up to 1
    total: np.ndarray  # (origin, 1, lead): the weights' sum before that
    adjusted: np.ndarray  # (origin, component, lead, level)
    spread: np.ndarray  # the same: how far that lies from its median
    noise_share: np.ndarray  # the same: the share of the spread's square that is noise


def is_raw_alone(name: str, names: Sequence[str]) -> bool:
    """Whether one of the components is the raw members of a system with no history."""
    return name.startswith("raw") and f"learnt{name.removeprefix('raw')}" not in names


class Combination:
    """Parameters are (knot, component, parameter). The first component is the gauge's."""

    def __init__(self, names: Sequence[str], levels: np.ndarray, horizon: int) -> None:
        self._levels, self._leads = levels, np.arange(1, horizon + 1)
        self._raw = np.array([name.startswith("raw") for name in names])
        self._basis = np.column_stack(
            [np.interp(np.log(self._leads), np.log(_KNOTS), hat) for hat in np.eye(len(_KNOTS))]
        )
        self.prior = np.zeros((len(_KNOTS), len(names), len(_PRIOR_SCALE)))
        # A system speaks through its history if it has one.
        self.prior[..., _WEIGHT] = [
            name.startswith("learnt") or is_raw_alone(name, names) for name in names
        ]
        self.prior[:, self._raw, _NOISE] = np.log([0.6, 0.8, 1.0, 1.0])[:, None]
        self.prior[:, self._raw, 4:6] = np.array([0.35, 0.25, 0.15, 0.1])[:, None, None]

    def trust_gauge(self, weight: float) -> "Combination":
        """Set the prior weight of the gauge's component, beside 1 for each system."""
        self.prior[:, 0, _WEIGHT] = weight
        return self

    def apply(self, parameters: np.ndarray, cases: Cases) -> Blend:
        """Where a component is missing, the others share its weight."""
        by_lead = np.einsum("hk,kcp->pch", self._basis, parameters)
        there, quantiles = np.isfinite(cases.quantiles[..., 0]), np.nan_to_num(cases.quantiles)
        median, scores = quantiles[..., self._levels == 0.5], logit(self._levels) / 1.8
        # The noise goes by how unsure the gauge's own forecast is of the next day.
        unsure = np.ptp(cases.quantiles[:, :1, :1], axis=-1, keepdims=True) / np.ptp(scores)
        noise = (
            (self._raw[:, None] * np.exp(by_lead[_NOISE]))[..., None]
            * np.nan_to_num(unsure)
            * scores
        )
        squares = (np.exp(by_lead[_SPREAD])[..., None] * (quantiles - median)) ** 2 + noise**2
        spread = np.sign(scores) * np.sqrt(squares)
        adjusted = (
            median + np.einsum("ocu,uch->och", cases.cues, by_lead[_SHIFTS])[..., None] + spread
        )
        weights = there * (by_lead[_WEIGHT] + _TINY * (1 + ~self._raw[:, None] * 1e3))
        total = np.maximum(weights.sum(axis=1, keepdims=True), _TINY)
        blended = np.einsum("och,ochl->ohl", weights / total, adjusted)
        blended[~there.any(axis=1)] = np.nan
        return Blend(
            blended, weights / total, total, adjusted, spread, noise**2 / (squares + _TINY)
        )

    def fit(self, cases: Cases, outcomes: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The parameters, from the `outcomes` (origin, lead) of forecasts from these `rows`."""
        known = np.isfinite(outcomes) & np.isfinite(cases.quantiles[..., 0]).any(axis=1)
        outcomes, there = (
            np.maximum(np.nan_to_num(outcomes), 0)[..., None],
            np.isfinite(cases.quantiles[..., 0]),
        )

        def losses(blend: Blend) -> tuple[np.ndarray, np.ndarray]:
            errors = outcomes - np.nan_to_num(blend.quantiles)
            errors *= known[..., None] & ((outcomes > 0) | (errors < 0))  # below 0, all is dry
            slopes = np.where(errors == 0, 0, (errors < 0) - self._levels)
            return -errors * slopes, slopes

        # Neighbouring origins and leads share their floods, so they count as one event.
        events = (
            np.minimum(np.diff(rows, prepend=-np.inf)[:, None] / (self._leads + 2), 1) / self._leads
        )
        usual = losses(self.apply(self.prior, cases))[0].sum(axis=(0, 2)) / np.maximum(
            known.sum(axis=0), 1
        )
        worth = (events / np.maximum(usual, _TINY))[..., None]

        def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            departure = scaled.reshape(self.prior.shape)
            blend = self.apply(self.prior + departure * _PRIOR_SCALE, cases)
            loss, slopes = (each * worth for each in losses(blend))
            apart = blend.adjusted - np.nan_to_num(blend.quantiles)[:, None]
            by_weight = (
                np.einsum("ohl,ochl->och", slopes, apart) * there / np.maximum(blend.total, 0.01)
            )
            by_spread, by_noise = (
                np.einsum("ohl,ochl->och", slopes, blend.spread * share) * blend.weights
                for share in (1 - blend.noise_share, blend.noise_share)
            )
            by_shifts = np.einsum(
                "och,ocu->uch", slopes.sum(axis=-1)[:, None] * blend.weights, cases.cues
            )
            by_lead = np.concatenate(
                [[each.sum(axis=0) for each in (by_weight, by_spread, by_noise)], by_shifts]
            )
            gradient = np.einsum("hk,pch->kcp", self._basis, by_lead) * _PRIOR_SCALE
            # Student's t with three degrees of freedom.
            gradient += 4 * departure / (3 + departure**2)
            return loss.sum() + 2 * np.log1p(departure**2 / 3).sum(), gradient.ravel()

        lowest = np.full(self.prior.shape, -np.inf)
        lowest[..., _WEIGHT] = -self.prior[..., _WEIGHT] / _PRIOR_SCALE[_WEIGHT]
        bounds, start = [(low, None) for low in lowest.ravel()], np.zeros(self.prior.size)
        found = minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxfun": 60}
        )
        return self.prior + found.x.reshape(self.prior.shape) * _PRIOR_SCALE
