"""The network's rows for the readout: its path from each origin, and the columns beside it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qdesn.forecasting.engine import columns
from qdesn.forecasting.engine.columns import LOOKBACK, Groups
from qdesn.forecasting.engine.features import FeatureMap, NetworkSeries
from qdesn.forecasting.engine.request import Request
from qdesn.forecasting.engine.rollout import DrivenSeries, Runner, Starts, roll, row_folds

_WARM_UP = 3000  # rows before an origin from which the network runs, since it forgets older ones
_ORIGINS_AT_ONCE = 512  # whose states fit the processor's cache


class NetworkRows(NamedTuple):
    """What the networks say from some origins. Arrays are (origin, lead), in the target's unit."""

    path: np.ndarray
    volatility: np.ndarray  # about 1
    unit: np.ndarray  # (origin,): the standard deviation of the series
    groups: Groups  # (origin, chosen lead, column)


class _AtOrigins(NamedTuple):
    """What is known of a series at each origin. Every array is (origin,)."""

    latest: np.ndarray  # its standardised value
    recent_movement: np.ndarray
    mean_change: np.ndarray
    centre: np.ndarray  # by which it was standardised
    unit: np.ndarray


def network_rows(
    feature_map: FeatureMap,
    requests: Sequence[Request],
    leads: Sequence[np.ndarray],
    horizon: int,
    precision: type,
) -> NetworkRows:
    """The rows of series that have a network, with columns at each one's `leads` (origin, n)."""
    by_member = feature_map.long_series_by_member()
    every_groups: list[Groups] = []
    at_origins: list[_AtOrigins] = []

    def starts() -> Iterator[Starts]:
        """Each series' starts in turn, so that few states are in memory at once.

        It fills the two lists above as it goes.
        """
        for request, own_leads in zip(requests, leads, strict=True):
            own = by_member[request.member]
            rows = len(request.record.future)
            first_row = feature_map.first_row(own.member)
            folds = row_folds(rows, first_row, feature_map.fit_rows[own.member])
            skipped = max(request.origins.min(initial=rows) - _WARM_UP, 0)
            origins = request.origins - skipped
            driven = feature_map.driven(request.record.since(skipped), own)
            futures = _scenario(feature_map, request._replace(origins=origins), driven)
            every_groups.append(_own_columns(feature_map, driven, own, origins, own_leads, futures))
            at_origins.append(_at_origins(driven, origins))
            runner = Runner(
                feature_map.networks, driven, own.step_readout, folds[skipped:], precision
            )
            for first in range(0, len(origins), _ORIGINS_AT_ONCE):
                some = slice(first, first + _ORIGINS_AT_ONCE)
                scenario = None if futures is None else futures[some]
                yield runner.starts(origins[some], horizon, scenario)

    batches = _batched(starts())
    rolled = [roll(feature_map.networks, feature_map.step_readouts, batch) for batch in batches]
    paths = np.concatenate(rolled)  # (origin, lead, reservoir)
    known = _AtOrigins(*np.hstack(at_origins))
    changes = paths - known.latest[:, None, None]
    of_paths, volatility = columns.of_paths(changes, known.recent_movement, known.mean_change)
    groups = {name: np.concatenate([own[name] for own in every_groups]) for name in every_groups[0]}
    chosen = np.concatenate(leads)[..., None] - 1
    groups["network"] = np.take_along_axis(of_paths, chosen, axis=1).astype("f4")
    path = known.centre[:, None] + known.unit[:, None] * paths.mean(axis=-1)
    return NetworkRows(path, volatility, known.unit, groups)


def _at_origins(driven: DrivenSeries, origins: np.ndarray) -> _AtOrigins:
    scales = driven.scales
    return _AtOrigins(
        latest=driven.series.target[origins],
        recent_movement=columns.recent_movement(driven.series, scales.mean_change)[origins],
        mean_change=np.full(len(origins), scales.mean_change),
        centre=np.full(len(origins), scales.target.centre[0]),
        unit=np.full(len(origins), scales.target.spread[0]),
    )


def _own_columns(
    feature_map: FeatureMap,
    driven: DrivenSeries,
    own: NetworkSeries,
    origins: np.ndarray,
    leads: np.ndarray,
    futures: np.ndarray | None,
) -> Groups:
    """The groups (origin, chosen lead, column) that come from a series and its covariates."""
    series = driven.series
    so_far = own.bounds.apply(columns.at_origin(series, feature_map.lags))
    groups = {name: values[origins, None] for name, values in so_far.items()}
    groups |= columns.at_target(series, origins, leads)
    if futures is None:
        times = np.minimum(origins[:, None] + leads, len(series.future) - 1)
        known = columns.known_columns(series.future)[times]
    else:
        rows = np.arange(len(origins))[:, None]
        known = columns.known_columns(futures)[rows, LOOKBACK - 1 + leads]
    for number in range(known.shape[2]):
        groups[f"covariate {series.only_past + number}, ahead"] = known[:, :, number]
    for structure in feature_map.structure:
        # An indicator's effect has been taken out, but it may still bear on the spread.
        indicators = series.only_past + np.flatnonzero(structure.layout.is_indicator)
        for number in indicators.tolist():
            del groups[f"covariate {number}, so far"]
            groups[f"covariate {number}, ahead"] = groups[f"covariate {number}, ahead"][..., :1]
    for number in np.flatnonzero(feature_map.ignored).tolist():
        groups.pop(f"covariate {number}, so far", None)
        groups.pop(f"covariate {number}, ahead", None)
    return {
        name: np.broadcast_to(values.astype("f4"), (*leads.shape, values.shape[-1]))
        for name, values in groups.items()
        if values.shape[-1]
    }


def _scenario(feature_map: FeatureMap, request: Request, driven: DrivenSeries) -> np.ndarray | None:
    """A request's `futures` (origin, step, covariate), as the network reads them."""
    if request.futures is None:
        return None
    trend_before = driven.series.future_trend[np.maximum(request.origins - LOOKBACK, 0)]
    futures = feature_map.limits.clip(request.futures, request.member)
    standard = driven.scales.future.standardise(futures)
    return driven.scales.future_wandering.carry_on(standard, trend_before)


def _batched(parts: Iterator[Starts]) -> Iterator[Starts]:
    """Small parts joined, so that many series share each product."""
    waiting: list[Starts] = []
    for part in parts:
        waiting.append(part)
        if sum(len(each.means) for each in waiting) >= _ORIGINS_AT_ONCE / 2:
            yield Starts(*map(np.concatenate, zip(*waiting, strict=True)))
            waiting = []
    if waiting:
        yield Starts(*map(np.concatenate, zip(*waiting, strict=True)))
