"""The film of report.html, in a real browser."""

import shutil
from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from made_up import breathing_result, made_up_result, tank, unit_box
from PIL import Image

from eit_fenicsx.report.page import render_report


@pytest.fixture(scope="module")
def browser():
    names = "chromium", "google-chrome", "chromium-browser"
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("there is no chromium or google-chrome on the PATH")
    driver = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    with driver.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def opened(browser, tmp_path):
    """Open a result's report offline, and fail on any error or request of the page."""
    context, trouble = browser.new_context(offline=True), []

    def open_report(result):
        path = tmp_path / "report.html"
        path.write_text(render_report(result), "utf-8")
        assert path.stat().st_size < 15e6
        page = context.new_page()
        page.on("pageerror", trouble.append)
        page.on("console", lambda message: trouble.append(message.text))
        page.on("request", lambda sent: sent.url[:5] in ("file:", "data:") or trouble.append(sent))
        page.goto(path.as_uri())
        return page

    yield open_report
    context.close()
    assert not trouble


def redness(page, screen=0):
    """Red less blue as the user sees them, left of the colour bar."""
    shot = Image.open(BytesIO(page.locator(".screen").nth(screen).screenshot()))
    pixels = np.asarray(shot.convert("RGB"), float)[:, : int(0.8 * shot.width)]
    return pixels[..., 0] - pixels[..., 2]


def middle(mask):
    return np.argwhere(mask).mean(axis=0)


def test_the_slider_and_the_button(opened):
    times = np.r_[0.05 * np.arange(20), 8.4 + 0.05 * np.arange(21)]
    page = opened(replace(made_up_result(tank(2), frames=41), frame_times=times))
    assert page.inner_text("#moment") == "Frame 21, at 8.4 s"
    strongest = redness(page)
    # The rise lies above and to the right of the dip, by 0.05 m and 0.075 m.
    down, right = middle(strongest > 60) - middle(strongest < -60)
    assert right > 0 and down / right == pytest.approx(-0.05 / 0.075, abs=0.1)
    page.locator("#slider").press("Home")
    assert page.inner_text("#moment") == "Frame 1, at 0 s"
    assert (np.abs(redness(page)) > 60).sum() < 0.01 * (np.abs(strongest) > 60).sum()

    page.get_by_role("button", name="Play").click()
    page.locator("#moment", has_text="at 8.").wait_for()
    page.get_by_role("button", name="Pause").click()
    stopped = page.inner_text("#moment")
    page.wait_for_timeout(200)
    assert page.inner_text("#moment") == stopped
    page.locator("#slider").fill("20")
    np.testing.assert_array_equal(redness(page), strongest)


def test_a_complex_film_in_3d(opened):
    result = made_up_result(tank(3), frames=9, phase=0.2)
    page = opened(replace(result, frame_rate=None, frequencies=1e3 * np.arange(1, 10)))
    assert page.inner_text("#moment") == "Frame 5, 5000 Hz"
    for screen in 0, 1:
        planes = np.array_split(redness(page, screen), 3, axis=1)
        assert all((plane > 60).sum() > 100 for plane in planes)


def test_a_long_film_is_small_and_keeps_a_brief_event(opened):
    result = breathing_result(unit_box(2, 8), np.zeros(100_000))
    result.image().conductivity[[31_415, 77_777]] *= [[2], [3]]
    page = opened(result)
    assert page.inner_text("#moment").startswith("Frame 77778,")
    step = round(100_000 / int(page.get_attribute("#slider", "max")))
    page.locator("#slider").fill(str(31_415 // step))
    assert step > 1 and page.inner_text("#moment").startswith("Frame 31416,")
    assert page.locator("#breathing").count() == 0


def test_breathing_is_shown(opened):
    depths = np.sin(np.pi * np.arange(200) / 26) ** 2
    text = opened(breathing_result(tank(2), depths)).inner_text("#breathing")
    assert "30\nbreaths a minute" in text and "left is at electrode 5" in text
