"""What each covariate, season and holiday adds to the median forecast, on the model's scale."""

import warnings
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from qdesn.errors import QdesnWarning
from qdesn.forecasting.calendar.events import event_label, named_holidays
from qdesn.forecasting.data.history import History
from qdesn.forecasting.data.record import Record
from qdesn.forecasting.engine.features import FeatureMap
from qdesn.forecasting.engine.request import Request
from qdesn.forecasting.fits.predictions import SeriesForecast
from qdesn.forecasting.settings import Season

_RECENT_ROWS = 100  # over which a past covariate is put at its mean

ForecastFunction = Callable[[Sequence[Request]], list[SeriesForecast]]


def explain(
    forecast: ForecastFunction,
    feature_map: FeatureMap,
    requests: Sequence[Request],
    history: History,
    seasons: Sequence[Season],
    events: Sequence[str],
) -> dict[str, np.ndarray]:
    """The parts (request, lead) of the medians from each request's one origin, by their names.

    A covariate's or a holiday's part is what the median would lose without it. A season's is the
    structural model's estimate. The level is the rest, so that the parts add up to the median.
    """

    def medians(records: Sequence[Record]) -> np.ndarray:
        changed = [each._replace(record=own) for each, own in zip(requests, records, strict=True)]
        return np.array([own.prediction.distribution.median[0] for own in forecast(changed)])

    records = [request.record for request in requests]
    forecasts = forecast(requests)
    whole = np.array([own.prediction.distribution.median[0] for own in forecasts])
    by_season = np.array(
        [
            _seasonal_parts(feature_map, request, own.gap + whole.shape[1])[:, own.gap :]
            for request, own in zip(requests, forecasts, strict=True)
        ]
    )
    parts = {f"season: {_name(s)}": by_season[:, place] for place, s in enumerate(seasons)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", QdesnWarning)
        for name, without in _omissions(feature_map, requests, history, events):
            is_same = all(map(_are_equal, records, without))
            parts[name] = np.zeros_like(whole) if is_same else whole - medians(without)
    return {"level": whole - sum(parts.values())} | parts


def _omissions(
    feature_map: FeatureMap, requests: Sequence[Request], history: History, events: Sequence[str]
) -> Iterator[tuple[str, list[Record]]]:
    """The name of each covariate and event, and the requests' records without it."""
    for number, name in enumerate(history.past_names):
        yield f"covariate: {name}", [_usual_lately(each.record, number) for each in requests]
    holidays = named_holidays(events)
    known_ahead = [f"covariate: {name}" for name in history.future_names]
    known_ahead += [event_label(event) for event in events if event not in holidays]
    usual = feature_map.structure[0].layout.usual
    for number, name in enumerate(known_ahead):
        yield name, [_usual_ahead(r.record, number, usual[r.member, number]) for r in requests]
    for number, event in enumerate(holidays):
        yield event_label(event), [_no_holiday(each.record, number) for each in requests]


def _usual_lately(record: Record, number: int) -> Record:
    past = record.past.copy()
    given = past[np.isfinite(past[:, number]), number]
    past[-_RECENT_ROWS:, number] = given.mean() if len(given) else np.nan
    return record._replace(past=past)


def _usual_ahead(record: Record, number: int, usual: float) -> Record:
    future = record.future.copy()
    future[len(record.target) :, number] = usual
    return record._replace(future=future)


def _no_holiday(record: Record, number: int) -> Record:
    assert record.holidays is not None
    holidays = record.holidays.copy()
    holidays[len(record.target) :, number] = False
    return record._replace(holidays=holidays)


def _are_equal(one: Record, other: Record) -> bool:
    pairs = (one.past, other.past), (one.future, other.future), (one.holidays, other.holidays)
    return all(
        a is b or np.array_equal(np.asarray(a), np.asarray(b), equal_nan=True) for a, b in pairs
    )


def _seasonal_parts(feature_map: FeatureMap, request: Request, horizon: int) -> np.ndarray:
    """What each season adds (season, lead) after the end of a request's record."""
    record = feature_map.without_events(request.record, request.member)
    record, effect = feature_map.with_effect(request._replace(record=record))
    return feature_map.structure[0].seasonal_parts(record, request.member, effect, horizon)


def _name(season: Season) -> str:
    return season if isinstance(season, str) else f"{season:g} steps"
