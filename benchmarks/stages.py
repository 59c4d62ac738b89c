"""Each default model's stages, as patches that leave one out. The tests use them too."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch

import numpy as np

from qdesn.forecasting.engine import blending, readout
from qdesn.forecasting.engine import features as engine_features
from qdesn.forecasting.engine.departures import Departures
from qdesn.forecasting.engine.model import Engine
from qdesn.markets import curves, features, panel
from qdesn.markets.models import qdesn as prices
from qdesn.markets.neighbourhood import Neighbourhood
from qdesn.markets.ridge import RunningRidge
from qdesn.reservoir.network import Network
from qdesn.rivers import components, input_sets, routing
from qdesn.rivers.combination import Combination
from qdesn.rivers.ensembles import Archive


def changed(owner: Any, name: str, change: Callable[..., Any]) -> AbstractContextManager:
    """With `change(result, *arguments)` in place of a function's result."""
    original = getattr(owner, name)
    return patch.object(owner, name, lambda *given: change(original(*given), *given))


def zeroed(result: np.ndarray, *_: Any) -> np.ndarray:
    return np.zeros_like(result)


def residual_load(around: Neighbourhood) -> dict[str, np.ndarray]:
    signs = {"load": 1e-4, "solar": -1e-4, "wind": -1e-4}
    return {name: np.full((len(around.prices), 1), signs.get(name, 0)) for name in around.nearby}


def without_curves(traced: np.ndarray, *_: Any) -> np.ndarray:
    traced[:] = 0
    traced[1:3] = 1
    return traced


MARKET: dict[str, AbstractContextManager] = {
    "learnt weights": patch.object(Neighbourhood, "weights", property(residual_load)),
    "the usual profile": changed(Neighbourhood, "_profile", zeroed),
    "holidays": changed(panel, "holiday_shares", zeroed),
    "both supply curves": changed(curves, "_trace", without_curves),
    "the same hour's curve": changed(curves, "_by_hour", zeroed),
    "the reservoir": changed(Network, "run", lambda result, *_: (zeroed(result[0]), result[1])),
    "the projection": changed(
        RunningRidge, "slopes", lambda s, own, *_: s * (own.name == "within")
    ),
    "moves within the hour": changed(RunningRidge, "predict", zeroed),
    "recent errors": changed(features, "_recent_errors", lambda *_: {}),
    "calibration": changed(prices, "_calibrated", lambda _, curves, *__: curves),
}


ENGINE: dict[str, AbstractContextManager] = {
    "the test of relevance": changed(
        engine_features, "relevant_covariates", lambda relevant, *_: np.ones_like(relevant)
    ),
    "the structural model": patch.object(blending, "_PARAMETERS", 1e9),
    "common seasons": changed(engine_features, "common_shapes", zeroed),
    "the readout": patch.object(readout, "_FEWEST_ROWS", np.inf),
    "band offsets": patch.object(readout, "_HALF_TRUSTED", np.inf),
    "the posterior variance": changed(readout.Fit, "variances", zeroed),
    "departures": patch.object(Departures, "add_to", lambda *_: None),
    "tracking": changed(Engine, "track_each", lambda trackings, *_: [None] * len(trackings)),
}
RIVER: dict[str, AbstractContextManager] = {
    "the flood ceiling": patch.object(
        components, "levelled_above_record", lambda forecast, _: forecast
    ),
    "the history's own unit": patch.object(
        input_sets, "_history_unit", lambda _, scale: scale.unit
    ),
    "the members' correction": patch.object(
        Archive, "corrected_members", lambda own, row, *_: own.members(row)
    ),
    "the spread of few members": patch.object(
        components,
        "_member_quantiles",
        lambda members, _: np.quantile(members, readout.LEVELS, axis=1).T,
    ),
    "the learnt combination": patch.object(Combination, "fit", lambda own, *_: own.prior),
}
# For rivers with gauges upstream, or with a step under a day
ROUTING = changed(routing, "_regressions", zeroed)
