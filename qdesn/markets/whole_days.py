"""What a day's prices come to as a whole."""

from collections.abc import Sequence

import numpy as np

from qdesn.features.scaling import ratio
from qdesn.scoring.paths import DRAWS

QUANTITIES = ("base", "peak", "spread")
_PEAK_HOURS = 8, 20
_TEMPLATE_DAYS = 180
_LEAST_GIVEN = 0.9  # the share of its prices that a day needs to enter the template
_JITTER = 0.05  # in logits, which tells apart the draws that repeat one day


def template(logits: np.ndarray, locations: np.ndarray, seed: int) -> np.ndarray:
    """A template (draw, step) of how the errors of one day may go together.

    That day is the last of `locations` (day, step). `logits` (day, step) says where the earlier
    days' prices fell among their quantiles. A day's profile often comes out flatter or steeper than
    forecast, so the part of each error that lay along its own day's profile is turned to lie along
    today's.
    """
    profiles = locations - locations.mean(axis=1, keepdims=True)
    profiles = ratio(profiles, np.linalg.norm(profiles, axis=1, keepdims=True))
    given = np.isfinite(logits).mean(axis=1)
    days = np.flatnonzero(given >= min(_LEAST_GIVEN, given.max()))[-_TEMPLATE_DAYS:]
    errors = np.nan_to_num(logits[days])
    theirs = profiles[days]
    errors += np.vecdot(errors, theirs)[:, None] * (profiles[-1] - theirs)
    jitter = _JITTER * np.random.default_rng(seed).standard_normal((DRAWS, 1))
    return np.resize(errors, (DRAWS, errors.shape[1])) + jitter


def totals(prices: np.ndarray, repeats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `QUANTITIES` (..., quantity) of prices (..., step), and whether any price is negative.

    `repeats` (step,) says how often the day's clock shows each step.
    """
    exists = repeats > 0
    hours = (np.arange(len(repeats)) * 24 // len(repeats))[exists]
    prices = prices[..., exists]
    weights = repeats[exists]
    peak = (hours >= _PEAK_HOURS[0]) & (hours < _PEAK_HOURS[1])
    means = [prices @ each / each.sum() for each in (weights, weights * peak)]
    return np.stack([*means, np.ptp(prices, axis=-1)], axis=-1), prices.min(axis=-1) < 0


def whole_day(
    paths: np.ndarray, repeats: np.ndarray, levels: Sequence[float]
) -> tuple[np.ndarray, float]:
    """Quantiles (quantity, level) of paths (draw, step), and the chance of a negative price."""
    quantities, negative = totals(paths, repeats)
    return np.quantile(quantities, levels, axis=0).T, float(negative.mean())
