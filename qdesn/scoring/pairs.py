"""Models against each other, on the cells that both forecast.

A case is one series in one fold, and cases are averaged without weights. The interval and the test
take an origin, with all its series and leads, as one observation.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.scoring.comparisons import bootstrap_interval, diebold_mariano
from qdesn.scoring.tables import cell_scores, labels

NEAR_TIE = 0.05  # worse than the reference by at most this share of its loss
_COLUMNS = ["model", "reference", "by", "group", "cases", "wins", "near_ties", "losses", "loss"]
_COLUMNS += ["reference_loss", "difference", "median_difference", "lower", "upper"]
_COLUMNS += ["dm_statistic", "p_value"]


def compare(
    results: xr.Dataset, fitted: Sequence[str], loss: str, by: Sequence[str]
) -> pd.DataFrame:
    """Each `fitted` model against each that follows it: overall, then by each coordinate `by`.

    `difference` is the model's `loss` less the reference's.
    """
    if not np.isfinite(results["observed"].values).any():
        return pd.DataFrame(columns=_COLUMNS)
    models = results["model"].values.tolist()
    rows = []
    losses = {model: cell_scores(results.sel(model=model))[loss] for model in models}
    keys = [*dict.fromkeys([*(key for key in ("series", "fold") if key in results.coords), *by])]
    for model in fitted:
        cells = labels(results.sel(model=model), [*keys, "origin"])
        for reference in models[models.index(model) + 1 :]:
            paired = cells.assign(ours=losses[model], theirs=losses[reference], n=1).dropna()
            totals = paired.groupby([*keys, "origin"], as_index=False, observed=True).sum()
            case = totals.groupby([key for key in keys if key in ("series", "fold")], observed=True)
            table = np.column_stack(
                [case.ngroup(), totals["origin"].cat.codes, totals[["ours", "theirs", "n"]]]
            )
            groups = {("all", "all"): table} if len(table) else {}
            for name in by:
                for label, some in totals.groupby(name, observed=True).indices.items():
                    groups[name, str(label)] = table[some]
            for group, some in groups.items():
                rows.append([model, reference, *group, *_paired(some, _overlap(results))])
    return pd.DataFrame(rows, columns=_COLUMNS)


def _overlap(results: xr.Dataset) -> int:
    """How many neighbouring origins forecast the same time."""
    origins = results["origin"].values
    times = results["time"].values
    if len(origins) < 2:
        return 1
    return math.ceil((np.nanmax(times[0]) - times[0, 0]) / np.median(np.diff(origins))) or 1


def _paired(table: np.ndarray, overlap: int) -> list[float]:
    """From rows of a case, an origin, both summed losses, and the number of cells."""
    case, origin = (np.unique(each, return_inverse=True)[1] for each in table.T[:2])
    sums, other_sums, counts = (np.bincount(case, each) for each in table.T[2:])
    ours = sums / counts
    theirs = other_sums / counts
    wins = (ours < theirs).sum()
    losses = (ours > (1 + NEAR_TIE) * theirs).sum()
    # Weighted so that the mean over origins is the mean over cases.
    shares = (table[:, 2] - table[:, 3]) / counts[case] * (origin.max() + 1) / len(counts)
    differences = np.bincount(origin, shares)
    return [
        *(len(counts), wins, len(counts) - wins - losses, losses),
        *(ours.mean(), theirs.mean(), (ours - theirs).mean(), np.median(ours - theirs)),
        *bootstrap_interval(differences, block=max(7, 2 * overlap)),
        *diebold_mariano(differences, overlap),
    ]
