"""The checks on a river's inputs: what is set aside, what is doubted, and what the user is told."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.checks.flows import judge_flows
from qdesn.checks.runs import judge_runs
from qdesn.checks.settings import Checks
from qdesn.checks.verdicts import Verdict, counts_as_missing, latest_spells, users_verdicts
from qdesn.checks.weather import judge_weather
from qdesn.errors import warn
from qdesn.features.gaps import latest_observed
from qdesn.rivers.input_names import input_name, systems_with
from qdesn.rivers.units import STEP, STEP_NAME, STEPS_A_YEAR, flow_text, rows_of
from qdesn.sources.rain import is_named_like_rain
from qdesn.wording import amount, counted, span, stamp

_RAIN_WINDOW = pd.Timedelta(days=3)  # it is rainless if this brought less than its usual rain
_BORNE_OUT = 2  # times another input's flow, up to which a high reading is believed
_SIMULATION_ERROR = 10  # times the gauge's recent flow, beyond which a history's jump is a fault

_OF_VALUES = {
    Verdict.DOUBTFUL: "which is doubtful: it rose faster or higher than its past makes likely",
    Verdict.DROPPED: "which `checks` drops",
    Verdict.TOO_HIGH: "which is too high to be true and counts as missing",
    Verdict.TOO_LOW: "which is too low to be true and counts as missing",
    Verdict.STUCK: "which it has repeated for so long that it counts as stuck and missing",
}
_OF_RUNS = {
    Verdict.DROPPED: "`checks` drops it",
    Verdict.TOO_HIGH: "its values are too high to be true, perhaps in another unit",
    Verdict.TOO_LOW: "its values are too low to be true, perhaps zeros or in another unit",
    Verdict.COPIED: "it repeats the run before it",
}


def checked(data: xr.Dataset, checks: Checks) -> xr.Dataset:
    """A river's data without what cannot be true, and with the gauge's `doubtful` readings marked.

    The weather is judged by its own past, the gauge with the help of the rain and of earlier runs,
    and the histories and runs against the sound gauge.
    """
    data = data.copy(deep=True)
    if "weather" in data:
        _check_weather(data, checks)
    times = data.indexes["time"]
    rainless = _rainless(data)
    # Runs are judged by the gauge and bear it out in turn, so the gauge is first judged alone.
    given = users_verdicts(checks, "gauge", times)
    verdicts = judge_flows(data["gauge"].values, given, STEPS_A_YEAR, rainless)
    sound = np.where(verdicts <= Verdict.TRUSTED, data["gauge"].values, np.nan)
    systems = systems_with(data, "members")
    for system in systems:
        _check_runs(data, system, sound, checks)
    if systems and np.isin(verdicts, [Verdict.DOUBTFUL, Verdict.TOO_HIGH]).any():
        foreseen = np.fmax.reduce([_foreseen(data, system) for system in systems])
        verdicts = judge_flows(
            data["gauge"].values, given, STEPS_A_YEAR, rainless, _BORNE_OUT * foreseen
        )
    _set_aside(data["gauge"].values, verdicts, times, "gauge", "the gauge", flow_text)
    data["doubtful"] = "time", (verdicts == Verdict.DOUBTFUL).astype(float), {"delay": 0}
    for system in systems_with(data, "history"):
        _check_history(data, system, checks)
    return data


def _check_weather(data: xr.Dataset, checks: Checks) -> None:
    times = data.indexes["time"]
    given = users_verdicts(checks, "weather", times)
    bounds = {}
    for name, values in zip(
        data["variable"].values.tolist(), data["weather"].values.T, strict=True
    ):
        verdicts, bounds[name] = judge_weather(values, given, STEPS_A_YEAR)
        _set_aside(values, verdicts, times, "weather", f"the weather's {name}", amount)
    if "weather_forecasts" in data:
        _check_weather_runs(data, bounds, checks)


def _check_weather_runs(data: xr.Dataset, bounds: Mapping[str, np.ndarray], checks: Checks) -> None:
    """A run must lie within the `bounds` (time, 2) of each variable, as known at its issue."""
    origins = data.indexes["issued"]
    runs = data["weather_forecasts"].values
    known = rows_of(origins, data.indexes["time"][0]) - data["weather"].attrs["delay"]
    rows = np.clip(known, 0, data.sizes["time"] - 1)
    verdicts = users_verdicts(checks, "weather_forecasts", origins)
    for column, name in enumerate(data["forecast_variable"].values.tolist()):
        values = runs[..., column].reshape(len(runs), -1)
        low, high = bounds[name][rows].T[..., None]
        verdicts[(verdicts == Verdict.SOUND) & (values < low).any(axis=1)] = Verdict.TOO_LOW
        verdicts[(verdicts == Verdict.SOUND) & (values > high).any(axis=1)] = Verdict.TOO_HIGH
    runs[counts_as_missing(verdicts)] = np.nan
    _tell_of_runs(verdicts, origins, "weather_forecasts")


def _rainless(data: xr.Dataset) -> np.ndarray | None:
    """Whether each step is known to follow little rain. Rain that arrives late says nothing."""
    if "weather" not in data or data["weather"].attrs["delay"]:
        return None
    weather = data["weather"].to_pandas()
    rain = weather[[name for name in weather if is_named_like_rain(name)]]
    if rain.empty:
        return None
    recent = rain.rolling(_RAIN_WINDOW // STEP).mean()
    return (recent < rain.expanding().mean()).all(axis=1).to_numpy()


def _check_runs(data: xr.Dataset, system: str, gauge: np.ndarray, checks: Checks) -> None:
    name = input_name("forecasts", system)
    origins = data.indexes[f"origin{system}"]
    members = data[f"members{system}"].values
    rows = rows_of(origins, data.indexes["time"][0]).to_numpy()
    verdicts, faulty = judge_runs(members, rows, gauge, users_verdicts(checks, name, origins))
    is_set_aside = counts_as_missing(verdicts)
    is_thinned = faulty.any(axis=1) & ~is_set_aside
    members[is_set_aside] = np.nan
    members.swapaxes(1, 2)[faulty] = np.nan
    # The next run of the workflow takes the members of an unchanged digest for the file's own.
    data[f"digest{system}"].values[is_set_aside | is_thinned] = ""
    _tell_of_runs(verdicts, origins, name)
    if is_thinned.any():
        last = np.flatnonzero(is_thinned)[-1]
        warn(
            f"the run of `{name}` from {stamp(origins[last])} goes without "
            f"{counted(faulty[last].sum(), 'member')} whose values cannot be true."
            f"{_earlier(is_thinned.sum() - 1, 'run')} {_remedy('trust', name, origins[last])}",
            name,
            stamp(origins[last]),
        )


def _foreseen(data: xr.Dataset, system: str) -> np.ndarray:
    """The highest member's flow at each step, in the newest sound run from before that step."""
    highest = np.fmax.reduce(data[f"members{system}"].values, axis=2)
    rows = rows_of(data.indexes[f"origin{system}"], data.indexes["time"][0])
    foreseen = np.full(data.sizes["time"], np.nan)
    for row, run in zip(rows, highest, strict=True):
        if row >= 0:
            ahead = foreseen[row + 1 : row + 1 + len(run)]
            np.copyto(ahead, run[: len(ahead)], where=np.isfinite(run[: len(ahead)]))
    return foreseen


def _check_history(data: xr.Dataset, system: str, checks: Checks) -> None:
    """A simulation measures no flood, so a jump that the gauge belies counts as missing."""
    name = input_name("history", system)
    times = data.indexes["time"]
    history = data[f"history{system}"].values
    gauge = data["gauge"].to_series()
    bias = pd.Series(history, times).expanding().mean().shift() / gauge.expanding().mean().shift()
    recent = gauge.rolling(_RAIN_WINDOW // STEP, min_periods=1).max()
    credible = (_SIMULATION_ERROR * bias * recent).to_numpy()
    given = users_verdicts(checks, name, times)
    verdicts = judge_flows(history, given, STEPS_A_YEAR, borne_out=credible)
    verdicts[(verdicts == Verdict.DOUBTFUL) & np.isfinite(credible)] = Verdict.TOO_HIGH
    _set_aside(history, verdicts, times, name, f"the {name}", flow_text)


def _set_aside(
    values: np.ndarray,
    verdicts: np.ndarray,
    times: pd.Index,
    name: str,
    subject: str,
    text: Callable[[float], str],
) -> None:
    """Put NaN in place of the values that count as missing, and tell of each kind of verdict."""
    verdicts = np.where(np.isnan(values), Verdict.SOUND, verdicts)
    before = latest_observed(np.where(verdicts <= Verdict.TRUSTED, values, np.nan))
    for verdict, spell, earlier in latest_spells(verdicts):
        first, last = times[spell][[0, -1]]
        found = f"{subject} reads {text(values[spell][-1])} {span(first, last)}"
        if np.ptp(values[spell]) > 0:
            found = f"{subject} reads {text(values[spell][-1])} on {stamp(last)}"
            earlier += len(values[spell]) - 1
        if verdict != Verdict.STUCK and before[spell.start] >= 0:
            found += f" after {text(values[before[spell.start]])}"
        sentences = f"{found}, {_OF_VALUES[verdict]}.{_earlier(earlier, STEP_NAME)}"
        if verdict == Verdict.DOUBTFUL:
            sentences += f" It is used. {_remedy('drop', name, last)}"
        elif verdict != Verdict.DROPPED:
            sentences += f" {_remedy('trust', name, last)}"
        warn(sentences, name, stamp(last))
    values[counts_as_missing(verdicts)] = np.nan


def _tell_of_runs(verdicts: np.ndarray, origins: pd.Index, name: str) -> None:
    for verdict, spell, _ in latest_spells(verdicts):
        last = origins[spell][-1]
        sentences = f"the run of `{name}` from {stamp(last)} is left out: {_OF_RUNS[verdict]}."
        sentences += _earlier((verdicts == verdict).sum() - 1, "run")
        if verdict != Verdict.DROPPED:
            sentences += f" {_remedy('trust', name, last)}"
        warn(sentences, name, stamp(last))


def _earlier(count: int, noun: str) -> str:
    return f" The same goes for {counted(count, f'earlier {noun}')}." if count else ""


def _remedy(key: str, name: str, time: pd.Timestamp) -> str:
    condition = "If it is right" if key == "trust" else "If it is wrong"
    return f"{condition}, set `checks: {{{key}: {{{name}: [{time.date()}]}}}}`."
