# The plan, and the jobs that it names.
#
# The plan lists the tasks whose files are missing from results/<kind>/<name>/work/, and shares them
# out among jobs. Every model's tasks run under these rules; qdesn/pipeline has the rest.
# The wildcard `job` names the cases, models, regions, cutoffs and levels of a job's tasks.

from qdesn.workflow.kills import RETRIES
from qdesn.workflow.kinds import STAGES


checkpoint plan:
    input:
        downloads=RUN.download_receipts,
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
        retries: RETRIES  # after the system has killed it; any other failure is in its receipt
        conda:
            "../../envs/qdesn.yaml"
        threads: 1
        resources:
            attempt_number=RUN.attempt,
            mem_mb=RUN.resource(stage, "mem_mb"),
            runtime=RUN.resource(stage, "runtime"),
        params:
            job="qdesn.workflow.jobs:run_tasks",
        script:
            "../scripts/run_job.py"
