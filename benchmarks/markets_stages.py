"""What each stage of the price model is worth, by leaving it out.

python benchmarks/markets_stages.py DATA [SET ...]
"""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from price_sets import aql, market, run

from qdesn.markets import curves, features, panel
from qdesn.markets.models import qdesn
from qdesn.markets.neighbourhood import Neighbourhood
from qdesn.markets.ridge import RunningRidge
from qdesn.reservoir.network import Network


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


STAGES: dict[str, AbstractContextManager] = {
    "nothing": nullcontext(),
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
    "calibration": changed(qdesn, "_calibrated", lambda _, curves, *__: curves),
}


def main(data: Path, names: list[str]) -> None:
    for name in names:
        settings, losses = market(name, data), {}
        for stage, left_out in STAGES.items():
            with left_out:
                losses[stage] = loss = aql(results := run(settings))
            low, high = (results["forecast"][:, k] for k in (0, -1))
            held = ((low <= results["observed"]) & (results["observed"] <= high)).mean()
            change = loss / losses["nothing"] - 1
            print(f"{name} without {stage}: AQL {loss:.3f}, {change:+.1%}; {held:.3f}", flush=True)
        alone = settings | {"prices": settings["prices"] | {"columns": {"price": "price"}}}
        print(f"{name} from prices alone: AQL {aql(run(alone | {'covariates': {}})):.3f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:] or ["DE", "quarters"])
