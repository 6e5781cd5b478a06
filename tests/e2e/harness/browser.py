"""Headless Chromium, driven as a person would drive it."""

import os
import shutil

from selenium import webdriver
from selenium.common import exceptions
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from .process import environment
from .waiting import free_port, wait_for

_FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--disable-dev-shm-usage", "--no-first-run",
    "--disable-background-networking", "--disable-component-update", "--disable-sync",
    "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1280,900", "--lang=en-US",
]
_NOT_YET = (exceptions.StaleElementReferenceException, exceptions.ElementNotInteractableException,
            exceptions.ElementClickInterceptedException)


def find_programs():
    """The browser and its driver, or None."""
    programs = shutil.which("chromium"), shutil.which("chromedriver")
    return programs if all(programs) else None


class Browser:
    """Downloads go to `folder`."""

    def __init__(self, folder):
        self.folder = folder
        options = webdriver.ChromeOptions()
        options.binary_location, driver = find_programs()
        options.ignore_local_proxy_environment_variables()
        # Chromium refuses to start as root with its sandbox.
        for flag in _FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
            options.add_argument(flag)
        options.add_experimental_option("prefs", {"download.default_directory": str(folder)})
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        service = Service(driver, port=free_port(), env=environment())
        self.driver = webdriver.Chrome(service=service, options=options)

    def stop(self):
        self.driver.quit()

    def open(self, dashboard, path=""):
        """Signs in by the link, and goes to `path`, such as "gw/door"."""
        self.driver.get(f"{dashboard.url}/#token={dashboard.token}")
        if path:
            self.driver.get(f"{dashboard.url}/#/{path}")

    def texts(self, selector):
        """Of the visible elements, with white space made single spaces."""
        return self.driver.execute_script(
            "return [...document.querySelectorAll(arguments[0])]"
            ".filter((one) => one.checkVisibility())"
            ".map((one) => one.innerText.replace(/\\s+/g, ' ').trim())", selector)

    def wait_text(self, selector, *parts):
        """Waits for an element that shows all of these, and returns its text."""
        return wait_for(lambda: [text for text in self.texts(selector)
                                 if all(part in text for part in parts)],
                        lambda: f"{parts} in {selector}: {self.texts(selector)}")[0]

    def _act(self, by, selector, action):
        """On the last match that can be used, which is the one in the topmost dialog."""
        def attempt():
            try:
                usable = [one for one in self.driver.find_elements(by, selector)
                          if one.is_displayed() and one.is_enabled()]
                if usable:
                    action(usable[-1])
                return usable
            except _NOT_YET:
                return False

        wait_for(attempt, lambda: f"{selector} in {self.texts('body')}")

    def click(self, text):
        """A button, link or label, by its own text or its accessible name."""
        self._act(By.XPATH, "//*[self::button or self::a or self::label]"
                            f"[text()='{text}' or @aria-label='{text}']", lambda one: one.click())

    def type(self, selector, text):
        self._act(By.CSS_SELECTOR, selector, lambda one: (one.clear(), one.send_keys(text)))

    def fill(self, **values):
        """Form fields, by name."""
        def enter(control, text):
            if control.tag_name == "select":
                Select(control).select_by_visible_text(text)
            else:
                control.clear()
                control.send_keys(text)

        for name, text in values.items():
            self._act(By.NAME, name, lambda control: enter(control, text))

    def press(self, *keys):
        webdriver.ActionChains(self.driver).send_keys(*keys).perform()

    def errors(self):
        """Exceptions and violations of the page's policy since the last call."""
        return [entry["message"] for entry in self.driver.get_log("browser")
                if entry["source"] != "network"]
