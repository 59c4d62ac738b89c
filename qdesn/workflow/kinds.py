"""The kinds of case, and where a run keeps things."""

from pathlib import Path
from typing import NamedTuple

from qdesn.project import project_path

# A folder for the latest run's plan and receipts. Without it, a run merely plans again.
RUNS = Path(".snakemake", "qdesn")
RUN_FOLDER = f"{RUNS}/{{run}}"
RUN_NAME = r"\d{4}-\d\d-\d\dT\d{6}-[0-9a-f]{4}"
SECTION = "section.json"
SUMMARY = "summary.json"  # in the run's folder: the closing lines of `qdesn run`
NEWS = ": download: "  # marks the lines of a job that `qdesn run` shows at once
LAYOUTS = "layouts.json"  # in the run's folder: the files that each case needs
JOB_NAME = r"[\w.-]+"
# The rules under which tasks run, upstream first.
STAGES = (
    "trace_market_curves",
    "fit_market_paper_candidates",
    "fit_river_candidate",
    "build_market_features",
    "build_river_features",
    "build_river_paper_features",
    "fit_market",
    "fit_market_paper",
    "fit_river",
    "fit_river_paper",
    "fit_series",
    "fit_study_model",
    "fit_study_replicates",
    "forecast_market",
    "forecast_river",
    "forecast_series",
    "report_market",
    "report_river",
    "report_series",
    "report_study",
)


class Kind(NamedTuple):
    """An application. Its code is named, not imported, since the Snakefile reads this."""

    noun: str
    case: str  # its `Case`
    writer: str  # the function that writes `files` and its section
    files: tuple[str, ...]


_FORECASTS_AND_SCORES = ("forecasts.nc", "forecasts.csv", "scores.csv")
_TABLES = (*_FORECASTS_AND_SCORES, "comparisons.csv")
KINDS = {
    "rivers": Kind(
        "river",
        "qdesn.rivers.case:RiverCase",
        "qdesn.report.rivers.section:write",
        (*_TABLES, "chance_scores.csv", "issued_scores.csv", "ensemble.nc", "ensemble.xml"),
    ),
    "markets": Kind(
        "market",
        "qdesn.markets.case:MarketCase",
        "qdesn.report.markets.section:write",
        (*_TABLES, "forecasts.parquet", "days.csv", "issued_scores.csv"),
    ),
    "series": Kind(
        "series",
        "qdesn.series.case:SeriesCase",
        "qdesn.report.own_series.section:write",
        _FORECASTS_AND_SCORES,
    ),
    "studies": Kind(
        "study",
        "qdesn.studies.case:StudyCase",
        "qdesn.report.studies.section:write",
        ("scores.csv", "replicates.csv"),
    ),
}


def kind_of(case: str) -> Kind:
    """The kind of a case such as "rivers/fulda", which is also its folder under results/."""
    return KINDS[case.partition("/")[0]]


def work_folder(case: str) -> Path:
    """The folder in which a case's tasks keep their files."""
    return project_path("results", case, "work")


def title(case: str) -> str:
    """A case's name in messages and on the page, as in "River fulda"."""
    return f"{kind_of(case).noun.capitalize()} {case.partition('/')[2]}"
