"""The readout's rows: a first forecast, its expected error, and named groups of columns.

The first forecast is a blend of three: the smoothers', the structural model's and the network's.
Every column is free of the series' unit, so the series of a table can share one readout.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qdesn.features.scaling import ratio
from qdesn.forecasting.engine.features import FeatureMap, NetworkRows, Request
from qdesn.forecasting.engine.structure_rows import structure_rows
from qdesn.forecasting.smoothing.rows import LARGEST_HINT, SmoothedRows, smoothed_rows

SMOOTHERS, STRUCTURE, NETWORK = range(3)


class Blend(NamedTuple):
    """How each series of a fit weighs its three forecasts."""

    weights: np.ndarray  # (member, forecast)
    error_scales: np.ndarray  # (member with a network, lead): of its path, in volatilities

    def weights_of(self, requests: Sequence[Request]) -> np.ndarray:
        """The weights (request, forecast). A series that the fit did not see has the smoothers."""
        weights = np.vstack([self.weights, np.eye(3)[SMOOTHERS]])
        return weights[[request.member for request in requests]]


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
    each = [(*feature_map.with_effect(request), request.origins) for request in requests]
    return smoothed_rows(each, np.concatenate(leads), horizon, feature_map.shapes)


def smoothed_without_fit(request: Request, horizon: int) -> SmoothedRows:
    """The smoothers' rows with no covariate and no other series."""
    record, _, origins, _ = request
    no_effect = np.zeros(len(record.future))
    first_leads = np.ones((len(origins), 1), int)
    return smoothed_rows([(record, no_effect, origins)], first_leads, horizon, np.zeros(0))


def build(
    feature_map: FeatureMap,
    blend: Blend,
    requests: Sequence[Request],
    leads: Sequence[np.ndarray],
    horizon: int,
    network: NetworkRows | None = None,
) -> Design:
    """The rows from the requests' origins, with columns at each one's `leads` (origin, n).

    The network's rows are made unless they are given.
    """
    places = {own.member: place for place, own in enumerate(feature_map.long_series)}
    counts = [len(request.origins) for request in requests]
    weights = blend.weights_of(requests)
    weight = np.repeat(weights, counts, axis=0)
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

    def blend_in(forecast: int, rows: np.ndarray, own: np.ndarray, error: np.ndarray) -> np.ndarray:
        share = weight[rows, forecast, None]
        centre[rows] += share * own
        scale[rows] *= error**share
        return share[..., None]

    def add_distance(name: str, rows: np.ndarray, own: np.ndarray, factor: np.ndarray) -> None:
        apart = at_chosen(ratio(own - centre[rows], scale[rows]), rows)
        apart = apart.clip(-LARGEST_HINT, LARGEST_HINT)
        add(name, np.dstack([apart, np.abs(apart)]), rows, factor)

    if (is_smoothed := weights[:, SMOOTHERS] > 0).any():
        rows = np.repeat(is_smoothed, counts)
        smoothing = smoothed(feature_map, *_some(is_smoothed, requests, leads), horizon)
        share = blend_in(SMOOTHERS, rows, smoothing.centre, smoothing.scale)
        for name, values in smoothing.groups().items():
            add(name, values, rows, share)

    if (has_structure := weights[:, STRUCTURE] > 0).any():
        rows = np.repeat(has_structure, counts)
        structure = structure_rows(feature_map, *_some(has_structure, requests, leads), horizon)
        share = blend_in(STRUCTURE, rows, structure.centre, structure.scale)
        for name, values in structure.groups.items():
            add(name, values, rows, np.sqrt(share))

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
        share = blend_in(NETWORK, rows, network.path, usual * network.volatility)
        movement[rows] = network.volatility ** share[..., 0]
        volatility = at_chosen(network.volatility, rows)
        for name, values in network.groups.items():
            add(name, values, rows, trust / volatility)
        add_distance("network against smoothing", rows, network.path, trust)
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
