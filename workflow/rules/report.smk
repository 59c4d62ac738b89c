# The page that joins every case's section.


def result_files(wildcards):
    """What users read. Snakemake makes a deleted file again only if the target names it."""
    tables = ["forecasts.nc", "forecasts.csv", "scores.csv"]
    files = {"rivers": tables, "markets": tables, "studies": ["scores.csv"]}
    return [
        f"results/{kind}/{name}/{file}"
        for kind in files
        for name in getattr(SETTINGS, kind)
        for file in files[kind]
    ]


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
