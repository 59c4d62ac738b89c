"""The joint study's part of the report."""

from collections.abc import Sequence

from qdesn.report.blocks import Block, Details, Heading, Table, Text
from qdesn.report.studies.parts import NAMES, Results, case_table, interval_figure
from qdesn.studies.settings import MODELS

_MODELS = MODELS["joint"]
_COLUMNS = {model: NAMES[model] for model in _MODELS}
_ON_RESERVOIR = {f"{model}_reservoir": title for model, title in _COLUMNS.items()}


def answer(results: Results) -> list[str]:
    """How near the oracle the models come, and how often they cross."""
    chains = results.where(method="mcmc")
    best = chains.where(metric="dgp_score").ours.groupby("case")["mean"].min()
    excess = best / results.where(model="oracle").ours.set_index("case")["mean"] - 1
    joint, apart = (chains.where(model=m, metric="crossing_rate").mean for m in _MODELS[:2])
    span = " to ".join(dict.fromkeys(f"{end:.1%}" for end in (excess.min(), excess.max())))
    return [
        f"The best model of a mechanism scores {span} above the true quantiles "
        "(the paper: 1% to 2%).",
        f"Under AL, neighbouring levels cross in {joint:.2%} of joint draws and {apart:.2%} of "
        "independent ones.",
    ]


def blocks(results: Results, cases: Sequence[str]) -> list[Block]:
    """The paper's figures and tables, then the reservoir, then the replicated comparison."""
    chains = results.where(method="mcmc")
    variational = results.where(method="vb")
    with_oracle = results.where(method=("mcmc", "exact"))
    figures = {
        "dgp_score": "The score: posterior means and 95% intervals. Lower is better.",
        "fit_rmse": "RMSE of the fitted quantiles about the true ones, with 95% intervals.",
    }
    score, recovery = (
        interval_figure(
            {NAMES[case]: with_oracle.where(case=case, metric=metric) for case in cases},
            _MODELS,
            3,
            caption,
        )
        for metric, caption in figures.items()
    )
    return [
        Text(
            text="Seven levels are fitted to 500 steps, together or one by one, and forecast the "
            "next 990 one step at a time. The score, S_DGP, is the aCRPS expected under the true "
            "distribution. As in the authors' runs, the main results regress on the mechanism's "
            "true features, with no reservoir."
        ),
        score,
        _scores(results, cases),
        case_table(
            chains.where(metric="dgp_score_minus_independent"),
            cases,
            {"joint_al": "AL", "joint_exal": "exAL"},
            {"This run": lambda r: r.interval(".4f"), "Published": lambda r: r.published(".4f")},
            "Joint minus independent score, with 95% intervals. Negative favours the joint fit.",
        ),
        Heading(text="Crossings and recovery of the true quantiles"),
        _crossings(chains),
        recovery,
        Details(summary="Recovery in the forecast period", blocks=[_recovery(chains, cases)]),
        Heading(text="With a reservoir in place of the true features"),
        case_table(
            variational.where(metric="dgp_score"),
            cases,
            _ON_RESERVOIR,
            {"Reservoir": lambda r: r.interval(".4f")},
            "The score by VB with 20 units that read two lags and the 24-step cycle.",
        ),
        *_replicated(variational, cases),
        Details(summary="Diagnostics of the score's chains", blocks=[_diagnostics(chains, cases)]),
    ]


def _scores(results: Results, cases: Sequence[str]) -> Table:
    scores = results.where(metric="dgp_score")
    cells = {
        "MCMC": lambda r: r.where(method="mcmc").interval(".4f"),
        "VB": lambda r: r.where(method="vb").interval(".4f"),
        "Published": lambda r: r.published(".4f"),
    }
    columns = {"oracle": "True quantiles", **_COLUMNS}
    table = case_table(scores, cases, columns, cells, "The score, with 95% intervals.")
    for row, case in zip(table.rows[:: len(cells)], cases, strict=True):
        row[2] = scores.where(case=case, model="oracle").interval(".4f")
    return table


def _crossings(chains: Results) -> Table:
    rows = []
    for model in _MODELS:
        fit, before, after, rate = (
            chains.where(model=model, metric=metric)
            for metric in ("fit_crossings", "crossings", "crossings_rearranged", "crossing_rate")
        )
        counts = [f"{each.ours['mean'].sum():.4g}" for each in (fit, before, after)]
        published = before.published(".0f"), rate.published(".2%")
        rows.append([NAMES[model], *counts, published[0], f"{rate.mean:.2%}", published[1]])
    return Table(
        caption="Crossings of neighbouring levels in the posterior-mean quantiles, summed over "
        "the mechanisms, and the share of pairs that cross in single draws of the forecast.",
        header=[
            "Model",
            "Fit",
            "Forecast",
            "Rearranged",
            "Forecast, published",
            "Draws",
            "Published",
        ],
        rows=rows,
    )


def _recovery(chains: Results, cases: Sequence[str]) -> Table:
    def errors(results: Results) -> list[Results]:
        return [results.where(metric=f"point_forecast_{kind}") for kind in ("mae", "rmse")]

    cells = {
        "This run": lambda r: "{} ({})".format(*(e.interval(".3f") for e in errors(r))),
        "Published": lambda r: "{} ({})".format(*(e.published(".3f") for e in errors(r))),
    }
    caption = "MAE (RMSE) of the rearranged posterior-mean quantiles about the true ones."
    return case_table(chains, cases, _COLUMNS, cells, caption)


def _replicated(variational: Results, cases: Sequence[str]) -> list[Block]:
    ratios = variational.where(metric="point_score_over_oracle")
    if ratios.ours.empty:
        return []

    def ratio(case: str, model: str) -> str:
        return ratios.where(case=case, model=model).interval(".3f")

    rows = [
        [NAMES[case], design, *(ratio(case, model) for model in models)]
        for case in cases
        for design, models in (("True features", _COLUMNS), ("Reservoir", _ON_RESERVOIR))
    ]

    def paired(results: Results) -> tuple[Results, Results]:
        median = results.where(metric="median_mae_minus_exal")
        return median, results.where(metric="share_beating_exal")

    cells = {
        "This run": lambda r: f"{paired(r)[0].mean:.3f} ({paired(r)[1].mean:.0%})",
        "Published": lambda r: f"{paired(r)[0].published('.3f')} ({paired(r)[1].published('.0%')})",
    }
    return [
        Heading(text="Over fresh series and reservoirs, by VB"),
        Table(
            caption="Score of the posterior-mean quantiles over that of the true ones: the mean, "
            "and the range of the middle 95% of the series.",
            header=["Mechanism", "Design", *_COLUMNS.values()],
            rows=rows,
        ),
        case_table(
            variational,
            cases,
            {"joint_al": "Joint", "independent_al": "Independent"},
            cells,
            "Forecast MAE of AL minus that of exAL: the median, and the share of series on which "
            "AL is better.",
        ),
    ]


def _diagnostics(chains: Results, cases: Sequence[str]) -> Table:
    cells = {
        "R-hat": lambda r: f"{r.each['rhat'].max():.3f}",
        "Effective draws": lambda r: f"{r.each['ess'].min():,.0f}",
    }
    caption = "Rank-normalised R-hat and bulk effective sample size, at their worst replicate."
    return case_table(chains.where(metric="dgp_score"), cases, _COLUMNS, cells, caption)
