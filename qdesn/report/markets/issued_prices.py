"""A market's earlier forecasts as they were issued, against the prices that came."""

from collections.abc import Sequence
from functools import partial

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure as Canvas

from qdesn import issued
from qdesn.report.blocks import Block, Details, Heading, Table, cell_text
from qdesn.report.issued_scores import COLUMNS, outcomes, track_record
from qdesn.report.plotting import BLUE, canvas, date_axis, embed, legend_below, plain
from qdesn.storage import read_netcdf
from qdesn.wording import stamp

KIND = "market forecasts"
_CHARTED_DAYS = 14


def last_day(flat: xr.Dataset) -> xr.Dataset:
    """The results for the last day alone."""
    last = flat.isel(time=flat["day"].values == flat["day"].values[-1])
    last = last.sel(period=last["fold"].values[:1])
    return last.isel(date=[-1]) if "date" in last.dims else last


class IssuedPrices:
    """From the `files` of earlier days, and every sound price (region, time).

    Each file's first model is the one that its report showed.
    """

    def __init__(self, files: Sequence[str], prices: xr.DataArray) -> None:
        tables = []
        for each in issued.opened(files, partial(read_netcdf, kind=KIND)).values():
            one = each.isel(model=0)
            times = one["time"].values
            came = prices.reindex(region=one["region"].values, time=times).values
            for region, quantiles, observed in zip(
                one["region"].values, one["forecast"].values, came, strict=True
            ):
                table = outcomes(times, quantiles, one["quantile"].values, observed, "identity")
                labels = {"model": one["model"].item(), "region": region}
                tables.append(table.assign(**labels, day=one["day"].values[0]))
        header = ["model", "region", "day", *COLUMNS]
        rows = pd.concat(tables) if tables else pd.DataFrame(columns=header)
        self.scores = rows.dropna(subset="observed")[header]

    def track_record(self) -> str:
        """A sentence, or "" if nothing has an outcome."""
        return track_record(self.scores, self.scores["day"].nunique()) if len(self.scores) else ""

    def change(self, mean: float, unit: str) -> list[str]:
        """A sentence on the last day with prices, beside the new forecast's `mean`."""
        if self.scores.empty:
            return []
        day = self.scores["day"].max()
        last = self.scores[self.scores["day"] == day]
        came = last["observed"].mean()
        direction = "higher" if mean > came else "lower"
        return [
            f"The forecast for {stamp(day)} averaged {cell_text(last['median'].mean())} {unit}, "
            f"and the prices {cell_text(came)}. The new one is {cell_text(abs(mean - came))} "
            f"{direction} than those prices."
        ]

    def blocks(self, unit: str) -> list[Block]:
        """A chart of one region's last days, and a folded table of every day."""
        if self.scores.empty:
            return []
        means = ["median", "observed", "check_loss", "covered"]
        table = self.scores.groupby(["day", "region"], as_index=False)[means].mean()
        table = table.sort_values("day", ascending=False, kind="stable")
        table["day"] = table["day"].map(stamp)
        table.columns = ["day", "region", "mean forecast", "mean price", "AQL", "share in the band"]
        caption = f"In {unit}; issued_scores.csv has each outcome."
        listed = Table.of(table, caption, {"share in the band": ".0%"})
        region = self.scores["region"].iloc[-1]
        return [
            Heading(text="Earlier forecasts against what happened"),
            embed(self._chart(region, unit), f"{region}, as first issued. Times are in UTC."),
            Details(summary="Issued forecasts by day", blocks=[listed]),
        ]

    def _chart(self, region: str, unit: str) -> Canvas:
        own = self.scores[self.scores["region"] == region]
        own = own[own["day"] > own["day"].max() - pd.Timedelta(days=_CHARTED_DAYS)]
        figure, ((axes,),) = canvas(size=(7.5, 3.0))
        for number, (_, day) in enumerate(own.groupby("day")):
            hidden = "_" if number else ""  # matplotlib leaves such a label out of the legend
            band = f"{hidden}{day['nominal'].iloc[0]:.0%} band"
            axes.fill_between(
                day["time"], day["lower"], day["upper"], color=(BLUE, 0.25), linewidth=0, label=band
            )
            axes.plot(day["time"], day["median"], color=BLUE, label=f"{hidden}median")
        axes.plot(own["time"], own["observed"], ".", color="black", markersize=3, label="price")
        axes.set_ylabel(plain(unit))
        date_axis(axes)
        legend_below(figure, axes)
        return figure
