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
        # Not read here: listed so that one that was deleted is made again.
        after_results=[
            f"results/{kind}/{name}/{file}"
            for kind in ("rivers", "markets")
            for name in getattr(SETTINGS, kind)
            for file in ("forecasts.nc", "forecasts.csv", "scores.csv")
        ],
        after_studies=expand("results/studies/{name}/scores.csv", name=list(SETTINGS.studies)),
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
