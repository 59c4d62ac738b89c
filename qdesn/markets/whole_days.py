"""What a day's prices come to as a whole."""

from collections.abc import Sequence

import numpy as np

from qdesn.features.scaling import ratio
from qdesn.scoring.paths import DRAWS

QUANTITIES = ("base", "peak", "spread")
_PEAK_HOURS = 8, 20
_TEMPLATE_DAYS = 180


def template(places: np.ndarray, locations: np.ndarray, seed: int) -> np.ndarray:
    """(draw, step): how the errors of the last day of `locations` (day, step) may go together.

    `places` says where the earlier days' prices fell among their quantiles. A day's profile often
    comes out flatter or steeper than forecast, so the part of each error that lay along its own
    day's profile is turned to lie along today's.
    """
    profiles = locations - locations.mean(axis=1, keepdims=True)
    profiles = ratio(profiles, np.linalg.norm(profiles, axis=1, keepdims=True))
    given = np.isfinite(places).mean(axis=1)
    days = np.flatnonzero(given >= min(0.9, given.max()))[-_TEMPLATE_DAYS:]
    errors, theirs = np.nan_to_num(places[days]), profiles[days]
    errors += np.vecdot(errors, theirs)[:, None] * (profiles[-1] - theirs)
    jitter = 0.05 * np.random.default_rng(seed).standard_normal((DRAWS, 1))
    return np.resize(errors, (DRAWS, errors.shape[1])) + jitter


def totals(prices: np.ndarray, repeats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `QUANTITIES` (..., quantity) of prices (..., step), and whether any price is negative.

    `repeats` (step,) says how often the day's clock shows each step.
    """
    hours = (np.arange(len(repeats)) * 24 // len(repeats))[repeats > 0]
    prices, weights = prices[..., repeats > 0], repeats[repeats > 0]
    peak = (hours >= _PEAK_HOURS[0]) & (hours < _PEAK_HOURS[1])
    means = [prices @ each / each.sum() for each in (weights, weights * peak)]
    return np.stack([*means, np.ptp(prices, axis=-1)], axis=-1), prices.min(axis=-1) < 0


def whole_day(
    paths: np.ndarray, repeats: np.ndarray, levels: Sequence[float]
) -> tuple[np.ndarray, float]:
    """Quantiles (quantity, level) of paths (draw, step), and the chance of a negative price."""
    quantities, negative = totals(paths, repeats)
    return np.quantile(quantities, levels, axis=0).T, float(negative.mean())
