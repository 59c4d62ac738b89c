# The paper's river model: a plan -> features of each origin -> a fit for each level -> forecasts.
#
# It has a plan of its own, since its data differ from the other models': no earlier ensembles,
# but perhaps a weather forecast, or the weather that followed.


include: "river_paper_params.smk"


localrules:
    plan_river_paper,
    forecast_river_paper,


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
        features=f"{PAPER}/{{origin}}/features.nc",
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
        fit=f"{PAPER}/{{origin}}/fit-{{level}}.nc",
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
