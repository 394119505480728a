"""A report and the site, in a real browser at the width of a desktop and of a phone."""

import os
import shutil
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import jaxdsge as dsge

ROOT = Path(__file__).parents[1]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
WIDTHS = pytest.mark.parametrize("width", [1280, 390])
CUT_OFF = "[...document.querySelectorAll('td')].filter(c => c.getBoundingClientRect().right > innerWidth)"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        (pytest.fail if os.environ.get("JAXDSGE_REQUIRE_REFERENCE") else pytest.skip)(
            "no Chromium on the path"
        )
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "--strict", "-d", folder / "site"], cwd=ROOT, check=True
    )
    report = dsge.Report("A <b>report</b>")
    columns = [
        "mean",
        "sd",
        "5%",
        "median",
        "95%",
        "mode",
        "prior mean",
        "prior sd",
        "ess bulk",
        "ess tail",
        "r_hat",
    ]
    table = pd.DataFrame(-0.001234, pd.Index(["zeta_prime_100"], name="parameter"), columns)
    report.table("posterior", table.assign(prior="inv_gamma_sd(0.5, 4)"))
    report.table("results", pd.DataFrame({"obtained": [1.009], "unit": "percent"}, ["a_long_name" * 8]))
    report.figure("paths", dsge.plot_paths(dict.fromkeys("abc", np.arange(3.0))))
    report.write(folder / "report")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture
def page(browser, served, width):
    """A page on which an error, a missing file or a request to another host fails the test."""
    faults, tab = [], browser.new_page(viewport={"width": width, "height": 800})

    def only_ours(route):
        if route.request.url.startswith(served):
            return route.continue_()
        faults.append(route.request.url)
        return route.abort()

    tab.route("**/*", only_ours)
    tab.on("pageerror", faults.append)
    tab.on("console", lambda message: message.type == "error" and faults.append(message.text))
    yield tab
    tab.close()
    assert faults == []


@WIDTHS
def test_a_report_shows_every_number_and_a_legible_figure(page, served, width):
    page.goto(served + "report/report.html")
    assert page.inner_text("h1") == "A <b>report</b>"
    assert page.evaluate(CUT_OFF) == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("img").bounding_box()["width"] > 700


@WIDTHS
def test_the_site_has_its_figures_mathematics_and_reference(page, served, width):
    for name in ("index", "tutorials/first-model", "methods/first-order"):
        page.goto(f"{served}site/{name}.html")
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("math").count() > 20
    page.goto(served + "site/reference.html")
    assert page.locator("h3").count() == len(dsge.__all__)


@pytest.mark.parametrize("width", [1280])
def test_search_finds_the_words_of_the_field(page, served):
    page.goto(served + "site/index.html?q=Blanchard")
    page.wait_for_selector(".md-search-result__link[href*=troubleshooting]", state="attached")
    assert page.locator(".md-search-result__link").count() > 2
