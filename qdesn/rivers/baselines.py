"""The forecasts that a river model has to beat."""

from collections.abc import Sequence

import numpy as np

from qdesn.forecasting.baselines import climatology, persistence
from qdesn.rivers.ensembles import Archive
from qdesn.rivers.observations import Observations


def ensemble_quantiles(members: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Raw GloFAS: the empirical quantiles (lead, level) of members (lead, member)."""
    return np.quantile(members, levels, axis=1).T


def forecast_baselines(
    known: Observations,
    archive: Archive | None,
    fit_rows: int,
    origins: np.ndarray,
    horizon: int,
    levels: Sequence[float],
) -> dict[str, np.ndarray]:
    """Each baseline's quantiles (origin, lead, level) of log(1 + flow)."""
    forecasts = {}
    if archive is not None:
        raw, emos = np.full((2, len(origins), horizon, len(levels)), np.nan)
        for index, origin in enumerate(origins):
            members = archive.members(origin)
            raw[index, : len(members)] = ensemble_quantiles(members, levels)
            emos[index, : len(members)] = archive.emos(origin, known.gauge, levels)
        forecasts = {"glofas": raw, "emos": emos}
    record = known.record(["year"], horizon, with_ensemble=False)
    return forecasts | {
        "persistence": np.maximum(persistence(known.gauge, fit_rows, origins, horizon, levels), 0),
        "climatology": climatology(record, fit_rows, origins, horizon, levels),
    }
