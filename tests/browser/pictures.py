"""Reading back what a page has drawn."""

import json

from playwright.async_api import expect


async def traces(page, within="main"):
    """The series of the one chart in that part of the page, by name."""
    chart = page.locator(f"{within} chart-frame")
    await expect(chart.locator("svg").first).to_be_visible()
    drawn = await chart.evaluate("frame => JSON.stringify(frame.data)")  # Far faster than passing objects.
    return {trace.get("name") or trace["type"]: trace for trace in json.loads(drawn)}


async def expect_to_fit_a_phone(page):
    await page.set_viewport_size({"width": 375, "height": 700})
    await page.wait_for_function("() => document.documentElement.scrollWidth <= 375")  # Charts redraw later.
