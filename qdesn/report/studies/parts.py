"""What both studies' sections are built from: our results and the paper's, as cells and figures."""

from collections.abc import Callable, Mapping, Sequence
from importlib.resources import files
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from qdesn.report.blocks import Figure, Table
from qdesn.report.plotting import BLUE, GREY, ORANGE, canvas, embed, legend_below
from qdesn.studies.summary import over_replicates

NAMES = {
    "gaussian": "Gaussian",
    "laplace": "Laplace",
    "gaussian_mixture": "Gaussian mixture",
    "student_t": "Student-t",
    "asymmetric_laplace": "Asymmetric Laplace",
    "persistent_heavy_tails": "Persistent heavy tails",
    "regime_shift": "Regime shift",
    "nonlinear": "Nonlinear",
    "dqlm": "DQLM",
    "exdqlm": "exDQLM",
    "qdesn_al": "Q-DESN AL",
    "qdesn_exal": "Q-DESN exAL",
    "joint_al": "Joint AL",
    "independent_al": "Independent AL",
    "joint_exal": "Joint exAL",
    "independent_exal": "Independent exAL",
}


class Results:
    """A study's rows: `each` replicate's, `ours` averaged over those, and the `paper`'s."""

    def __init__(self, each: pd.DataFrame, ours: pd.DataFrame, paper: pd.DataFrame) -> None:
        self.each = each
        self.ours = ours
        self.paper = paper

    @classmethod
    def read(cls, replicates: Path, kind: str) -> "Results":
        """From a study's replicates.csv, and the figures that the paper prints."""
        each = pd.read_csv(replicates)
        with files("qdesn.studies").joinpath("published.csv").open() as table:
            paper = pd.read_csv(table)
        return cls(each, over_replicates(each), paper[paper["study"] == kind])

    def where(self, **labels: object) -> "Results":
        """The rows with these labels; a tuple allows each label in it."""
        tables = [self.each, self.ours, self.paper]
        for column, label in labels.items():
            allowed = label if isinstance(label, tuple) else (label,)
            tables = [table[table[column].isin(allowed)] for table in tables]
        return Results(*tables)

    @property
    def mean(self) -> float:
        """Our mean of the rows."""
        return float(self.ours["mean"].mean())

    def interval(self, spec: str) -> str:
        """Our one row with its interval, and the spread of its mean if there are replicates."""
        spread = f" ± {self.each['mean'].std():{spec}}" if len(self.each) > 1 else ""
        return _interval(self.ours, spec, spread)

    def published(self, spec: str) -> str:
        """The paper's one row, with its interval if it has one."""
        return _interval(self.paper, spec)


def _interval(rows: pd.DataFrame, spec: str, spread: str = "") -> str:
    if rows.empty:
        return "–"
    mean, lower, upper = rows.iloc[0][["mean", "lower", "upper"]]
    ends = f" [{lower:{spec}}, {upper:{spec}}]" if lower < upper else ""
    return f"{mean:{spec}}{spread}{ends}"


def case_table(
    results: Results,
    cases: Sequence[str],
    models: Mapping[str, str],
    cells: Mapping[str, Callable[[Results], str]],
    caption: str,
) -> Table:
    """A row for each case and each of `cells`, and a column for each of `models` (name: title)."""
    rows = [
        [NAMES[case], label, *(cell(results.where(case=case, model=model)) for model in models)]
        for case in cases
        for label, cell in cells.items()
    ]
    return Table(caption=caption, header=["Mechanism", "", *models.values()], rows=rows)


def interval_figure(
    panels: Mapping[str, Results], models: Sequence[str], columns: int, caption: str
) -> Figure:
    """A panel for each title, with every model's interval, ours above the paper's."""
    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    figure, axes = canvas(rows, columns, size=(7.5, 0.5 + 1.55 * rows), sharey=True)
    for panel, (title, results) in zip(axes.flat, panels.items(), strict=False):
        for place, model in enumerate(models):
            _draw_model(panel, results.where(model=model), place)
        if not (oracle := results.where(model="oracle")).ours.empty:
            panel.axvline(oracle.mean, color="black", ls="--", lw=0.9, label="true quantiles")
        panel.set_title(title, fontsize=9)
        panel.set_yticks(range(len(models)), [NAMES[model] for model in models])
        panel.set_ylim(len(models) - 0.5, -0.5)
        panel.xaxis.set_major_locator(MaxNLocator(4))
        panel.tick_params(labelsize=8)
    for panel in axes.flat[len(panels) :]:
        panel.remove()
    legend_below(figure, axes[0, 0])
    return embed(figure, caption)


def _draw_model(panel: Axes, results: Results, place: int) -> None:
    hidden = "_" if place else ""  # matplotlib leaves such labels out of the legend
    sources = (("this run", results.ours, BLUE, -0.16), ("published", results.paper, GREY, 0.16))
    for label, rows, colour, offset in sources:
        if not rows.empty:
            mean, lower, upper = rows.iloc[0][["mean", "lower", "upper"]]
            ends = [lower, mean, upper]
            height = [place + offset] * 3
            panel.plot(ends, height, "x-", markevery=[1], color=colour, label=hidden + label)
    means = results.each["mean"]
    if len(means) > 1:
        height = [place - 0.16] * len(means)
        panel.plot(means, height, ".", ms=3.5, color=ORANGE, label=hidden + "each replicate")
