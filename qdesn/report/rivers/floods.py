"""What a river's section says of whole spells: the chance of a flood, the peak and the volume."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import PercentFormatter

from qdesn.report.blocks import Block, Heading, Table, cell_text, chance_text
from qdesn.report.outlook import Outlook
from qdesn.report.plotting import canvas, embed, legend_below, model_colour, plain
from qdesn.rivers.units import Quantity, Units
from qdesn.scoring.chances import brier_scores, passed_by, reliability
from qdesn.steps import Step
from qdesn.thresholds import Limit

_SPELL_DAYS = 10
_NOTABLE_DRYNESS = 0.05  # the chance of no flow, from which it gets a sentence
_ACRE_FOOT = 1233.48183754752  # m³
_DIAGRAMS = 3  # thresholds


def spell_steps(step: Step, leads: int) -> int:
    """The steps of the spell that sentences speak of: ten days, or all the `leads` if fewer."""
    return min(_SPELL_DAYS * step.per_day, leads)


def band_of(outlook: Outlook, lead: int, units: Units) -> str:
    """A lead's band, in the first of the `units`, which is named if there are two."""
    text = outlook.band(lead, lambda value: cell_of(value, units))
    return f"{text[:-1]} {units.first.symbol})" if text and units.rating else text


def cell_of(value: float, units: Units) -> str:
    """A value in the first of the `units`, as a table has it."""
    is_flow = units.first.name == "flow"
    return cell_text(float(units.shown(value))) if is_flow else units.number(value)


def limits_in(one: xr.Dataset) -> list[Limit]:
    """The thresholds in the results of one origin."""
    if "threshold_flow" not in one:
        return []
    columns = (
        one[name].values.tolist() for name in ("threshold", "threshold_flow", "threshold_is_low")
    )
    return [Limit(*fields) for fields in zip(*columns, strict=True)]


def spell_sentences(latest: xr.Dataset, units: Units) -> list[str]:
    """Sentences on a forecast's peak, volume and chance of no flow, over its `spell_steps`."""
    steps = spell_steps(units.step, latest["peak"].dropna("lead").sizes["lead"])
    last = steps - 1
    levels = latest["quantile"].values
    peak = Outlook(latest["peak"].values, levels, "identity")
    level = "" if peak.what == "median" else f" at the {peak.what}"
    highest = f"{cell_of(peak.middle[last], units)} {units.first.symbol}"
    if units.rating:
        highest = units.text(peak.middle[last])
    text = (
        f"The peak within {units.step.text(steps)} is {highest}{level}{band_of(peak, last, units)}"
    )
    if "volume" not in latest:
        return [f"{text}."]
    cubic_metres = latest["volume"].values
    scale, unit = (1e6, "million m³") if cubic_metres[last].max() >= 1e5 else (1, "m³")
    if Quantity("flow", "ft3/s") in units.quantities:
        scale = _ACRE_FOOT
        unit = "acre-feet"
    volume = Outlook(cubic_metres / scale, levels, "identity")
    sentences = [
        f"{text}, and the volume {cell_text(volume.middle[last])} {unit}{level}{volume.band(last)}."
    ]
    dry = latest["chance_dry"].values[last]
    if dry >= _NOTABLE_DRYNESS:
        when = f"on day {steps}" if units.step.per_day == 1 else f"after {units.step.text(steps)}"
        sentences.append(f"The chance of no flow {when} is {chance_text(dry)}.")
    return sentences


def verification(results: xr.Dataset, names: Mapping[str, str], step: Step) -> list[Block]:
    """Brier scores and reliability of the chances within ten days, if any can be checked."""
    steps = spell_steps(step, results.sizes["lead"])
    table = brier_scores(results).query("lead == @steps").sort_values("threshold", kind="stable")
    if table.empty:
        return []
    headers = {
        "n": "origins",
        "events": "passed",
        "mean_chance": "mean chance",
        "brier": "Brier score",
    }
    shown = (
        table[["threshold", "model", *headers]].replace({"model": names}).rename(columns=headers)
    )
    caption = (
        f"Chances of passing within {step.text(steps)}; a lower Brier score is better. "
        "Neighbouring origins share their floods, so there are fewer events than origins that "
        "passed."
    )
    blocks: list[Block] = [Heading(text="Chances of passing thresholds")]
    blocks.append(Table.of(shown, caption, {"mean chance": ".1%", "Brier score": ".4f"}))
    if seen := [*table.query("events > 0")["threshold"].unique()][:_DIAGRAMS]:
        figure = reliability_figure(results.sel(threshold=seen), steps, names)
        caption = "Reliability: exact chances lie on the diagonal. Larger dots hold more origins."
        blocks.append(embed(figure, caption))
    return blocks


def reliability_figure(results: xr.Dataset, steps: int, names: Mapping[str, str]) -> Canvas:
    """A panel for each threshold."""
    thresholds: pd.Index = results.indexes["threshold"]
    figure, (panels,) = canvas(
        1, len(thresholds), (min(2.2 + 2.4 * len(thresholds), 7.5), 3.5), sharey=True
    )
    passed = passed_by(results).sel(lead=steps)
    chances = results["chance_by"].sel(lead=steps).dropna("model", how="all")
    for panel, threshold in zip(panels, thresholds, strict=True):
        panel.plot([0, 1], [0, 1], color="black", linestyle="--", linewidth=0.8)
        for model in chances.indexes["model"]:
            own = chances.sel(model=model, threshold=threshold).values
            bins = reliability(own, passed.sel(threshold=threshold).values)
            name = names.get(model, model)
            style = {"color": model_colour(name), "label": plain(name)}
            (line,) = panel.plot(bins["chance"], bins["share"], linewidth=1.2, **style)
            panel.scatter(bins["chance"], bins["share"], 5 * np.sqrt(bins["n"]), line.get_color())
        panel.set(xlabel="forecast chance", title=plain(threshold))
        panel.xaxis.set_major_formatter(PercentFormatter(1))
    panels[0].set_ylabel("share that passed")
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure, panels[0])
    return figure
