"""What the stored fits say: their quantiles in order, in-sample scores and extreme values."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from qdesn.rivers.case import as_flows
from qdesn.scoring.rearrange import Rearrangement, rearrange
from qdesn.scoring.tables import score
from qdesn.wording import counted

_EXTREME = 3.0  # times the highest flow on record
_HIGHEST = 700.0  # whose exponential is still finite


def ordered(quantiles: np.ndarray, rearrangement: Rearrangement | None) -> np.ndarray:
    """Quantiles (..., level) of log(1 + flow) in order (default: isotonic), and none below 0."""
    return np.clip(rearrange(quantiles, rearrangement or "isotonic"), 0, _HIGHEST)


def in_sample_scores(
    fits: Sequence[xr.Dataset], rearrangement: Rearrangement | None = None
) -> dict[str, float]:
    """The forecast's scores, over the days on which the levels of one origin were fitted."""
    quantiles = ordered(np.column_stack([fit["reference"] for fit in fits]), rearrangement)
    levels = [fit.attrs["level"] for fit in fits]
    dataset = as_flows({"paper": quantiles[None]}, [fits[0].attrs["origin"]], levels).isel(series=0)
    dataset["observed"] = (("origin", "lead"), np.expm1(fits[0]["gauge"].to_numpy()[None]))
    return score(dataset.assign_attrs(transform="log1p")).set_index("model").iloc[0].to_dict()


def extreme_values(fit: xr.Dataset) -> list[str]:
    """A sentence each, if the fit or the forecast of one level runs far above the gauge's record.

    The regression is linear in the rain and the logarithm of the flow, so a record storm can send
    an upper quantile up a hundredfold.
    """
    flows = np.expm1(fit["reference"].clip(max=_HIGHEST))
    highest = float(np.expm1(fit["gauge"].max()))
    ahead = fit["time"] > np.datetime64(fit.attrs["origin"])
    found = []
    for what, days in [("fitted", fit["gauge"].notnull()), ("forecast", ahead)]:
        beyond = flows[days & (flows > _EXTREME * highest)].to_series()
        if len(beyond):
            found.append(
                f"the {what} {fit.attrs['level']:g} quantile from {fit.attrs['origin']} is over "
                f"{_EXTREME:g} times the highest measured flow, {highest:,.0f} m³/s, on "
                f"{counted(len(beyond), 'day')}, and reaches {beyond.max():,.0f} m³/s "
                f"on {beyond.idxmax():%Y-%m-%d}. Do not rely on that level in a flood."
            )
    return found
