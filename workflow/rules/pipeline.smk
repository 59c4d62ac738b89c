# The plan, and the jobs that it names.
#
# The plan lists the tasks whose files are missing from results/<kind>/<name>/work/, and shares them
# out among jobs. Every model's tasks run under these rules; qdesn/pipeline has the rest.

STAGES = [
    "trace_market_curves",
    "build_market_features",
    "build_river_features",
    "build_river_paper_features",
    "fit_market",
    "fit_market_paper",
    "fit_market_paper_candidates",
    "fit_river",
    "fit_river_candidate",
    "fit_river_paper",
    "fit_series",
    "fit_study_model",
    "fit_study_replicates",
    "forecast_market",
    "forecast_river",
    "report_market",
    "report_river",
    "report_series",
    "report_study",
]


checkpoint plan:
    input:
        downloads=RUN.sources,
        examples=RUN.examples,
    output:
        plan=f"{RUN_FOLDER}/plan.json",
    log:
        "logs/{run}/plan.log",
    localrule: True
    conda:
        "../../envs/qdesn.yaml"
    threads: 64
    params:
        job="qdesn.workflow.plan_job:plan_run",
        request=RUN.request,
    script:
        "../scripts/run_job.py"


for stage in STAGES:

    rule:
        name:
            stage
        input:
            plan=f"{RUN_FOLDER}/plan.json",
            upstream=RUN.upstream(stage),
        output:
            receipt=f"{RUN_FOLDER}/{stage}/{{job}}.json",
        log:
            f"logs/{{run}}/{stage}-{{job}}.log",
        conda:
            "../../envs/qdesn.yaml"
        threads: 1
        resources:
            mem_mb=RUN.resource(stage, "mem_mb"),
            runtime=RUN.resource(stage, "runtime"),
        params:
            job="qdesn.workflow.jobs:run_tasks",
        script:
            "../scripts/run_job.py"
