# Where the other rules find each input, and what the download rules look up in the config.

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
