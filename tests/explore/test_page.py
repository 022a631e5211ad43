"""The page in real Chromium."""

import os
import re

import numpy as np
import pytest
from playwright.sync_api import expect

import vaxjax as vx
from benchmarks.speed._browser import chromium, find_chromium

PATIENCE_MS = 60_000
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    if find_chromium() is None:
        (pytest.fail if os.environ.get("VAXJAX_NEEDS_BROWSER") else pytest.skip)(
            "Chromium is not on the PATH"
        )
    with chromium() as found:
        yield found


@pytest.fixture(scope="module")
def model(folder):
    return vx.load_scenario(f"{folder / 'villages.py'}:Villages").model


@pytest.fixture
def page(browser, address):
    """Any error in the page, and any request to another host, fails the test."""
    page, faults = browser.new_page(viewport={"width": 1400, "height": 900}), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
    page.on(
        "request", lambda request: request.url.startswith((address, "data:")) or faults.append(request.url)
    )
    page.goto(address)
    settle(page)
    yield page
    page.close()
    assert not faults


def settle(page):
    page.wait_for_selector("body[aria-busy=false]")


def slider(page, name):
    return page.get_by_role("slider", name=name, exact=True)


def enter(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")
    settle(page)


def shown(page, name="infections"):
    settle(page)
    return float(page.locator(f"[data-outcome={name}] data").inner_text().replace(",", ""))


def infections(model, **changes):
    """As the page rounds it."""
    return pytest.approx(float(vx.simulate(model.replace(**changes)).outcomes["infections"]), rel=6e-4)


def test_a_dragged_slider_moves_the_numbers_and_the_plot(page, model):
    assert shown(page) == infections(model)
    plot = page.locator("[data-curve=infections] .canvas")
    before, box = plot.screenshot(), slider(page, "r0").bounding_box()
    page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + box["height"] / 2, steps=8)
    page.mouse.up()
    r0 = float(slider(page, "r0").input_value())
    assert r0 > 3 and shown(page) == infections(model, r0=r0)
    assert plot.screenshot() != before

    plot.hover(position={"x": 110, "y": 60})
    day, value = re.fullmatch(r"Day (\d+)\s+(\S+)\s*", plot.locator(".tip").inner_text()).groups()
    daily = np.diff(vx.simulate(model.replace(r0=r0))["infections"])
    assert float(value) == pytest.approx(daily[int(day) - 1], rel=1e-3)


def test_a_pinned_run_is_compared_by_keyboard_on_a_narrow_screen(page, model):
    page.set_viewport_size({"width": 360, "height": 740})
    page.get_by_role("button", name="Pin this run").press("Enter")
    slider(page, "r0").press("ArrowRight")
    assert shown(page) == infections(model, r0=2.01)
    before, after = (float(vx.simulate(model.replace(r0=r0)).outcomes["infections"]) for r0 in (2.0, 2.01))
    expect(page.locator("[data-outcome=infections] .difference")).to_contain_text(f"+{after - before:.4g}")
    widths = "[document.documentElement, ...document.querySelectorAll('main, aside')]"
    assert page.evaluate(f"{widths}.every((it) => it.scrollWidth <= it.clientWidth)")


def test_a_bad_value_or_a_failed_solve_is_shown_beside_its_control(page, model):
    for text, message in [
        ("two", "is not a number"),
        ("-1", "r0 must be at least 0"),
        ("60", "has the rate nan"),
    ]:
        enter(page, "Value of r0", text)
        expect(page.locator("[data-parameter=r0] .error")).to_contain_text(message)
        assert shown(page) == infections(model)
    enter(page, "Value of distancing", "10%")
    assert shown(page) == infections(model, distancing=0.1)


def test_a_slow_answer_shows_progress_and_never_overwrites_a_newer_one(page, model):
    held = []
    page.route("**/api/view", lambda route: route.continue_() if held else held.append(route))
    slider(page, "r0").fill("4")
    expect(page.locator("#working progress")).to_be_visible()
    slider(page, "r0").fill("3")
    held[0].continue_()
    assert shown(page) == infections(model, r0=3.0)
    expect(page.locator("#working progress")).to_be_hidden()
    assert slider(page, "r0").input_value() == "3"


def test_labels_stay_text_and_each_has_its_own_value(page, model):
    places = model.axes()["place"]
    page.get_by_label("View by").select_option("place")
    expect(page.locator("#legend li")).to_have_text(list(places))
    assert page.locator("h1").inner_text() == "Three <b>villages</b>."
    assert page.locator("body img, body script, h1 b").count() == 0
    page.get_by_label("place for uptake").select_option(label=places[1])
    slider(page, "uptake").fill("0.7")
    assert shown(page) == infections(model, uptake={places[1]: 0.7})


def test_an_edited_schedule_is_saved_and_replays(page, model, folder):
    page.get_by_role("button", name="Vary over time: distancing").click()
    enter(page, "Day of distancing, change 2", "25")
    slider(page, "distancing, change 2").fill("0.5")
    expected = infections(model, distancing=vx.Schedule([0, 25], [0, 0.5]))
    assert shown(page) == expected
    page.get_by_role("button", name="Save scenario").click()
    saved = vx.load_scenario(page.locator("#saved code").first.inner_text())
    assert saved.path.parent == folder / "results"
    assert shown(page) == infections(saved.model)


def test_a_click_on_the_map_goes_to_that_point(page):
    page.get_by_role("tab", name="Curves").press("ArrowRight")
    page.get_by_label("Across", exact=True).select_option("r0")
    page.get_by_label("Up", exact=True).select_option("distancing")
    expect(page.locator("#map .result[aria-busy=false] .legend")).to_contain_text("<i>grows</i>")
    page.locator("#map canvas").first.wait_for()
    box = page.locator("#map .canvas").bounding_box()
    page.mouse.click(box["x"] + 0.9 * box["width"], box["y"] + 0.1 * box["height"])
    settle(page)
    r0, distancing = (float(page.get_by_label(f"Value of {it}").input_value()) for it in ("r0", "distancing"))
    assert 4 < r0 < 5 and 0.8 < distancing < 1
    assert shown(page, "starting_r") == pytest.approx(r0 * (1 - distancing), rel=1e-3)


def test_the_slopes_and_the_target_follow_a_closed_form(page):
    page.get_by_role("tab", name="What matters").click()
    page.locator("#slopes").get_by_label("Outcome").select_option("starting_r")
    expect(page.locator("[data-slope=distancing] data")).to_have_text("\N{MINUS SIGN}0.2")
    page.get_by_role("tab", name="Meet a target").click()
    page.locator("#target").get_by_label("Outcome").select_option("starting_r")
    page.get_by_label("by changing", exact=True).select_option("distancing")
    enter(page, "Target", "0.5")
    page.get_by_role("button", name="Go to this value").click()
    assert shown(page, "starting_r") == 0.5 and slider(page, "distancing").input_value() == "0.75"
