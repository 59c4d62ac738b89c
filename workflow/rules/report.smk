# The page that joins every case's section.


localrules:
    join_report,


rule join_report:
    input:
        sections=[
            f"results/{kind}/{name}/section.json"
            for kind in ("rivers", "markets", "studies")
            for name in getattr(SETTINGS, kind)
        ],
    output:
        page=report("results/report.html", caption="../report/page.rst", category="Report"),
    log:
        "logs/report.log",
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        job="qdesn.report.page:write_page",
        version=VERSION,
    script:
        "../scripts/run_job.py"
