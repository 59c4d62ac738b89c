"""A market's last day: in sentences, as alerts, region by region and hour by hour."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.markets.panel import market_clock
from qdesn.report.blocks import Alert, Block, Details, Table, cell_text, central_band, chance_text
from qdesn.report.outlook import Outlook
from qdesn.thresholds import Limit
from qdesn.wording import amount

_UNFOLDED = 2  # with more regions, each one's hours start folded


class MarketOutlook:
    """`own` holds one model's results, and `prices` (region, time) every sound price."""

    def __init__(self, own: xr.Dataset, prices: xr.DataArray, limits: Sequence[Limit]) -> None:
        last = own.isel(time=own["day"].values == own["day"].values[-1])
        self.day = pd.Timestamp(last["day"].values[0]).date()
        self._is_tomorrow = str(self.day) == own.attrs["tomorrow"]
        self._limits = limits
        self._regions = last["region"].values.tolist()
        self._unit = own["forecast"].attrs["units"]
        self._clock = market_clock(own.attrs["timezone"])
        self._clock_name = own.attrs["timezone"] or "UTC+1"
        self._times = last.indexes["time"].tz_localize("UTC").tz_convert(self._clock)
        self._outlook = Outlook(last["forecast"].values, last["quantile"].values, "identity")
        has_paths = "paths" in own and own["model"].item() == "qdesn"
        self._paths = own["paths"].values if has_paths else None  # (region, draw, time)
        earlier = prices.sel(region=self._regions, time=prices["time"] < last["time"].values[0])
        self._known = [row.to_series().dropna() for row in earlier]

    def newest(self) -> pd.Timestamp:
        """The local time of the last price, in the region that is furthest behind."""
        return self._local(min(known.index[-1] for known in self._known))

    def present(self) -> str:
        """The last price of a single region."""
        return f"{amount(self._known[0].iloc[-1])} {self._unit}" if len(self._known) == 1 else ""

    def mean(self) -> float:
        """Of the middle level, over the day and the regions."""
        return float(self._outlook.middle.mean())

    def brief(self) -> str:
        """The day's mean in a few words."""
        return f"{self.day} averages {self._span()}"

    def sentences(self) -> list[str]:
        """The day's mean and highest price, and each threshold."""
        outlook = self._outlook
        when = str(self.day) if self._is_tomorrow else f"{self.day}, the last day tested"
        top = np.unravel_index(outlook.middle.argmax(), outlook.middle.shape)
        sentences = [
            f"For {when}, the {outlook.what} forecast averages {self._span()}. It is highest "
            f"{self._place(*top)}, at {cell_text(outlook.middle.max())}."
        ]
        for limit in self._limits:
            region, step = self._likeliest(limit)
            text = f"The chance of {limit.passing} ({limit.value:g} {self._unit})"
            if self._paths is None:
                text += f" in the likeliest hour is {outlook.chance_texts(limit)[region, step]}"
            else:
                text += f" in any hour is {chance_text(self._day_chances(limit)[region])}"
            if self._day_chances(limit)[region] >= 0.01:
                text += f", most likely {self._place(region, step)}"
            sentences.append(f"{text}.")
        return sentences

    def alerts(self) -> list[Alert]:
        """One for each threshold, in the region that is likeliest to pass it."""
        return [self._alert(limit) for limit in self._limits]

    def blocks(self) -> list[Block]:
        """A table of the regions, and one of each region's steps."""
        hours = [self._by_step(region) for region in range(len(self._regions))]
        if len(hours) <= _UNFOLDED:
            return [self._by_region(), *hours]
        folded: list[Block] = [
            Details(summary=name, blocks=[table])
            for name, table in zip(self._regions, hours, strict=True)
        ]
        return [self._by_region(), Details(summary="Hour by hour", blocks=folded)]

    def _local(self, time: pd.Timestamp) -> pd.Timestamp:
        return time.tz_localize("UTC").tz_convert(self._clock)

    def _place(self, region: np.intp | int, step: np.intp | int) -> str:
        return f"in {self._regions[region]} at {self._times[step]:%H:%M} ({self._clock_name})"

    def _span(self) -> str:
        means = self._outlook.middle.mean(axis=1)
        low, high = (
            f"{cell_text(means[region])} {self._unit} in {self._regions[region]}"
            for region in means.argsort()[[0, -1]]
        )
        return f"from {low} to {high}" if len(means) > 1 else low

    def _step_chances(self, limit: Limit) -> np.ndarray:
        """(region, time). Without paths, one beyond the outer levels counts as none."""
        if self._paths is not None:
            return limit.is_passed_by(self._paths).mean(axis=1)
        return np.where(self._outlook.bounds(limit) == "under ", 0, self._outlook.chances(limit))

    def _day_chances(self, limit: Limit) -> np.ndarray:
        """(region,): of passing it at any time. Without paths, the highest step's stands in."""
        if self._paths is not None:
            return limit.is_passed_by(self._paths).any(axis=2).mean(axis=1)
        return self._step_chances(limit).max(axis=1)

    def _likeliest(self, limit: Limit) -> tuple[int, int]:
        region = int(self._day_chances(limit).argmax())
        return region, int(self._step_chances(limit)[region].argmax())

    def _alert(self, limit: Limit) -> Alert:
        region, step = self._likeliest(limit)
        known = self._known[region]
        chance = float(self._day_chances(limit)[region])
        return Alert(
            threshold=limit.name,
            side=limit.side,
            limit=limit.value,
            unit=self._unit,
            severity=limit.severity(self._limits),
            present_value=float(known.iloc[-1]),
            present_time=self._local(known.index[-1]).isoformat(timespec="minutes"),
            passed_now=bool(limit.is_passed_by(known.iloc[-1])),
            chance=chance,
            likeliest_time=self._times[step].isoformat(timespec="minutes") if chance else None,
            until=self._times[-1].isoformat(timespec="minutes"),
            region=self._regions[region],
        )

    def _by_region(self) -> Table:
        outlook = self._outlook
        table = pd.DataFrame({"region": self._regions, "mean": outlook.middle.mean(axis=1)})
        for limit in self._limits:
            table[f"{limit.side} {limit.name}"] = [*map(chance_text, self._day_chances(limit))]
        tops = outlook.middle.argmax(axis=1)
        table["lowest"] = outlook.middle.min(axis=1)
        table["highest"] = outlook.middle.max(axis=1)
        table["at"] = self._times[tops].strftime("%H:%M")
        for level in central_band(outlook.levels):
            ends = outlook.quantiles[np.arange(len(tops)), tops, level]
            table[f"{100 * outlook.levels[level]:g}% then"] = ends
        caption = f"The {outlook.what} forecast for {self.day}, in {self._unit}."
        if self._limits and self._paths is None:
            caption += " A chance is that of the likeliest hour, and 0 beyond the outer levels."
        elif self._limits:
            caption += " A chance is that of passing the threshold in any hour."
        return Table.of(table, caption)

    def _by_step(self, region: int) -> Table:
        outlook = self._outlook
        columns = [f"{100 * level:g}%" for level in outlook.levels]
        table = pd.DataFrame(outlook.quantiles[region], columns=columns)
        # When the clocks go back, the offset tells the two copies of an hour apart.
        is_repeated = self._times.strftime("%H:%M").has_duplicates
        table.insert(0, "from", self._times.strftime("%H:%M %z" if is_repeated else "%H:%M"))
        for limit in self._limits:
            chances = outlook.chance_texts(limit)[region].tolist()
            if self._paths is not None:
                chances = [*map(chance_text, self._step_chances(limit)[region])]
            table[f"{limit.side} {limit.name}"] = chances
        caption = (
            f"{self._regions[region]} on {self.day}: quantiles in {self._unit}, on the clock of "
            f"{self._clock_name}."
        )
        listed = Table.of(table, caption, dict.fromkeys(columns, ",.1f"))
        return listed.model_copy(update={"scrolls": len(table) > 25})
