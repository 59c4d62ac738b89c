"""What the weather after an origin may be, given a forecast that may be wrong.

Each variable is put on the scale of normal scores among the values of its season. There, the
weather is a straight line in the forecast, plus noise: a meta-Gaussian model. The line is learnt
from past forecasts, for each lead and variable. The noise is the weather of other years around the
same date, so days and variables vary together as they really do. Without a forecast, all is noise.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy.special import ndtri

from qdesn.features.calendars import days_apart
from qdesn.features.gaps import resized, with_climatology
from qdesn.forecasting.engine.columns import LOOKBACK
from qdesn.inference.linalg.ridge import ridge, sums_of_products
from qdesn.rivers.archive import trimmed
from qdesn.rivers.ensembles import MEMBERS, resampled
from qdesn.rivers.observations import Observations
from qdesn.scoring.paths import normal_scores

# These were set by judgement, and not tuned.
ENOUGH_PAST = 30  # forecasts with an outcome, from which a lead's line is theirs alone
_LUCKY_VALUES = 3  # different ones that a real forecast might get exactly right
_ASSUMED_SKILL = 0.88  # until then, the forecast's correlation with the weather on day h is this^h
_SPELLS_APART = 5  # days between the starts of the spells from other years
_SEASONS = 24  # climates in a year
_HALF_WINDOW = 22.5  # days on either side of a season's middle, from which it takes its values
_LARGE_TIE = 0.02  # the share of a season's values, from which equal ones get a range of scores
_REACH = 10  # times the record's range, by which a value may exceed its season's highest
_SCORES_IN_RANGE = 3  # beyond its highest value, a season's range counts as so many normal scores
_CALENDAR_YEARS_AHEAD = 3  # which is beyond any lead


class _Curve(NamedTuple):
    """Straight lines between points."""

    x: np.ndarray
    y: np.ndarray


class _SeasonalCurves(NamedTuple):
    """One season's map from values to normal scores, and its inverse."""

    to_scores: _Curve
    to_values: _Curve

    @classmethod
    def of(cls, values: np.ndarray, reach: float) -> Self:
        """The curves through a season's `values`, carried on for `reach` above the highest."""
        distinct, counts = np.unique(values, return_counts=True)
        scores = ndtri((counts.cumsum() - counts / 2) / counts.sum())
        # A tie, such as the dry days, takes the whole range of its ranks on the way back.
        tied = np.flatnonzero(counts > _LARGE_TIE * counts.sum())
        ends_of_ties = ndtri((counts.cumsum()[tied] - 0.5) / counts.sum())
        back_scores = np.concatenate([scores, ends_of_ties])
        back_values = np.concatenate([distinct, distinct[tied]])
        rising = back_scores.argsort()
        # A storm beyond the record keeps its size.
        value_per_score = (np.ptp(distinct) or reach) / _SCORES_IN_RANGE
        far_score = scores[-1] + reach / value_per_score
        far_value = distinct[-1] + reach
        return cls(
            _Curve(np.append(distinct, far_value), np.append(scores, far_score)),
            _Curve(
                np.append(back_scores[rising], far_score), np.append(back_values[rising], far_value)
            ),
        )


class Climate:
    """The values that one variable took in each season, and their normal scores."""

    def __init__(self, values: np.ndarray, calendar: np.ndarray) -> None:
        is_known = np.isfinite(values)
        values = values[is_known]
        reach = _REACH * (np.ptp(values) or 1)
        self._seasons = []
        for season in range(_SEASONS):
            apart = days_apart(calendar[is_known], (season + 0.5) * 365.25 / _SEASONS)
            is_near = apart <= apart.min() + _HALF_WINDOW
            self._seasons.append(_SeasonalCurves.of(values[is_near], reach))

    def scores(self, values: np.ndarray, calendar: np.ndarray) -> np.ndarray:
        """The normal scores of `values` (day, ...) on these days of the year."""
        return _along([season.to_scores for season in self._seasons], values, calendar)

    def values(self, scores: np.ndarray, calendar: np.ndarray) -> np.ndarray:
        """The values that have these `scores` (day, ...) on these days of the year."""
        return _along([season.to_values for season in self._seasons], scores, calendar)


def _along(curves: list[_Curve], given: np.ndarray, calendar: np.ndarray) -> np.ndarray:
    """Each of `given` (day, ...), mapped by the curve of its day's season."""
    seasons = (calendar * _SEASONS / 365.25).astype(int) % _SEASONS
    result = np.empty(given.shape)
    for season in np.unique(seasons):
        days = seasons == season
        result[days] = np.interp(given[days], curves[season].x, curves[season].y)
    return np.where(np.isnan(given), np.nan, result)


class _Line(NamedTuple):
    """The weather's normal score, given the forecast's. Each field is (lead, variable)."""

    offset: np.ndarray
    slope: np.ndarray
    noise: np.ndarray  # its standard deviation


def is_hindsight(forecast: np.ndarray, realised: np.ndarray) -> bool:
    """Whether the forecasts of one variable are the values that followed, where both are given."""
    both = np.isfinite(forecast + realised)
    forecast = forecast[both]
    realised = realised[both]
    return len(np.unique(forecast)) > _LUCKY_VALUES and np.allclose(forecast, realised, atol=0)


class WeatherScenarios:
    """Scenarios from a view's `weather_forecasts`, and the climate of its first `fit_rows`."""

    def __init__(self, view: xr.Dataset, known: Observations, fit_rows: int) -> None:
        archive = view["weather_forecasts"]
        self._delay = known.delays["weather"]
        self._issued = known.rows(view.indexes["issued"])
        past = view["weather"].to_pandas()[archive["forecast_variable"].values]
        self._weather = resized(past.to_numpy(), len(known.gauge))
        self._steps_a_day = known.step.per_day
        steps_ahead = _CALENDAR_YEARS_AHEAD * 366 * self._steps_a_day
        self._calendar = known.calendar(len(known.gauge) + steps_ahead)
        fitted = past[: fit_rows - self._delay]
        self._climates = [
            Climate(each, self._calendar[: len(each)]) for each in fitted.to_numpy().T
        ]
        self._years = with_climatology(fitted).to_numpy()
        # The row that each (run, lead) is for. From here on, all is in normal scores.
        self._targets = self._issued[:, None] + np.arange(1, archive.sizes["days_ahead"] + 1)
        by_target = archive.values.reshape(-1, *archive.shape[2:])
        scores = self._by_variable(Climate.scores, by_target, self._targets.ravel())
        self._forecasts = scores.reshape(archive.shape)  # (run, lead, member, variable)
        self._means = np.ma.masked_invalid(self._forecasts).mean(axis=2).filled(np.nan)
        observed = self._by_variable(Climate.scores, self._weather, np.arange(len(self._weather)))
        observed = resized(observed, self._targets.max(initial=0) + 1)
        self._outcomes = observed[self._targets.clip(0)]  # (run, lead, variable)
        self._outcomes[self._targets < 0] = np.nan

    def around(self, origin: int, start: int, steps: int) -> np.ndarray:
        """Scenarios (member, step, variable) for `LOOKBACK` steps up to the row `start`, and for
        `steps` more.

        Steps whose weather had arrived by the `origin` have it. Each other one goes by the latest
        run up to the origin that forecast it.
        """
        rows = np.arange(start + 1 - LOOKBACK, start + 1 + steps)
        arrived = self._weather[: origin + 1 - self._delay]
        weather = resized(arrived, rows[-1] + 1)[rows.clip(0)]
        unknown = np.flatnonzero(np.isnan(weather).any(axis=1))
        scores = self._informed(self._other_years(rows)[unknown], rows[unknown], origin)
        guessed = self._by_variable(Climate.values, scores, rows[unknown])
        result = np.repeat(weather[:, None], MEMBERS, axis=1)
        result[unknown] = np.where(np.isnan(result[unknown]), guessed, result[unknown])
        return result.swapaxes(0, 1)

    def _informed(self, other_years: np.ndarray, rows: np.ndarray, origin: int) -> np.ndarray:
        """Scores (row, member, variable): those of `other_years`, moved by the latest forecasts."""
        scores = other_years.copy()
        line = self._line(origin)
        is_forecast = np.zeros(len(rows), bool)
        runs = np.flatnonzero((self._issued <= origin) & (self._targets[:, -1] >= rows[0]))
        for run in runs[::-1]:
            members = trimmed(self._forecasts[run])
            leads = rows - self._issued[run] - 1  # from 0
            covered = np.flatnonzero(~is_forecast & (leads >= 0) & (leads < len(members)))
            if not len(covered):
                continue
            leads = leads[covered]
            offset, slope, noise = (field[leads, None] for field in line)
            mean = self._means[run, leads, None]
            departures = np.nan_to_num(resampled(members)[leads] - mean)
            # The members supply as much of the noise as their spread can.
            spread = departures.std(axis=1, keepdims=True)
            share = np.minimum(slope, noise / np.maximum(spread, 1e-9))
            rest = np.sqrt(np.maximum(noise**2 - (share * spread) ** 2, 0))
            informed = offset + slope * mean + share * departures + rest * scores[covered]
            scores[covered] = np.where(np.isnan(informed), scores[covered], informed)
            is_forecast[covered] = np.isfinite(mean).any(axis=(1, 2))
        return scores

    def _line(self, origin: int) -> _Line:
        """The line through the forecasts whose outcome had arrived by an origin."""
        arrived = (self._targets <= origin - self._delay)[..., None]
        usable = arrived & np.isfinite(self._means + self._outcomes)
        usable, forecasts, outcomes = (
            np.moveaxis(np.nan_to_num(each), 0, -1)
            for each in (usable, self._means, self._outcomes)
        )
        design = np.stack([np.ones_like(forecasts), forecasts], axis=-1)
        # These are (lead, variable, 3, 3), over a constant, the forecast and the outcome.
        sums = sums_of_products(design, outcomes, usable)
        # Standard normal pairs of the assumed correlation stand in for the forecasts still lacking.
        assumed = np.tile(np.eye(3), (*sums.shape[:2], 1, 1))
        days_ahead = 1 + np.arange(len(sums)) // self._steps_a_day
        skill = _ASSUMED_SKILL ** days_ahead[:, None]
        assumed[..., 1, 2] = assumed[..., 2, 1] = skill
        lacking = np.maximum(ENOUGH_PAST - sums[..., :1, :1], 0)
        sums += lacking * assumed
        moments = sums / sums[..., :1, :1]
        slope = np.maximum(ridge(moments, 1e-9)[..., 1], 0)
        offset = moments[..., 0, 2] - slope * moments[..., 0, 1]
        variance = moments[..., 2, 2] - offset * moments[..., 0, 2] - slope * moments[..., 1, 2]
        return _Line(offset, slope, np.sqrt(np.maximum(variance, 0)))

    def _other_years(self, rows: np.ndarray) -> np.ndarray:
        """Normal scores (row, member, variable) of the spells that start nearest in the year."""
        time_of_day = rows[0] % self._steps_a_day
        latest = max(len(self._years) - len(rows), time_of_day + 1)
        starts = np.arange(time_of_day, latest, _SPELLS_APART * self._steps_a_day)
        nearest = days_apart(self._calendar[starts], self._calendar[rows[0]]).argsort(kind="stable")
        chosen = np.resize(starts[nearest], MEMBERS)
        spells = self._years[(chosen[:, None] + np.arange(len(rows))) % len(self._years)]
        jitter = 1e-9 * np.random.default_rng(0).random(spells.shape)  # orders the dry days
        return normal_scores(spells + jitter).swapaxes(0, 1)

    def _by_variable(self, mapping: Callable, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The `values` (row, ..., variable), mapped by a method of each variable's `Climate`."""
        calendar = self._calendar[rows.clip(0)]
        mapped = [
            mapping(climate, values[..., variable], calendar)
            for variable, climate in enumerate(self._climates)
        ]
        return np.stack(mapped, axis=-1)
