from datetime import date, timedelta
from pathlib import Path

import pytest
import yaml
from pydantic import ValidationError

from qdesn import QdesnError
from qdesn.markets.schedule import Survey, level_groups, plan, work_files
from qdesn.markets.settings import Market

SUMMER = [{"test": ["2024-05-01", "2024-06-30"]}]


def market(**options):
    return Market(prices={"file": "prices.csv"}, **options)


def survey(last, tomorrow=True):
    first, last = date(2023, 1, 1), date.fromisoformat(last)
    return Survey(
        first_day=first,
        last_day=last,
        tomorrow=last if tomorrow else None,
        starts={"FR": first},
        cells=0,
        digests=[str(day) for day in range(1000)],
    )


def cutoffs(*arguments):
    return {name: list(map(str, period.cutoffs)) for name, period in plan(*arguments).items()}


def test_refits_count_from_the_start_of_a_fold():
    found = survey("2024-12-31", tomorrow=False)
    assert cutoffs(market(folds=SUMMER), found, "qdesn") == {
        "1": ["2024-05-01", "2024-05-29", "2024-06-26"]
    }
    once = market(folds=SUMMER, qdesn={"refit_every": None})
    assert cutoffs(once, found, "qdesn") == cutoffs(once, found, "paper") == {"1": ["2024-05-01"]}


def test_tomorrow_carries_on_the_last_folds_schedule():
    periods = plan(market(folds=SUMMER), survey("2024-07-23"), "qdesn")
    assert list(periods) == ["1"]
    assert periods["1"].last == date(2024, 7, 23)
    assert cutoffs(market(folds=SUMMER), survey("2024-07-30"), "qdesn")["latest"] == ["2024-07-24"]


def test_without_folds_a_fit_lasts_until_the_next_refit():
    days = [date(2024, 3, 1) + timedelta(offset) for offset in range(56)]
    used = [plan(market(), survey(str(day)), "qdesn")["latest"].cutoffs[0] for day in days]
    assert len(set(used)) <= 3
    assert all(0 <= (day - cutoff).days < 28 for day, cutoff in zip(days, used, strict=True))


def test_validation_ends_before_the_test():
    period = plan(market(folds=SUMMER), survey("2024-06-30"), "paper")["1"]
    assert period.validation == (date(2024, 1, 2), date(2024, 4, 30))


@pytest.mark.parametrize(
    ("folds", "found", "message"),
    [
        ([], survey("2024-01-01", tomorrow=False), "nothing to forecast"),
        ([], survey("2023-01-20"), "need 28 days"),
        (SUMMER, survey("2024-01-01"), "fold 1 starts on 2024-05-01"),
        ([{"test": ["2023-01-05", "2023-03-01"]}], survey("2024-01-01"), "from 2023-01-29"),
    ],
)
def test_impossible_plans_are_explained(folds, found, message):
    with pytest.raises(QdesnError, match=message):
        plan(market(folds=folds), found, "qdesn")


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


def test_a_fit_is_renamed_by_just_the_settings_that_it_depends_on():
    def fit(**options):
        return work_files(market(**options), survey("2024-06-30"), "qdesn", "latest")["FR"][1]

    assert fit(qdesn={"calibrate": False}, thresholds={"cap": 1}) == fit()
    others = [fit(seed=1), fit(quantiles=[0.5]), fit(qdesn={"reservoir": {"leak": 1}})]
    assert len({fit(), *others}) == 4


def test_levels_are_shared_out_among_jobs():
    assert [len(group) for group in level_groups(market(levels_per_job=3))] == [3, 3, 1]


def test_the_papers_config_has_its_three_folds():
    text = (Path(__file__).parents[2] / "config/paper_markets.yaml").read_text()
    folds = Market(**yaml.safe_load(text)["markets"]["pricefm"]).folds
    assert [(fold.test[1] - fold.test[0]).days + 1 for fold in folds] == [120, 123, 122]
