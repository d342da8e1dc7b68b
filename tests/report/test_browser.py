"""report.html, driven in headless Chromium as a reader would drive it."""

import contextlib
import os
import shutil

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import varqc
from tests.support import small_files
from tests.support.reports import changed, upper_air

NAME, OTHER = "</script><b>", "&lt;<i>%{x}"
QUIET = ["gpu", "quic", "background-networking", "component-update", "sync"]
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    """Without Chromium the tests skip, unless VARQC_CHROMIUM promised one."""
    program = os.environ.get("VARQC_CHROMIUM") or shutil.which("chromium")
    if not program:
        pytest.skip("Chromium not found. Put it on PATH, or name it in VARQC_CHROMIUM.")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=program,
            args=[f"--disable-{feature}" for feature in QUIET],
            chromium_sandbox=not is_root,
        )


@contextlib.contextmanager
def opened(browser, result, folder, width):
    """The result's report. It must log no error and make no request while it is open."""
    address = result.write(folder)[-1].as_uri()
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    page.set_default_timeout(60_000)
    errors, requests = [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)
    page.wait_for_selector("body[data-ready], #failure:not([hidden])")
    assert errors == []
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert errors == []
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [address]
    page.close()


def of_map(page, expression):
    return page.locator("#map").evaluate(f"map => {expression}")


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_a_reader_finds_why_a_station_was_rejected(browser, tmp_path):
    feedback = upper_air().feedback.replace({"station": {"E": NAME, "A": OTHER}})
    with opened(browser, changed(upper_air(), feedback=feedback), tmp_path, 1200) as page:
        width = "map.layout.xaxis.range[1] - map.layout.xaxis.range[0]"
        whole = of_map(page, width)
        page.get_by_label("Zoom in").click()
        assert of_map(page, width) == pytest.approx(whole / 2, rel=0.05)

        # At each level the increment is the level itself.
        page.get_by_role("button", name="Increment", exact=True).click()
        assert of_map(page, "map.data[0].z[0][0]") == 250
        page.select_option("#level", label="500 hPa")
        assert of_map(page, "map.data[0].z[0][0]") == 500
        expect(page.locator("#map .textpoint")).to_have_count(0)
        page.select_option("#level", label="250 hPa")
        expect(page.locator("#map .textpoint")).to_have_text(NAME)

        cross = centre(page.locator("#map .trace:has(.textpoint) .point"))
        page.mouse.move(*cross)
        expect(page.locator("#map .hovertext")).to_contain_text(f"{NAME}: rejected")
        page.mouse.click(*cross)
        expect(page.locator("#station h2")).to_have_text(NAME)
        bad = feedback.iloc[-1]
        reason = f"Rejected because it is {bad.expected - bad.observed:.1f} hPa below what its"
        expect(page.locator("#reason")).to_contain_text(reason)
        expect(page.locator("#neighbours button")).to_have_text([NAME, "C", "B", "D", OTHER])
        expect(page.locator("#profile .point").first).to_be_visible()

        stations = page.locator("#list tbody button")
        expect(stations).to_have_text([NAME])
        page.select_option("#status", label="kept")
        page.check("#here")
        page.locator("#list").get_by_role("button", name="minus background").click()
        expect(stations).to_have_text(["B", "C", OTHER, "D"])
        page.fill("#search", "<i>")
        stations.click()
        expect(page.locator("#station h2")).to_have_text(OTHER)
        expect(page.locator("#reason")).to_contain_text("Kept")

        page.get_by_text("Minimisation").click()
        for chart in (".histogram", "#cost"):
            page.locator(chart).scroll_into_view_if_needed()
            expect(page.locator(f"{chart} .js-line").first).to_be_attached()
        assert page.locator("b, i").count() == 0


def test_a_check_of_two_times_shows_a_history_on_a_phone(browser, tmp_path):
    noon = small_files.table()
    earlier = noon.assign(time="2020-01-02T06:00", mslp_hPa=noon.mslp_hPa.add([50, 50, 50, 50, 76]))
    settings = small_files.SETTINGS | {"time": None, "method": "leave-one-out"}
    result = varqc.check_dataset(small_files.background(), pd.concat([earlier, noon]), **settings)
    with opened(browser, result, tmp_path, 390) as page:
        page.locator("#worst button").click()
        expect(page.locator("#reason")).to_be_in_viewport()
        expect(page.locator("#reason")).to_contain_text("Rejected")
        observed = page.locator("#history").evaluate("chart => chart.data[1].y")
        assert observed == pytest.approx([1, -25], abs=0.01)
        page.select_option("#frame", label="2020-01-02 06:00 UTC")
        expect(page.locator("#reason")).to_contain_text("Kept")


def test_no_latitude_is_labelled_past_a_pole(browser, tmp_path):
    with opened(browser, upper_air(), tmp_path, 1200) as page:
        while of_map(page, "map.layout.yaxis.range[0]") > -200:
            page.get_by_label("Zoom out").click()
        labels = page.locator("#map .ytick:visible").all_text_contents()
        shown = [abs(float(label.replace("−", "-").rstrip("°"))) for label in labels]
        assert 0 < len(shown) < page.locator("#map .ytick").count()
        assert max(shown) <= 90
