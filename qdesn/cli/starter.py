"""`qdesn init`: a config to start from, for a simulated river or a real one."""

import json
import re
import shlex
from datetime import date
from pathlib import Path
from typing import Any

import click

from qdesn.cli.workflow import require_workflow, workflow_root
from qdesn.errors import QdesnError, warn
from qdesn.storage import write_text

_LIVE = """\
# {description}
#
#   qdesn check --directory <this folder>   tries each source
#   qdesn run --directory <this folder>     forecasts; run it daily, after {hour}:00 UTC
#
# Open-Meteo.com is free for non-commercial use only, and its data is under CC BY 4.0. For other
# use, put a paid key in the variable OPEN_METEO_API_KEY.

rivers:
  {name}:
    gauge: {gauge}
    # GloFAS, from the cell nearby whose history is most like the gauge's
    history: {history}
    # Its past runs cannot be had, so each is kept in data/downloads/fetched, to calibrate on.
    forecasts: {forecasts}
    weather: {weather}
    weather_forecasts: {weather_forecasts}
    # With a Copernicus account, `forecasts` can calibrate on reforecasts from the start:
    #   reforecasts: {reforecasts}
{other_ensembles}
    origins: latest
    horizon: 14
{thresholds}"""
_HEFS = """\
    # NOAA's official ensemble. Until its first run is out, the forecast goes on without it.
    other_ensembles: {}
"""
_FLOOD_LEVELS = """\
    # NOAA's flood levels in m³/s. They are set for instantaneous flow, and the forecast is of daily
    # means, so a short peak can pass a level on a day whose mean does not.
    thresholds: {}
"""
_NO_FLOOD_LEVELS = """\
    # thresholds: {flood stage: 150}  # m³/s; the report gives the chance of passing each
"""
# Twice the fewest past weather forecasts that calibrate. The first run fetches them all.
_PAST_RUNS = 90
_GLOFAS_OUT = 13  # the UTC hour by which the day's run has usually come
_HEFS_OUT = 18
_LEVEL_NAMES = {
    "action": "action",
    "minor": "minor flood",
    "moderate": "moderate flood",
    "major": "major flood",
}
_RECENT_DAYS = 7  # a gauge file that ends earlier than this gets a warning
_FILE_FLAGS = ("unit", "column", "area")
_TERMS = "Open-Meteo is free for non-commercial use only; a paid key goes in OPEN_METEO_API_KEY."


@click.command()
@click.argument("directory", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--usgs", metavar="SITE", help="A USGS site, which supplies the name, place and area."
)
@click.option(
    "--gauge",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A file of measured flows, for a river elsewhere.",
)
@click.option("--latitude", type=click.FloatRange(-90, 90), help="The gauge's degrees north.")
@click.option("--longitude", type=click.FloatRange(-180, 360), help="The gauge's degrees east.")
@click.option("--unit", help="The unit of the file's flows, if it states none and is not in m3/s.")
@click.option("--column", help="The file's column of flows, if it has several.")
@click.option("--area", type=float, help="The catchment's km², which flows in mm/day need.")
@click.option("--usgs-url", metavar="URL", help="Another root for the USGS service.")
@click.option(
    "--noaa-url",
    metavar="URL",
    help="Another root for NOAA's flood levels and ensemble. --usgs-url alone leaves them out.",
)
@click.option("--open-meteo-url", metavar="URL", help="One root for all of Open-Meteo's services.")
@click.option("--flood-url", metavar="URL", help="Another root for Open-Meteo's GloFAS.")
@click.option("--archive-url", metavar="URL", help="Another root for its past weather.")
@click.option("--ensemble-url", metavar="URL", help="Another root for its weather ensembles.")
def init(directory: Path, **river: Any) -> None:
    """It goes to DIRECTORY/config.yaml. With --usgs, or with --gauge, --latitude and --longitude,
    it forecasts that river from Open-Meteo, with no account. Else it runs on a simulated river."""
    config = directory / "config.yaml"
    if config.exists():
        raise QdesnError(f"{config} exists. Move it away, or choose another directory.")
    command = f"qdesn run --directory {shlex.quote(str(directory))}"
    if given := {name: value for name, value in river.items() if value is not None}:
        description, text = _live_config(given, directory)
        write_text(text, config)
        click.echo(f"{description}\n{_TERMS}\nWrote {config}. Now run: {command}")
    else:
        write_text((workflow_root() / "config/starter.yaml").read_text(encoding="utf-8"), config)
        click.echo(f"Wrote {config}. Edit it, then run: {command}")


def _live_config(given: dict[str, Any], directory: Path) -> tuple[str, str]:
    """A line about the river, and its config."""
    _check_flags(given)
    require_workflow()
    from qdesn.settings import checked
    from qdesn.sources.services import (
        OpenMeteoEnsemble,
        OpenMeteoFlood,
        OpenMeteoWeather,
    )

    name, label, gauge, found = _usgs(given) if "usgs" in given else _file(given, directory)
    found |= {key: given[key] for key in ("latitude", "longitude") if key in given}
    place = {key: round(found[key], 5) for key in ("latitude", "longitude")}
    cell = place | {"drainage_area": found.get("drainage_area")}
    since = {"start": found.get("start")}
    sources = {}
    kind: Any
    for key, host, kind, keys in [
        ("history", "flood", OpenMeteoFlood, cell | since),
        ("forecasts", "flood", OpenMeteoFlood, cell),
        ("weather", "archive", OpenMeteoWeather, place | since),
        ("weather_forecasts", "ensemble", OpenMeteoEnsemble, place | {"past_runs": _PAST_RUNS}),
    ]:
        keys = _present(keys | {"url": given.get(f"{host}_url", given.get("open_meteo_url"))})
        checked(kind, keys)
        sources[key] = _inline({"open_meteo": keys})
    area = f", draining {cell['drainage_area']:g} km²" if cell["drainage_area"] else ""
    description = f"{label}, at {place['latitude']}, {place['longitude']}{area}"
    slug = re.sub(r"\W+", "_", name.lower()).strip("_")[:60] or "river"
    levels, hefs = _noaa(gauge["usgs"]["site"], given) if "usgs" in given else ({}, None)
    added = [text for text, has in [("flood levels", levels), ("ensemble", hefs)] if has]
    news = f"\nAdded NOAA's {' and '.join(added)}: see the config's remarks." if added else ""
    systems = {"hefs": {"forecasts": {"hefs": hefs}}}
    return description + news, _LIVE.format(
        description=description,
        hour=_HEFS_OUT if hefs else _GLOFAS_OUT,
        other_ensembles=_HEFS.format(_inline(systems)) if hefs else "",
        thresholds=_FLOOD_LEVELS.format(_inline(levels)) if levels else _NO_FLOOD_LEVELS,
        name=json.dumps(slug, ensure_ascii=False),
        gauge=_inline(gauge),
        reforecasts=_inline({"glofas": _present(cell)}),
        **sources,
    )


def _check_flags(given: dict[str, Any]) -> None:
    if ("usgs" in given) == ("gauge" in given):
        raise click.UsageError("give one of --usgs SITE and --gauge FILE.")
    has_coordinate = ["latitude" in given, "longitude" in given]
    if ("gauge" in given or any(has_coordinate)) and not all(has_coordinate):
        raise click.UsageError("give the gauge's position as both --latitude and --longitude.")
    needs = dict.fromkeys(_FILE_FLAGS, "gauge") | dict.fromkeys(["usgs_url", "noaa_url"], "usgs")
    for flag, needed in needs.items():
        if flag in given and needed not in given:
            raise click.UsageError(f"--{flag.replace('_', '-')} goes with --{needed} only.")


def _usgs(given: dict[str, Any]) -> tuple[str, str, dict[str, Any], dict[str, Any]]:
    """The river's name, a label, the gauge's keys, and what is known of its place."""
    from qdesn.settings import checked
    from qdesn.sources.downloads.asking.retries import in_a_hurry
    from qdesn.sources.downloads.usgs import describe
    from qdesn.sources.services import OpenMeteo, Usgs

    keys = {"site": given["usgs"], "start": OpenMeteo.first_day, "url": given.get("usgs_url")}
    settings = checked(Usgs, _present(keys))
    with in_a_hurry():
        site = describe(settings)
    if site.latitude is None and "latitude" not in given:
        raise QdesnError(
            f"USGS gives no position for {settings.site}. Add --latitude and --longitude."
        )
    gauge = {"usgs": _present(keys | {"site": settings.site})}
    label = f"{site.name} (USGS {settings.site})".strip()
    return site.name or f"usgs_{settings.site}", label, gauge, site._asdict()


def _noaa(site: str, given: dict[str, Any]) -> tuple[dict[str, float], dict[str, Any] | None]:
    """The site's flood levels as thresholds, and the keys of `hefs`, as far as NOAA has them."""
    from qdesn.settings import checked
    from qdesn.sources.downloads.asking.retries import in_a_hurry
    from qdesn.sources.downloads.noaa import flood_levels, hefs
    from qdesn.sources.services import NOAA_URL, Hefs, Usgs

    url = given.get("noaa_url")
    if url is None and "usgs_url" in given:
        return {}, None
    checked(Usgs, _present({"site": site, "url": url}))  # a faulty address is no fault of NOAA's
    levels: dict[str, float] = {}
    try:
        with in_a_hurry():
            point = flood_levels.look_up(site, url or NOAA_URL)
            if point is None:
                return {}, None
            levels = {_LEVEL_NAMES[name]: round(flow, 3) for name, flow in point.levels.items()}
            keys = _present({"location": point.code, "timezone": point.timezone, "url": url})
            hefs.offer(checked(Hefs, keys))
    except hefs.NoRunsError:
        return levels, None
    except QdesnError as error:
        lacking = "ensemble" if levels else "flood levels and ensemble"
        warn(f"The config is written without NOAA's {lacking}, which you can add later. {error}")
        return levels, None
    return levels, keys


def _file(
    given: dict[str, Any], directory: Path
) -> tuple[str, str, dict[str, Any], dict[str, Any]]:
    """What `_usgs` returns, for a gauge in a file. It is read now, so a fault shows at once."""
    from qdesn.settings import checked
    from qdesn.sources.downloads.keeping.schedule import today
    from qdesn.sources.river import read_gauge
    from qdesn.sources.services import OpenMeteo
    from qdesn.sources.settings import GaugeSource

    path = given["gauge"].resolve()
    folder = directory.resolve()
    file = path.relative_to(folder) if path.is_relative_to(folder) else path
    gauge = {"file": str(file)} | {flag: given[flag] for flag in _FILE_FLAGS if flag in given}
    days = read_gauge(given["gauge"], checked(GaugeSource, gauge)).dropna().index.date
    if (today() - days[-1]).days > _RECENT_DAYS:
        warn(f"{given['gauge']} ends on {days[-1]}. Today's forecast is better with today's flow.")
    start = days[0] if days[0] > OpenMeteo.first_day else None
    found = {"start": start, "drainage_area": given.get("area")}
    return path.name.partition(".")[0], f"The gauge in {' '.join(path.name.split())}", gauge, found


def _present(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _inline(value: Any) -> str:
    """The value as one line of YAML. Text is quoted, to keep a site's leading zeros."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_inline(item)}" for key, item in value.items()) + "}"
    if isinstance(value, float):
        return f"{value:.5f}".rstrip("0").rstrip(".")
    return str(value) if isinstance(value, date) else json.dumps(value, ensure_ascii=False)
