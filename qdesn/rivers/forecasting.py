"""The default river model: direct readouts on the gauge, with GloFAS as a covariate known ahead.

The readouts learn the gauge from GloFAS's history over the days ahead. At an origin each ensemble
member takes that history's place, and the forecast is the mixture over members.
"""

from collections.abc import Sequence

import numpy as np

from qdesn.errors import QdesnError, warn
from qdesn.features.gaps import latest_observed
from qdesn.forecasting.direct.model import Direct, Predictor
from qdesn.forecasting.direct.summaries import WINDOWS, known_features
from qdesn.forecasting.record import Record
from qdesn.forecasting.seasons import choose_seasons
from qdesn.forecasting.settings import Features, Season
from qdesn.rivers.ensembles import Archive
from qdesn.rivers.observations import Observations
from qdesn.scoring.tails import mixture_quantiles


def fitting_record(
    known: Observations, settings: Features, horizon: int, with_ensemble: bool
) -> tuple[Record, tuple[Season, ...]]:
    """The record to fit on, and its seasons."""
    if np.isnan(known.as_arrived(known.weather, "weather")).all(axis=0).any():
        raise QdesnError(
            f"a weather column has no value up to {known.day(len(known.gauge) - 1)}, where the "
            "fitting data ends. Give a longer weather record, or leave the column out."
        )
    if np.nanmax(known.gauge) == np.nanmin(known.gauge):
        warn("the flow has never changed, so its forecast shows no real uncertainty.")
    seasons = choose_seasons(settings, known.gauge, known.timeline)
    return known.record(seasons, horizon, with_ensemble), seasons


def forecast(
    model: Direct,
    seasons: Sequence[Season],
    known: Observations,
    archive: Archive | None,
    origins: np.ndarray,
    horizon: int,
    calibrate: bool,
) -> np.ndarray:
    """Quantiles (origin, lead, level) of log(1 + flow) from the rows `origins`.

    Where the gauge stops short of an origin, the forecast sets out from its last value, at longer
    leads. Once that gap exceeds the horizon, there is no forecast.
    """
    record = known.record(seasons, horizon, with_ensemble=archive is not None)
    delay = known.delays["history"] if archive else 0
    predictor = Predictor(model, record, calibrate, delay=delay)
    levels = model.readouts.levels
    result = np.full((len(origins), horizon, len(levels)), np.nan)
    starts = latest_observed(known.gauge)[origins]
    present = known.present_glofas() if archive else np.empty(0)
    for quantiles, origin, start in zip(result, origins, starts, strict=True):
        gap, highest = origin - start, np.nanmax(known.gauge[: origin + 1])
        if gap > horizon:
            warn(f"no forecast from {known.day(origin)}: the gauge stopped {gap} days before it.")
        elif archive is None:
            each = [predictor.quantiles(np.array([start]), gap + h) for h in range(1, horizon + 1)]
            quantiles[:] = _restrained(np.concatenate(each), highest)
        else:
            assert known.history is not None
            members = archive.members(origin)
            if len(members) < horizon:
                warn(f"the ensemble from {known.day(origin)} ends at lead {len(members)}.")
            if calibrate:
                members = archive.corrected_members(origin, known.history, delay)
            paths = _continued(known.history, present, origin, delay, members)
            scores = model.feature_map.summariser.future.standardise(paths[..., None])
            features = known_features(scores)[:, -len(members) :].swapaxes(0, 1)
            rows = np.full(members.shape[1], start)
            each = [predictor.quantiles(rows, gap + h, x) for h, x in enumerate(features, start=1)]
            unprecedented = np.maximum(members - np.nanmax(known.history[: origin + 1 - delay]), 0)
            curves = _restrained(np.array(each), highest + unprecedented[..., None])
            quantiles[: len(members)] = mixture_quantiles(curves, levels)
    return np.maximum(result, 0)


def _restrained(quantiles: np.ndarray, ceiling: np.ndarray | float) -> np.ndarray:
    """Keep a third of what passes the ceiling: the record flow, plus a member's own excess.

    The readouts are linear in log flow, and overshoot in the largest floods.
    """
    return np.minimum(quantiles, ceiling + (quantiles - ceiling) / 3)


def _continued(
    history: np.ndarray, present: np.ndarray, origin: int, delay: int, members: np.ndarray
) -> np.ndarray:
    """GloFAS paths (member, time): the last weeks as known at the origin, then each member."""
    days = np.arange(origin + 1 - WINDOWS[-1], origin + 1)
    arrived = (days <= origin - delay) & np.isfinite(history[days])
    recent = np.where(arrived, history[days], present[days])
    return np.hstack([np.tile(recent, (members.shape[1], 1)), members.T])
