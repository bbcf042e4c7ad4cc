"""Reading back what a page has drawn."""

from playwright.async_api import expect


async def traces(page, within="main"):
    """The series of the one chart in that part of the page, by name."""
    chart = page.locator(f"{within} chart-frame")
    await expect(chart.locator("svg").first).to_be_visible()
    drawn = await chart.evaluate(
        "frame => frame.data.map(({name, type, x, y, z}) => ({name, type, x, y, z}))"
    )
    return {trace["name"] or trace["type"]: trace for trace in drawn}


async def fits_a_phone(page):
    await page.set_viewport_size({"width": 375, "height": 700})
    return await page.evaluate("document.documentElement.scrollWidth") <= 375
