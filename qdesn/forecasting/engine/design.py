"""The readout's rows: a first forecast, its expected error, and named groups of columns.

The first forecast blends the network's path with exponential smoothing, by each series' smoothing
weight. Every column is free of the series' unit, so the series of a table can share one readout.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qdesn.features.scaling import ratio
from qdesn.forecasting.engine.features import FeatureMap, NetworkRows, Request
from qdesn.forecasting.smoothing.covariates import Effects
from qdesn.forecasting.smoothing.rows import LARGEST_HINT, SmoothedRows, smoothed_rows


class Blend(NamedTuple):
    """How each series of a fit weighs its two forecasts."""

    smoothing_weights: np.ndarray  # (member,): 1 for a series with no network
    error_scales: np.ndarray  # (member with a network, lead): of its path, in volatilities

    def weights_of(self, requests: Sequence[Request]) -> np.ndarray:
        """The smoothing weight of each request. A series that the fit did not see has 1."""
        return np.append(self.smoothing_weights, 1.0)[[request.member for request in requests]]


class Design(NamedTuple):
    """Rows from some origins."""

    owners: np.ndarray  # (origin,): each one's series, by its place in the fit
    centre: np.ndarray  # (origin, lead): the first forecast
    scale: np.ndarray  # (origin, lead): the mean size of its error
    usual_scale: np.ndarray  # (origin, lead): the same, whatever the recent movement
    groups: dict[str, np.ndarray]  # (origin, chosen lead, column)


def smoothed(
    feature_map: FeatureMap, requests: Sequence[Request], leads: Sequence[np.ndarray], horizon: int
) -> SmoothedRows:
    """The smoothers' rows for some requests."""
    each = [
        (feature_map.limits.within(record, member), member, origins)
        for record, member, origins, _ in requests
    ]
    return smoothed_rows(
        each, np.concatenate(leads), horizon, feature_map.effects, feature_map.shapes
    )


def smoothed_without_fit(request: Request, horizon: int) -> SmoothedRows:
    """The smoothers' rows with no covariate and no other series."""
    record, _, origins, _ = request
    first_leads = np.ones((len(origins), 1), int)
    return smoothed_rows([(record, -1, origins)], first_leads, horizon, Effects.none(), np.zeros(0))


def build(
    feature_map: FeatureMap,
    blend: Blend,
    requests: Sequence[Request],
    leads: Sequence[np.ndarray],
    horizon: int,
    network: NetworkRows | None = None,
    smoothing: SmoothedRows | None = None,
) -> Design:
    """The rows from the requests' origins, with columns at each one's `leads` (origin, n).

    The network's and the smoothers' rows are made unless they are given.
    """
    places = {own.member: place for place, own in enumerate(feature_map.long_series)}
    counts = [len(request.origins) for request in requests]
    weights = blend.weights_of(requests)
    weight = np.repeat(weights, counts)[:, None]
    chosen = np.concatenate(leads) - 1
    centre = np.zeros((len(weight), horizon))
    scale = np.ones((len(weight), horizon))
    movement = np.ones_like(scale)
    groups = {}

    def at_chosen(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.take_along_axis(values, chosen[rows], axis=1)[..., None]

    def add(name: str, values: np.ndarray, rows: np.ndarray, factor: np.ndarray) -> None:
        groups[name] = np.zeros((*chosen.shape, values.shape[-1]), "f4")
        groups[name][rows] = values * factor.astype("f4")

    if (is_smoothed := weights > 0).any():
        rows = np.repeat(is_smoothed, counts)
        if smoothing is None:
            smoothing = smoothed(feature_map, *_some(is_smoothed, requests, leads), horizon)
        centre[rows] += weight[rows] * smoothing.centre
        scale[rows] *= smoothing.scale ** weight[rows]
        for name, values in smoothing.groups().items():
            add(name, values, rows, weight[rows, None])

    if (has_network := np.array([request.member in places for request in requests])).any():
        rows = np.repeat(has_network, counts)
        if network is None:
            # Single precision is twice as fast, and is ample for many scenarios.
            precision = np.float64 if requests[0].futures is None else np.float32
            network = feature_map.network_rows(
                *_some(has_network, requests, leads), horizon, precision
            )
        place = np.repeat([places.get(request.member, -1) for request in requests], counts)[rows]
        trust = np.array([own.trust for own in feature_map.long_series])[place, None, None]
        # A forecast from a stale origin reaches past the horizon, and gets the last lead's scale.
        usual = blend.error_scales[place][:, np.arange(horizon).clip(max=feature_map.horizon - 1)]
        usual = usual * network.unit[:, None]
        centre[rows] += (1 - weight[rows]) * network.path
        movement[rows] = network.volatility ** (1 - weight[rows])
        scale[rows] *= usual ** (1 - weight[rows]) * movement[rows]
        volatility = at_chosen(network.volatility, rows)
        for name, values in network.groups.items():
            add(name, values, rows, trust / volatility)
        apart = at_chosen(ratio(network.path - centre[rows], scale[rows]), rows)
        add("network against smoothing", apart.clip(-LARGEST_HINT, LARGEST_HINT), rows, trust)
        add(
            "volatility", np.dstack([2 * np.log(volatility), np.ones_like(volatility)]), rows, trust
        )
    owners = np.repeat([request.member for request in requests], counts)
    return Design(owners, centre, scale, scale / movement, groups)


def _some(
    kept: np.ndarray, requests: Sequence[Request], leads: Sequence[np.ndarray]
) -> tuple[list[Request], list[np.ndarray]]:
    places = np.flatnonzero(kept).tolist()
    return [requests[place] for place in places], [leads[place] for place in places]
