# What users read: the page, each case's files, and the exit status.

from qdesn.workflow.kinds import KINDS, SECTION


checkpoint join_report:
    input:
        plan=f"{RUN.folder}/plan.json",
        planning=f"{RUN.folder}/planning.json",
        receipts=RUN.receipts,
    output:
        page=report("results/report.html", caption="../report/page.rst", category="Report"),
        receipt=f"{RUN.folder}/report.json",
    log:
        "logs/report.log",
    localrule: True
    conda:
        "../../envs/qdesn.yaml"
    params:
        job="qdesn.workflow.jobs:join_report",
    script:
        "../scripts/run_job.py"


# publish_rivers, publish_markets and publish_studies copy a case's files out of its work folder.
for kind, application in KINDS.items():

    rule:
        name:
            f"publish_{kind}"
        input:
            plan=f"{RUN.folder}/plan.json",
            written=RUN.written(kind),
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
            source=RUN.results(kind),
        shell:
            """
            for file in {output:q}; do
                cp {params.source:q}/"${{file##*/}}" "$file.partial"
                mv "$file.partial" "$file"
            done 2>{log:q}
            """


rule check_cases:
    input:
        receipt=f"{RUN.folder}/report.json",
        published=RUN.published,
    output:
        checked=f"{RUN.folder}/checked",
    log:
        "logs/check_cases.log",
    retries: 0
    localrule: True
    conda:
        "../../envs/qdesn.yaml"
    params:
        job="qdesn.workflow.jobs:check_cases",
    script:
        "../scripts/run_job.py"
