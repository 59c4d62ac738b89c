"""Each default model's stages, as patches that leave one out. The tests use them too."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch

import numpy as np

from qdesn.forecasting.direct import model as direct
from qdesn.forecasting.direct import readouts
from qdesn.forecasting.shared import model as shared
from qdesn.markets import curves, features, panel
from qdesn.markets.models import qdesn as prices
from qdesn.markets.neighbourhood import Neighbourhood
from qdesn.markets.ridge import RunningRidge
from qdesn.reservoir.network import Network
from qdesn.rivers import components
from qdesn.rivers.combination import Combination
from qdesn.rivers.ensembles import Archive


def changed(owner: Any, name: str, change: Callable[..., Any]) -> AbstractContextManager:
    """With `change(result, *arguments)` in place of a function's result."""
    original = getattr(owner, name)
    return patch.object(owner, name, lambda *given: change(original(*given), *given))


def zeroed(result: np.ndarray, *_: Any) -> np.ndarray:
    return 0 * result


def residual_load(around: Neighbourhood) -> dict[str, np.ndarray]:
    signs = {"load": 1e-4, "solar": -1e-4, "wind": -1e-4}
    return {name: np.full((len(around.prices), 1), signs.get(name, 0)) for name in around.nearby}


def without_curves(traced: np.ndarray, *_: Any) -> np.ndarray:
    traced[:], traced[1:3] = 0, 1
    return traced


MARKET: dict[str, AbstractContextManager] = {
    "learnt weights": patch.object(Neighbourhood, "weights", property(residual_load)),
    "the usual profile": changed(Neighbourhood, "_profile", zeroed),
    "holidays": changed(panel, "holiday_shares", zeroed),
    "both supply curves": changed(curves, "_trace", without_curves),
    "the same hour's curve": changed(curves, "_by_hour", zeroed),
    "the reservoir": changed(Network, "run", lambda result, *_: (0 * result[0], result[1])),
    "the projection": changed(
        RunningRidge, "slopes", lambda s, own, *_: s * (own.name == "within")
    ),
    "moves within the hour": changed(RunningRidge, "predict", zeroed),
    "recent errors": changed(features, "_recent_errors", lambda *_: {}),
    "calibration": changed(prices, "_calibrated", lambda _, curves, *__: curves),
}


DIRECT: dict[str, AbstractContextManager] = {
    "the reservoir": MARKET["the reservoir"],
    "widening": patch.object(readouts, "_widening", lambda *_: 1.0),
    "tracking": changed(direct, "track_offsets", zeroed),
}
SHARED: dict[str, AbstractContextManager] = {
    "common seasons": changed(shared, "common_shapes", zeroed),
    "the readout": patch.object(shared.Shared, "_with_readouts", lambda own, *_: own),
    "band offsets": changed(shared, "_band_offsets", zeroed),
    "departures": patch.object(shared.Shared, "_with_departures", lambda own, *_: own),
}
RIVER: dict[str, AbstractContextManager] = {
    "the flood ceiling": patch.object(components, "_restrained", lambda quantiles, _: quantiles),
    "the history's own unit": patch.object(components, "_history_unit", lambda _, unit: unit),
    "the members' correction": patch.object(
        Archive, "corrected_members", lambda own, row, *_: own.members(row)
    ),
    "the spread of few members": patch.object(
        components, "_of_few", lambda members, levels, _: np.quantile(members, levels, axis=1).T
    ),
    "the learnt combination": patch.object(Combination, "fit", lambda own, *_: own.prior),
}
