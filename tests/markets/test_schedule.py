from datetime import date, timedelta
from pathlib import Path

import pytest
import yaml
from pydantic import ValidationError

from qdesn import QdesnError
from qdesn.markets.schedule import Extent, refit_periods
from qdesn.markets.settings import Market

SUMMER = [{"test": ["2024-05-01", "2024-06-30"]}]


def market(**options):
    return Market(prices={"file": "prices.csv"}, **options)


def extent(last, tomorrow=True):
    last = date.fromisoformat(last)
    return Extent(last, last if tomorrow else None, {"FR": date(2023, 1, 1)})


def plan(folds, found, every=28):
    return refit_periods(market(folds=folds).folds, found, every)


def cutoffs(*arguments):
    return [list(map(str, period.cutoffs)) for period in plan(*arguments)]


def test_fits_fall_on_fixed_dates_and_reach_back_for_the_calibration():
    found = extent("2024-12-31", tomorrow=False)
    dates = ["2024-02-04", "2024-03-03", "2024-03-31", "2024-04-28", "2024-05-26", "2024-06-23"]
    assert cutoffs(SUMMER, found) == [dates]
    assert cutoffs([], extent("2024-06-01")) == [dates[1:5]]
    assert cutoffs([], extent("2023-01-30")) == [["2023-01-29"]]
    assert cutoffs(SUMMER, found, None) == [["2024-05-01"]]


def test_a_tomorrow_that_lacks_an_input_leaves_its_fold():
    fold, tomorrow = plan(SUMMER, extent("2024-06-10")._replace(late=("wind",)))
    assert (fold.days[-1], tomorrow.days) == (date(2024, 6, 9), (date(2024, 6, 10),))


def test_without_folds_a_fit_lasts_until_the_next_refit():
    days = [date(2024, 3, 1) + timedelta(offset) for offset in range(56)]
    used = [plan([], extent(str(day)))[0].cutoffs[-1] for day in days]
    assert len(set(used)) <= 3
    assert all(0 <= (day - cutoff).days < 28 for day, cutoff in zip(days, used, strict=True))


def test_validation_ends_before_the_test():
    (period,) = plan(SUMMER, extent("2024-06-30"), None)
    assert period.validation == (date(2024, 1, 2), date(2024, 4, 30))


@pytest.mark.parametrize(
    ("folds", "found", "message"),
    [
        ([], extent("2023-01-20"), "need 28 days"),
        (SUMMER, extent("2024-01-01"), "fold 1 starts on 2024-05-01"),
        ([{"test": ["2023-01-05", "2023-03-01"]}], extent("2024-01-01"), "from 2023-01-29"),
    ],
)
def test_impossible_plans_are_explained(folds, found, message):
    with pytest.raises(QdesnError, match=message):
        plan(folds, found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": [{"test": ["2024-02-01", "2024-01-01"]}]}, "first day, then the last"),
        ({"folds": SUMMER * 2}, "without overlap"),
        ({"folds": [SUMMER[0] | {"validation": ["2024-01-01", "2024-05-01"]}]}, "by 2024-04-30"),
        ({"outside": {"naive1": {"file": "x.csv"}}}, "built-in model"),
        ({"regions": ["../x"]}, "names a folder"),
        ({"qdesn": {"readout": {"joint": True}}, "levels_per_job": 1}, "one job"),
    ],
)
def test_faulty_settings_are_explained(options, message):
    with pytest.raises(ValidationError, match=message):
        market(**options)


def test_one_option_of_the_reservoir_or_readout_leaves_the_other_defaults():
    changed = market(qdesn={"reservoir": {"units": [50, 5]}, "readout": {"joint": True}}).qdesn
    assert changed.reservoir.leak == market().qdesn.reservoir.leak
    assert changed.readout.prior == market().qdesn.readout.prior


def test_the_papers_config_has_its_three_folds():
    text = (Path(__file__).parents[2] / "config/paper_markets.yaml").read_text()
    folds = Market(**yaml.safe_load(text)["markets"]["pricefm"]).folds
    assert [(fold.test[1] - fold.test[0]).days + 1 for fold in folds] == [120, 123, 122]
