# Downloads, to data/downloads/. They stay on the submitting host.
#
# A job fetches one kind of input for many cases. Its output is a receipt, not the tables, so that
# a gauge whose service fails holds up no other.

from qdesn.workflow.downloads import RULES as DOWNLOADS

# download_gauge, _history, _forecasts, _reforecasts, _weather, _weather_forecasts and _prices
for download in DOWNLOADS:

    rule:
        name:
            download
        output:
            receipt=f"{RUN_FOLDER}/{download}/{{job}}.json",
        log:
            f"logs/{{run}}/{download}-{{job}}.log",
        priority: int(download != "download_reforecasts")
        localrule: True
        conda:
            "../../envs/qdesn.yaml"
        resources:
            downloads=1,
        params:
            job="qdesn.workflow.jobs:download",
            downloads=RUN.downloads(download),
        script:
            "../scripts/run_job.py"


# Reforecasts take weeks to arrive, so most of a run's time for them comes after its report.
rule fill_archives:
    input:
        page="results/report.html",
        published=RUN.published,
    output:
        receipt=f"{RUN_FOLDER}/fill_archives.json",
    log:
        "logs/{run}/fill_archives.log",
    localrule: True
    conda:
        "../../envs/qdesn.yaml"
    params:
        job="qdesn.workflow.jobs:fill_archives",
        downloads=RUN.archives,
    script:
        "../scripts/run_job.py"


# One table alone, when it is named as a target.
rule download_file:
    output:
        "data/downloads/{file}",
    log:
        "logs/download_file/{file}.log",
    wildcard_constraints:
        file=RUN.downloaded_files(),
    retries: 0  # the job itself retries, for a bounded time
    localrule: True
    conda:
        "../../envs/qdesn.yaml"
    resources:
        downloads=1,
    params:
        job="qdesn.workflow.jobs:download",
        downloads=RUN.download_of,
    script:
        "../scripts/run_job.py"
