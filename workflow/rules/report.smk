# What users read: the page, each case's files, and the exit status.

from qdesn.workflow.kinds import KINDS, SECTION


# Which cases have failed, and so are not published, is known only after the last job.
checkpoint gather_receipts:
    input:
        plan=rules.plan.output.plan,
        receipts=RUN.receipts,
    output:
        receipt=f"{RUN_FOLDER}/outcome.json",
    log:
        "logs/{run}/gather_receipts.log",
    localrule: True
    conda:
        "../../envs/qdesn.yaml"
    params:
        job="qdesn.workflow.jobs:gather_receipts",
    script:
        "../scripts/run_job.py"


rule join_report:
    input:
        receipt=RUN.file("outcome.json"),
    output:
        page=report("results/report.html", caption="../report/page.rst", category="Report"),
        warnings="results/warnings.csv",
        alerts="results/alerts.csv",
    log:
        "logs/report.log",
    localrule: True
    conda:
        "../../envs/qdesn.yaml"
    params:
        job="qdesn.workflow.jobs:join_report",
    script:
        "../scripts/run_job.py"


# publish_rivers, _markets, _series and _studies copy a case's files out of its work folder.
for kind, application in KINDS.items():

    rule:
        name:
            f"publish_{kind}"
        input:
            plan=RUN.file("plan.json"),
            written=RUN.results(kind, "after"),
        output:
            [
                f"results/{kind}/{{name}}/{file}"
                for file in application.files
                if file != "scores.csv"
            ],
            section=f"results/{kind}/{{name}}/{SECTION}",
            scores=report(
                f"results/{kind}/{{name}}/scores.csv",
                caption="../report/scores.rst",
                category=kind,
            ),
        log:
            f"logs/publish_{kind}/{{name}}.log",
        wildcard_constraints:
            name=RUN.names(kind),
        localrule: True
        conda:
            "../../envs/qdesn.yaml"
        params:
            source=RUN.results(kind, "folder"),
        shell:
            """
            exec 2>{log:q}
            outputs=({output:q})
            names=("${{outputs[@]##*/}}")
            folder=$PWD/${{outputs[0]%/*}}
            mkdir -p "$folder/.partial"
            cd {params.source:q}
            cp "${{names[@]}}" "$folder/.partial"
            cd "$folder/.partial"
            mv "${{names[@]}}" ..
            rmdir "$folder/.partial"
            """


# publish_features and publish_fits give a task's NetCDF file its place, without a second copy.
for folder in ("features", "fits"):

    rule:
        name:
            f"publish_{folder}"
        input:
            plan=RUN.file("plan.json"),
            written=RUN.public(folder, "after"),
        output:
            f"results/{{kind}}/{{name}}/{folder}/{{file}}.nc",
        log:
            f"logs/publish_{folder}/{{kind}}/{{name}}/{{file}}.log",
        wildcard_constraints:
            kind="|".join(KINDS),
            name="[^/]+",
        localrule: True
        conda:
            "../../envs/qdesn.yaml"
        params:
            source=RUN.public(folder, "source"),
        shell:
            """
            exec 2>{log:q}
            if ! ln {params.source:q} {output:q}; then
                cp {params.source:q} {output:q}.partial
                mv {output:q}.partial {output:q}
            fi
            touch {output:q}
            """


rule check_cases:
    input:
        receipt=rules.gather_receipts.output.receipt,
        page=rules.join_report.output.page,
        published=RUN.published,
        archives=RUN.archives_filled,
    output:
        checked=f"{RUN_FOLDER}/checked",
    log:
        "logs/{run}/check_cases.log",
    retries: 0
    localrule: True
    conda:
        "../../envs/qdesn.yaml"
    params:
        job="qdesn.workflow.jobs:check_cases",
    script:
        "../scripts/run_job.py"
