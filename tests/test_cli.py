import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

from qdesn import QDESN
from qdesn.cli.main import main
from tests.series import LEVELS, autoregression, noise

COMMON = "table.csv --target y --horizon 3 --quantiles 0.1,0.5,0.9"


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = autoregression(300).to_frame().assign(x=noise(300, 1)).rename_axis("date")
    frame.to_csv("table.csv")
    return frame


def qdesn(command):
    return CliRunner().invoke(main, command, catch_exceptions=False)


def test_forecast_prints_what_the_library_gives(table):
    result = qdesn(f"forecast {COMMON} --past-covariates x")
    printed = pd.read_csv(io.StringIO(result.stdout))
    assert printed.columns.tolist() == ["origin", "lead", "time", "quantile", "value"]
    assert printed.iloc[-1, :4].tolist() == ["2015-10-27", 3, "2015-10-30", 0.9]
    expected = QDESN(3, LEVELS).fit(table["y"], table["x"]).forecast()
    np.testing.assert_allclose(printed["value"], expected.to_numpy().ravel(), rtol=1e-5)


def test_future_covariates_are_the_rows_after_the_target_ends(table):
    table.iloc[-3:, 0] = np.nan
    table.to_csv("table.csv")
    result = qdesn(f"forecast {COMMON} --future-covariates x -o out.nc --plot fan.png")
    assert (result.stdout, result.stderr) == ("", "")
    assert xr.load_dataset("out.nc")["time"][-1] == table.index[-1]


def test_times_keep_their_zone(table):
    table.set_axis(pd.date_range("2024-03-18 13:00", periods=300, freq="h", tz="CET")).to_csv(
        "table.csv"
    )
    printed = qdesn(f"forecast {COMMON} --timezone Europe/Berlin").stdout
    assert "2024-03-31 00:00:00+01:00,2,2024-03-31 03:00:00+02:00" in printed


def test_warnings_go_to_standard_error(table):
    table.drop(table.index[50]).to_csv("table.csv")
    result = qdesn(f"forecast {COMMON}")
    assert result.stderr.startswith("Warning: y lacks 1 ")
    assert result.stdout.startswith("origin,")


def test_backtest_scores_and_keeps_every_model():
    options = "--start 2015-09-01 --step 7 --refit-every 4 -o out.csv --scores s.csv --plot s.svg"
    assert "8 origins" in qdesn(f"backtest {COMMON} {options}").stdout
    kept = pd.read_csv("out.csv")
    assert kept.columns.tolist() == ["model", "origin", "lead", "time", "quantile", "value"]
    assert kept["model"].unique().tolist() == ["qdesn", "persistence", "climatology"]
    assert len(pd.read_csv("s.csv")) == 9


def test_inference_options_reach_the_model():
    plain = qdesn(f"forecast {COMMON} --units 8 --strategy paths").stdout
    options = "--likelihood exal --prior horseshoe --joint --method mcmc --draws 20 --warmup 20"
    result = qdesn(f"forecast {COMMON} --units 8 --strategy paths {options}")
    assert "R-hat" in result.stderr
    assert result.stdout != plain
    assert result.stdout.count("\n") == 10


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("forecast absent.csv --target y --horizon 1", "absent.csv"),
        ("forecast table.csv --target z --horizon 1", "'z'"),
        (f"forecast {COMMON} --transform log", "table.csv: y is -"),
        (f"forecast {COMMON} --future-covariates x", "x has no value at 2015-10-28"),
        (f"forecast {COMMON} --future-covariates Y", "twice"),
        (f"forecast {COMMON} -o table.csv", "this is the input"),
        (f"forecast {COMMON} -o out.xls", "must end in"),
        (f"forecast {COMMON} -o table.csv/out.csv", "cannot be written"),
        (f"forecast {COMMON} --draws 5", "--method mcmc"),
        (f"forecast {COMMON} --units 999999", "less than or equal to 5000"),
        (f"backtest {COMMON} --start 2040-01-01", "runs from 2015-01-01"),
    ],
)
def test_mistakes_get_a_message(command, message):
    result = qdesn(command)
    assert result.exit_code != 0
    assert message in result.stderr


def test_init_never_overwrites():
    assert qdesn("init project").exit_code == 0
    assert "exists" in qdesn("init project").stderr


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "qdesn", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "backtest" in result.stdout
    assert not any(name in result.stderr for name in ("numpy", "pydantic"))
