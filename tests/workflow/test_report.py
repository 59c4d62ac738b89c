import shutil
from contextlib import chdir
from datetime import date

import pandas as pd
import pytest
import xarray as xr

from benchmarks.in_process import run_workflow
from qdesn.errors import Notice
from qdesn.report.blocks import Alert, Overview, Section
from qdesn.report.page import failed_section, write_page
from tests.workflow.project import RESULTS, RIVER, write_inputs

MARKUP = "<b>$5$</b>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write_inputs(folder)
    selection = {"candidates": [{"units": 10}], "validation_days": 200}
    model = {"joint": True, "prior": {"kind": "horseshoe"}, "selection": selection, "reservoirs": 1}
    river = {"quantiles": [0.1, 0.5, 0.9], "thresholds": {MARKUP: 12}, "simulated": True}
    with chdir(folder):
        jobs, _ = run_workflow({"rivers": {"brook": RIVER | river | {"qdesn": model}}})
    assert (jobs["fit_river_candidate"], jobs["fit_river"]) == (1, 1)
    return folder


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    quiet = ["background-networking", "component-update", "quic", "sync"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=[f"--disable-{x}" for x in quiet]
        )


def test_results_have_the_promised_form(folder):
    results = xr.load_dataset(folder / RESULTS / "forecasts.nc")
    assert results["forecast"].dims == ("model", "origin", "lead", "quantile")
    assert results["model"].to_numpy().tolist() == [
        "qdesn",
        "glofas",
        "emos",
        "persistence",
        "climatology",
    ]
    assert results["forecast"].attrs["units"] == "m3 s-1"
    assert (results["forecast"].diff("quantile") >= 0).all()
    assert len(pd.read_csv(folder / RESULTS / "forecasts.csv")) == results["forecast"].size
    for path in folder.glob("results/**/*.nc"):
        assert {"format_version", "source"} <= set(xr.load_dataset(path).attrs)


@pytest.mark.parametrize("width", [1280, 375])
@pytest.mark.parametrize("cases", [1, 40])
def test_the_page_opens_with_the_answer_and_fits_the_screen(folder, browser, width, cases):
    path = folder / "results" / "report.html"
    if cases > 1:
        path = folder / "many.html"
        write_page([Section.load(folder / RESULTS)] * cases, path)
    page = browser.new_page(viewport={"width": width, "height": 700})
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert page.locator("#cases, .answer").first.bounding_box()["y"] < 150
    if cases > 1:
        assert page.locator("#cases tbody tr").count() == cases
        page.locator("#cases a").last.click()
    for phrase in ("simulated", "From 2024-12-31", f"above {MARKUP}", "Over 29 origins"):
        assert phrase in page.locator(".case").last.inner_text()
    assert page.locator(".case").last.locator("img").first.is_visible()
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert all(
        word in page.inner_text("main")
        for word in ("NSE", "KGE", "Diebold", "The first was chosen")
    )
    assert page.locator("b").count() == 0
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def test_the_table_of_cases_opens_worst_first_and_sorts(tmp_path, browser):
    rows = {
        "calm": (0, Overview(skill=0.2, newest=date(2024, 6, 9), place=(48, 2))),
        "unscored": (0, Overview(newest=date(2024, 6, 10))),
        "late": (0, Overview(skill=-0.1, newest=date(2024, 5, 1))),
        "rising": (0.6, Overview(skill=0.05, newest=date(2024, 6, 10), place=(49, 3))),
    }
    sections = [
        Section(
            title=name,
            overview=row,
            alerts=[Alert(threshold=MARKUP, severity=1, passed_now=False, chance=chance)],
            warnings=[Notice(f"the `{MARKUP}` is odd.")],
            answer=[],
            blocks=[],
        )
        for name, (chance, row) in rows.items()
    ]
    write_page([*sections, failed_section("bad", MARKUP, "nowhere")], tmp_path / "page.html")
    page = browser.new_page()
    page.goto((tmp_path / "page.html").as_uri())

    def order(header=None):
        if header:
            page.get_by_role("button", name=header).click()
        return " ".join(page.locator("#cases a").all_inner_texts())

    assert order() == "bad rising late calm unscored"
    assert page.inner_text("#cases").count(f"The {MARKUP} is odd.") == 4
    assert page.locator("b").count() == 0
    assert order("loss saved") == "late rising calm bad unscored"
    assert order("loss saved") == "calm rising late bad unscored"
    assert order("age") == "rising unscored calm late bad"
    assert order("case") == "bad calm late rising unscored"
    calm, rising = (page.locator(f"circle.{state}") for state in ("quiet", "likely"))
    assert rising.bounding_box()["x"] > calm.bounding_box()["x"]
    assert rising.bounding_box()["y"] < calm.bounding_box()["y"]
    rising.click()
    assert (
        page.locator(":target").locator("xpath=..").locator("h2").inner_text().startswith("rising")
    )


def test_the_rivers_paired_tests_agree_with_its_scores(folder):
    pairs = pd.read_csv(folder / RESULTS / "comparisons.csv", index_col=["by", "reference"]).loc[
        "all"
    ]
    scores = pd.read_csv(folder / RESULTS / "scores.csv", index_col="model")
    acrps = scores.query("origin == 'all' and lead == 'all'")["acrps"]
    differences = acrps["qdesn"] - acrps.drop("qdesn")
    assert pairs["difference"].to_dict() == pytest.approx(differences.to_dict())
    assert pairs.loc["climatology", "upper"] < 0
    assert pairs.loc["climatology", "p_value"] < 0.05
