"""The checks on a river's inputs: what is set aside, what is doubted, and what the user is told."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.checks.advice import with_advice
from qdesn.checks.flows import judge_flows
from qdesn.checks.runs import judge_runs
from qdesn.checks.settings import Checks
from qdesn.checks.stages import judge_stages
from qdesn.checks.verdicts import Verdict, counts_as_missing, latest_spells, users_verdicts
from qdesn.checks.weather import judge_weather
from qdesn.errors import warn
from qdesn.features.gaps import latest_observed
from qdesn.rivers.input_names import input_name, systems_with, upstream_in
from qdesn.rivers.observations import is_stage, step_in
from qdesn.rivers.settings import ShownUnits
from qdesn.rivers.units import Quantity, Units
from qdesn.sources.rain import is_named_like_rain
from qdesn.steps import Step
from qdesn.wording import amount, counted, span, stamp

# These were set by judgement. benchmarks/input_checks.py counts how often real data is flagged.
_RAIN_DAYS = 3  # it is rainless if these brought less than their usual rain
_TRAVEL_DAYS = 2  # for which high water upstream bears out a reading
_BORNE_OUT = 2  # times another input's flow, up to which a high reading is believed
_RECENT_DAYS = 3  # over which the gauge's highest flow bears out a history
_SIMULATION_ERROR = 10  # times the gauge's recent flow, beyond which a history's jump is a fault

_FINDINGS_ON_VALUES = {
    Verdict.DOUBTFUL: (
        "which is doubtful: it rose faster or higher than its past makes likely. It is used"
    ),
    Verdict.DROPPED: "which `checks` drops",
    Verdict.TOO_HIGH: "which is too high to be true and counts as missing",
    Verdict.TOO_LOW: "which is too low to be true and counts as missing",
    Verdict.STUCK: "which it has repeated for so long that it counts as stuck and missing",
}
_FINDINGS_ON_RUNS = {
    Verdict.DROPPED: "`checks` drops it",
    Verdict.TOO_HIGH: "its values are too high to be true, perhaps in another unit",
    Verdict.TOO_LOW: "its values are too low to be true, perhaps zeros or in another unit",
    Verdict.COPIED: "it repeats the run before it",
}


def checked(data: xr.Dataset, checks: Checks, shown: ShownUnits | None = None) -> xr.Dataset:
    """A river's data without what cannot be true, and with the gauge's `doubtful` readings marked.

    The weather is judged by its own past, and the gauges upstream with the help of the rain. They
    and earlier runs then bear out the river's own gauge, against which the histories and runs are
    judged. Warnings give values in the units that are `shown`.
    """
    data = data.copy(deep=True)
    shown = shown or ShownUnits()
    if "weather" in data:
        _check_weather(data, checks)
    rainless = _rainless(data)
    for ending in upstream_in(data):
        name = input_name("gauge", ending)
        verdicts = _judge(data, ending, checks, rainless)
        text = Units.of(data, shown, f"gauge{ending}").text
        _set_aside(data[f"gauge{ending}"].values, verdicts, data, name, f"`{name}`", text)
    # Runs are judged by the gauge and bear it out in turn, so the gauge is first judged alone.
    verdicts = _judge(data, "", checks, rainless)
    sound = np.where(verdicts <= Verdict.TRUSTED, data["gauge"].values, np.nan)
    systems = systems_with(data, "members")
    for system in systems:
        _check_runs(data, system, sound, checks)
    has_other_evidence = systems or upstream_in(data)
    if has_other_evidence and np.isin(verdicts, [Verdict.DOUBTFUL, Verdict.TOO_HIGH]).any():
        credible = [_BORNE_OUT * _foreseen(data, system) for system in systems]
        credible += [_credible_by_upstream(data, ending, sound) for ending in upstream_in(data)]
        verdicts = _judge(data, "", checks, rainless, np.fmax.reduce(credible))
    _set_aside_at_the_gauge(data, verdicts, Units.of(data, shown))
    data["doubtful"] = "time", (verdicts == Verdict.DOUBTFUL).astype(float), {"delay": 0}
    for system in systems_with(data, "history"):
        _check_history(data, system, checks, Units.of(data, shown, f"history{system}"))
    return data


def _judge(
    data: xr.Dataset,
    ending: str,
    checks: Checks,
    rainless: np.ndarray | None,
    borne_out: np.ndarray | None = None,
) -> np.ndarray:
    """The verdicts (time,) on the river's own gauge, or on that with this `ending`."""
    gauge = data[f"gauge{ending}"]
    given = users_verdicts(checks, input_name("gauge", ending), data.indexes["time"])
    judge = judge_stages if is_stage(gauge) else judge_flows
    return judge(gauge.values, given, step_in(data).per_year, rainless, borne_out)


def _set_aside_at_the_gauge(data: xr.Dataset, verdicts: np.ndarray, units: Units) -> None:
    """Set the faulty readings aside. A gauge of levels is quoted in levels, even with a rating."""
    if "stage" in data:
        as_read = partial(_stage_text, quantity=units.first)
        _set_aside(data["stage"].values, verdicts, data, "gauge", "the gauge", as_read)
        data["gauge"].values[counts_as_missing(verdicts)] = np.nan
    else:
        _set_aside(data["gauge"].values, verdicts, data, "gauge", "the gauge", units.text)
    if units.rating:
        _tell_of_readings_beyond_the_rating(data, units)


def _stage_text(stage: float, quantity: Quantity) -> str:
    return f"{quantity.number(stage / quantity.size)} {quantity.symbol}"


def _tell_of_readings_beyond_the_rating(data: xr.Dataset, units: Units) -> None:
    assert units.rating
    is_beyond = units.rating.is_beyond(data["gauge"].values)
    if "stage" in data:  # all levels below a rating that starts at no flow have that flow
        is_beyond |= data["stage"].values < units.rating.stages[0]
    if is_beyond.any():
        first, last = data.indexes["time"][is_beyond][[0, -1]]
        lowest, highest = map(units.number, units.rating.flows[[0, -1]])
        when = span(first, last)
        if first < last:
            when = f"on {counted(is_beyond.sum(), units.step.noun)} {when}"
        warn(
            f"the gauge is beyond the rating's range, {lowest} to {highest} {units.first.symbol}, "
            f"{when}. The curve is carried on to there. Check that the two share their datum and "
            "unit, and extend the table if you can.",
            "rating",
            stamp(last),
        )


def _credible_by_upstream(data: xr.Dataset, ending: str, own: np.ndarray) -> np.ndarray:
    """The highest reading (time,) at the river's `own` gauge that a gauge upstream bears out.

    Each gauge's height above its lowest is measured in its mean height so far, so either may be a
    flow or a level.
    """
    variable = data[f"gauge{ending}"]
    upstream = pd.Series(variable.values).shift(variable.attrs["delay"])
    recent = upstream.rolling(_TRAVEL_DAYS * step_in(data).per_day + 1, min_periods=1).max()
    upstream_lowest, upstream_height = _lowest_and_mean_height(upstream)
    times_usual = (recent - upstream_lowest) / upstream_height.where(upstream_height > 0)
    own_lowest, own_height = _lowest_and_mean_height(pd.Series(own))
    return (own_lowest + _BORNE_OUT * times_usual * own_height).to_numpy()


def _lowest_and_mean_height(readings: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The lowest of the readings before each step, and their mean height above that."""
    earlier = readings.shift().expanding()
    lowest = earlier.min()
    return lowest, earlier.mean() - lowest


def _check_weather(data: xr.Dataset, checks: Checks) -> None:
    times = data.indexes["time"]
    given = users_verdicts(checks, "weather", times)
    bounds = {}
    names = data["variable"].values.tolist()
    for name, values in zip(names, data["weather"].values.T, strict=True):
        verdicts, bounds[name] = judge_weather(values, given, step_in(data).per_year)
        _set_aside(values, verdicts, data, "weather", f"the weather's {name}", amount)
    if "weather_forecasts" in data:
        _check_weather_runs(data, bounds, checks)


def _check_weather_runs(data: xr.Dataset, bounds: Mapping[str, np.ndarray], checks: Checks) -> None:
    """A run must lie within the `bounds` (time, 2) of each variable, as known at its issue."""
    origins = data.indexes["issued"]
    runs = data["weather_forecasts"].values
    step = step_in(data)
    known = step.rows(origins, data.indexes["time"][0]) - data["weather"].attrs["delay"]
    rows = np.clip(known, 0, data.sizes["time"] - 1)
    verdicts = users_verdicts(checks, "weather_forecasts", origins)
    for column, name in enumerate(data["forecast_variable"].values.tolist()):
        values = runs[..., column].reshape(len(runs), -1)
        low, high = bounds[name][rows].T[..., None]
        verdicts[(verdicts == Verdict.SOUND) & (values < low).any(axis=1)] = Verdict.TOO_LOW
        verdicts[(verdicts == Verdict.SOUND) & (values > high).any(axis=1)] = Verdict.TOO_HIGH
    runs[counts_as_missing(verdicts)] = np.nan
    _tell_of_runs(verdicts, origins, "weather_forecasts", step)


def _rainless(data: xr.Dataset) -> np.ndarray | None:
    """Whether each step is known to follow little rain. Rain that arrives late says nothing."""
    if "weather" not in data or data["weather"].attrs["delay"]:
        return None
    weather = pd.DataFrame(data["weather"].to_pandas())
    rain = weather[[name for name in weather if is_named_like_rain(name)]]
    if rain.empty:
        return None
    recent = rain.rolling(_RAIN_DAYS * step_in(data).per_day).mean()
    return (recent < rain.expanding().mean()).all(axis=1).to_numpy()


def _check_runs(data: xr.Dataset, system: str, gauge: np.ndarray, checks: Checks) -> None:
    name = input_name("forecasts", system)
    origins = data.indexes[f"origin{system}"]
    members = data[f"members{system}"].values
    step = step_in(data)
    rows = step.rows(origins, data.indexes["time"][0]).to_numpy()
    given = users_verdicts(checks, name, origins)
    verdicts, faulty = judge_runs(members, rows, gauge, given, step.per_day)
    is_set_aside = counts_as_missing(verdicts)
    is_thinned = faulty.any(axis=1) & ~is_set_aside
    members[is_set_aside] = np.nan
    members.swapaxes(1, 2)[faulty] = np.nan
    # The next run of the workflow takes the members of an unchanged digest for the file's own.
    data[f"digest{system}"].values[is_set_aside | is_thinned] = ""
    _tell_of_runs(verdicts, origins, name, step)
    if is_thinned.any():
        last = np.flatnonzero(is_thinned)[-1]
        finding = (
            f"the run of `{name}` from {stamp(origins[last])} goes without "
            f"{counted(faulty[last].sum(), 'member')} whose values cannot be true."
            f"{_also_earlier(is_thinned.sum() - 1, 'run')}"
        )
        # The advice is the same for members that are too high and too low.
        message = with_advice(finding, Verdict.TOO_HIGH, name, step.stamp(origins[last]))
        warn(message, name, stamp(origins[last]))


def _foreseen(data: xr.Dataset, system: str) -> np.ndarray:
    """The highest member's flow at each step, in the newest sound run from before that step."""
    highest = np.fmax.reduce(data[f"members{system}"].values, axis=2)
    rows = step_in(data).rows(data.indexes[f"origin{system}"], data.indexes["time"][0])
    foreseen = np.full(data.sizes["time"], np.nan)
    for row, run in zip(rows, highest, strict=True):
        if row >= 0:
            ahead = foreseen[row + 1 : row + 1 + len(run)]
            np.copyto(ahead, run[: len(ahead)], where=np.isfinite(run[: len(ahead)]))
    return foreseen


def _check_history(data: xr.Dataset, system: str, checks: Checks, units: Units) -> None:
    """Set faulty values aside. A doubtful rise that the gauge does not bear out is one of them."""
    name = input_name("history", system)
    times = data.indexes["time"]
    history = data[f"history{system}"].values
    gauge = data["gauge"].to_series()
    bias = pd.Series(history, times).expanding().mean().shift() / gauge.expanding().mean().shift()
    recent = gauge.rolling(_RECENT_DAYS * units.step.per_day, min_periods=1).max()
    credible = (_SIMULATION_ERROR * bias * recent).to_numpy()
    given = users_verdicts(checks, name, times)
    verdicts = judge_flows(history, given, units.step.per_year, borne_out=credible)
    verdicts[(verdicts == Verdict.DOUBTFUL) & np.isfinite(credible)] = Verdict.TOO_HIGH
    subject = f"`{name}`" if system else "the history"
    _set_aside(history, verdicts, data, name, subject, units.text)


def _set_aside(
    values: np.ndarray,
    verdicts: np.ndarray,
    data: xr.Dataset,
    name: str,
    subject: str,
    text: Callable[[float], str],
) -> None:
    """Put NaN in place of the values that count as missing, and tell of each kind of verdict."""
    times = data.indexes["time"]
    step = step_in(data)
    verdicts = np.where(np.isnan(values), Verdict.SOUND, verdicts)
    last_sound_rows = latest_observed(np.where(verdicts <= Verdict.TRUSTED, values, np.nan))
    for verdict, spell, earlier in latest_spells(verdicts):
        first, last = times[spell][[0, -1]]
        reading = text(values[spell][-1])
        if np.ptp(values[spell]) > 0:  # the values differ, so only the last is quoted
            first = last
            earlier += len(values[spell]) - 1
        finding = f"{subject} reads {reading} {span(first, last)}"
        row_before = last_sound_rows[spell.start]
        if verdict != Verdict.STUCK and row_before >= 0 and text(values[row_before]) != reading:
            finding += f" after {text(values[row_before])}"
        finding += f", {_FINDINGS_ON_VALUES[verdict]}.{_also_earlier(earlier, step.noun)}"
        warn(with_advice(finding, verdict, name, step.stamp(last)), name, stamp(last))
    values[counts_as_missing(verdicts)] = np.nan


def _tell_of_runs(verdicts: np.ndarray, origins: pd.Index, name: str, step: Step) -> None:
    for verdict, spell, _ in latest_spells(verdicts):
        last = origins[spell][-1]
        finding = f"the run of `{name}` from {stamp(last)} is left out: "
        finding += f"{_FINDINGS_ON_RUNS[verdict]}."
        finding += _also_earlier((verdicts == verdict).sum() - 1, "run")
        warn(with_advice(finding, verdict, name, step.stamp(last)), name, stamp(last))


def _also_earlier(count: int, noun: str) -> str:
    """A sentence to append on so many earlier steps or runs, or "" if there are none."""
    return f" The same goes for {counted(count, f'earlier {noun}')}." if count else ""
