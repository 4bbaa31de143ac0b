"""The live page in a real browser."""

import pytest
from browser import browser, complaints  # noqa: F401

import kermack as km

TAB, RIGHT, ENTER = "\ue004", "\ue014", "\ue007"


class Page:
    def __init__(self, driver):
        self.driver = driver

    def one(self, selector):
        return self.driver.find_element("css selector", selector)

    def count(self, selector):
        return len(self.driver.find_elements("css selector", selector))

    def wait(self, test):
        from selenium.webdriver.support.wait import WebDriverWait

        WebDriverWait(self.driver, 60, 0.02).until(lambda _: test())

    def shows(self, selector, text):
        self.wait(lambda: text in self.one(selector).text)

    def enter(self, selector, value, event="input"):
        script = (
            "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event(arguments[2], {bubbles: true}))"
        )
        self.driver.execute_script(script, self.one(selector), value, event)


@pytest.fixture
def page(browser, serving):  # noqa: F811
    with serving("sir-vital") as server:
        browser.set_window_size(1400, 900)
        complaints(browser)
        browser.get(server.url)
        opened = Page(browser)
        opened.shows("#r0", "1.667")  # beta/(gamma + mu) = (1/4)/(1/10 + 1/20)
        opened.wait(lambda: opened.count("#course .curve") == 3)
        yield opened


def test_a_slider_moves_the_answers_and_a_pinned_run_stays(page):
    page.one("#pin").click()
    page.enter("[name=beta]", 0.6)
    page.wait(lambda: page.one("#r0").text == "4")
    page.shows("#verdict", "I = 0.25")  # mu*(R0 - 1)/beta
    assert (page.count("#plane .stable"), page.count("#plane .unstable")) == (1, 1)
    page.wait(
        lambda: (
            page.one("#course .curve").get_attribute("points") != page.one("#course .pinned").get_attribute("points")
        )
    )
    page.enter("#preset", "dies-out", "change")
    page.shows("#verdict", "die out")
    page.enter("#source", "criss-cross", "change")
    page.wait(lambda: page.one("#r0").text == "2")
    assert complaints(page.driver) == []


def test_a_mistake_is_shown_at_its_line_and_text_stays_text(page):
    text = "title: <img src=x>\nS -> I : beta*S*I\nI -> R : gama*I\nbeta = 3  # <b>\ngamma = 1\nS(0) = 1\nI(0) = 0.1"
    page.enter("#text", text)
    page.shows("#mistake", "Did you mean `gamma`?")
    assert page.one("#gutter .wrong").text == "3"
    page.enter("#text", text.replace("gama", "gamma"))
    page.shows("#r0", "3.3")
    assert (page.one("#title").text, page.count("img"), page.count(".wrong")) == ("<img src=x>", 0, 0)


def test_it_works_by_keyboard_at_the_width_of_a_phone(page):
    phone = {"width": 360, "height": 720, "deviceScaleFactor": 1, "mobile": True}
    page.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        page.wait(lambda: page.driver.execute_script("return document.documentElement.scrollWidth") <= 360)
        for _ in range(30):
            if (focused := page.driver.switch_to.active_element).get_attribute("name") == "beta":
                break
            focused.send_keys(TAB)
        focused.send_keys(RIGHT * 5)
        page.shows("#r0", f"{float(focused.get_attribute('value')) / 0.15:.4g}")
        assert float(focused.get_attribute("value")) > 0.25
    finally:
        page.driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_data_are_overlaid_and_everything_downloads(page, tmp_path):
    (tmp_path / "ill.csv").write_text("day,ill\n10,0.3\n20,0.25\n30,0.2\n")
    page.one("#file").send_keys(str(tmp_path / "ill.csv"))
    page.wait(lambda: page.count("#course .datum") == 3)
    page.shows("#read", "Read 3 rows")

    page.driver.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    page.enter("[aria-label='beta, exactly']", 0.45)
    for what, ending in (("model", "epi"), ("figure", "png"), ("report", "html")):
        page.one(f"#get-{what}").send_keys(ENTER)
        page.wait((tmp_path / f"sir-vital.{ending}").exists)
    assert km.load(tmp_path / "sir-vital.epi").values["beta"] == 0.45
    assert (tmp_path / "sir-vital.png").read_bytes().startswith(b"\x89PNG")
    assert "0.45" in (tmp_path / "sir-vital.html").read_text(encoding="utf-8")
    assert complaints(page.driver) == []
