"""The page in a real browser, served by a process of its own."""

import csv
import http.client
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

pytest.importorskip("bokeh")
playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="there is no Chromium")

QUIET = "--disable-background-networking --disable-component-update --disable-sync --disable-quic --no-first-run"
COLD = 180_000  # milliseconds, enough to compile the solver on a busy machine
SERVE = """
import signal, sys
from compartc.explorer.server import serve
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with it ignored
serve(sys.argv[1:], port=0, open_browser=False)
"""


@contextmanager
def serving(path):
    environment = os.environ | {"BOKEH_RESOURCES": "cdn", "BOKEH_ALLOW_WS_ORIGIN": "*"}  # both must be overruled
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", SERVE, str(path)], **pipes, text=True, env=environment) as process:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+/", process.stdout.readline())
            assert url, process.stderr.read()
            yield process, url[0]
        finally:
            process.kill()


@pytest.fixture(scope="module")
def site(tmp_path_factory, sir_text):
    """One server and one page for all tests, as starting them takes longest. It starts on a file with an error."""
    path = tmp_path_factory.mktemp("explorer") / "outbreak.compart"
    path.write_text(sir_text.replace("gamma * I", "gamma *"))
    with serving(path) as (process, url), playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET.split())
        page = browser.new_page(viewport={"width": 1200, "height": 850})
        page.set_default_timeout(COLD)
        expect.set_options(timeout=COLD)
        requests, faults = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("websocket", lambda socket: requests.append(socket.url))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
        page.goto(url)
        first = page.get_by_role("alert").inner_text()
        yield SimpleNamespace(
            page=page, path=path, url=url, requests=requests, faults=faults, first=first, process=process
        )
        browser.close()


@pytest.fixture
def page(site, sir_text, save, exact_peak):
    if site.path.read_text(encoding="utf-8") != sir_text:
        save(site.path, sir_text)
    site.page.get_by_role("button", name="Reset sliders").click()
    shows_peak(site.page, exact_peak(0.5, 1 / 7))
    expect(site.page.get_by_role("alert")).to_have_count(0)
    expect.set_options(timeout=20_000)
    site.page.set_default_timeout(20_000)
    yield site.page
    assert not site.faults  # which would include whatever the page's security policy kept it from loading
    elsewhere = [url for url in site.requests if not url.startswith(("data:", "blob:"))]
    assert {urlsplit(url).netloc for url in elsewhere} == {urlsplit(site.url).netloc}


def cell(page, measure):
    return page.get_by_role("row").filter(has=page.get_by_role("rowheader", name=measure, exact=True)).locator("td")


def shows_peak(page, value):
    expect(cell(page, "peak(I)")).to_have_text(f"{value:.5g}")


def box(page, name):
    return page.get_by_role("group", name=name, exact=True).get_by_role("textbox")


def type_in(field, text):
    field.fill(text)
    field.press("Enter")


def drawn(page):
    """The highest point of each curve that is visible. Random paths are one glyph of many lines."""
    return page.evaluate(
        """() => Bokeh.documents[0].get_model_by_name("chart").children[0].y_range.renderers
            .filter((each) => each.visible && each.glyph.y)
            .map((each) => Math.max(...each.data_source.data[each.glyph.y.field].filter(Number.isFinite)))"""
    )


def eventually(page, test):
    deadline = time.monotonic() + 30
    while not test():
        assert time.monotonic() < deadline
        page.wait_for_timeout(50)


def test_it_starts_on_a_file_with_errors(site):
    assert "outbreak.compart:" in site.first
    assert "error E" in site.first


def test_dragging_a_slider_changes_the_peak(page, exact_peak):
    handle = page.get_by_role("group", name="beta").get_by_role("slider")
    handle.hover()
    page.mouse.down()
    page.mouse.move(500, handle.bounding_box()["y"], steps=6)
    page.mouse.up()
    shows_peak(page, exact_peak(1, 1 / 7))
    expect(box(page, "beta")).to_have_value("1")
    assert drawn(page)[1] == pytest.approx(exact_peak(1, 1 / 7), rel=0.01)
    expect(cell(page, "R0's formula")).to_have_text("beta/gamma")


def test_typed_values_derived_defaults_and_scenarios(page, exact_peak):
    type_in(box(page, "period"), "2")
    expect(box(page, "gamma")).to_have_value("0.5")
    type_in(box(page, "period"), "10")  # having followed once must not count as having been set
    expect(box(page, "gamma")).to_have_value("0.1")
    type_in(box(page, "beta"), "3/4")
    shows_peak(page, exact_peak(0.75, 0.1))
    type_in(box(page, "beta"), "much")
    expect(page.get_by_role("alert")).to_contain_text("not a number")
    expect(box(page, "beta")).to_have_value("0.75")
    page.get_by_label("Scenario").select_option("masks")
    shows_peak(page, exact_peak(0.25, 0.1))
    page.get_by_label("Scenario").select_option(index=0)
    type_in(page.get_by_label("Add a slider"), "I")
    type_in(box(page, "I"), "50")
    shows_peak(page, exact_peak(0.5, 0.1, I=50))


def test_a_save_reloads_and_an_error_is_shown_in_place(page, site, sir_text, save, exact_peak):
    type_in(box(page, "beta"), "0.8")
    shows_peak(page, exact_peak(0.8, 1 / 7))
    before = drawn(page)
    site.path.write_text(sir_text.replace("gamma * I", "gama * I  # <b>$$x$$</b>"))
    expect(page.get_by_role("alert")).to_contain_text("I -> R : gama * I  # <b>$$x$$</b>")
    expect(page.get_by_text("outbreak (stale)")).to_be_visible()
    assert drawn(page) == before
    save(site.path, sir_text.replace("period = 7", "period = 4"))
    shows_peak(page, exact_peak(0.8, 1 / 4))
    expect(page.get_by_role("alert")).to_have_count(0)


def test_the_legend_hides_a_series_from_the_chart_the_tooltip_and_the_download(page, exact_peak):
    page.locator(".bk-item", has_text="S").click()
    eventually(page, lambda: len(drawn(page)) == 2)
    page.mouse.move(700, 300)
    expect(page.locator(".bk-tooltip-content")).to_have_text(re.compile(r"t = \d+ days■ I[\d.]+■ R[\d.]+$"))
    with page.expect_download() as caught:
        page.get_by_role("button", name="Download CSV").click()
    assert caught.value.suggested_filename == "outbreak.csv"
    rows = list(csv.DictReader(caught.value.path().read_text().splitlines()))
    assert (list(rows[0]), len(rows)) == (["t", "I", "R"], 101)
    assert max(float(row["I"]) for row in rows) == pytest.approx(exact_peak(0.5, 1 / 7), rel=0.01)
    page.get_by_label("Log scale").check()
    scale = '() => Bokeh.documents[0].get_model_by_name("chart").children[0].y_scale.type'
    eventually(page, lambda: page.evaluate(scale) == "LogScale")
    assert len(drawn(page)) == 2
    page.locator(".bk-item", has_text="S").click()
    eventually(page, lambda: len(drawn(page)) == 3)


def test_on_a_phone_the_legend_goes_below_the_curves(page):
    below = """() => Bokeh.documents[0].get_model_by_name("chart").children[0].below.some((x) => x.type == "Legend")"""
    wide = page.viewport_size
    page.set_viewport_size({"width": 375, "height": 720})
    eventually(page, lambda: page.evaluate(below))
    assert len(drawn(page)) == 3
    page.set_viewport_size(wide)
    eventually(page, lambda: not page.evaluate(below))


def test_only_the_pages_own_origin_gets_a_websocket(site):
    own = urlsplit(site.url)

    def status(origin):
        headers = {"Connection": "Upgrade", "Upgrade": "websocket", "Origin": origin}
        with closing(http.client.HTTPConnection(own.hostname, own.port, timeout=30)) as connection:
            connection.request("GET", "/ws", headers=headers)
            return connection.getresponse().status

    assert status(f"http://{own.netloc}") == 426  # admitted, and only then found to name no version
    assert status(f"http://127.0.0.1:{own.port - 1}") == status(f"http://other.invalid:{own.port}") == 403


def test_ctrl_c_ends_it_cleanly(sir):
    with serving(sir) as (process, url):
        with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
            connection.request("GET", "/")  # sets the worker going
            assert connection.getresponse().status == 200
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == ("", "")
        assert process.returncode == 0
