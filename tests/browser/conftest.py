import shutil

import pytest
from playwright.async_api import async_playwright, expect

from tests.support.live import WAIT_SECONDS

# Without these, Chromium calls home at every start.
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]

expect.set_options(timeout=1000 * WAIT_SECONDS)


@pytest.fixture(scope="session")
async def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.fail("these tests need Chromium on PATH; on Debian, apt-get install chromium")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=program,
            args=[*QUIET, "--disable-gpu", "--no-first-run"],
        )
        yield browser
        await browser.close()


@pytest.fixture
def complaints():
    """Errors and warnings from the page, breaches of its content policy among them."""
    return []


@pytest.fixture
async def page(browser, complaints):
    page = await browser.new_page(viewport={"width": 1440, "height": 900})
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("console", lambda note: note.type in ("error", "warning") and complaints.append(note.text))
    yield page
    await page.close()
