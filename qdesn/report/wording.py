"""Phrases that several sections share."""

import numpy as np

from qdesn.report.blocks import cell_text
from qdesn.scoring.rearrange import exceedance


def chance_text(quantiles: np.ndarray, levels: np.ndarray, threshold: float) -> str:
    """The chance of passing a threshold; a bound, where it lies outside the quantiles."""
    bound = "under " if threshold > quantiles[-1] else "over " if threshold < quantiles[0] else ""
    return bound + cell_text(float(exceedance(quantiles, levels, threshold)), ".0%")
