"""The structural model's rows for the readout, in units of its own errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qdesn.features.gaps import forward_filled
from qdesn.features.scaling import ratio
from qdesn.forecasting.engine.columns import Groups
from qdesn.forecasting.engine.features import FeatureMap
from qdesn.forecasting.engine.request import Request
from qdesn.forecasting.smoothing.rows import LARGEST_HINT
from qdesn.forecasting.structure.kriging import SURPRISE_SPANS
from qdesn.forecasting.structure.model import clock_places, on_clock

# The size of the coming errors follows that of the last 5, 40 and 300 one-step errors, by these
# weights. The rest goes to the size that the fit expects.
_SURPRISE_WEIGHTS = np.array([0.1, 0.35, 0.35])
_FADING = 3.0  # each weight has halved at the lead that is its span over this
_MEAN_SIZE = np.sqrt(2 / np.pi)  # of a standard normal error
_CYCLES_BACK = 5  # whose values at the target's phase the readout sees
GROUPS = "structure", "same phase"  # with which the names of its groups start


class StructureRows(NamedTuple):
    """The structural model's forecast from some origins, and what hints at its errors."""

    centre: np.ndarray  # (origin, lead)
    scale: np.ndarray  # (origin, lead): the mean size of its error
    groups: Groups  # (origin, chosen lead, column)


class _Summaries(NamedTuple):
    """Summaries of one phase in the last few cycles. Stored models rely on their order."""

    latest: np.ndarray
    lowest: np.ndarray
    median: np.ndarray
    highest: np.ndarray
    mean_size: np.ndarray


def structure_rows(
    feature_map: FeatureMap, requests: Sequence[Request], leads: Sequence[np.ndarray], horizon: int
) -> StructureRows:
    """The rows of series of the fit, with columns at each one's `leads` (origin, n)."""
    parts = [_of_series(feature_map, *each, horizon) for each in zip(requests, leads, strict=True)]
    groups = {name: np.concatenate([own.groups[name] for own in parts]) for name in parts[0].groups}
    centre = np.concatenate([own.centre for own in parts])
    return StructureRows(centre, np.concatenate([own.scale for own in parts]), groups)


def _of_series(
    feature_map: FeatureMap, request: Request, leads: np.ndarray, horizon: int
) -> StructureRows:
    record, effect = feature_map.with_effect(request)
    origins = request.origins
    [structure] = feature_map.structure
    kriged = structure.forecast(record, request.member, effect, origins, horizon)
    sizes = _MEAN_SIZE + (kriged.surprise_sizes - _MEAN_SIZE) @ surprise_weights(horizon)
    size = sizes[:, 0]
    every_scale = kriged.deviation * sizes
    centre = np.take_along_axis(kriged.centre, leads - 1, axis=1)
    scale = np.take_along_axis(every_scale, leads - 1, axis=1)

    def relative(columns: Sequence[np.ndarray]) -> np.ndarray:
        hints = ratio(np.nan_to_num(np.stack(columns, axis=-1)), scale[..., None])
        return hints.clip(-LARGEST_HINT, LARGEST_HINT).astype("f4")

    times = np.minimum(origins[:, None] + leads, len(effect) - 1)
    moved = centre - record.target[origins, None]
    by_covariates = effect[times] - effect[origins, None]
    surprise = kriged.last_surprise[:, None] / size[:, None] * scale
    above_zero = ratio(np.abs(centre), scale)
    traits = [
        *np.log(kriged.surprise_sizes.T[..., None] / size[:, None] + 0.1),
        np.log(size)[:, None],
        *(np.exp(-above_zero / reach) for reach in (1, 3)),
        np.ones_like(centre),
    ]
    groups = {
        "structure": relative(
            [moved, np.abs(moved), by_covariates, np.abs(by_covariates), surprise]
        ),
        "structure's traits": np.stack(np.broadcast_arrays(*traits), axis=-1).astype("f4"),
    }
    places = clock_places(record)
    rest = forward_filled(on_clock(record.target - effect[: len(record.target)], places))
    for period in feature_map.repeating_periods(record):
        nearest = -((places[origins, None] - places[times]) // period)
        cycles = np.maximum(nearest, 1)[..., None] + np.arange(_CYCLES_BACK)
        then = places[times][..., None] - period * cycles
        values = np.where(then >= 0, rest[then.clip(0)], np.nan)
        apart = values + (effect[times] - centre)[..., None]
        # How far the series moved over the same span, which tells a calm time of day from another.
        starts = then - leads[..., None]
        moves = values - np.where(starts >= 0, rest[starts.clip(0)], np.nan)
        usual_moves = _summaries(moves)
        surprising_move = usual_moves.median + by_covariates - moved
        hints = [*_summaries(apart), surprising_move, usual_moves.mean_size]
        groups[f"same phase, {period} steps apart"] = relative(hints)
    return StructureRows(kriged.centre, every_scale, groups)


def surprise_weights(horizon: int) -> np.ndarray:
    """The weights (span, lead). A calm hour says much of the next hour, and little of tomorrow."""
    spans = SURPRISE_SPANS[:, None]
    return _SURPRISE_WEIGHTS[:, None] * spans / (spans + _FADING * np.arange(horizon))


def _summaries(values: np.ndarray) -> _Summaries:
    """The summaries (...) of `values` (..., cycle), which have the latest cycle first."""
    counts = np.isfinite(values).sum(axis=-1, keepdims=True)
    ordered = np.sort(values)
    places = np.concatenate([(counts - 1) // 2, counts // 2, counts - 1], axis=-1)
    lower_middle, upper_middle, highest = np.moveaxis(
        np.take_along_axis(ordered, places, -1), -1, 0
    )
    size = ratio(np.nansum(np.abs(values), axis=-1), counts[..., 0])
    median = (lower_middle + upper_middle) / 2
    return _Summaries(values[..., 0], ordered[..., 0], median, highest, size)
