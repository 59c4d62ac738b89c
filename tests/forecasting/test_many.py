"""Many series, and short ones. All are simulated."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import qdesn
from qdesn import QDESN, QdesnError, QdesnWarning
from qdesn.report.blocks import Section
from qdesn.scoring.scores import check_loss, coverage
from qdesn.sources.formats import TableFormat
from qdesn.sources.series import read_series
from tests.cases import run_case

LEVELS = [0.1, 0.5, 0.9]
MONTHS = pd.date_range("2018-01-01", periods=66, freq="MS", name="ds")


def simulate(count, seed=0):
    """Of many sizes. Each keeps going the way it went, which a lone short one cannot show."""
    rng = np.random.default_rng(seed)
    growth = np.zeros((len(MONTHS), count))
    for row in range(1, len(MONTHS)):
        growth[row] = 0.8 * growth[row - 1] + rng.normal(0, 0.01, count)
    season = 0.1 * np.sin(2 * np.pi * MONTHS.month.to_numpy()[:, None] / 12)
    values = np.exp(growth.cumsum(axis=0) + season) * 10 ** rng.uniform(0, 5, count)
    return pd.DataFrame(values, MONTHS, [f"s{n}" for n in range(count)])


WIDE = simulate(8)
LONG = WIDE.melt(ignore_index=False, var_name="unique_id", value_name="y").reset_index()


def forecast(table, *covariates, **options):
    return QDESN(3, LEVELS).fit(table, *covariates, **options).forecast()


@pytest.mark.parametrize(
    "table",
    [
        LONG,
        LONG.set_index(["unique_id", "ds"])["y"],
        LONG.rename(columns={"unique_id": "shop", "y": "sales"}),
        pl.from_pandas(LONG),
        pl.from_pandas(WIDE.reset_index()),
        pa.Table.from_pandas(LONG),
        xr.DataArray(WIDE),
        LONG.astype({"ds": str}),
        LONG.assign(ds=LONG["ds"].dt.strftime("%Y%m%d").astype(int)),
    ],
    ids=[
        "long",
        "two levels",
        "other names",
        "polars",
        "wide polars",
        "arrow",
        "xarray",
        "text",
        "compact",
    ],
)
def test_every_form_of_a_table_gives_the_same_forecast(table):
    made = forecast(table)
    assert made.dims == ("series", "lead", "quantile")
    xr.testing.assert_allclose(made, forecast(WIDE))


def test_arrays_count_rows_and_follow_on():
    values = WIDE["s0"].to_numpy()
    model = QDESN(3, LEVELS).fit(values[:50]).update(values[50:]).update(pl.Series(values[:2]))
    assert model.forecast()["time"].values.tolist() == [68, 69, 70]
    many = QDESN(3, LEVELS).fit(WIDE.to_numpy()[:50]).update(WIDE.to_numpy()[50:]).forecast()
    assert many["origin"].values.tolist() == [65] * 8


def test_short_series_learn_from_the_others_and_their_bands_hold():
    table = simulate(300)
    past, outcome = table[:-3].copy(), table[-3:].to_numpy().T
    past.iloc[:-14, :100] = np.nan
    together = forecast(past).values
    alone = np.array([forecast(past[name].dropna()) for name in past.columns[:100]])
    relative = [
        (check_loss(each, outcome[:100], LEVELS).mean(axis=2) / outcome[:100]).mean()
        for each in (together[:100], alone)
    ]
    assert relative[0] < 0.95 * relative[1]
    held = coverage(together[..., 0], together[..., -1], outcome).mean(axis=1)
    short, long = (
        (own.mean() - 0.8) / own.std() * len(own) ** 0.5 for own in np.split(held, [100])
    )
    assert abs(long) < 3 and short > -3  # the short ones' bands err on the wide side


def test_a_dozen_values_get_the_season_of_the_others():
    season = 1 + 0.3 * np.sin(2 * np.pi * MONTHS.month.to_numpy()[:, None] / 12)
    table = pd.DataFrame(season * np.random.default_rng(0).normal(100, 1, (66, 10)), MONTHS)
    past = table[:-3].copy()
    past.iloc[:-12, 0] = np.nan
    np.testing.assert_allclose(forecast(past)[0, :, 1], table[0][-3:], atol=4)


def test_a_series_unit_changes_no_forecast():
    factors = np.array([1e-6, 1e6, *[1] * 6])
    np.testing.assert_allclose(
        forecast(WIDE * factors) / factors[:, None, None], forecast(WIDE), rtol=2e-3
    )


def test_a_long_series_departs_from_the_shared_readout():
    rng = np.random.default_rng(0)
    cue = pd.DataFrame(rng.normal(size=(400, 2)), columns=["up", "down"])
    table = 20 + cue.shift(1) * [1, -1] + rng.normal(0, 0.3, cue.shape)
    cue.iloc[-1] = 2
    cues = cue.melt(ignore_index=False, var_name="series").rename_axis("step")
    medians = QDESN(1, LEVELS).fit(table, cues).forecast().sel(quantile=0.5, lead=1)
    assert medians[0] > 21 > 19 > medians[1]


def test_each_series_has_its_own_covariates_and_categories():
    rng = np.random.default_rng(0)
    offer = rng.choice(["none", "sale"], len(LONG), p=[0.8, 0.2])
    last = LONG["ds"] == MONTHS[-1]
    offer[last] = ["sale", "none"] * 4
    table = LONG.assign(offer=offer, y=LONG["y"] * np.where(offer == "sale", 1.5, 1))
    made = QDESN(1, LEVELS).fit(table[~last].drop(columns="offer"), None, table.drop(columns="y"))
    np.testing.assert_allclose(made.forecast()[:, 0, 1], table["y"][last], rtol=0.2)


def test_a_bad_series_is_named_and_stops_no_other():
    table = pd.concat([LONG, LONG[:1]]).astype({"y": object})
    table.iloc[70, 2] = "broken"
    with pytest.warns(QdesnWarning, match="2 of 8 series get no forecast.*s0.*occurs twice"):
        model = QDESN(3, LEVELS).fit(table)
    assert "'broken'" in model.failures["s1"]
    assert model.forecast().notnull().all(["lead", "quantile"]).values.tolist() == [0, 0] + [1] * 6
    with pytest.raises(QdesnError, match="no series can be forecast"):
        QDESN(3, transform="log").fit(-WIDE)


def test_updates_and_files_keep_each_series(tmp_path):
    model = QDESN(3, LEVELS).fit(WIDE[:60].drop(columns="s7"))
    model.update(WIDE[60:][["s0"]]).update(WIDE[["s7"]][-1:])
    made = model.forecast()
    assert made["origin"].to_series().dt.month.tolist() == [6, *[12] * 6, 6]
    assert made.sel(series="s7", lead=1, quantile=0.5) == pytest.approx(
        WIDE["s7"].iloc[-1], rel=0.2
    )
    model.save(tmp_path / "many.nc")
    xr.testing.assert_allclose(qdesn.load(tmp_path / "many.nc").forecast(), made)
    paths = model.sample_paths().quantile(LEVELS, "draw").transpose(*made.dims)
    assert (abs(paths - made) < 0.01 * np.ptp(made.values, axis=-1, keepdims=True)).all()


def test_no_series_sees_anothers_future():
    table = WIDE.copy()
    table.iloc[:55, -1] = np.nan  # this one starts during the backtest
    design = {"start": MONTHS[50], "step": 3, "refit_every": 2}
    before = qdesn.backtest(QDESN(3, LEVELS), table, **design)
    table.iloc[57:, 1:] *= 3
    after = qdesn.backtest(QDESN(3, LEVELS), table, **design)
    np.testing.assert_allclose(after["forecast"][:, :, :3], before["forecast"][:, :, :3], rtol=1e-6)
    assert before["forecast"][0, -1, :, 0, 0].notnull().values.tolist() == [0, 0, 1, 1, 1]
    first = forecast(table[:51].iloc[:, :-1])
    np.testing.assert_allclose(before["forecast"][0, :-1, 0], first, rtol=1e-5)
    assert len(qdesn.score(before, "series")) == 3 * 8


@settings(max_examples=30, deadline=None)
@given(arrays(float, st.integers(2, 40), elements=st.floats(-1e6, 1e6, width=32) | st.just(0.0)))
@pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")
def test_any_short_series_gets_ordered_quantiles_that_respect_its_sign(values):
    made = QDESN(4, LEVELS, seasons=[4]).fit(values).forecast().values
    assert np.isfinite(made).all() and (np.diff(made) >= 0).all()
    assert values.min() < 0 or made.min() >= 0


def test_a_forecast_and_a_backtest_are_plotted_in_one_call(tmp_path):
    model = QDESN(3, LEVELS).fit(WIDE)
    assert len(qdesn.plot(model, tmp_path / "fans.png").axes) == 6
    assert (tmp_path / "fans.png").stat().st_size
    assert qdesn.plot(model.forecast(), series="s3").axes[0].get_ylabel() == "s3"
    assert len(qdesn.plot(qdesn.backtest(model, WIDE, start=MONTHS[60])).axes) == 2


@pytest.mark.parametrize("many", [True, False])
def test_a_table_is_a_case_of_the_workflow(here, many):
    table = LONG.astype({"y": object})
    table.iloc[70, 2] = "broken"
    (table if many else WIDE[["s0"]].reset_index()).to_csv("sales.csv", index=False)
    case = {"table": {"file": "sales.csv"}, "id": "unique_id" if many else None, "horizon": 3}
    case |= {"quantiles": LEVELS, "backtest": {"start": "2022-06-01", "step": 3}}
    folder, _ = run_case("series/sales", case)
    expected = forecast(WIDE.drop(columns="s1") if many else WIDE["s0"])
    np.testing.assert_allclose(
        pd.read_csv(folder / "forecasts.csv")["value"], expected.values.ravel(), rtol=1e-4
    )
    assert pd.read_csv(folder / "scores.csv")["n"][0] == (7 if many else 1) * 12
    assert ("Series s1: " in Section.load(folder).model_dump_json()) == many
    assert not run_case("series/sales", case)[1]


def test_a_refused_update_keeps_the_series():
    model = QDESN(3, LEVELS, "log").fit(WIDE[:60])
    with pytest.warns(QdesnWarning, match="1 of 8 series is not updated"):
        model.update(WIDE[60:61] * [0, *[1] * 7])
    assert [len(own) for own in model.observed().values()] == [60, *[61] * 7]


def test_an_array_of_new_rows_follows_each_series_own_origin():
    model = QDESN(3, LEVELS).fit({"old": WIDE["s0"][:50], "new": WIDE["s1"][55:]})
    model.update(np.array([1.0, 2.0]) * 100).update(pl.DataFrame({"new": [300.0]}))
    old, new = model.observed().values()
    assert (len(old), old.iloc[-1], new.iloc[-2:].tolist()) == (51, 100, [200, 300])


def test_a_series_that_starts_during_a_backtest_is_scored():
    table = WIDE.copy()
    table.iloc[:55, 0] = np.nan
    result = qdesn.backtest(QDESN(3, LEVELS), table, start=MONTHS[50])
    assert qdesn.score(result, "series")["n"][0] == 10 + 9 + 8


def test_selection_among_many_sees_nothing_after_its_end():
    candidates = {"plain": QDESN(3, LEVELS, seasons=()), "seasonal": QDESN(3, LEVELS)}
    later = WIDE.mul(np.where(MONTHS[60] < MONTHS, 2, 1), axis=0)
    one, other = (
        qdesn.select(candidates, t, start=MONTHS[50], end=MONTHS[60]) for t in (WIDE, later)
    )
    pd.testing.assert_frame_equal(one, other)
    assert one.index[0] == "seasonal"


@pytest.mark.parametrize("wide", [False, True])
def test_a_faulty_cell_changes_how_no_other_is_read(here, wide):
    table = WIDE[["s0", "s1"]].map(lambda value: f"{value:.2f}".replace(".", ","))
    table.iloc[5] = "-999", "oops"
    (table if wide else table.melt(ignore_index=False, var_name="id")).to_csv("a.csv", sep=";")
    frame = read_series("a.csv", TableFormat(missing=["-999"]), None, [], None if wide else "id")
    with pytest.warns(QdesnWarning):
        model = QDESN(3, LEVELS).fit(frame)
    assert "'oops'" in model.failures["s1"]
    np.testing.assert_allclose(
        model.observed()["s0"], WIDE["s0"].drop(MONTHS[5]).asfreq("MS"), atol=0.01
    )


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: forecast({"a": WIDE, "b": WIDE}), "Name one as `target`"),
        (lambda: forecast(LONG, id=["unique_id", "ds"]), "Join"),
        (
            lambda: forecast(WIDE.assign(issued=MONTHS, valid=MONTHS).reset_index(drop=True)),
            "all hold times",
        ),
        (
            lambda: forecast(LONG, LONG.assign(unique_id="other").drop_duplicates("ds")),
            "has no value",
        ),
        (lambda: QDESN(1).fit(WIDE["s0"]).update(WIDE, target="typo"), "no column 'typo'"),
        (lambda: QDESN(1).fit(WIDE).update(np.ones((2, 3))), "each of 8 series"),
        (lambda: qdesn.plot(forecast(WIDE), "fan"), "must end in"),
        (lambda: qdesn.score(forecast(WIDE).to_dataset()), "takes a backtest"),
    ],
)
@pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")
def test_what_cannot_be_told_is_refused(attempt, message):
    with pytest.raises(QdesnError, match=message):
        attempt()


def test_a_season_of_24_steps_brings_the_week():
    hours = np.arange(24 * 35)[:, None]
    table = 50 + 10 * np.sin(hours * np.pi / 12) - 20 * (hours // 24 % 7 > 4)
    table = table + np.random.default_rng(0).normal(size=(len(hours), 2))
    made = QDESN(3, LEVELS, seasons=[24]).fit(table[:-48]).forecast()
    np.testing.assert_allclose(made[..., 1].T, table[-48:-45], atol=6)
