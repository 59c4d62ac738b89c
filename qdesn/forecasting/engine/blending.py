"""How far each series leans on smoothing: by its length, and by the errors of its two forecasts."""

from collections.abc import Sequence

import numpy as np

from qdesn.features.scaling import ratio
from qdesn.forecasting.engine import design
from qdesn.forecasting.engine.design import Blend
from qdesn.forecasting.engine.features import FeatureMap, NetworkRows, Request

_COMPARED_ORIGINS = 200  # for each step readout, on which the network is compared with smoothing
# The network gets no weight unless its errors are smaller than the smoothers', and all of it if
# they are smaller by this share. Series that share a step readout keep most of their smoothing.
# Both were chosen on the gauges' earlier years, and on the sets' windows before the scored ones.
_DECISIVE_LEAD = 0.1
_MOST_WHEN_SHARED = 0.25
_LARGEST_ERROR = 100.0  # in standard deviations of the series


def weigh(
    feature_map: FeatureMap, requests: Sequence[Request], leads: Sequence[np.ndarray]
) -> tuple[Blend, NetworkRows | None]:
    """Each series' blend, from a request for each; and the network's rows of those requests."""
    horizon = feature_map.horizon
    weights = np.ones(len(requests))
    long_series = sorted(feature_map.long_series, key=lambda own: own.member)
    if not long_series:
        return Blend(weights, np.zeros((0, horizon))), None
    members = [own.member for own in long_series]
    requests = [requests[member] for member in members]
    network = feature_map.network_rows(requests, [leads[m] for m in members], horizon, np.float32)
    outcomes = np.concatenate([request.outcomes(horizon) for request in requests])
    missed = np.abs(outcomes - network.path) / network.unit[:, None]
    owners = np.repeat(np.arange(len(members)), [len(request.origins) for request in requests])
    edges = np.searchsorted(owners, np.arange(1, len(members)))
    by_series = map(_error_scale, np.split(missed / network.volatility, edges))
    scales = dict(zip(members, by_series, strict=True))

    deserved = np.ones(len(members))
    step_readouts = np.array([own.step_readout for own in long_series])
    origins = np.concatenate([request.origins for request in requests])
    for place in np.unique(step_readouts) if feature_map.smooths else ():
        rows = np.flatnonzero(step_readouts[owners] == place)
        rows = rows[:: 1 + len(rows) // _COMPARED_ORIGINS]
        probes = [
            requests[owner]._replace(origins=origins[rows[owners[rows] == owner]])
            for owner in np.unique(owners[rows])
        ]
        first_leads = [np.ones((len(rows), 1), int)]
        smoothed = design.smoothed(feature_map, probes, first_leads, horizon).centre
        theirs = np.abs(outcomes[rows] - smoothed) / network.unit[rows, None]
        advantage = _log_ratio(theirs, missed[rows])
        share = np.clip(advantage / _DECISIVE_LEAD, 0, 1)
        deserved[step_readouts == place] = share if place >= 0 else min(share, _MOST_WHEN_SHARED)
    weights[members] = 1 - deserved * [own.trust for own in long_series]
    error_scales = np.array([scales[own.member] for own in feature_map.long_series])
    return Blend(weights, error_scales), network


def _log_ratio(errors: np.ndarray, others: np.ndarray) -> float:
    """The mean over the leads of the log ratio of two forecasts' errors (origin, lead)."""
    totals = np.nansum([errors, others], axis=1) + 1e-300
    return float(np.mean(np.log(totals[0]) - np.log(totals[1])))


def _error_scale(sizes: np.ndarray) -> np.ndarray:
    """The mean (lead,) of error sizes (origin, lead). A lead without any takes the largest."""
    counts = np.isfinite(sizes).sum(axis=0)
    means = ratio(np.nansum(np.minimum(sizes, _LARGEST_ERROR), axis=0), counts)
    return np.where(counts > 0, means, means.max() if counts.any() else 1.0)
