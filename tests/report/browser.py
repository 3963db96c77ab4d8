"""Headless Chromium, from PATH."""

import json
import os
import shutil
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --window-size=1280,900"
)


def find_programs():
    """The browser and its driver; None for one that is missing."""
    names = ("chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None), shutil.which("chromedriver")


@contextmanager
def chromium():
    """Given both paths, Selenium never starts its manager, which would go online."""
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location, driver = find_programs()
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        for flag in (*_FLAGS.split(), f"--user-data-dir={profile}", *["--no-sandbox"] * as_root):
            options.add_argument(flag)
        with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
            yield browser


def visit(browser, path, width=1280):
    browser.get("about:blank")
    size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    complaints(browser)
    browser.get(Path(path).absolute().as_uri())


def complaints(browser):
    """Console messages, and requests for anything but the page, since the last call."""
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    sent = [event["params"] for event in events if event["method"] == "Network.requestWillBeSent"]
    urls = [sending["request"]["url"] for sending in sent]
    allowed = ("data:", browser.current_url.partition("#")[0])
    messages = [entry["message"] for entry in browser.get_log("browser")]
    return messages + [url for url in urls if not url.startswith(allowed)]
