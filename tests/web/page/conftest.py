import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.tools import require_tool

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


# Not for the session: Playwright holds the thread's event loop, which async tests need.
@pytest.fixture(scope="module")
def browser():
    path = require_tool("chromium")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a URL. The test fails if a script breaks or anything outside that URL is fetched."""
    context, faults = browser.new_context(timezone_id="UTC"), []

    def open_page(url, width=1200):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        page.on("request", lambda asked: asked.url.startswith(url) or faults.append(asked.url))
        page.goto(url)
        return page

    yield open_page
    context.close()
    assert faults == []
