"""Gauges upstream: what they add, what they cost, and what happens when they fail."""

from functools import cache

import numpy as np
import pytest

import qdesn
from benchmarks.stages import ROUTING
from qdesn.rivers.case import RiverCase
from qdesn.rivers.routing import Gauges, Routing
from qdesn.rivers.settings import River
from qdesn.scoring.scores import acrps
from qdesn.settings import checked
from tests.rivers.fast_river import FLOW, TRAVEL, UPSTREAM, river, stage_at, written
from tests.rivers.rivers import numbers_of
from tests.series import assert_worse_without

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")

ORIGINS = FLOW.index[-604:-4:4]


def backtest(origins=ORIGINS, **keys):
    times = [time.isoformat() for time in origins]
    return numbers_of(river(origins=times, refit="never", **keys)).sel(model="qdesn")


@cache
def alone():
    return backtest()


def losses(results):
    """(origin, lead)."""
    quantiles, outcomes = (np.log1p(results[name].values) for name in ("forecast", "observed"))
    return acrps(quantiles, outcomes, results["quantile"].values)


def loss_ratio(results, lead):
    """To that of the river alone, and its standard error."""
    own = losses(results)[:, lead - 1]
    plain = losses(alone())[:, lead - 1]
    return own.mean() / plain.mean(), (own - plain).std() / np.sqrt(len(own)) / plain.mean()


def test_a_level_upstream_foretells_its_wave_as_far_as_its_delay_allows():
    upstream = {"bridge": {"file": stage_at(UPSTREAM).rename("stage"), "quantity": "stage"}}
    prompt = backtest(upstream=upstream)
    late = backtest(upstream=upstream, delays={"upstream": {"bridge": "6h"}})
    for results, lead in [(prompt, TRAVEL), (late, TRAVEL - 1)]:
        ratio, error = loss_ratio(results, lead)
        assert ratio + 3 * error < 0.7
    assert loss_ratio(late, TRAVEL)[0] > 1.5 * loss_ratio(prompt, TRAVEL)[0]
    assert (late["input_age"].sel(input="bridge/gauge") == 0.25).all()


def test_the_loss_rises_without_the_routed_changes():
    assert_worse_without(ROUTING, lambda: losses(backtest(upstream={"bridge": UPSTREAM}))[:, 0])


def test_an_unrelated_gauge_costs_next_to_nothing():
    results = backtest(upstream={"far": UPSTREAM.shift(500)})
    for lead in (1, 4):
        ratio, error = loss_ratio(results, lead)
        assert ratio < 1.02 + 2 * error


def test_without_its_readings_the_forecast_is_as_good_as_the_rivers_alone():
    keys = river(origins=ORIGINS, refit="never", upstream={"bridge": UPSTREAM[: ORIGINS[0]][:-1]})
    with pytest.warns(qdesn.QdesnWarning, match="newest sound value of `bridge/gauge` is from"):
        results = qdesn.forecast_river(**keys).sel(model="qdesn")
    ratio, error = loss_ratio(results, lead=1)
    assert ratio < 1 + 3 * error
    coverage = qdesn.score(results, "lead")["coverage"][0]
    assert coverage > 0.9 - 3 * np.sqrt(0.09 / len(ORIGINS))


def test_a_gauge_that_starts_after_the_fit_is_left_out():
    with pytest.warns(qdesn.QdesnWarning, match="the fit goes without `new/gauge`"):
        results = backtest(ORIGINS[:20], upstream={"new": UPSTREAM[ORIGINS[0] :]})
    np.testing.assert_allclose(results["forecast"], alone()["forecast"][:20])


def routing_errors(gauges):
    """The root mean square error at lead 1, on fitted rows and on later ones."""
    routing = Routing.fit(Gauges(*(each[:1500] for each in gauges)), np.array([1]), seed=0)
    errors = np.diff(gauges.own) - routing.columns(gauges)[:-1, 0]
    return np.sqrt(np.mean(errors[50:1499] ** 2)), np.sqrt(np.mean(errors[1500:] ** 2))


def test_routed_changes_are_no_better_on_the_rows_that_were_fitted():
    rng = np.random.default_rng(0)
    own, *others = rng.standard_normal((7, 3000))
    fitted, later = routing_errors(Gauges(own, np.column_stack(others), np.empty((3000, 0))))
    assert fitted > later * (1 - 3 / np.sqrt(1500))


@pytest.mark.parametrize("has_risen_upstream", [False, True])
def test_high_water_upstream_bears_out_a_reading(here, has_risen_upstream):
    flow = FLOW.copy()
    upstream = UPSTREAM.copy()
    flow.iloc[-1] = 6 * FLOW.max()
    upstream.iloc[-2] = 5 * UPSTREAM.max() if has_risen_upstream else upstream.iloc[-2]
    upstream.iloc[-300] = 9999
    settings = checked(River, written(river(flow, upstream={"bridge": upstream})))
    with pytest.warns(
        qdesn.QdesnWarning, match="`bridge/gauge` reads 9,999 m³/s .* counts as missing"
    ):
        data = RiverCase("rivers/r", settings, here).data.dataset
    assert data["doubtful"][-1] == (not has_risen_upstream)
    assert data["gauge.bridge"][-300].isnull()
