import shutil

import pandas as pd
import pytest
import xarray as xr

from qdesn.report.blocks import Section
from qdesn.report.page import render
from tests.workflow.project import RESULTS, configure, run, write_inputs

MARKUP = "<b>$5$</b>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a project's folder")
    write_inputs(folder)
    selection = {"candidates": [{"units": 10}], "validation_days": 200}
    model = {"joint": True, "prior": {"kind": "horseshoe"}, "selection": selection}
    configure(
        folder, quantiles=[0.1, 0.5, 0.9], thresholds={MARKUP: 12}, simulated=True, qdesn=model
    )
    jobs, _ = run(folder)
    assert (jobs["fit_river_candidate"], jobs["fit_river"]) == (2, 1)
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
        path.write_text(render([Section.load(folder / RESULTS / "section.json")] * cases))
    page = browser.new_page(viewport={"width": width, "height": 700})
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    answer = page.locator(".answer").first
    assert answer.bounding_box()["y"] < 100
    for phrase in ("simulated", "From 2024-12-31", f"passing {MARKUP}", "Over 29 origins"):
        assert phrase in answer.inner_text()
    page.locator(".answer a").last.click()
    assert page.locator(".case").last.locator("img").first.is_visible()
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert all(word in page.inner_text("main") for word in ("NSE", "KGE", "The first was chosen"))
    assert page.locator("b").count() == 0
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def test_snakemakes_own_report_builds(folder):
    run(folder, "--report", folder / "snakemake.html")
    assert "scores.csv" in (folder / "snakemake.html").read_text()
