"""What a market's section says of whole days, and of what drove the latest forecast."""

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.report.blocks import Block, Heading, Table, band_text, central_band, chance_text
from qdesn.scoring.scores import check_loss, coverage


def latest_day(results: xr.Dataset) -> list[Block]:
    """The last day's base and peak prices and spread, and its drivers."""
    last = results.isel(date=-1)
    levels = results["quantile"].values
    day = f"{pd.Timestamp(last['date'].item()):%Y-%m-%d}"
    unit = last["whole_day"].attrs["units"]
    table = pd.DataFrame({"region": last["region"].values})
    for quantity, own in last["whole_day"].groupby("quantity"):
        table[quantity] = [band_text(each, levels) for each in own.values[:, 0]]
    table["any negative price"] = [*map(chance_text, last["chance_negative"].values)]
    low, high = levels[list(central_band(levels))]
    band = f", with {high - low:.0%} bands" if len(levels) > 1 else ""
    whole = (
        f"The whole of {day}, in {unit}{band}. Base is the mean price, peak the mean from 08h to "
        "20h, and spread the highest price less the lowest."
    )
    effects = last["effect"].to_pandas().round(1) + 0
    effects = effects.loc[:, effects.any()]
    effects["together"] = last["effect"].sum("driver").values
    drivers = (
        f"What drove the mean price for {day}, in {unit}, before the readout's last correction. "
        "These are the model's terms, not causes: inputs that move together share their effect."
    )
    formats = dict.fromkeys(effects, "+.1f") | {"recent level": ".1f", "together": ".1f"}
    return [Table.of(table, whole), Table.of(effects.reset_index(), drivers, formats)]


def day_scores(results: xr.Dataset) -> list[Block]:
    """How the whole days' forecasts did, over all regions and the days with every price."""
    known = np.isfinite(results["was_negative"].values)
    levels = results["quantile"].values
    if not known.any():
        return []
    made = results["whole_day"].values[known]
    outcomes = results["observed_day"].values[known]
    table = pd.DataFrame({"quantity": results["quantity"].values})
    table["AQL"] = check_loss(made, outcomes, levels).mean(axis=(0, 2))
    if len(levels) > 1:
        table["coverage"] = coverage(made[..., 0], made[..., -1], outcomes).mean(axis=0)
    chance, happened = (results[name].values[known] for name in ("chance_negative", "was_negative"))
    caption = (
        f"Over {known.sum():,} days of all regions. A negative price had a mean chance of "
        f"{chance.mean():.1%} and came on {happened.mean():.1%} of them; the Brier score is "
        f"{np.mean((chance - happened) ** 2):.4f}, against {happened.var():.4f} for that share."
    )
    return [Heading(text="Whole days"), Table.of(table, caption, {"coverage": ".1%"})]
