# Where each input is: the user's own file, or a download under data/downloads/.
#
# What has been fetched is kept in STORE, apart from the outputs that Snakemake deletes before a
# job. A download therefore reruns cheaply, and the library's version is no param of these rules.


include: "download_params.smk"


localrules:
    download_gauge,
    download_history,
    download_forecasts,
    download_reforecasts,
    download_weather,
    download_prices,


rule download_gauge:
    output:
        table="data/downloads/rivers/{name}/gauge.csv",
    log:
        "logs/rivers/{name}/download_gauge.log",
    wildcard_constraints:
        name=downloaded_names("gauge"),
    retries: 0  # the job itself retries, for a bounded time
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        downloads=1,
        mem_mb=1000,
        runtime=1440,
    params:
        job="qdesn.sources.downloads.usgs:download_gauge",
        source=service_param("gauge"),
        store=STORE,
        digest=daily_while_open("gauge"),
    script:
        "../scripts/run_job.py"


use rule download_gauge as download_history with:
    input:
        after_map=upstream_area("history"),
    output:
        table="data/downloads/rivers/{name}/history.csv",
    log:
        "logs/rivers/{name}/download_history.log",
    wildcard_constraints:
        name=downloaded_names("history"),
    params:
        job="qdesn.sources.downloads.glofas_history:download_history",
        source=service_param("history"),
        store=STORE,
        digest=daily_while_open("history"),


use rule download_gauge as download_forecasts with:
    input:
        after_map=upstream_area("forecasts"),
    output:
        listing="data/downloads/rivers/{name}/forecasts/listing.txt",
    log:
        "logs/rivers/{name}/download_forecasts.log",
    wildcard_constraints:
        name=downloaded_names("forecasts"),
    params:
        job="qdesn.sources.downloads.glofas_ensembles:download_forecasts",
        source=service_param("forecasts"),
        store=STORE,
        origins=lambda wildcards: origins_param(SETTINGS.rivers[wildcards.name].origins),
        digest=daily_while_origins_grow,


use rule download_gauge as download_reforecasts with:
    input:
        after_map=upstream_area("reforecasts"),
    output:
        listing="data/downloads/rivers/{name}/reforecasts/listing.txt",
    log:
        "logs/rivers/{name}/download_reforecasts.log",
    wildcard_constraints:
        name=downloaded_names("reforecasts"),
    params:
        job="qdesn.sources.downloads.glofas_ensembles:download_reforecasts",
        source=service_param("reforecasts"),
        store=STORE,
        digest=None,


use rule download_gauge as download_weather with:
    output:
        table="data/downloads/rivers/{name}/weather.csv",
    log:
        "logs/rivers/{name}/download_weather.log",
    wildcard_constraints:
        name=downloaded_names("weather"),
    params:
        job="qdesn.sources.downloads.era5_land:download_weather",
        source=service_param("weather"),
        store=STORE,
        digest=daily_while_open("weather"),


use rule download_gauge as download_prices with:
    output:
        table="data/downloads/markets/{name}/prices.csv",
    log:
        "logs/markets/{name}/download_prices.log",
    wildcard_constraints:
        name=downloaded_names("prices"),
    params:
        job="qdesn.sources.downloads.pricefm:download_prices",
        source=service_param("prices"),
        store=STORE,
        digest=None,
