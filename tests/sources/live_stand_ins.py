"""Loopback stand-ins for Open-Meteo, ENTSO-E and NOAA, with their traps. All is simulated."""

from datetime import timedelta
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd

from tests.sources.stand_ins import DAY, KEY, RIVER, StandIn, true_flow

REANALYSIS = pd.Timestamp("1997-01-01"), pd.Timestamp("2025-05-31")
UNITS = {
    "river_discharge": "m³/s",
    "precipitation_sum": "mm",
    "temperature_2m_mean": "°C",
    "soil_moisture_0_to_7cm_mean": "m³/m³",
}


def true_weather(variable, days):
    return {
        "precipitation_sum": days.day % 7,
        "temperature_2m_mean": days.month + days.day / 10,
        "soil_moisture_0_to_7cm_mean": 0.2 + days.day / 1000,
    }[variable].to_numpy(float)


def hourly_weather(variable, stamps):
    """Rain falls in the hours that end at 06:00 and at 07:00."""
    if variable == "precipitation":
        return (stamps.day % 7 * (stamps.hour == 6) + 0.5 * (stamps.hour == 7)).to_numpy(float)
    return (stamps.day + stamps.hour / 10).to_numpy(float)


def scatter(run, days, members):
    """What each member (day, member) of a run adds to the truth. The control adds nothing."""
    days_ahead = (days.to_numpy() - run.to_numpy()) // np.timedelta64(1, "D")
    lead = np.maximum(days_ahead[:, None] + 1, 0)
    return np.round(np.abs(np.sin(np.arange(members) * (run.day + lead))) * lead / 5, 2)


def refusal(status, reason):
    return status, {"error": True, "reason": reason}


class OpenMeteo(StandIn):
    """The flood, archive and ensemble hosts in one. Today's runs are out, unless `age` says."""

    def __init__(self):
        super().__init__()
        self.age, self.loaded_minutes_ago = 0, 60
        self.served_age = None  # of the run in the replies, if the metadata is ahead of them
        self.offset, self.lag, self.river = -0.05, 0, RIVER
        self.key, self.plan = None, "professional"
        self.queries, self.spent, self.refused = [], [], 0
        self.tamper = lambda daily: None
        self.run_hour = 0
        self.longest = 10**6  # days, beyond which the gateway gives up
        self.past_runs, self.absent_runs = [], {}  # those asked for; replies by day
        self.seconds_a_run = 0

    def cost(self, seconds=None):
        since = self.now() - timedelta(seconds=seconds or 1e9)
        return sum(cost for at, cost in self.spent if at > since)

    def answer(self, path, given, headers):
        if path.endswith("/static/meta.json"):
            loaded = pd.Timestamp(self.today) + pd.Timedelta(hours=self.hour)
            loaded = min(loaded.timestamp(), self.now().timestamp())
            return 200, {
                "last_run_initialisation_time": int(self.days_ago(self.age).timestamp())
                + 3600 * self.run_hour,
                "last_run_availability_time": int(loaded - 60 * self.loaded_minutes_ago),
            }
        route = path.removeprefix("/v1/")
        if route not in ("flood", "archive", "ensemble", "forecast"):
            return refusal(404, "Not Found")
        if (key := headers.get("X-Api-Key")) != self.key:
            return refusal(400, f"The API key {key} is invalid") if key else refusal(401, "No key")
        if key and self.plan != "professional" and route != "flood":
            return refusal(403, "This API needs a Professional plan")
        if route == "forecast":
            return self.single_run(given)
        assert not {"timezone", "past_days", "forecast_days", "run"} & set(given)
        days = pd.date_range(given["start_date"], given["end_date"])
        if len(days) > self.longest:
            return 502, b"<html><title>502 Bad Gateway</title></html>"
        if route == "flood" and days[0].year < 1984:
            return refusal(400, "Parameter 'start_date' is out of allowed range")
        points = [list(map(float, given[axis].split(","))) for axis in ("latitude", "longitude")]
        if "hourly" in given:
            self.queries.append(given)
            return self.hourly(route, days, given["hourly"].split(","))
        variables = given["daily"].split(",")
        weight = len(variables) * (51 if route == "ensemble" else 1)
        cost = len(points[0]) * max(1, weight / 10 * max(1, len(days) / 14))
        for name, seconds, limit in [("Minutely", 60, 600), ("Hourly", 3600, 5000)]:
            if not key and self.cost(seconds) + cost > limit:
                self.refused += 1
                return refusal(429, f"{name} API request limit exceeded.")
        self.spent.append((self.now(), cost))
        self.queries.append(given)
        dates = list(days.strftime("%F"))
        replies = []
        for latitude, longitude in zip(*points, strict=True):
            daily = {}
            for variable in variables:
                values = getattr(self, route)(variable, days, given, latitude, longitude)
                columns = np.reshape(values, (len(days), -1)).round(3).T
                for number, column in enumerate(columns.tolist()):
                    name = f"{variable}_member{number:02}" if number else variable
                    daily[name] = [None if x != x else x for x in column]
            self.tamper(daily)
            units = {name: UNITS[name.partition("_member")[0]] for name in daily}
            place = {"latitude": latitude, "longitude": longitude, "utc_offset_seconds": 0}
            daily["time"] = dates
            replies.append(place | {"daily_units": units, "daily": daily})
        return 200, replies if len(replies) > 1 else replies[0]

    def hourly(self, route, days, variables):
        """`hourly_weather`, up to the archive's delay or the end of the newest run."""
        hours = pd.date_range(days[0], periods=24 * len(days), freq="h")
        run = self.served_run()
        end = run + 14 * DAY if route == "ensemble" else self.days_ago(4)
        additions = scatter(run, hours, 51 if route == "ensemble" else 1)
        hourly = {"time": list(hours.strftime("%FT%H:%M"))}
        for variable in variables:
            values = (hourly_weather(variable, hours)[:, None] + additions).round(3).astype(object)
            values[hours >= end] = None
            for number, column in enumerate(values.T.tolist()):
                hourly[f"{variable}_member{number:02}" if number else variable] = column
        units = {"precipitation": "mm", "temperature_2m": "°C"}
        return 200, {"utc_offset_seconds": 0, "hourly_units": units, "hourly": hourly}

    def single_run(self, given):
        """The true weather, by hour. A run's first hour has no rain, and its last day is cut."""
        assert not {"start_date", "end_date", "timezone"} & set(given)
        assert given["models"] == "ecmwf_ifs"
        start = pd.to_datetime(given["run"], format="%Y-%m-%dT00:00")
        self.past_runs.append(f"{start:%F}")
        self.spent.append((self.now(), 1))
        self.slept += self.seconds_a_run
        if reply := self.absent_runs.get(f"{start:%F}"):
            return reply
        hours = pd.date_range(start, periods=24 * int(given["forecast_days"]), freq="h")
        rain = true_weather("precipitation_sum", hours) * hours.hour.isin([1, 23]) / 2
        warmth = true_weather("temperature_2m_mean", hours) + hours.hour - 11.5
        hourly = {
            "time": list(hours.strftime("%FT%H:%M")),
            "precipitation": [None, *rain[1:]],
            "temperature_2m": [*warmth[:-1], None],
        }
        units = {"precipitation": "mm", "temperature_2m": "°C"}
        return 200, {"utc_offset_seconds": 0, "hourly_units": units, "hourly": hourly}

    def served_run(self):
        return self.days_ago(self.age if self.served_age is None else self.served_age)

    def flood(self, variable, stamps, given, latitude, longitude):
        """The river; north of it a stream of its size with other floods; else mere brooks."""
        north = round((latitude - self.river[0]) * 20)
        east = round((longitude - self.offset - self.river[1]) * 20)
        share = 1 if (north, east) in ((0, 0), (1, 0)) else 0.01
        late = (self.lag + 100 * ((north, east) == (1, 0))) * DAY
        if given["models"] == "consolidated_v4":
            inside = (stamps >= REANALYSIS[0]) & (stamps <= REANALYSIS[1])
            return np.where(inside, share * true_flow(stamps - late), np.nan)
        assert given["models"] == "forecast_v4"
        run, days = self.served_run(), stamps - DAY
        members = 51 if given.get("ensemble") == "true" else 1
        flows = share * (true_flow(days - late)[:, None] + scatter(run, days, members))
        if stamps[-1] > run + 30 * DAY:
            flows[stamps > run + 27 * DAY] *= 3  # seasonal members blend in
        flows[stamps < "2023-06-01"] = np.nan
        return flows

    def archive(self, variable, days, given, *_):
        rainless = given["models"] == "era5_land" and variable == "precipitation_sum"
        return np.where((days > self.days_ago(6)) | rainless, np.nan, true_weather(variable, days))

    def ensemble(self, variable, days, given, *_):
        run = self.served_run()
        values = true_weather(variable, days)[:, None] + scatter(run, days, 51)
        values[days >= run + 14 * DAY] = np.nan
        return values


QUARTERS_FROM = pd.Timestamp("2025-09-30 22:00")
ZONES = {
    "10Y1001A1001A82H": "DE_LU",
    "10YFR-RTE------C": "FR",
    "10YBE----------2": "BE",
    "10YPL-AREA-----S": "PL",
}
IN_ZLOTY = pd.Timestamp("2017-03-01 23:00"), pd.Timestamp("2019-11-19 22:45")
_KINDS = {"solar": "B16", "offshore": "B18", "onshore": "B19"}


def true_series(name, times):
    """By UTC time. Solar is 0 at night, so that curve A03 leaves points out."""
    t = ((times - pd.Timestamp("2025-01-01")) / pd.Timedelta(hours=1)).to_numpy()
    wave = np.sin(t * np.pi / 12)
    values = {
        "price": 80 + 30 * wave + 20 * np.sin(t / 41),
        "load": 5000 + 900 * wave,
        "solar": np.maximum(-800 * np.cos(t * np.pi / 12), 0),
        "onshore": 700 - 500 * np.sin(t / 41),
        "offshore": 100 + 0 * t,
    }
    return values[name].round(2)


def acknowledgement(text):
    root = "Acknowledgement_MarketDocument"
    return f"<{root}><Reason><text>{text}</text></Reason></{root}>".encode()


class Entsoe(StandIn):
    """Tomorrow's load is out from 08:00 UTC, its prices from 12:00, wind and solar from 17:00.

    Only DE_LU has offshore wind, forecasts by quarter-hour, and a second auction.
    """

    content_type = "text/xml"

    def __init__(self):
        super().__init__()
        self.hour, self.queries = 9, []
        self.late, self.broken = {}, set()  # days by zone; zones that answer 503
        self.rivals = []  # further series of prices: what each adds, and how it differs
        self.longest = 400  # days, beyond which a request times out

    def answer(self, path, given, headers):
        assert path == "/api"
        if given["securityToken"] != KEY:
            return 401, f"<html>Unauthorized: {given['securityToken']}</html>".encode()
        zone = ZONES[given.get("in_Domain") or given["outBiddingZone_Domain"]]
        kind = given["documentType"]
        start, end = (pd.Timestamp(given[f"period{edge}"]) for edge in ("Start", "End"))
        self.queries.append((zone, kind, start, end))
        if zone in self.broken:
            return 503, acknowledgement(f"Failed for {KEY}")
        if (end - start).days > self.longest:
            return 504, b"<html>Gateway Time-out</html>"
        if end > start + pd.DateOffset(months=12 if kind == "A44" else 1):
            return 400, acknowledgement("The period is too long")
        out = self.days_ago(
            self.late.get(zone, 0) - (self.hour >= {"A65": 8, "A44": 12}.get(kind, 17))
        )
        local = pd.date_range(start.normalize() - DAY, min(end.normalize(), out) + DAY, tz="CET")
        edges = local.tz_convert("UTC").tz_localize(None)
        names = {"A44": ["price"], "A65": ["load"]}.get(kind, ["solar", "onshore"])
        names += ["offshore"] * (kind == "A69" and zone == "DE_LU")
        first_only = given.get("classificationSequence_AttributeInstanceComponent.position") == "1"
        second = [(50, {})] if zone == "DE_LU" and not first_only else []
        auctions = [(0, {}), *second, *self.rivals] if kind == "A44" else [(0, {})]
        series = [
            self.series(zone, name, first, last, extra, **how)
            for first, last in pairwise(edges)
            if first < end and last > start
            for name in names
            for extra, how in sorted(auctions, key=lambda auction: not auction[1])
        ]
        if kind == "A44":
            series = series[int(given["offset"]) :][:100]
        if not series:
            return 200, acknowledgement("No matching data found for Data item")
        return 200, f"<MarketDocument>{''.join(series)}</MarketDocument>".encode()

    @staticmethod
    @cache
    def series(zone, name, start, end, extra, minutes=None, tags=""):
        """Series that differ in `minutes` or `tags` are listed before the true one."""
        is_fine = start >= QUARTERS_FROM if name == "price" else zone == "DE_LU"
        minutes = minutes or (15 if is_fine else 60)
        if name == "price" and "currency" not in tags:
            currency = "PLN" if zone == "PL" and IN_ZLOTY[0] <= start < IN_ZLOTY[1] else "EUR"
            tags += f"<currency_Unit.name>{currency}</currency_Unit.name>"
        times = pd.date_range(start, end, freq=f"{minutes}min", inclusive="left")
        values, label = (
            true_series(name, times) + extra,
            "price.amount" if name == "price" else "quantity",
        )
        points = "".join(
            f"<Point><position>{n + 1}</position><{label}>{value}</{label}></Point>"
            for n, value in enumerate(values)
            if not n or value != values[n - 1]
        )
        kind = (
            f"<MktPSRType><psrType>{_KINDS[name]}</psrType></MktPSRType>" if name in _KINDS else ""
        )
        return (
            f"<TimeSeries><curveType>A03</curveType>{tags}{kind}<Period><timeInterval>"
            f"<start>{start:%FT%H:%MZ}</start><end>{end:%FT%H:%MZ}</end></timeInterval>"
            f"<resolution>PT{minutes}M</resolution>{points}</Period></TimeSeries>"
        )


CUBIC_FOOT = 0.028316846592


def rising_flow(times):
    """In m³/s: a straight line, so that a day's mean is the value at its middle."""
    return 100 + (times - pd.Timestamp("2026-06-01", tz="UTC")) / pd.Timedelta(hours=24)


class Noaa(StandIn):
    """HEFS's last ten runs at SIMC1, and the flood levels of that site. Member m adds m - 1991."""

    def __init__(self):
        super().__init__()
        self.age, self.run_hours, self.members = 0, [12], 3
        self.parameter, self.fetched = "QINE", []
        self.tamper = lambda members: None
        self.levels = {
            "action": {"stage": -9999, "flow": 1000},
            "minor": {"stage": 15, "flow": -9999},
            "moderate": {"stage": -9999, "flow": -9999},
        }
        self.rating = [{"stage": 10, "flow": 1000}, {"stage": 20, "flow": 3000}]

    def answer(self, path, given, headers):
        if path == "/nwps/v1/gauges/11160500":
            flood = {"stageUnits": "ft", "flowUnits": "cfs", "categories": self.levels}
            return 200, {"lid": "SIMC1", "timeZone": "PST8PDT", "flood": flood}
        if path == "/nwps/v1/gauges/11160500/ratings":
            return 200, {"data": self.rating}
        if not path.startswith("/hefs/v1/"):
            return 404, {"code": 5, "message": "no such gauge"}
        days = [self.days_ago(self.age + n) for n in range(10)]
        starts = [day + pd.Timedelta(hours=hour) for day in days for hour in self.run_hours]
        runs = [
            {"forecast_datetime": f"{start:%FT%TZ}", "parameter_id": self.parameter, "lon": -122.07}
            for start in starts
            if given["location_id"] == "SIMC1"
        ]
        if path == "/hefs/v1/headers/":
            return 200, runs
        assert (path, given["parameter_id"]) == ("/hefs/v1/ensembles/", "QINE")
        (run,) = (each for each in runs if each["forecast_datetime"] == given["forecast_datetime"])
        self.fetched.append(run["forecast_datetime"][:10])
        times = pd.date_range(run["forecast_datetime"], periods=21, freq="6h")
        flows = dict(zip(times.strftime("%FT%TZ"), rising_flow(times), strict=True))
        members = [
            run
            | {
                "ensemble_member_index": 1991 + number,
                "units": "CFS",
                "events": [
                    {"valid_datetime": time, "value": (flow + number) / CUBIC_FOOT}
                    for time, flow in flows.items()
                ],
            }
            for number in range(self.members)
        ]
        self.tamper(members)
        return 200, [members]
