# The paper's river model: a plan -> features of each origin -> a fit for each level -> forecasts.
#
# It has a plan of its own, since its data differ from the other models': no earlier ensembles,
# but perhaps a weather forecast, or the weather that followed.

import json

from qdesn.inference.two_source_settings import TwoSourceReadout
from qdesn.rivers.paper.settings import PaperFeatures
from qdesn.sources.archive import list_ensembles

PAPER = WORK + "/paper"


wildcard_constraints:
    origin=r"\d{4}-\d\d-\d\d",


localrules:
    plan_river_paper,
    forecast_river_paper,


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


checkpoint plan_river_paper:
    input:
        observations=f"{WORK}/observations.nc",
        ensembles=f"{WORK}/ensembles.nc",
        river_plan=f"{WORK}/plan.json",
        after_weather_forecasts=weather_forecast_files,
    output:
        plan=f"{PAPER}/plan.json",
    log:
        "logs/rivers/{name}/paper/plan.log",
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=1000,
        runtime=30,
    params:
        job="qdesn.rivers.paper.jobs:plan_origins",
        delays=river(lambda r: r.input_delays()),
        settings=paper_options(PaperFeatures),
        future_weather=river(lambda r: as_param(r.paper.future_weather)),
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule build_river_paper_features:
    input:
        observations=ancient(f"{WORK}/observations.nc"),
        ensembles=ancient(f"{WORK}/ensembles.nc"),
        weather_forecast=ancient(lambda wildcards: paper_origin(wildcards)["weather_forecasts"]),
    output:
        features=PAPER + "/{origin}/features.nc",
    log:
        "logs/rivers/{name}/paper/{origin}/features.log",
    cache: True
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=paper_memory,
        runtime=10,
    params:
        job="qdesn.rivers.paper.jobs:build_features",
        origin=lambda wildcards: wildcards.origin,
        delays=river(lambda r: r.input_delays()),
        horizon=planned(lambda plan, _: plan.horizon),
        settings=paper_options(PaperFeatures),
        future_weather=river(
            lambda r: r.paper.future_weather.model_dump(mode="json", exclude={"file", "directory"})
        ),
        digest=lambda wildcards: paper_origin(wildcards)["digest"],
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule fit_river_paper:
    input:
        features=rules.build_river_paper_features.output.features,
    output:
        fit=PAPER + "/{origin}/fit-{level}.nc",
    log:
        "logs/rivers/{name}/paper/{origin}/fit-{level}.log",
    cache: True
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=paper_memory,
        runtime=paper_minutes,
    params:
        job="qdesn.rivers.paper.jobs:fit_level",
        level=lambda wildcards: float(wildcards.level),
        readout=paper_options(TwoSourceReadout),
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule forecast_river_paper:
    input:
        fits=paper_details,
        river_plan=f"{WORK}/plan.json",
    output:
        forecasts=f"{PAPER}/forecasts.nc",
    log:
        "logs/rivers/{name}/paper/forecast.log",
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=15,
    params:
        job="qdesn.rivers.paper.jobs:forecast",
        levels=river(lambda r: list(r.quantiles)),
        version=VERSION,
    script:
        "../scripts/run_job.py"
