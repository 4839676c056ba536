import os
import shutil

import pytest


@pytest.fixture(scope="module")
def browser():
    """The system's Chromium. Playwright's event loop must not outlive the module."""
    absent = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
    if (program := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        absent("the reports are tested in Chromium, which is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a page from a file, offline. ``faults`` gathers its errors and requests."""
    context = browser.new_context(offline=True, viewport={"width": 960, "height": 900})

    def open_page(html):
        file = tmp_path / "page.html"
        file.write_text(html, encoding="utf-8")
        page, faults = context.new_page(), []
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda sent: sent.url == file.as_uri() or faults.append(f"request {sent.url}"))
        page.goto(file.as_uri())
        return page, faults

    yield open_page
    context.close()
