# What the rules of the paper's river model look up in the config and in its plan.

import json

from qdesn.inference.models.two_source.settings import TwoSourceReadout
from qdesn.rivers.paper.settings import PaperFeatures
from qdesn.sources.archive import list_ensembles

PAPER = f"{WORK}/paper"


wildcard_constraints:
    origin=r"\d{4}-\d\d-\d\d",


def paper_options(group):
    """A param: the options of `paper` that belong to the settings class `group`."""
    return river(lambda r: r.paper.model_dump(mode="json", include=set(group.model_fields)))


def paper_plan(wildcards):
    """The plan, by origin. Snakemake first brings it up to date."""
    plan = checkpoints.plan_river_paper.get(name=wildcards.name).output.plan
    return json.loads(Path(plan).read_bytes())


def paper_origin(wildcards):
    return paper_plan(wildcards)[wildcards.origin]


def weather_forecast_files(wildcards):
    weather = SETTINGS.rivers[wildcards.name].paper.future_weather
    try:
        return (
            list(list_ensembles(weather.directory).values())
            if weather.directory
            else weather.file or []
        )
    except QdesnError as error:
        sys.exit(f"Error: {error}")


def paper_memory(wildcards, attempt):
    """Copies of the design, and of its Gram matrix."""
    size = paper_origin(wildcards)
    return growing(600 + size["columns"] * (size["days"] + 3 * size["columns"]) // 30_000)(
        wildcards, attempt
    )


def paper_minutes(wildcards, attempt):
    """Generous: a Gram product for each iteration or sweep, at 10 GFLOPS."""
    size, method = paper_origin(wildcards), SETTINGS.rivers[wildcards.name].paper.method
    if method.kind == "vb":
        sweeps = 100 if method.scheme == "gaussian" else 100 + method.max_iterations
    else:
        sweeps = 100 + method.chains * (method.warmup + method.draws * method.thin)
    return attempt * (10 + int(sweeps * (size["days"] * size["columns"] ** 2 + 5e8) / 6e11))


def paper_details(wildcards):
    """Every fit: all that the report and the forecasts read."""
    settings = SETTINGS.rivers[wildcards.name]
    if "paper" not in settings.models:
        return []
    origins, fit = list(paper_plan(wildcards)), rules.fit_river_paper.output.fit
    return expand(fit, name=wildcards.name, origin=origins, level=settings.quantiles)


def paper_forecasts(wildcards):
    return [rules.forecast_river_paper.output.forecasts.format(name=wildcards.name)]
