"""The single-quantile study's part of the report."""

from collections.abc import Sequence
from itertools import product

import pandas as pd

from qdesn.report.blocks import Block, Details, Heading, Table, Text
from qdesn.report.studies.parts import NAMES, Results, interval_figure
from qdesn.studies.settings import MODELS

_MODELS = MODELS["single"]
_CRITERIA = {
    "fit_rmse": "Fit RMSE",
    "forecast_mae": "Forecast MAE",
    "forecast_check_loss": "Forecast check loss",
}


def answer(results: Results) -> list[str]:
    """Which models lead, here and in the paper."""
    wins = _wins(results)
    reservoir = wins.loc[["qdesn_al", "qdesn_exal"]].sum()
    return [
        f"A Q-DESN has the lowest posterior mean in {reservoir['This run']} of "
        f"{wins['This run'].sum()} comparisons with DQLM and exDQLM; in the paper, on other "
        f"series, the count is {reservoir['Published']}."
    ]


def blocks(results: Results, cases: Sequence[str]) -> list[Block]:
    """The paper's figures and tables by MCMC, then by VB, then what was chosen."""
    wins = _wins(results).rename(index=NAMES).reset_index(names="Model")
    return [
        Text(
            text="Each model is fitted to 500 steps and forecasts the next 1,000, from origins 30 "
            "steps apart. Fit RMSE and forecast MAE are distances from the true quantile; the "
            "check loss is against the outcomes, so it moves with the series and cannot be "
            "compared closely with the paper's. Each model has one specification at each level, "
            "chosen on earlier data, where the paper has one for each criterion."
        ),
        Table.of(wins, "Comparisons in which each model has the lowest posterior mean, by MCMC."),
        Heading(text="By MCMC"),
        *_figures(results, cases, "mcmc"),
        *_tables(results.where(method="mcmc"), cases, ""),
        *_five_chains(results.where(method="mcmc_five_chains"), results.where(method="mcmc")),
        Details(
            summary="By variational Bayes",
            blocks=[
                *_figures(results, cases, "vb"),
                *_tables(results.where(method="vb"), cases, ""),
            ],
        ),
        Details(
            summary="The authors' usual specifications, without selection, by variational Bayes",
            blocks=_tables(results.where(method="vb"), cases, "_authors"),
        ),
        Details(summary="The specifications chosen", blocks=[_choices(results)]),
    ]


def _wins(results: Results) -> pd.DataFrame:
    chains = results.where(method="mcmc")
    counts = {}
    for source, table in (("This run", chains.ours), ("Published", chains.paper)):
        rows = table[table["metric"].isin(_CRITERIA) & table["case"].isin(chains.ours["case"])]
        lowest = rows.groupby(["case", "level", "metric"])["mean"].idxmin()
        counts[source] = rows.loc[lowest, "model"].value_counts().reindex(_MODELS, fill_value=0)
    return pd.DataFrame(counts)


def _levels(results: Results) -> list[float]:
    return sorted(results.ours["level"].unique())


def _figures(results: Results, cases: Sequence[str], method: str) -> list[Block]:
    levels = _levels(results)
    scored = results.where(method=(method, "exact"))
    return [
        interval_figure(
            {
                f"{NAMES[case]}, p = {level:g}": scored.where(case=case, level=level, metric=metric)
                for case, level in product(cases, levels)
            },
            _MODELS,
            len(levels),
            f"{title}: posterior means and 95% intervals. Lower is better.",
        )
        for metric, title in _CRITERIA.items()
    ]


def _tables(results: Results, cases: Sequence[str], suffix: str) -> list[Block]:
    header = ["Level", "Model", "", *_CRITERIA.values()]
    tables: list[Block] = []
    for case in cases:
        rows = []
        for level, model in product(_levels(results), _MODELS):
            cells = [results.where(case=case, level=level, metric=metric) for metric in _CRITERIA]
            ours = [cell.where(model=model + suffix).interval(".2f") for cell in cells]
            published = [cell.where(model=model).published(".2f") for cell in cells]
            rows.append([f"{level:g}", NAMES[model], "This run", *ours])
            rows.append(["", "", "Published", *published])
        caption = f"{NAMES[case]} errors: posterior means and 95% intervals."
        tables.append(Table(caption=caption, header=header, rows=rows))
    return tables


def _five_chains(five: Results, main: Results) -> list[Block]:
    rows = []
    for case, level, model in five.ours[["case", "level", "model"]].drop_duplicates().values:
        cells = [{"model": model, "metric": f"point_{metric}"} for metric in _CRITERIA]
        first = main.where(case=case, level=level).each.query("replicate == 0")
        usual = first.set_index(["model", "metric"])["mean"]
        rows += [
            [NAMES[model], "Main run", *(f"{usual[model, c['metric']]:.3f}" for c in cells)],
            [NAMES[model], "Five chains", *(five.where(**c).interval(".3f") for c in cells)],
            [
                NAMES[model],
                "Five chains, published",
                *(five.where(**c).published(".3f") for c in cells),
            ],
        ]
    caption = (
        "Sensitivity to the chains, for Gaussian errors at p = 0.25 on the first series: criteria "
        "of the median of the chains' point paths."
    )
    header = ["Model", "Path", *_CRITERIA.values()]
    return [Table(caption=caption, header=header, rows=rows)] if rows else []


def _choices(results: Results) -> Table:
    fits = results.where(method="mcmc", metric="fit_rmse").each
    counts = fits.groupby(["model", "specification"]).size().reset_index(name="Times")
    counts["model"] = counts["model"].map(NAMES)
    return Table.of(
        counts.rename(columns=str.capitalize),
        "Choices over all families, levels and replicates, by check loss on three earlier windows.",
    )
