"""What a river's latest forecast rests on: its inputs' ages, and how far each is trusted."""

import numpy as np
import xarray as xr

from qdesn.report.blocks import Block, Details, Table, Text, cell_text
from qdesn.rivers.observations import step_in
from qdesn.rivers.settings import River
from qdesn.rivers.weather import ENOUGH_PAST
from qdesn.wording import counted, listed


def input_blocks(latest: xr.Dataset, data: xr.Dataset, river: River) -> list[Block]:
    """The blocks on the inputs, from the results of one origin."""
    unit, per_day = ("days", 1) if river.steps_a_day == 1 else ("hours", 24)
    ages = latest["input_age"].to_series() * per_day
    told = [f"{name} {cell_text(ages.get(name), '.0f')}" for name in _aged_inputs(river)]
    text = f"Age of each input at the origin, in {unit}: {', '.join(told)}."
    if ages.reindex(_aged_inputs(river)).isna().any():
        text += " A dash marks one that is left out."
    blocks: list[Block] = [Text(text=text)]
    if "weather_forecasts" in data and "weight" in latest:
        blocks.append(_weather(data, np.datetime64(latest["origin"].item(), "ns")))
    if latest.sizes.get("component", 0) > 1 and latest["weight"].notnull().any():
        blocks.append(_weights(latest["weight"], river))
    return blocks


def _aged_inputs(river: River) -> list[str]:
    return [name for name in river.sources() if not name.endswith("reforecasts")]


def _weather(data: xr.Dataset, origin: np.datetime64) -> Text:
    runs = data["weather_forecasts"]
    issued = data["issued"].values[runs.notnull().any(runs.dims[1:])]
    step = step_in(data)
    length = step.length.to_numpy()
    leads = data.sizes["days_ahead"]
    usable = issued[issued <= origin]
    age = (origin - usable[-1]) // length if len(usable) else leads
    if age >= leads:
        text = "No weather forecast covers these days, so the weather of other years stands in."
        return Text(text=text, warning=True)
    variables = listed(data["forecast_variable"].values.tolist())
    text = f"The forecast of {variables} reaches {step.text(leads - age)} ahead"
    text += f", and is {step.text(age)} old." if age else "."
    past = int((usable + (leads + data["weather"].attrs["delay"]) * length <= origin).sum())
    if past >= ENOUGH_PAST:
        return Text(
            text=f"{text} It is calibrated on {past:,} past ones.",
            warning=bool(age >= step.per_day),
        )
    text += (
        f" With {counted(past, 'past weather forecast')} to check it on, of the {ENOUGH_PAST} "
        "needed, it is not calibrated: the bands allow for an assumed error in it, which grows "
        "with the lead."
    )
    return Text(text=text, warning=True)


def _weights(weights: xr.DataArray, river: River) -> Details:
    def name(component: str) -> str:
        kind, _, system = component.partition(".")
        system = system or river.system_title()
        if kind == "raw":
            return f"{system}, raw"
        if kind == "learnt":
            return f"{system}, through its history"
        gauges = "the gauges" if river.upstream else "the gauge"
        return f"{gauges} and the weather" if river.weather else gauges

    leads = sorted(
        {lead for lead in (1, 3, 7, 14, 28, weights.sizes["lead"]) if lead in weights["lead"]}
    )
    table = weights.sel(lead=leads).to_pandas().rename(index=name, columns="lead {}".format)
    caption = "Each source's weight in this forecast, learnt from past forecasts against the gauge."
    formats = dict.fromkeys(table.columns, ".0%")
    shown = Table.of(table.rename_axis("source").reset_index(), caption, formats)
    return Details(summary="What the forecast rests on", blocks=[shown])
