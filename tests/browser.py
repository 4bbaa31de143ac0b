"""A real browser for tests: `from browser import browser`. Without one, the tests that need it are skipped."""

import shutil

import pytest

_BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")


def open_browser():
    """Headless Chromium, as a Selenium driver. Both programs are named, so that Selenium downloads neither."""
    program, driver = next(filter(None, map(shutil.which, _BROWSERS)), None), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("no browser to test in: install chromium and chromedriver")
    webdriver = pytest.importorskip("selenium.webdriver", reason="no browser to test in: install selenium")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    # The sandbox cannot start in a container, and only our own pages are opened.
    for flag in (
        "--headless=new",
        "--no-sandbox",
        "--disable-dev-shm-usage",
        "--disable-gpu",
        "--window-size=1100,900",
    ):
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


@pytest.fixture(scope="module")
def browser():
    """It can reach this machine and nothing else."""
    driver = open_browser()
    yield driver
    driver.quit()


def complaints(driver):
    """Errors in the console since the last call: a script that failed, or something that could not be fetched."""
    return [entry["message"] for entry in driver.get_log("browser") if entry["level"] == "SEVERE"]
