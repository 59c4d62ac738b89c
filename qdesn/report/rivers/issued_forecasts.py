"""A river's earlier forecasts as they were issued: what has changed since, and how they did."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure as Canvas

from qdesn import issued
from qdesn.errors import warn
from qdesn.report.blocks import Block, Details, Heading, Table, chance_text
from qdesn.report.issued_scores import COLUMNS, outcomes, track_record
from qdesn.report.plotting import BLUE, canvas, date_axis, embed, legend_below, set_margins
from qdesn.report.rivers.figures import value_axis
from qdesn.report.rivers.floods import limits_in
from qdesn.rivers.conventions import step_of
from qdesn.rivers.observations import is_stage
from qdesn.rivers.units import Units
from qdesn.storage import read_arrays, read_netcdf
from qdesn.wording import stamp

KIND = "forecasts"
_NOTABLE = 0.05  # the change in a chance, or the share of a median, that is worth a sentence
_SHOWN = pd.Timedelta(weeks=6)


class IssuedForecasts:
    """From the files of the `firsts` from earlier origins, and that of the `last` forecast of all.

    Each file's first model is the one that its report showed. Forecasts of another quantity or step
    than the present ones are passed over.
    """

    def __init__(
        self, firsts: Sequence[str], last: str | None, gauge: pd.Series, units: Units
    ) -> None:
        self._units = units
        lasts = issued.opened([last] if last else [], self._whole)
        self._last = next(iter(lasts.values()), None)
        self._gauge = gauge
        tables = [
            each for each in issued.opened(firsts, self._outcomes).values() if each is not None
        ]
        self._rows = pd.concat(tables) if tables else None

    def _is_comparable(self, step: np.timedelta64, has_levels: bool) -> bool:
        return step == self._units.step.length and has_levels == (self._units.modelled == "stage")

    def _whole(self, file: str) -> xr.Dataset | None:
        stored = read_netcdf(file, KIND)
        is_comparable = self._is_comparable(step_of(stored), is_stage(stored["forecast"]))
        return stored.isel(model=0, origin=0) if is_comparable else None

    def _outcomes(self, file: str) -> pd.DataFrame | None:
        names = ["forecast", "model", "origin", "time", "quantile"]
        stored = read_arrays(file, KIND, names, attributes=["transform"])
        times = stored["time"][0]
        transform = str(stored["transform"])
        if not self._is_comparable(times[0] - stored["origin"][0], transform == "identity"):
            return None
        observed = self._gauge.reindex(times).to_numpy()
        table = outcomes(times, stored["forecast"][0, 0], stored["quantile"], observed, transform)
        leads = table.index + 1
        return table.assign(model=stored["model"][0], origin=stored["origin"][0], lead=leads)

    def scores(self) -> pd.DataFrame:
        """A row for each origin and lead that has an outcome."""
        header = ["model", "origin", "lead", *COLUMNS]
        if self._rows is None:
            return pd.DataFrame(columns=header)
        return self._rows.dropna(subset="observed")[header]

    def track_record(self) -> str:
        """A sentence, or "" if nothing has an outcome."""
        scored = self.scores()
        return track_record(scored, scored["origin"].nunique()) if len(scored) else ""

    def change(self, latest: xr.Dataset) -> list[str]:
        """Sentences on how one model's `latest` results differ from the last that were issued."""
        if self._last is None:
            return []
        before = _medians(self._last)
        now = _medians(latest)
        since = f"the forecast from {self._units.time(self._last['origin'].values)}"
        sentences = []
        readings = self._gauge.reindex(before.index).dropna()[: latest["origin"].values]
        if len(readings):
            time = readings.index[-1]
            forecast = self._units.text(before[time])
            reading = self._units.text(readings[time])
            sentences.append(
                f"For {self._units.time(time)}, {since} gave {forecast}, and "
                f"the gauge read {'the same' if reading == forecast else reading}."
            )
            since = "then"
        shifts = (now - before).dropna()
        if len(shifts):
            time = shifts.abs().idxmax()
            if not self._differ_notably(before[time], now[time]):
                sentences.append(f"Since {since}, the median has hardly changed.")
            else:
                sentences.append(
                    f"Since {since}, the median for {self._units.time(time)} has "
                    f"{_moved(shifts[time])} from {self._units.text(before[time])} "
                    f"to {self._units.text(now[time])}."
                )
        for limit in limits_in(latest):
            if limit in limits_in(self._last):
                old, new = (_whole_chance(each, limit.name) for each in (self._last, latest))
                if abs(new - old) >= _NOTABLE:
                    sentences.append(
                        f"The chance of {limit.passing} has {_moved(new - old)} from "
                        f"{chance_text(old)} to {chance_text(new)}."
                    )
        return [" ".join(sentences)] if sentences else []

    def _differ_notably(self, before: float, now: float) -> bool:
        """Whether a median's change deserves a sentence. A level's size goes by its spread."""
        size = self._gauge.std() if self._units.modelled == "stage" else before
        is_large = abs(now - before) > _NOTABLE * size
        return is_large and self._units.text(now) != self._units.text(before)

    def tell_of_revision(self, own: xr.Dataset) -> None:
        """Warn if one model's results now give the last issued forecast's origin another median."""
        if self._last is None or self._last["origin"].values not in own["origin"].values:
            return
        origin = self._last["origin"].values
        before = _medians(self._last).iloc[:1]
        now = _medians(own.sel(origin=origin)).reindex(before.index)
        if len(before) and self._differ_notably(before.iloc[0], now.iloc[0]):
            warn(
                f"the forecast from {self._units.time(origin)} was issued with a first median of "
                f"{self._units.text(before.iloc[0])}, but the present inputs and settings give "
                f"{self._units.text(now.iloc[0])}. forecasts.nc has the new one, and "
                "data/issued the old.",
                time=stamp(origin),
            )

    def blocks(self, latest: xr.Dataset) -> list[Block]:
        """A chart of the last weeks, and a folded table by lead."""
        scored = self.scores()
        if self._rows is None or scored.empty:
            return []
        errors = np.abs(self._units.shown(scored["median"]) - self._units.shown(scored["observed"]))
        table = (
            scored.assign(error=errors)
            .groupby("lead", as_index=False)
            .agg(outcomes=("error", "size"), error=("error", "mean"), covered=("covered", "mean"))
            .rename(columns={"error": "mean error of the median", "covered": "share in the band"})
        )
        caption = f"Errors are in {self._units.first.symbol}; issued_scores.csv has each outcome."
        listed = Table.of(table, caption, {"share in the band": ".0%"})
        chart = self._chart(self._rows, latest)
        return [
            Heading(text="Earlier forecasts against what happened"),
            embed(chart, "Each forecast is shown as it was first issued."),
            Details(summary="Issued forecasts by lead", blocks=[listed]),
        ]

    def _chart(self, rows: pd.DataFrame, latest: xr.Dataset) -> Canvas:
        figure, ((axes,),) = canvas(size=(7.5, 3.0))
        set_margins(figure, top=0.15, bottom=0.8)
        rows = rows[rows["origin"] >= rows["origin"].max() - _SHOWN]
        units = self._units
        rows = rows.assign(
            **{name: units.shown(rows[name]) for name in ("median", "lower", "upper")}
        )
        gauge = self._gauge[rows["origin"].min() - 7 * units.step.length : rows["time"].max()]
        gauge = pd.Series(units.shown(gauge), gauge.index)
        axes.plot(gauge, ".-", color="black", linewidth=1.3, markersize=4, label="gauge", zorder=3)
        for number, (_, own) in enumerate(rows.groupby("origin")):
            label = None if number else "medians"
            axes.plot(own["time"], own["median"], color=(BLUE, 0.5), linewidth=0.9, label=label)
        first = rows[rows["lead"] == 1]
        label = f"{rows['nominal'].iloc[-1]:.0%} band, {units.step.text(1)} ahead"
        axes.vlines(
            first["time"], first["lower"], first["upper"], (BLUE, 0.35), linewidth=5, label=label
        )
        shown = np.concatenate([gauge, rows["median"], first["lower"], first["upper"]])
        value_axis(axes, shown, limits_in(latest), units)
        date_axis(axes)
        legend_below(figure, axes)
        return figure


def _medians(one: xr.Dataset) -> pd.Series:
    middle = one["forecast"].sel(quantile=0.5, method="nearest")
    return pd.Series(middle.values, one["time"].values).dropna()


def _whole_chance(one: xr.Dataset, threshold: str) -> float:
    return float(np.fmax.reduce(one["chance_by"].sel(threshold=threshold).values))


def _moved(change: float) -> str:
    return "risen" if change > 0 else "fallen"
