"""Loopback servers that speak the services' documented routes. All their data is simulated."""

import io
import json
import tempfile
import threading
import zipfile
from datetime import UTC, date, datetime
from functools import cache
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import product
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urlsplit

import numpy as np
import pandas as pd
import xarray as xr

KEY = "stand-in-token-0123"
DAY = pd.Timedelta(days=1)
RIVER = (37.075, -122.025)  # its neighbours carry a hundredth of its flow
CUT = "cut"


def true_flow(days):
    """The simulated river's mean flow on each calendar day, in m³/s."""
    t = (pd.DatetimeIndex(days).to_numpy() - np.datetime64("2000-01-01")) // np.timedelta64(1, "D")
    return np.round(20 + 10 * np.sin(t / 58) + 5 * np.sin(t / 3.1) + 2 * np.sin(t * t / 7.0), 3)


def true_reading(times):
    """The simulated river's flow in m³/s, or its stage in m, at these instants in UTC."""
    hours = ((times - pd.Timestamp("2026-01-01")) / pd.Timedelta(hours=1)).to_numpy()
    return 20 + 10 * np.sin(hours / 58) + 5 * np.sin(hours / 7.1)


def netcdf_bytes(dataset):
    with tempfile.TemporaryDirectory() as folder:
        dataset.to_netcdf(Path(folder, "file.nc"), engine="netcdf4")
        return Path(folder, "file.nc").read_bytes()


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def share_of_flow(area=(37.2, -122.2, 36.9, -121.9), east=True):
    """Each cell's share of the river's flow, with latitude descending."""
    north, west, south, east_edge = area
    latitude = np.arange(np.ceil(south * 20 - 0.5), np.floor(north * 20 - 0.5) + 1)[::-1] / 20
    longitude = np.arange(np.ceil(west * 20 - 0.5), np.floor(east_edge * 20 - 0.5) + 1) / 20
    latitude, longitude = latitude + 0.025, longitude + 0.025
    on_river = np.outer(np.isclose(latitude, RIVER[0]), np.isclose(longitude, RIVER[1]))
    coords = {"latitude": latitude, "longitude": longitude % 360 if east else longitude}
    return xr.DataArray(np.where(on_river, 1, 0.01), coords)


def upstream_area():
    return (275e6 * share_of_flow(east=False)).to_dataset(name="uparea")


@cache
def upstream_area_file():
    return netcdf_bytes(upstream_area())


def history_dataset(days, share, name="avg_dis", bias=0):
    flow = xr.DataArray(true_flow(days) + bias, {"valid_time": days + DAY})
    return (flow * share).astype("float32").to_dataset(name=name)


def ensemble_dataset(issues, hours, members, share):
    """Member m is the true flow plus m / 100. `members` None gives the control."""
    flow = xr.DataArray(
        [true_flow(issues + pd.Timedelta(hours=hour) - DAY) for hour in hours],
        {"forecast_period": pd.to_timedelta(hours, unit="h"), "forecast_reference_time": issues},
    )
    if members:
        number = np.arange(1, members + 1)
        flow = xr.DataArray(number / 100, {"number": number}) + flow
    return (flow * share).astype("float32").to_dataset(name="dis24")


@cache
def history_file(days, area, bias):
    return netcdf_bytes(history_dataset(pd.DatetimeIndex(days), share_of_flow(area), bias=bias))


@cache
def ensemble_file(issues, hours, members, area):
    """The store's zip of the control and the other members."""
    issues = pd.DatetimeIndex(issues)
    parts = (ensemble_dataset(issues, hours, n, share_of_flow(area)) for n in (0, members))
    return zipped({f"data_{i}.nc": netcdf_bytes(part) for i, part in enumerate(parts)})


class StandIn:
    """A server on 127.0.0.1. `faults` maps part of a path to the replies that come first.

    A reply is a status, its content, and any further headers.
    """

    content_type = "application/json"

    def __init__(self):
        self.requests, self.faults, self.files = [], {}, {}
        self.today, self.hour, self.slept = date(2026, 6, 15), 6, 0
        self.now = lambda: datetime.now(UTC)
        stand_in = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                stand_in.handle(self)

            do_POST = do_DELETE = do_HEAD = do_GET

            def log_message(self, *_):
                pass

        self._server = HTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        self._thread = threading.Thread(target=self._server.serve_forever, args=(0.001,))

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._thread.join()
        self._server.server_close()

    def days_ago(self, days):
        return pd.Timestamp(self.today) - days * DAY

    def handle(self, http):
        url = urlsplit(http.path)
        body = http.rfile.read(int(http.headers.get("Content-Length", 0)))
        self.requests.append(url.path)
        self.method = http.command
        queues = [q for part, q in self.faults.items() if part in url.path and q]
        fault = queues[0].pop(0) if queues and http.command != "HEAD" else None
        headers = []
        if isinstance(fault, tuple):
            status, reply, *headers = fault
        elif url.path in self.files:
            status, reply = 200, self.files[url.path]
        else:
            given = json.loads(body) if body else dict(parse_qsl(url.query))
            status, reply, *headers = self.answer(url.path, given, http.headers)
        content = reply if isinstance(reply, bytes) else json.dumps(reply).encode()
        http.send_response(status)
        http.send_header("Content-Type", self.content_type)
        for header in headers:
            http.send_header(*header)
        http.send_header("Content-Length", str(len(content)))
        http.end_headers()
        if http.command != "HEAD":
            http.wfile.write(content[: len(content) // 2] if fault == CUT else content)

    def answer(self, path, given, headers):
        return 404, {"title": "not found"}


class WaterData(StandIn):
    """USGS's daily values, newest first. The last 30 days are provisional."""

    def __init__(self):
        super().__init__()
        self.first, self.page, self.series = pd.Timestamp("2024-01-01"), 50_000, ["a"]
        self.changes, self.asked = {}, []
        self.longest = 10**6  # days, beyond which a query is cancelled
        self.site = {
            "monitoring_location_name": "SIMULATED R A BIG TREES: CA",
            "drainage_area": 106.0,
            "contributing_drainage_area": None,
        }

    def answer(self, path, given, headers):
        if path.endswith("/schema"):
            return 200, {"properties": {"time": {}, "value": {}}}
        if path == "/ogcapi/v1/collections/monitoring-locations/items":
            site = {"type": "Feature", "id": given["id"], "properties": self.site}
            site["geometry"] = {"type": "Point", "coordinates": [-122.072464, 37.0443931]}
            found = [site] * (given["id"] == "USGS-11160500")
            return 200, {"type": "FeatureCollection", "features": found, "links": []}
        if path == "/ogcapi/v1/collections/continuous/items":
            return self.continuous(given)
        assert path == "/ogcapi/v1/collections/daily/items"
        assert (given["parameter_code"], given["statistic_id"]) == ("00060", "00003")
        start, end = (pd.Timestamp(day[:10]) for day in given["time"].split("/"))
        if (end - start).days > self.longest:
            return 400, {"code": "InvalidQuery", "description": "Long running query was cancelled"}
        offset = int(given.get("offset", 0))
        if not offset:
            self.asked.append(f"{start:%F}/{end:%F}")
        days = pd.date_range(max(start, self.first), min(end, self.days_ago(1)))[::-1]
        provisional = f"{self.days_ago(30):%F}"
        rows = [
            {
                "time_series_id": series,
                "monitoring_location_id": "USGS-11160500",
                "time": day,
                "value": str(flow / 0.028316846592 + (series != "a")),
                "unit_of_measure": "ft^3/s",
                "approval_status": "Approved" if day < provisional else "Provisional",
                "qualifier": None,
            }
            | change
            for day, flow in zip(days.strftime("%F"), true_flow(days).tolist(), strict=True)
            for series in self.series
            if (change := self.changes.get(day, {})) is not None
            and given["monitoring_location_id"] == "USGS-11160500"
        ]
        features = [
            {"type": "Feature", "id": str(offset + i), "properties": row, "geometry": None}
            for i, row in enumerate(rows[offset : offset + self.page])
        ]
        following = f"{self.url}{path}?{urlencode(given | {'offset': offset + self.page})}"
        links = [{"rel": "next", "href": following}] * (offset + self.page < len(rows))
        return 200, {"type": "FeatureCollection", "features": features, "links": links}

    def continuous(self, given):
        """Quarter-hourly readings in UTC, which take twenty minutes to arrive."""
        start, end = map(pd.Timestamp, given["time"].split("/"))
        assert (end - start).days <= 3 * 365
        self.asked.append(given["time"])
        newest = pd.Timestamp(self.now()) - pd.Timedelta(minutes=20)
        times = pd.date_range(
            max(start, self.first.tz_localize("UTC")), min(end, newest), freq="15min"
        )
        is_stage = given["parameter_code"] == "00065"
        values = true_reading(times.tz_convert(None)) / (0.3048 if is_stage else 0.028316846592)
        provisional = self.days_ago(5).tz_localize("UTC")
        features = [
            {
                "type": "Feature",
                "id": str(number),
                "geometry": None,
                "properties": {
                    "time_series_id": "a",
                    "monitoring_location_id": "USGS-11160500",
                    "time": time.isoformat(),
                    "value": str(value),
                    "unit_of_measure": "ft" if is_stage else "ft^3/s",
                    "approval_status": "Approved" if time < provisional else "Provisional",
                    "qualifier": None,
                },
            }
            for number, (time, value) in enumerate(zip(times, values, strict=True))
        ]
        return 200, {"type": "FeatureCollection", "features": features, "links": []}


INVALID = (400, {"title": "invalid request", "detail": "not a valid combination of values"})
TOO_LARGE = (403, {"title": "cost limits exceeded", "detail": "Your request is too large"})


class DataStore(StandIn):
    """The Copernicus stores: GloFAS's three data sets and the ERA5-Land time series."""

    def __init__(self):
        super().__init__()
        self.jobs, self.statuses, self.limit = [], [], 10_000
        self.absent, self.members, self.extra_size = set(), 50, 0
        self.fields = 10**6  # days times leads times members in a job
        self.state_of = lambda request: "successful"  # once `statuses` are used up
        self.versions, self.withdrawn = ["operational", "version_3_1"], []
        self.strict = False  # whether a request with a month that is not out is refused
        self.history_form = {"timespan": ["time_mean"]}
        self.reforecast_days = {"hyear": ["2021", "2022"], "hmonth": ["03"], "hday": ["01", "27"]}
        self.files["/uparea.nc"] = upstream_area_file()

    def answer(self, path, given, headers):
        route = path.strip("/").split("/")
        if route[-1] == "messages":
            return 200, {"messages": []}
        if route[-1] == "constraints.json":
            older = {"hyear": ["1999"], "hmonth": ["01"], "hday": ["03"]}
            return 200, [
                {"system_version": ["version_4_0"], **self.reforecast_days},
                {"system_version": ["version_3_1"], **older},
            ]
        if headers.get("PRIVATE-TOKEN") != KEY:
            return 401, {"title": "authentication failed", "detail": headers.get("PRIVATE-TOKEN")}
        if route[-1] == "execution":
            return self.submit(route[-2], given["inputs"])
        if route[-2] == "processes":
            schema = {"type": "array", "items": {"type": "string", "enum": self.versions}}
            return 200, {"id": route[-1], "inputs": {"system_version": {"schema": schema}}}
        if self.method == "DELETE":
            self.withdrawn.append(route[-1])
            return 200, {"status": "dismissed"}
        if route[-1] != "results":
            request = self.jobs[int(route[-1]) - 1]
            self.status = self.statuses.pop(0) if self.statuses else self.state_of(request)
            link = {"rel": "self", "href": self.url + path}
            return 200, {"status": self.status, "links": [link]}
        if self.status == "failed":
            return 400, {"title": "The job has failed", "traceback": f"disk full, for {KEY}"}
        if self.status == "rejected":
            return 400, {"title": "The job has been rejected", "detail": "too many are queued"}
        href = f"/files/{route[-2]}"
        size = len(self.files[href]) + self.extra_size
        return 200, {"asset": {"value": {"href": href, "file:size": size, "type": "any"}}}

    def submit(self, dataset, request):
        if dataset == "reanalysis-era5-land-timeseries":
            reply = self.weather(request)
        else:
            prefix = "h" if dataset.endswith("reforecast") else ""
            parts = product(*(request[prefix + key] for key in ("year", "month", "day")))
            days = pd.to_datetime(
                ["-".join(p) for p in parts], format="%Y-%m-%d", errors="coerce"
            ).dropna()
            size = len(days) * len(request.get("leadtime_hour", "1"))
            members = {"reforecast": 11, "forecast": 51}.get(dataset.rpartition("-")[2], 1)
            if size > self.limit or size * members > self.fields:
                return TOO_LARGE
            days = days[~days.strftime("%F").isin(self.absent)]
            make = self.history if dataset.endswith("historical") else self.ensembles
            reply = make(request, days, tuple(request["area"]))
        if reply is None:
            return INVALID
        self.jobs.append(request)
        self.files[f"/files/{len(self.jobs)}"] = reply
        monitor = f"{self.url}/retrieve/v1/jobs/{len(self.jobs)}"
        return 201, {"links": [{"rel": "monitor", "href": monitor}]}

    def history(self, request, days, area):
        """Consolidated until 100 days ago; then intermediate, too high by 1, until 4 days ago."""
        final = request["product_type"] == ["consolidated"]
        out = days <= self.days_ago(100 if final else 4)
        days = days[out & days.month.isin(days.month[out]).all() if self.strict else out]
        expected = self.history_form | {
            "system_version": ["version_4_0"],
            "variable": ["average_river_discharge_in_the_last_24_hours"],
        }
        if days.empty or any(request.get(key) != value for key, value in expected.items()):
            return None
        return history_file(tuple(days), area, bias=0 if final else 1)

    def ensembles(self, request, issues, area):
        replayed = "hyear" in request
        products = (
            ["control_reforecast", "ensemble_perturbed_reforecast"]
            if replayed
            else ["control_forecast", "ensemble_perturbed_forecasts"]
        )
        valid = (
            request["product_type"] == products
            and request["system_version"] == ["version_4_0" if replayed else "operational"]
            and request["variable"] == ["river_discharge_in_the_last_24_hours"]
            and all(set(request.get(k, [])) <= set(v) for k, v in self.reforecast_days.items())
        )
        issues = issues[issues <= self.days_ago(0)]
        if issues.empty or not valid:
            return None
        hours = tuple(map(int, request["leadtime_hour"]))
        return ensemble_file(tuple(issues), hours, 10 if replayed else self.members, area)

    def weather(self, request):
        """Day d of a month has d mm of rain, half of it in the hour that ends at midnight."""
        start, end = map(pd.Timestamp, request["date"][0].split("/"))
        hours = pd.date_range(start, min(end, self.days_ago(5)) + DAY, freq="h")[:-1]
        if hours.empty or abs(request["location"]["longitude"]) > 180:
            return None
        rain = (hours - pd.Timedelta(hours=1)).day / 2000 * hours.hour.isin([0, 1])
        groups = {
            "total_precipitation": {"tp": rain},
            "volumetric_soil_water_level_1": {"swvl1": 0.2 + hours.hour / 230},
        }
        tables = {
            name: pd.DataFrame(groups[name], hours.rename("valid_time"))
            for name in request["variable"]
            if name in groups
        }
        if request["data_format"] == "netcdf":
            placed = {
                n: t.to_xarray().assign_coords(request["location"]) for n, t in tables.items()
            }
            return zipped({f"{name}.nc": netcdf_bytes(each) for name, each in placed.items()})
        return zipped(
            {f"{n}.csv": t.assign(**request["location"]).to_csv() for n, t in tables.items()}
        )
