import os
import shutil
from urllib.parse import urlsplit

import pytest

PATIENCE = 180_000  # milliseconds
FLAGS = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


@pytest.fixture(scope="session")
def need():
    """Skip for want of something, except in CI, where everything must be there."""

    def check(present, what):
        if not present:
            (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)(f"this needs {what}")

    return check


@pytest.fixture(scope="module")
def browser(need):
    from importlib.util import find_spec

    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    need(chromium, "Chromium on PATH")
    need(find_spec("playwright"), 'playwright: pip install ".[dev]"')
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        started = playwright.chromium.launch(executable_path=chromium, args=FLAGS, timeout=PATIENCE)
        yield started
        started.close()


@pytest.fixture
def page(browser):
    """A tab. The test fails if it asks for anything beyond loopback, lacks a file, or has a script fail."""
    faults = []

    def note(request):
        address = urlsplit(request.url)
        if address.scheme not in ("data", "blob", "file") and address.hostname != "127.0.0.1":
            faults.append(f"left loopback: {request.url}")

    tab = browser.new_page(viewport={"width": 1400, "height": 900})
    tab.set_default_timeout(PATIENCE)
    tab.on("request", note)
    tab.on("websocket", note)
    tab.on("response", lambda response: response.status < 400 or faults.append(f"missing: {response.url}"))
    tab.on("pageerror", lambda error: faults.append(f"script: {error}"))
    yield tab
    tab.close()
    assert faults == []
