"""A river's archives of forecasts, each as one array padded with NaN."""

import hashlib
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from qdesn import limits
from qdesn.errors import QdesnError, about, warn
from qdesn.rivers.input_names import input_name
from qdesn.rivers.observations import FLOW, step_in
from qdesn.sources.archive import list_ensembles, one_warning_of_each_kind
from qdesn.sources.forecast_tables import Forecasts, read_flow_archive, read_weather_archive
from qdesn.sources.river import read_ensemble
from qdesn.sources.settings import EnsembleSource, WeatherForecastSource
from qdesn.sources.unstated_units import compare_with_gauge
from qdesn.steps import DAILY, Step
from qdesn.wording import counted, stamp


class _Run(NamedTuple):
    origin: pd.Timestamp
    members: np.ndarray  # (lead, member)

    @classmethod
    def read(cls, file: Path, source: EnsembleSource, step: Step) -> Self:
        members = read_ensemble(file, source, step)
        return cls(members.index[0] - step.length, members.to_numpy())


def gather_flows(
    sources: Mapping[str, tuple[Path, EnsembleSource]],
    system: str,
    earlier: xr.Dataset | None,
    gauge: pd.Series,
    step: Step = DAILY,
    reading: Callable[[str], AbstractContextManager] = about,
    skip_damaged: bool = False,
) -> tuple[xr.Dataset, list[pd.Timestamp]]:
    """A dataset with the `members` (origin, lead, member) in m³/s, and the last source's origins.

    Each name in it ends in `system`. The last source's forecasts take the place of the others' from
    the same origin.

    Each source is read within `reading` of its name, which may pass over an error. Without the last
    source, the dataset is empty. Of a folder, only the files that `earlier` lacks are parsed: it
    has a `digest` of each.
    """
    parsed: dict[str, _Run] = {}
    if earlier is not None and f"members{system}" in earlier:
        runs = map(_Run, earlier.indexes[f"origin{system}"], earlier[f"members{system}"].values)
        parsed = dict(zip(earlier[f"digest{system}"].values, runs, strict=True))
    forecasts: Forecasts = {}
    digests: dict[pd.Timestamp, str] = {}
    for name, (path, source) in sources.items():
        issued = []
        with reading(name):
            if path.is_dir():
                own, own_digests = _read_folder(path, source, step, parsed, skip_damaged)
            else:
                own = read_flow_archive(path, source, step)
                own_digests = dict.fromkeys(own, "")
            if own:
                _check_starts(own, gauge, path, source, step)
            elif name == [*sources][-1]:
                raise QdesnError(f"{path}: holds no forecast. Add one, as in 2022-12-25.csv.")
            digests |= own_digests
            forecasts |= {origin: trimmed(members) for origin, members in own.items()}
            issued = sorted(own)
    if not issued:
        return xr.Dataset(), []
    dims = [name + system for name in ("origin", "lead", "member")]
    _check_size(forecasts, input_name("forecasts", system))
    dataset = _stacked(forecasts, f"members{system}", dims, FLOW)
    dataset[f"digest{system}"] = dims[0], [digests[origin] for origin in sorted(digests)]
    return dataset, issued


def _read_folder(
    folder: Path, source: EnsembleSource, step: Step, parsed: Mapping[str, _Run], skip_damaged: bool
) -> tuple[Forecasts, dict[pd.Timestamp, str]]:
    """Each origin's flows, and its file's digest. Files with a digest in `parsed` are not read."""
    forecasts: Forecasts = {}
    digests = {}
    errors = {}
    with one_warning_of_each_kind():
        for day, file in list_ensembles(folder).items():
            content = f"{day} {step} {source.model_dump_json()}".encode() + file.read_bytes()
            digest = hashlib.sha256(content).hexdigest()[:16]
            try:
                run = parsed[digest] if digest in parsed else _Run.read(file, source, step)
            except QdesnError as error:
                if not skip_damaged:
                    raise
                errors[pd.Timestamp(day)] = error
                continue
            forecasts[run.origin] = run.members
            digests[run.origin] = digest
    if errors:
        last = max(errors)
        if not forecasts:
            raise errors[last]
        runs = counted(len(errors), "run")
        message = f"the forecast goes on without {runs} that cannot be read. {errors[last]}"
        warn(message, time=stamp(last), failed=True)
    return forecasts, digests


def gather_weather(
    path: Path, source: WeatherForecastSource, variables: list[str], step: Step = DAILY
) -> xr.Dataset:
    """A dataset with the `weather_forecasts` (issued, days_ahead, scenario, forecast_variable).

    Of the `variables`, it keeps those that any run gives.
    """
    dims = ["issued", "days_ahead", "scenario", "forecast_variable"]
    runs = read_weather_archive(path, source, variables, step)
    _check_size(runs, "weather_forecasts")
    dataset = _stacked(runs, "weather_forecasts", dims, {})
    return dataset.assign_coords(forecast_variable=variables).dropna(dims[-1], how="all")


def first_forecasts(data: xr.Dataset) -> dict[str, pd.Timestamp]:
    """For each column of the weather that any run forecasts, the origin of the first such run."""
    if "weather_forecasts" not in data:
        return {}
    has_values = np.isfinite(data["weather_forecasts"].values).any(axis=(1, 2))
    issued = data.indexes["issued"]
    names = data["forecast_variable"].values.tolist()
    return {
        name: issued[runs.argmax()]
        for name, runs in zip(names, has_values.T, strict=True)
        if runs.any()
    }


def trimmed(members: np.ndarray) -> np.ndarray:
    """One run (lead, member, ...), up to its last lead and without absent members."""
    present = np.isfinite(members).any(axis=tuple(range(2, members.ndim)))
    last_lead = np.flatnonzero(present.any(axis=1)).max(initial=-1)
    return members[: last_lead + 1, present.any(axis=0)]


def run_in_force(data: xr.Dataset, origin: Any, system: str = "") -> tuple[np.ndarray, float]:
    """The newest sound run up to an origin as (lead, member) from that origin, and its age.

    An older run has fewer leads left, or none. The age is in steps, or NaN without any run.
    """
    if f"members{system}" in data:
        runs = data[f"members{system}"].values
        ages = -step_in(data).rows(data.indexes[f"origin{system}"], pd.Timestamp(origin))
        for index in np.flatnonzero(ages >= 0)[::-1]:
            if np.isfinite(runs[index]).any():
                return trimmed(runs[index])[ages[index] :], float(ages[index])
    return np.empty((0, 0)), np.nan


def _check_starts(
    flows: Forecasts, gauge: pd.Series, path: Path, source: EnsembleSource, step: Step
) -> None:
    """Warn of runs that start late, or far from the gauge."""
    first = {origin: np.isfinite(each).any(axis=1).argmax() for origin, each in flows.items()}
    if late := [origin for origin, row in first.items() if row]:
        found = f"the run from {step.stamp(late[0])} lacks the {step.noun} after its origin"
        if len(late) > 1:
            found = (
                f"{len(late)} of {len(flows)} runs, first that from {step.stamp(late[0])}, "
                f"lack the {step.noun} after their origin"
            )
        warn(
            f"{path}: {found}. A run's first values stand in for the {step.noun}s before them. "
            f"Add those {step.noun}s, or check the origins."
        )
    means = pd.Series({origin: np.nanmean(flows[origin][row]) for origin, row in first.items()})
    compare_with_gauge(means, gauge, path, source)


def _padded_shape(forecasts: Forecasts) -> np.ndarray:
    return np.max([each.shape for each in forecasts.values()], axis=0)


def _check_size(forecasts: Forecasts, name: str) -> None:
    """Refuse an input that is too large to hold as one array."""
    shape = _padded_shape(forecasts)
    cells = len(forecasts) * shape.prod()
    limits.check_size(f"the members of `{name}`", shape[1], limits.MEMBERS, "Keep fewer.")
    limits.check_size(f"the values of `{name}`", cells, limits.CELLS, "Keep fewer runs or members.")


def _stacked(forecasts: Forecasts, name: str, dims: list[str], attributes: Mapping) -> xr.Dataset:
    origins = sorted(forecasts)
    shape = _padded_shape(forecasts)
    values = np.full((len(origins), *shape), np.nan)
    for slot, origin in zip(values, origins, strict=True):
        slot[tuple(map(slice, forecasts[origin].shape))] = forecasts[origin]
    coords = {dims[0]: np.array(origins, "M8[ns]"), dims[1]: np.arange(1, shape[0] + 1)}
    return xr.Dataset({name: (dims, values, {**attributes, "delay": 0})}, coords)
