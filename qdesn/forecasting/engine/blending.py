"""How each series weighs its three first forecasts: by their past errors, and by its length."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from qdesn.features.scaling import ratio
from qdesn.forecasting.engine import design
from qdesn.forecasting.engine.design import NETWORK, SMOOTHERS, STRUCTURE, Blend
from qdesn.forecasting.engine.features import FeatureMap, NetworkRows, Request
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
        network = feature_map.network_rows(
            long_requests, [leads[member] for member in members], horizon, np.float32
        )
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
    """(member, forecast). A series with a step readout of its own also has its own weights. The
    others share theirs, among those with a network and among those without."""
    trust = np.zeros(len(requests))
    groups = np.full(len(requests), -2)
    for own in feature_map.long_series:
        trust[own.member] = own.trust
        groups[own.member] = own.step_readout
    names = np.unique(groups)
    each = max(_COMPARED_ORIGINS // len(names), _COMPARED_ORIGINS // 10)
    losses = np.array(
        [
            _losses(
                feature_map,
                [requests[m] for m in np.flatnonzero(groups == name).tolist()],
                paths,
                each,
            )
            for name in names
        ]
    )
    if (is_own := names >= 0).any():
        losses[is_own] += _TABLE_SHARE * (losses[is_own].mean(axis=0) - losses[is_own])
    likelihood = np.exp(-_SHARPNESS * (losses - losses.min(axis=1, keepdims=True)))
    weights = (likelihood @ _BLENDS)[np.searchsorted(names, groups)]
    weights /= weights.sum(axis=1, keepdims=True)
    weights[weights < _LEAST_WEIGHT] = 0
    weights /= weights.sum(axis=1, keepdims=True)
    # What a series is too short to give its network goes to the other two, or to the smoothers.
    network = weights[:, NETWORK] * trust
    weights[:, NETWORK] = 0
    weights[weights.sum(axis=1) == 0, SMOOTHERS] = 1
    weights *= ((1 - network) / weights.sum(axis=1))[:, None]
    weights[:, NETWORK] = network
    return weights


def _losses(
    feature_map: FeatureMap, requests: Sequence[Request], paths: dict[int, np.ndarray], count: int
) -> np.ndarray:
    """The log of each of the `_BLENDS`' mean error, at about `count` of the requests' origins."""
    horizon = feature_map.horizon
    has_network = requests[0].member in paths
    allowed = np.where(has_network | (_BLENDS[:, NETWORK] == 0), 0, np.inf)
    sizes = [len(request.origins) for request in requests]
    owners = np.repeat(np.arange(len(requests)), sizes)
    if not len(owners):
        return np.where(_BLENDS[:, SMOOTHERS] == 1, 0, np.inf)
    # A few origins of each of some series cost far less than one origin of all.
    kept = np.unique(owners)[:: 1 + 3 * len(requests) // count]
    chosen = {
        owner: np.unique(
            np.linspace(1, _OLDEST_COMPARED, count // len(kept) + 1)
            .dot(sizes[owner] - 1)
            .astype(int)
        )
        for owner in kept
    }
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
    some = np.s_[:, :: 1 + horizon // _COMPARED_LEADS]
    errors = ratio(
        np.abs(outcomes[some][..., None] - forecasts[some] @ _BLENDS.T), units[:, None, None]
    )
    totals = np.nansum(errors, axis=0)
    loss = np.log(totals + 1e-12 * totals.max() + 1e-300).mean(axis=0)
    rows = np.median([np.isfinite(probe.record.target).sum() for probe in probes])
    return loss + _BLENDS[:, STRUCTURE] * _PARAMETERS / rows + allowed


def _mean_change(values: np.ndarray) -> float:
    return float(np.abs(np.diff(values[np.isfinite(values)])).mean())


def _error_scale(sizes: np.ndarray) -> np.ndarray:
    """The mean (lead,) of error sizes (origin, lead). A lead without any takes the largest."""
    counts = np.isfinite(sizes).sum(axis=0)
    means = ratio(np.nansum(np.minimum(sizes, _LARGEST_ERROR), axis=0), counts)
    return np.where(counts > 0, means, means.max() if counts.any() else 1.0)
