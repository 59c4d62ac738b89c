"""How each series weighs its three first forecasts: by their past errors, and by its length."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from qdesn.features.scaling import ratio
from qdesn.forecasting.engine import design
from qdesn.forecasting.engine.design import NETWORK, SMOOTHERS, STRUCTURE, Blend
from qdesn.forecasting.engine.features import SHARED_READOUT, FeatureMap
from qdesn.forecasting.engine.network_rows import NetworkRows, network_rows
from qdesn.forecasting.engine.request import Request
from qdesn.forecasting.engine.structure_rows import structure_rows

# These were chosen on the gauges' earlier years, and on the windows before the scored ones of the
# sets of series and of fev-bench's tasks.
_COMPARED_ORIGINS = 300  # of each group of series
_COMPARED_LEADS = 24
_OLDEST_COMPARED = 0.5  # of a series' origins, since its early ones had little to go by
_STEPS = 10  # into which a weight of 1 is divided
_SHARPNESS = 40  # a blend counts less by a factor e for every 1 / this of further loss
_TABLE_SHARE = 0.9  # of the loss by which a series with a blend of its own is judged
_LEAST_WEIGHT = 0.22  # for which a forecast is worth its cost
# The structural model has seen the rows on which it is judged. It is taken to have as many
# parameters, each of which flatters it by one over the number of those rows.
_PARAMETERS = 6
_LARGEST_ERROR = 100.0  # in standard deviations of the series

_NO_NETWORK = SHARED_READOUT - 1  # the group of the series that have no step readout
# Every blend (blend, forecast) that is tried.
_BLENDS = np.array([w for w in product(range(_STEPS + 1), repeat=3) if sum(w) == _STEPS]) / _STEPS


def weigh(
    feature_map: FeatureMap, requests: Sequence[Request], leads: Sequence[np.ndarray]
) -> tuple[Blend, NetworkRows | None]:
    """Each series' blend, from a request for each; and the network's rows of those requests."""
    horizon = feature_map.horizon
    members = sorted(own.member for own in feature_map.long_series)
    network = None
    paths: dict[int, np.ndarray] = {}
    scales = {}
    if members:
        long_requests = [requests[member] for member in members]
        long_leads = [leads[member] for member in members]
        network = network_rows(feature_map, long_requests, long_leads, horizon, np.float32)
        edges = np.cumsum([len(request.origins) for request in long_requests])[:-1]
        paths = dict(zip(members, np.split(network.path, edges), strict=True))
        units = np.split(network.unit[:, None] * network.volatility, edges)
        for request, unit in zip(long_requests, units, strict=True):
            missed = np.abs(request.outcomes(horizon) - paths[request.member])
            scales[request.member] = _error_scale(missed / unit)
    error_scales = np.reshape(
        [scales[own.member] for own in feature_map.long_series], (-1, horizon)
    )
    weights = np.zeros((len(requests), 3))
    weights[:, NETWORK] = 1
    if feature_map.structure:
        weights = _weights(feature_map, requests, paths)
    return Blend(weights, error_scales), network


def _weights(
    feature_map: FeatureMap, requests: Sequence[Request], paths: dict[int, np.ndarray]
) -> np.ndarray:
    """The weights (member, forecast), given the network's `paths` (origin, lead) by member.

    A series with a step readout of its own also has its own weights. The others form two groups
    that share theirs: those with a network, and those without.
    """
    trust = np.zeros(len(requests))
    groups = np.full(len(requests), _NO_NETWORK)
    for own in feature_map.long_series:
        trust[own.member] = own.trust
        groups[own.member] = own.step_readout
    distinct, group_of_member = np.unique(groups, return_inverse=True)
    origins_a_group = max(_COMPARED_ORIGINS // len(distinct), _COMPARED_ORIGINS // 10)
    losses = np.empty((len(distinct), len(_BLENDS)))
    for place, group in enumerate(distinct):
        own_requests = [requests[member] for member in np.flatnonzero(groups == group).tolist()]
        losses[place] = _losses(feature_map, own_requests, paths, origins_a_group)
    is_lone = distinct >= 0
    if is_lone.any():
        losses[is_lone] += _TABLE_SHARE * (losses[is_lone].mean(axis=0) - losses[is_lone])
    likelihood = np.exp(-_SHARPNESS * (losses - losses.min(axis=1, keepdims=True)))
    weights = (likelihood @ _BLENDS)[group_of_member]
    weights /= weights.sum(axis=1, keepdims=True)
    weights[weights < _LEAST_WEIGHT] = 0
    weights /= weights.sum(axis=1, keepdims=True)
    return _limited_by_trust(weights, trust)


def _limited_by_trust(weights: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """The `weights` (member, forecast), with the network's multiplied by the `trust` (member,).

    What the network loses goes to the other two, or to the smoothers if neither had any weight.
    """
    network = weights[:, NETWORK] * trust
    limited = weights.copy()
    limited[:, NETWORK] = 0
    limited[limited.sum(axis=1) == 0, SMOOTHERS] = 1
    limited *= ((1 - network) / limited.sum(axis=1))[:, None]
    limited[:, NETWORK] = network
    return limited


def _compared_origins(requests: Sequence[Request], count: int) -> dict[int, np.ndarray]:
    """About `count` origins in all: the places of some requests, and of some origins of each."""
    with_origins = [place for place, request in enumerate(requests) if len(request.origins)]
    # A few origins of each of some series cost far less than one origin of all.
    kept = with_origins[:: 1 + 3 * len(requests) // count]
    if not kept:
        return {}
    shares = np.linspace(1, _OLDEST_COMPARED, count // len(kept) + 1)
    return {
        place: np.unique((shares * (len(requests[place].origins) - 1)).astype(int))
        for place in kept
    }


def _losses(
    feature_map: FeatureMap, requests: Sequence[Request], paths: dict[int, np.ndarray], count: int
) -> np.ndarray:
    """The log (blend,) of each blend's mean error, at about `count` of the requests' origins."""
    horizon = feature_map.horizon
    has_network = requests[0].member in paths
    chosen = _compared_origins(requests, count)
    if not chosen:
        return np.where(_BLENDS[:, SMOOTHERS] == 1, 0, np.inf)
    probes = [requests[owner].at(rows) for owner, rows in chosen.items()]
    first_leads = [np.ones((len(probe.origins), 1), int) for probe in probes]
    smoothed = design.smoothed(feature_map, probes, first_leads, horizon)
    structure = structure_rows(feature_map, probes, first_leads, horizon)
    forecasts = np.zeros((*smoothed.centre.shape, 3))
    forecasts[..., SMOOTHERS] = smoothed.centre
    forecasts[..., STRUCTURE] = structure.centre
    if has_network:
        forecasts[..., NETWORK] = np.concatenate(
            [paths[requests[owner].member][rows] for owner, rows in chosen.items()]
        )
    outcomes = np.concatenate([probe.outcomes(horizon) for probe in probes])
    units = np.concatenate([np.full(len(p.origins), _mean_change(p.record.target)) for p in probes])
    leads = slice(None, None, 1 + horizon // _COMPARED_LEADS)
    blended = forecasts[:, leads] @ _BLENDS.T  # (origin, lead, blend)
    errors = ratio(np.abs(outcomes[:, leads, None] - blended), units[:, None, None])
    totals = np.nansum(errors, axis=0)
    loss = np.log(totals + 1e-12 * totals.max() + 1e-300).mean(axis=0)
    rows = np.median([np.isfinite(probe.record.target).sum() for probe in probes])
    loss = loss + _BLENDS[:, STRUCTURE] * _PARAMETERS / rows
    return np.where(has_network | (_BLENDS[:, NETWORK] == 0), loss, np.inf)


def _mean_change(values: np.ndarray) -> float:
    return float(np.abs(np.diff(values[np.isfinite(values)])).mean())


def _error_scale(sizes: np.ndarray) -> np.ndarray:
    """The mean (lead,) of error sizes (origin, lead). A lead without any takes the largest."""
    counts = np.isfinite(sizes).sum(axis=0)
    means = ratio(np.nansum(np.minimum(sizes, _LARGEST_ERROR), axis=0), counts)
    return np.where(counts > 0, means, means.max() if counts.any() else 1.0)
