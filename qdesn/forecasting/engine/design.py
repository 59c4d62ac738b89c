"""The readout's rows: a first forecast, its expected error, and named groups of columns.

The first forecast is a blend of three: the smoothers', the structural model's and the network's.
Every column is free of the series' unit, so the series of a table can share one readout.

The first forecast's *scale* is the expected size of its error. A *hint* is a column that may tell
how that forecast is wrong, such as another forecast's distance from it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qdesn.features.scaling import ratio
from qdesn.forecasting.engine.features import FeatureMap
from qdesn.forecasting.engine.network_rows import NetworkRows, network_rows
from qdesn.forecasting.engine.request import Request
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
    """The readout's rows from some origins."""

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
    record = request.record
    origins = request.origins
    no_effect = np.zeros(len(record.future))
    first_leads = np.ones((len(origins), 1), int)
    return smoothed_rows([(record, no_effect, origins)], first_leads, horizon, shapes=np.zeros(0))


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
    counts = [len(request.origins) for request in requests]
    owners = np.repeat([request.member for request in requests], counts)
    weights = blend.weights_of(requests)
    rows = _Rows(np.repeat(weights, counts, axis=0), np.concatenate(leads), horizon)

    has_smoothers = weights[:, SMOOTHERS] > 0
    if has_smoothers.any():
        origins = np.repeat(has_smoothers, counts)
        smoothing = smoothed(feature_map, *_some(has_smoothers, requests, leads), horizon)
        share = rows.blend_in(SMOOTHERS, origins, smoothing.centre, smoothing.scale)
        rows.add_groups(smoothing.groups(), origins, factor=share[..., None])

    has_structure = weights[:, STRUCTURE] > 0
    if has_structure.any():
        origins = np.repeat(has_structure, counts)
        structure = structure_rows(feature_map, *_some(has_structure, requests, leads), horizon)
        share = rows.blend_in(STRUCTURE, origins, structure.centre, structure.scale)
        rows.add_groups(structure.groups, origins, factor=np.sqrt(share[..., None]))

    places = {own.member: place for place, own in enumerate(feature_map.long_series)}
    has_network = np.array([request.member in places for request in requests])
    if has_network.any():
        origins = np.repeat(has_network, counts)
        if network is None:
            # Single precision is twice as fast, and is ample for many scenarios.
            precision = np.float64 if requests[0].futures is None else np.float32
            own_requests, own_leads = _some(has_network, requests, leads)
            network = network_rows(feature_map, own_requests, own_leads, horizon, precision)
        place = np.repeat([places.get(request.member, -1) for request in requests], counts)[origins]
        trust = np.array([own.trust for own in feature_map.long_series])[place]
        # A forecast from a stale origin reaches past the horizon, and gets the last lead's scale.
        fitted_leads = np.arange(horizon).clip(max=feature_map.horizon - 1)
        rows.add_network(network, origins, trust, blend.error_scales[place][:, fitted_leads])
    return Design(owners, rows.centre, rows.scale, rows.scale / rows.movement, rows.groups)


class _Rows:
    """A design in the making. Each first forecast adds to the `origins`, a mask, that use it."""

    def __init__(self, weights: np.ndarray, leads: np.ndarray, horizon: int) -> None:
        """`weights` is (origin, forecast), and columns are made for the `leads` (origin, n)."""
        self._weights = weights
        self._leads = leads
        self.centre = np.zeros((len(weights), horizon))
        self.scale = np.ones_like(self.centre)
        self.movement = np.ones_like(self.centre)  # the factor of the scale that volatility gives
        self.groups: dict[str, np.ndarray] = {}

    def blend_in(
        self, forecast: int, origins: np.ndarray, centre: np.ndarray, scale: np.ndarray
    ) -> np.ndarray:
        """Add one first forecast (origin, lead), and return its share (origin, 1).

        The centres' mean is arithmetic, and the scales' is geometric.
        """
        share = self._weights[origins, forecast, None]
        self.centre[origins] += share * centre
        self.scale[origins] *= scale**share
        return share

    def add_groups(
        self, groups: dict[str, np.ndarray], origins: np.ndarray, factor: np.ndarray
    ) -> None:
        """Add groups of columns, times the `factor`. They are 0 at the other origins."""
        for name, values in groups.items():
            self.groups[name] = np.zeros((*self._leads.shape, values.shape[-1]), "f4")
            self.groups[name][origins] = values * factor.astype("f4")

    def add_network(
        self, network: NetworkRows, origins: np.ndarray, trust: np.ndarray, error_scales: np.ndarray
    ) -> None:
        """Add the network's forecast and columns. It comes last, to be compared with the blend.

        `trust` is (origin,), and `error_scales` (origin, lead) are as in `Blend`.
        """
        usual_scale = error_scales * network.unit[:, None]
        share = self.blend_in(NETWORK, origins, network.path, usual_scale * network.volatility)
        self.movement[origins] = network.volatility**share
        trust = trust[:, None, None]
        volatility = self._at_leads(network.volatility, origins)
        self.add_groups(network.groups, origins, factor=trust / volatility)
        apart = ratio(network.path - self.centre[origins], self.scale[origins])
        apart = self._at_leads(apart, origins).clip(-LARGEST_HINT, LARGEST_HINT)
        groups = {
            "network against smoothing": np.dstack([apart, np.abs(apart)]),
            "volatility": np.dstack([2 * np.log(volatility), np.ones_like(volatility)]),
        }
        self.add_groups(groups, origins, factor=trust)

    def _at_leads(self, values: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """`values` (origin, lead) as one column (origin, chosen lead, 1)."""
        return np.take_along_axis(values, self._leads[origins] - 1, axis=1)[..., None]


def _some(
    kept: np.ndarray, requests: Sequence[Request], leads: Sequence[np.ndarray]
) -> tuple[list[Request], list[np.ndarray]]:
    """The requests that are `kept` (request,), and their leads."""
    places = np.flatnonzero(kept).tolist()
    return [requests[place] for place in places], [leads[place] for place in places]
