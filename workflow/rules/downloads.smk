# Where each input is: the user's own file, or a download under data/downloads/.
#
# What has been fetched is kept in STORE, apart from the outputs that Snakemake deletes before a
# job. A download therefore reruns cheaply, and the library's version is no param of these rules.

import re

from qdesn.sources.downloads.schedule import last_origin, origins_param, refresh_day

STORE = "data/downloads/fetched"

# Queues at the services penalise bursts. `--resources downloads=N` overrides this.
if "downloads" not in workflow.global_resources.keys():
    workflow.register_resource("downloads", 2)


def file_or_download(source, download, name):
    if source is None:
        return []
    return [str(source.file) if source.file else download.output.table.format(name=name)]


def gauge_path(name):
    return file_or_download(SETTINGS.rivers[name].gauge, rules.download_gauge, name)


def history_path(name):
    return file_or_download(SETTINGS.rivers[name].history, rules.download_history, name)


def weather_path(name):
    return file_or_download(SETTINGS.rivers[name].weather, rules.download_weather, name)


def prices_path(name):
    source = SETTINGS.markets[name].prices
    if source.file:
        return str(source.file)
    return rules.download_prices.output.table.format(name=name)


def ensemble_source(name, kind):
    forecasts = SETTINGS.rivers[name].forecasts
    return forecasts if kind == "forecasts" else forecasts and forecasts.reforecasts


def ensembles_directory(name, kind="forecasts"):
    """The folder with a file for each origin of the "forecasts" or "reforecasts", or None."""
    source = ensemble_source(name, kind)
    return source and str(source.directory or f"data/downloads/rivers/{name}/{kind}")


def forecasts_path(name, kind="forecasts"):
    """What to depend on for the `ensembles_directory`: a download's listing, or the folder."""
    source = ensemble_source(name, kind)
    if source is None:
        return []
    if source.glofas:
        return [f"{ensembles_directory(name, kind)}/listing.txt"]
    return [str(source.directory)]


def service(kind, name):
    """The settings of the service that a river's or a market's input comes from, or None."""
    if kind == "prices":
        return SETTINGS.markets[name].prices.pricefm
    if kind in ("forecasts", "reforecasts"):
        return getattr(ensemble_source(name, kind), "glofas", None)
    key = {"gauge": "usgs", "history": "glofas", "weather": "era5_land"}[kind]
    return getattr(getattr(SETTINGS.rivers[name], kind), key, None)


def downloaded_names(kind):
    """A pattern for the cases that download this input, so that no rule claims a user's file."""
    names = SETTINGS.markets if kind == "prices" else SETTINGS.rivers
    return "|".join(re.escape(name) for name in names if service(kind, name)) or r"[^\s\S]"


def service_param(kind):
    return lambda wildcards: service(kind, wildcards.name).model_dump(
        mode="json", exclude_defaults=True
    )


def daily_while_open(kind):
    return lambda wildcards: refresh_day(service(kind, wildcards.name).end)


def daily_while_origins_grow(wildcards):
    origins = SETTINGS.rivers[wildcards.name].origins
    return refresh_day(last_origin(origins, service("forecasts", wildcards.name)))


def upstream_area(kind):
    return lambda wildcards: str(service(kind, wildcards.name).upstream_area or "") or []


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
