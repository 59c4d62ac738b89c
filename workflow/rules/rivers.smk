# Rivers: observations -> plan -> features -> a fit for each level -> forecasts -> scores.
#
# The observations change every day, but a fit depends only on those up to its cutoff. So the
# rules after the plan take the shared files as ancient(), and rerun on a `digest` param: a
# fingerprint, from the plan, of just the data that they may use. (ancient() gets a plain
# path: given rules.X.output, it would mark that file for every other rule too.)


include: "river_params.smk"


localrules:
    prepare_river,
    plan_river,
    await_river_plans,


rule prepare_river:
    input:
        gauge=lambda wildcards: gauge_path(wildcards.name),
        history=lambda wildcards: history_path(wildcards.name),
        weather=lambda wildcards: weather_path(wildcards.name),
    output:
        observations=f"{WORK}/observations.nc",
    log:
        "logs/rivers/{name}/prepare.log",
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        job="qdesn.rivers.input_jobs:prepare",
        sources=river(reading_options),
        digest=river(lambda r: content_stamp(r.gauge, r.history, r.weather)),
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule plan_river:
    input:
        observations=rules.prepare_river.output.observations,
        after_ensembles=ensemble_inputs,
    output:
        ensembles=update(f"{WORK}/ensembles.nc"),
        plan=f"{WORK}/plan.json",
    log:
        "logs/rivers/{name}/plan.log",
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=1000,
        runtime=30,
    params:
        job="qdesn.rivers.input_jobs:plan",
        source=river(lambda r: as_param(r.forecasts)),
        directories=ensemble_directories,
        origins=river(lambda r: r.model_dump(mode="json", include={"origins"})["origins"]),
        refit=river(lambda r: r.refit),
        horizon=river(lambda r: r.horizon),
        digest=ensembles_stamp,
        delays=river(lambda r: r.input_delays()),
        version=VERSION,
    script:
        "../scripts/run_job.py"


checkpoint await_river_plans:
    input:
        plans=plans_in_batch,
    output:
        planned=touch(PLANNED),
    log:
        "logs/rivers/.planned-{batch}.log",
    threads: 1
    resources:
        mem_mb=10,
        runtime=1,


rule fit_river_candidate:
    input:
        observations=ancient(f"{WORK}/observations.nc"),
    output:
        validation=f"{PERIOD}/candidate-{{candidate}}.nc",
    log:
        "logs/rivers/{name}/{cutoff}/candidate-{candidate}.log",
    cache: True
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=fit_minutes,
    params:
        job="qdesn.rivers.fit_jobs:fit_candidate",
        cutoff=lambda wildcards: wildcards.cutoff,
        delays=river(lambda r: r.input_delays()),
        horizon=planned(lambda plan, _: plan.horizon),
        with_ensemble=river(lambda r: r.forecasts is not None),
        settings=candidate_settings,
        readout=river(lambda r: as_param(r.qdesn.readout())),
        levels=river(lambda r: list(r.quantiles)),
        validation_days=river(lambda r: r.qdesn.selection.validation_days),
        digest=planned(lambda plan, wildcards: plan.periods[wildcards.cutoff].digest),
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule build_river_features:
    input:
        observations=ancient(f"{WORK}/observations.nc"),
        validations=validation_files,
    output:
        features=f"{PERIOD}/features.nc",
    log:
        "logs/rivers/{name}/{cutoff}/features.log",
    cache: True
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=10,
    params:
        job="qdesn.rivers.fit_jobs:build_features",
        cutoff=lambda wildcards: wildcards.cutoff,
        delays=river(lambda r: r.input_delays()),
        horizon=planned(lambda plan, _: plan.horizon),
        with_ensemble=river(lambda r: r.forecasts is not None),
        settings=river(lambda r: as_param(r.qdesn.features())),
        digest=planned(lambda plan, wildcards: plan.periods[wildcards.cutoff].digest),
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule fit_river:
    input:
        features=rules.build_river_features.output.features,
    output:
        fit=f"{PERIOD}/fit-{{level}}.nc",
    log:
        "logs/rivers/{name}/{cutoff}/fit-{level}.log",
    cache: True
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=fit_minutes,
    params:
        job="qdesn.rivers.fit_jobs:fit_levels",
        levels=job_levels,
        readout=river(lambda r: as_param(r.qdesn.readout())),
        measure_optimism=measures_optimism,
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule forecast_river:
    input:
        observations=ancient(f"{WORK}/observations.nc"),
        ensembles=ancient(f"{WORK}/ensembles.nc"),
        features=rules.build_river_features.output.features,
        fits=lambda wildcards: fit_files(wildcards.name, wildcards.cutoff),
    output:
        forecasts=update(f"{PERIOD}/forecasts.nc"),
    log:
        "logs/rivers/{name}/{cutoff}/forecast.log",
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=15,
    params:
        job="qdesn.rivers.forecast_jobs:forecast",
        plan=f"{WORK}/plan.json",
        cutoff=lambda wildcards: wildcards.cutoff,
        delays=river(lambda r: r.input_delays()),
        levels=river(lambda r: list(r.quantiles)),
        calibrate=river(lambda r: r.qdesn.calibrate),
        digest=planned(lambda plan, wildcards: plan.digest(wildcards.cutoff)),
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule forecast_river_baselines:
    input:
        observations=ancient(f"{WORK}/observations.nc"),
        ensembles=ancient(f"{WORK}/ensembles.nc"),
    output:
        forecasts=update(f"{WORK}/baselines.nc"),
    log:
        "logs/rivers/{name}/baselines.log",
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=15,
    params:
        job="qdesn.rivers.forecast_jobs:baselines",
        plan=f"{WORK}/plan.json",
        delays=river(lambda r: r.input_delays()),
        levels=river(lambda r: list(r.quantiles)),
        refit=river(lambda r: r.refit),
        digest=planned(lambda plan, _: plan.digest()),
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule score_river:
    input:
        observations=rules.prepare_river.output.observations,
        ensembles=f"{WORK}/ensembles.nc",
        plan=f"{WORK}/plan.json",
        parts=forecast_parts,
    output:
        forecasts=f"{RIVER}/forecasts.nc",
        table=f"{RIVER}/forecasts.csv",
        scores=report(
            f"{RIVER}/scores.csv", caption="../report/river_scores.rst", category="Rivers"
        ),
    log:
        "logs/rivers/{name}/score.log",
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=10,
    params:
        job="qdesn.rivers.score_jobs:score_river",
        name=lambda wildcards: wildcards.name,
        delays=river(lambda r: r.input_delays()),
        simulated=river(lambda r: r.simulated),
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule report_river:
    input:
        forecasts=rules.score_river.output.forecasts,
        observations=rules.prepare_river.output.observations,
        ensembles=f"{WORK}/ensembles.nc",
        fit=latest_fit,
        paper=lambda wildcards: paper_details(wildcards),
    output:
        section=f"{RIVER}/section.json",
    log:
        "logs/rivers/{name}/report.log",
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=10,
    params:
        job="qdesn.report.river:write_section",
        thresholds=river(lambda r: r.thresholds),
        version=VERSION,
    script:
        "../scripts/run_job.py"
