"""Forecasts as they were issued, against what happened."""

import numpy as np
import pandas as pd

from qdesn.report.blocks import central_band
from qdesn.scoring import transforms
from qdesn.scoring.scores import check_loss
from qdesn.wording import counted

COLUMNS = ["time", "observed", "median", "lower", "upper", "nominal", "covered", "check_loss"]


def outcomes(
    times: np.ndarray,
    quantiles: np.ndarray,
    levels: np.ndarray,
    observed: np.ndarray,
    transform: str,
) -> pd.DataFrame:
    """The `COLUMNS` of one forecast (time, level). The last two are missing without an outcome.

    The band is the widest central one, and the median is the level nearest to a half.
    """
    quantiles = quantiles.astype(float)
    low, high = central_band(levels)
    lower = quantiles[:, low]
    upper = quantiles[:, high]
    scaled = transforms.forward(quantiles, transform)
    is_covered = (lower <= observed) & (observed <= upper)
    columns = [
        times,
        observed,
        quantiles[:, np.abs(levels - 0.5).argmin()],
        lower,
        upper,
        round(levels[high] - levels[low], 9),
        np.where(np.isnan(observed), np.nan, is_covered),
        check_loss(scaled, transforms.forward(observed, transform), levels).mean(axis=-1),
    ]
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True))).dropna(subset="median")


def track_record(scored: pd.DataFrame, forecasts: int) -> str:
    """A sentence on the rows of `outcomes` that have one, which come from so many `forecasts`."""
    nominal = scored["nominal"].iloc[-1]
    if not nominal:
        return f"The outcomes of {counted(forecasts, 'issued forecast')} are shown below."
    alike = scored[scored["nominal"] == nominal]
    return (
        f"In {counted(forecasts, 'earlier forecast')} as issued, the {nominal:.0%} band held "
        f"{alike['covered'].sum():,.0f} of {counted(len(alike), 'outcome')}."
    )
