"""What a river's section says of whole spells: the chance of a flood, the peak and the volume."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import PercentFormatter

from qdesn.report.blocks import Block, Heading, Overview, Table, cell_text, chance_text
from qdesn.report.plotting import canvas, embed, legend_below, model_colour, plain
from qdesn.scoring.chances import brier_scores, passed_by, reliability

_SPELL_DAYS = 10
_DIAGRAMS = 3  # thresholds


def spell_outlook(latest: xr.Dataset, overview: Overview) -> list[str]:
    """Sentences on one forecast's next ten days. The highest chance is entered in `overview`."""
    last = int(latest["peak"].dropna("lead").sizes["lead"])
    days, sentences = min(_SPELL_DAYS, last), []
    within = f"within {days} day{'s' * (days > 1)}"
    for name in latest.indexes.get("threshold", ()):
        chances = latest["chance_by"].sel(threshold=name).values
        flow = cell_text(latest["threshold_flow"].sel(threshold=name).item(), ",.4g")
        later = f", and {chance_text(chances[last - 1])} within {last}" * (last > days)
        sentences.append(
            f"The chance of passing {name} ({flow} m³/s) is {chance_text(chances[days - 1])} "
            f"{within}{later}."
        )
        if overview.chance is None or chances[days - 1] > overview.chance:
            overview.chance = chances[days - 1]
            overview.chance_text = f"{chance_text(chances[days - 1])} {within} ({name})"
    levels = latest["quantile"].values
    middle = int(np.abs(levels - 0.5).argmin())

    def amount(values: np.ndarray, unit: str) -> str:
        low, centre, high = map(cell_text, values[days - 1, [0, middle, -1]])
        band = f"{levels[-1] - levels[0]:.0%} band {low} to {high}" if len(levels) > 1 else ""
        level = f"{levels[middle]:.0%} quantile" * bool(levels[middle] != 0.5)
        return f"{centre} {unit} ({', '.join(filter(None, [level, band])) or 'median'})"

    volume = latest["volume"].values
    scale, unit = (1e6, "million m³") if volume[days - 1].max() >= 1e5 else (1, "m³")
    peak = amount(latest["peak"].values, "m³/s")
    sentences.append(f"The peak {within} is {peak}, and the volume {amount(volume / scale, unit)}.")
    if (dry := latest["chance_dry"].values[days - 1]) >= 0.05:
        sentences.append(f"The chance of no flow on day {days} is {chance_text(dry)}.")
    return sentences


def verification(results: xr.Dataset, names: Mapping[str, str]) -> list[Block]:
    """Brier scores and reliability of the chances within ten days, if any can be checked."""
    days = min(_SPELL_DAYS, results.sizes["lead"])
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
        f"Chances of passing within {days} days; a lower Brier score is better. Neighbouring "
        "origins share their floods, so there are fewer events than origins that passed."
    )
    blocks: list[Block] = [Heading(text="Flood chances")]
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
