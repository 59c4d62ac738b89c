"""A river's archives of forecasts, each as one array padded with NaN."""

import hashlib
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from qdesn import limits
from qdesn.errors import QdesnError, warn
from qdesn.rivers.observations import FLOW
from qdesn.sources.archive import list_ensembles, one_warning_of_each_kind
from qdesn.sources.forecast_tables import Forecasts, read_flow_archive, read_weather_archive
from qdesn.sources.river import read_ensemble
from qdesn.sources.settings import EnsembleSource, WeatherForecastSource
from qdesn.sources.unstated_units import compare_with_gauge


def gather_flows(
    sources: Sequence[tuple[Path, EnsembleSource]],
    system: str,
    earlier: xr.Dataset | None,
    gauge: pd.Series,
) -> tuple[xr.Dataset, list[date]]:
    """`members` (origin, lead, member) in m³/s, each name ending in `system`; and the last source's
    origins. Its forecasts take the place of the others' from the same origin.

    Of a folder, only the files that `earlier` lacks are parsed: it has a `digest` of each.
    """
    parsed: dict[str, np.ndarray] = {}
    if earlier is not None and f"members{system}" in earlier:
        stored = (earlier[name + system].to_numpy() for name in ("digest", "members"))
        parsed = dict(zip(*stored, strict=True))
    forecasts: Forecasts = {}
    digests: dict[pd.Timestamp, str] = {}
    for path, source in sources:
        if path.is_dir():
            own, own_digests = _read_folder(path, source, parsed)
        else:
            own = read_flow_archive(path, source)
            own_digests = dict.fromkeys(own, "")
        digests |= own_digests
        if own:
            _check_starts(own, gauge, path, source)
        forecasts |= {origin: trimmed(members) for origin, members in own.items()}
    if not own:
        raise QdesnError(f"{path}: holds no forecast. Add one, as in 2022-12-25.csv.")
    dims = [name + system for name in ("origin", "lead", "member")]
    dataset = _stacked(forecasts, f"members{system}", dims, FLOW)
    dataset[f"digest{system}"] = dims[0], [digests[origin] for origin in sorted(digests)]
    return dataset, sorted(origin.date() for origin in own)


def _read_folder(
    folder: Path, source: EnsembleSource, parsed: Mapping[str, np.ndarray]
) -> tuple[Forecasts, dict[pd.Timestamp, str]]:
    """Each origin's flows, and its file's digest. Files with a digest in `parsed` are not read."""
    forecasts: Forecasts = {}
    digests = {}
    files = list_ensembles(folder)
    with one_warning_of_each_kind():
        for day, file in files.items():
            content = f"{day} {source.model_dump_json()}".encode() + file.read_bytes()
            digest = hashlib.sha256(content).hexdigest()[:16]
            flows = parsed[digest] if digest in parsed else read_ensemble(file, source).to_numpy()
            forecasts[pd.Timestamp(day)] = flows
            digests[pd.Timestamp(day)] = digest
    return forecasts, digests


def gather_weather(path: Path, source: WeatherForecastSource, variables: list[str]) -> xr.Dataset:
    """`weather_forecasts` (issued, days_ahead, scenario, forecast_variable): what any run gives."""
    dims = ["issued", "days_ahead", "scenario", "forecast_variable"]
    dataset = _stacked(read_weather_archive(path, source, variables), "weather_forecasts", dims, {})
    return dataset.assign_coords(forecast_variable=variables).dropna(dims[-1], how="all")


def trimmed(members: np.ndarray) -> np.ndarray:
    """One origin's (lead, member, ...), up to its last lead and without absent members."""
    present = np.isfinite(members).reshape(*members.shape[:2], -1).any(axis=2)
    return members[: np.flatnonzero(present.any(axis=1)).max(initial=-1) + 1, present.any(axis=0)]


def _check_starts(flows: Forecasts, gauge: pd.Series, path: Path, source: EnsembleSource) -> None:
    """Warn of runs that start late, or far from the gauge."""
    first = {origin: np.isfinite(each).any(axis=1).argmax() for origin, each in flows.items()}
    if late := [origin for origin, row in first.items() if row]:
        warn(
            f"{path}: {len(late)} of {len(flows)} runs, first that from {late[0]:%Y-%m-%d}, lack "
            "the day after their origin. Their first values stand in for the days before them. "
            "Add those days, or check the origins."
        )
    means = pd.Series({origin: np.nanmean(flows[origin][row]) for origin, row in first.items()})
    compare_with_gauge(means, gauge, path, source)


def _stacked(forecasts: Forecasts, name: str, dims: list[str], attributes: Mapping) -> xr.Dataset:
    origins, shape = sorted(forecasts), np.max([each.shape for each in forecasts.values()], axis=0)
    limits.check_size(f"{name}: members", shape[1], limits.MEMBERS, "Keep fewer.")
    limits.check_size(f"{name}: values", len(origins) * shape.prod(), limits.CELLS, "Keep fewer.")
    values = np.full((len(origins), *shape), np.nan)
    for slot, origin in zip(values, origins, strict=True):
        slot[tuple(map(slice, forecasts[origin].shape))] = forecasts[origin]
    coords = {dims[0]: np.array(origins, "M8[ns]"), dims[1]: np.arange(1, shape[0] + 1)}
    return xr.Dataset({name: (dims, values, {**attributes, "delay": 0})}, coords)
