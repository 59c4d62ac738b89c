"""What the weather after an origin may be, given a forecast that may be wrong.

Each variable is put on the scale of normal scores among the values of its season. There, the
weather is a straight line in the forecast, plus noise: a meta-Gaussian model. The line is learnt
from past forecasts, for each lead and variable. The noise is the weather of other years around the
same date, so days and variables vary together as they really do. Without a forecast, all is noise.
"""

from collections.abc import Callable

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

ENOUGH_PAST = 30  # forecasts with an outcome, from which a lead's line is theirs alone
_LUCKY_VALUES = 3  # different ones that a real forecast might get exactly right
_ASSUMED_SKILL = 0.88  # until then, the forecast's correlation with the weather on day h is this^h
_SPELLS_APART = 5  # days between the starts of the spells from other years
_SEASONS, _HALF_WINDOW = 24, 22.5  # climates in a year, and the days on either side of each


class Climate:
    """The values that one variable took in each season, and their normal scores."""

    def __init__(self, values: np.ndarray, calendar: np.ndarray) -> None:
        calendar, values = calendar[np.isfinite(values)], values[np.isfinite(values)]
        self._tables, reach = [], 10 * (np.ptp(values) or 1)
        for season in range(_SEASONS):
            apart = days_apart(calendar, (season + 0.5) * 365.25 / _SEASONS)
            pool, counts = np.unique(
                values[apart <= apart.min() + _HALF_WINDOW], return_counts=True
            )
            scores = ndtri((counts.cumsum() - counts / 2) / counts.sum())
            # A tie, such as the dry days, takes the whole range of its ranks on the way back.
            tied = np.flatnonzero(counts > 0.02 * counts.sum())
            edges = ndtri((counts.cumsum()[tied] - 0.5) / counts.sum())
            back = np.concatenate([scores, edges]), np.concatenate([pool, pool[tied]])
            # A storm beyond the record keeps its size.
            far = scores[-1] + reach / ((np.ptp(pool) or reach) / 3), pool[-1] + reach
            order = back[0].argsort()
            self._tables.append(
                [
                    np.append(*each)
                    for each in zip(
                        (scores, pool, back[0][order], back[1][order]), far * 2, strict=True
                    )
                ]
            )

    def scores(self, values: np.ndarray, calendar: np.ndarray) -> np.ndarray:
        """Of `values` (day, ...), on these days of the year."""
        return self._mapped(values, calendar, 1, 0)

    def values(self, scores: np.ndarray, calendar: np.ndarray) -> np.ndarray:
        """The inverse."""
        return self._mapped(scores, calendar, 2, 3)

    def _mapped(
        self, given: np.ndarray, calendar: np.ndarray, source: int, target: int
    ) -> np.ndarray:
        seasons, result = (
            (calendar * _SEASONS / 365.25).astype(int) % _SEASONS,
            np.empty(given.shape),
        )
        for season in np.unique(seasons):
            table, days = self._tables[season], seasons == season
            result[days] = np.interp(given[days], table[source], table[target])
        return np.where(np.isnan(given), np.nan, result)


def is_hindsight(forecast: np.ndarray, realised: np.ndarray) -> bool:
    """Whether the forecasts of one variable are the values that followed, where both are given."""
    both = np.isfinite(forecast + realised)
    forecast, realised = forecast[both], realised[both]
    return len(np.unique(forecast)) > _LUCKY_VALUES and np.allclose(forecast, realised, atol=0)


class WeatherScenarios:
    """From a view's `weather_forecasts`. The climate is that of the first `fit_rows` steps."""

    def __init__(self, view: xr.Dataset, known: Observations, fit_rows: int) -> None:
        archive, self._delay = view["weather_forecasts"], known.delays["weather"]
        self._issued, leads = known.rows(view.indexes["issued"]), archive.sizes["days_ahead"]
        past = view["weather"].to_pandas()[archive["forecast_variable"].values]
        self._weather = resized(past.to_numpy(), len(known.gauge))
        self._steps_a_day = known.step.per_day
        self._calendar = known.calendar(len(known.gauge) + 3 * 366 * self._steps_a_day)
        fitted = past[: fit_rows - self._delay]
        self._climates = [
            Climate(each, self._calendar[: len(each)]) for each in fitted.to_numpy().T
        ]
        self._years = with_climatology(fitted).to_numpy()
        targets = self._issued[:, None] + np.arange(1, leads + 1)
        self._forecasts = self._each(
            Climate.scores, archive.values.reshape(-1, *archive.shape[2:]), targets.ravel()
        )
        self._forecasts = self._forecasts.reshape(archive.shape)
        self._means = np.ma.masked_invalid(self._forecasts).mean(axis=2).filled(np.nan)
        seen = self._each(Climate.scores, self._weather, np.arange(len(self._weather)))
        self._outcomes = np.where(
            targets[..., None] < 0,
            np.nan,
            resized(seen, targets.max(initial=0) + 1)[targets.clip(0)],
        )
        self._targets = targets

    def around(self, origin: int, start: int, steps: int) -> np.ndarray:
        """(member, step, variable) for `LOOKBACK` steps up to the row `start`, and `steps` more.

        Steps whose weather had arrived by the `origin` have it. Each other one goes by the latest
        run up to the origin that forecast it.
        """
        days = np.arange(start + 1 - LOOKBACK, start + 1 + steps)
        weather = resized(self._weather[: origin + 1 - self._delay], days[-1] + 1)[days.clip(0)]
        wanted = np.flatnonzero(np.isnan(weather).any(axis=1))
        scores = self._other_years(days)[wanted]
        runs = np.flatnonzero((self._issued <= origin) & (self._targets[:, -1] >= days[wanted[0]]))
        done, line = np.zeros(len(wanted), bool), self._line(origin)
        for run in runs[::-1]:
            members, index = trimmed(self._forecasts[run]), days[wanted] - self._issued[run] - 1
            rows = np.flatnonzero(~done & (index >= 0) & (index < len(members)))
            if len(rows):
                offset, slope, noise = (each[index[rows], None] for each in line)
                mean = self._means[run, index[rows], None]
                apart = np.nan_to_num(resampled(members)[index[rows]] - mean)
                # The members supply as much of the noise as their spread can.
                spread = apart.std(axis=1, keepdims=True)
                share = np.minimum(slope, noise / np.maximum(spread, 1e-9))
                rest = np.sqrt(np.maximum(noise**2 - (share * spread) ** 2, 0))
                informed = offset + slope * mean + share * apart + rest * scores[rows]
                scores[rows] = np.where(np.isnan(informed), scores[rows], informed)
                done[rows] = np.isfinite(mean).any(axis=(1, 2))
        result = np.repeat(weather[:, None], MEMBERS, axis=1)
        guessed = self._each(Climate.values, scores, days[wanted])
        result[wanted] = np.where(np.isnan(result[wanted]), guessed, result[wanted])
        return result.swapaxes(0, 1)

    def _line(self, origin: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Offset, slope and noise's standard deviation (lead, variable), as known at an origin."""
        arrived = (self._targets <= origin - self._delay)[..., None]
        usable = arrived & np.isfinite(self._means + self._outcomes)
        usable, forecasts, outcomes = (
            np.moveaxis(np.nan_to_num(each), 0, -1)
            for each in (usable, self._means, self._outcomes)
        )
        design = np.stack([np.ones_like(forecasts), forecasts], axis=-1)
        sums = sums_of_products(design, outcomes, usable)
        # Standard normal pairs of the assumed correlation stand in for the forecasts still lacking.
        assumed = np.tile(np.eye(3), (*sums.shape[:2], 1, 1))
        days_ahead = 1 + np.arange(len(sums)) // self._steps_a_day
        skill = _ASSUMED_SKILL ** days_ahead[:, None]
        assumed[..., 1, 2] = assumed[..., 2, 1] = skill
        sums += np.maximum(ENOUGH_PAST - sums[..., :1, :1], 0) * assumed
        moments = sums / sums[..., :1, :1]
        slope = np.maximum(ridge(moments, 1e-9)[..., 1], 0)
        offset = moments[..., 0, 2] - slope * moments[..., 0, 1]
        variance = moments[..., 2, 2] - offset * moments[..., 0, 2] - slope * moments[..., 1, 2]
        return offset, slope, np.sqrt(np.maximum(variance, 0))

    def _other_years(self, days: np.ndarray) -> np.ndarray:
        """Normal scores (day, member, variable) of the spells that start nearest in the year."""
        time_of_day = days[0] % self._steps_a_day
        latest = max(len(self._years) - len(days), time_of_day + 1)
        starts = np.arange(time_of_day, latest, _SPELLS_APART * self._steps_a_day)
        nearest = days_apart(self._calendar[starts], self._calendar[days[0]]).argsort(kind="stable")
        spells = self._years[
            (np.resize(starts[nearest], MEMBERS)[:, None] + np.arange(len(days))) % len(self._years)
        ]
        jitter = 1e-9 * np.random.default_rng(0).random(spells.shape)  # orders the dry days
        return normal_scores(spells + jitter).swapaxes(0, 1)

    def _each(self, mapping: Callable, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        calendar = self._calendar[rows.clip(0)]
        return np.stack(
            [mapping(each, values[..., v], calendar) for v, each in enumerate(self._climates)],
            axis=-1,
        )
