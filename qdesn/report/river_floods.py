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
from qdesn.rivers.units import STEP_NAME, UNIT, steps_text
from qdesn.scoring.chances import brier_scores, passed_by, reliability
from qdesn.thresholds import Limit

SPELL_STEPS = 10
_DIAGRAMS = 3  # thresholds


def limits_in(one: xr.Dataset) -> list[Limit]:
    """The thresholds in the results of one origin."""
    if "threshold_flow" not in one:
        return []
    columns = (
        one[name].values.tolist() for name in ("threshold", "threshold_flow", "threshold_is_low")
    )
    return [Limit(*fields) for fields in zip(*columns, strict=True)]


def spell_sentences(latest: xr.Dataset) -> list[str]:
    """On one forecast's peak, volume and chance of no flow, over its first `SPELL_STEPS`."""
    steps = min(SPELL_STEPS, latest["peak"].dropna("lead").sizes["lead"])

    def described(values: np.ndarray, unit: str) -> str:
        outlook = Outlook(values, latest["quantile"].values, "identity")
        level = "" if outlook.what == "median" else f" at the {outlook.what}"
        return f"{cell_text(outlook.middle[steps - 1])} {unit}{level}{outlook.band(steps - 1)}"

    volume = latest["volume"].values
    scale, unit = (1e6, "million m³") if volume[steps - 1].max() >= 1e5 else (1, "m³")
    sentences = [
        f"The peak within {steps_text(steps)} is {described(latest['peak'].values, UNIT)}, and the "
        f"volume {described(volume / scale, unit)}."
    ]
    if (dry := latest["chance_dry"].values[steps - 1]) >= 0.05:
        sentences.append(f"The chance of no flow on {STEP_NAME} {steps} is {chance_text(dry)}.")
    return sentences


def verification(results: xr.Dataset, names: Mapping[str, str]) -> list[Block]:
    """Brier scores and reliability of the chances within ten days, if any can be checked."""
    days = min(SPELL_STEPS, results.sizes["lead"])
    table = brier_scores(results).query("lead == @days").sort_values("threshold", kind="stable")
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
        f"Chances of passing within {steps_text(days)}; a lower Brier score is better. "
        "Neighbouring origins share their floods, so there are fewer events than origins that "
        "passed."
    )
    blocks: list[Block] = [Heading(text="Chances of passing thresholds")]
    blocks.append(Table.of(shown, caption, {"mean chance": ".1%", "Brier score": ".4f"}))
    if seen := [*table.query("events > 0")["threshold"].unique()][:_DIAGRAMS]:
        figure = reliability_figure(results.sel(threshold=seen), days, names)
        caption = "Reliability: exact chances lie on the diagonal. Larger dots hold more origins."
        blocks.append(embed(figure, caption))
    return blocks


def reliability_figure(results: xr.Dataset, days: int, names: Mapping[str, str]) -> Canvas:
    """A panel for each threshold."""
    thresholds: pd.Index = results.indexes["threshold"]
    figure, (panels,) = canvas(
        1, len(thresholds), (min(2.2 + 2.4 * len(thresholds), 7.5), 3.5), sharey=True
    )
    passed = passed_by(results).sel(lead=days)
    chances = results["chance_by"].sel(lead=days).dropna("model", how="all")
    for panel, threshold in zip(panels, thresholds, strict=True):
        panel.plot([0, 1], [0, 1], color="black", linestyle="--", linewidth=0.8)
        for model in chances.indexes["model"]:
            own = chances.sel(model=model, threshold=threshold).values
            bins = reliability(own, passed.sel(threshold=threshold).values)
            style = {"color": model_colour(name := names.get(model, model)), "label": plain(name)}
            (line,) = panel.plot(bins["chance"], bins["share"], linewidth=1.2, **style)
            panel.scatter(bins["chance"], bins["share"], 5 * np.sqrt(bins["n"]), line.get_color())
        panel.set(xlabel="forecast chance", title=plain(threshold))
        panel.xaxis.set_major_formatter(PercentFormatter(1))
    panels[0].set_ylabel("share that passed")
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure, panels[0])
    return figure
