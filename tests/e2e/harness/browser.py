"""Headless Chromium or Firefox, driven as a person would drive it."""

import csv
import os
import re
import shutil

from selenium import webdriver
from selenium.common import exceptions
from selenium.webdriver.chrome.service import Service as ChromiumService
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.firefox.service import Service as FirefoxService
from selenium.webdriver.support.select import Select

from .process import environment
from .waiting import free_port, wait_for

_PROGRAMS = {"chromium": ("chromium", "chromedriver"), "firefox": ("firefox-esr", "geckodriver")}
_CHROMIUM_FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--disable-dev-shm-usage", "--no-first-run",
    "--disable-background-networking", "--disable-component-update", "--disable-sync",
    "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1280,900", "--lang=en-US",
]
_NOT_YET = (exceptions.StaleElementReferenceException, exceptions.ElementNotInteractableException,
            exceptions.ElementClickInterceptedException)


def find_programs(name):
    """The browser and its driver, or None."""
    browser, driver = _PROGRAMS[name]
    programs = shutil.which(browser) or shutil.which(name), shutil.which(driver)
    return programs if all(programs) else None


def _start_chromium(folder):
    options = webdriver.ChromeOptions()
    options.binary_location, driver = find_programs("chromium")
    options.ignore_local_proxy_environment_variables()
    # Chromium refuses to start as root with its sandbox.
    for flag in _CHROMIUM_FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.add_experimental_option("prefs", {"download.default_directory": str(folder)})
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    service = ChromiumService(driver, port=free_port(), env=environment())
    return webdriver.Chrome(service=service, options=options)


def _start_firefox(folder):
    options = webdriver.FirefoxOptions()
    options.binary_location, driver = find_programs("firefox")
    options.ignore_local_proxy_environment_variables()
    for flag in ("--headless", "--width=1280", "--height=900"):
        options.add_argument(flag)
    preferences = {"network.dns.disabled": True, "network.proxy.type": 0,
                   "browser.download.folderList": 2, "browser.download.dir": str(folder),
                   "browser.download.alwaysOpenPanel": False, "intl.accept_languages": "en-US",
                   "browser.dom.window.dump.enabled": True}
    for name, value in preferences.items():
        options.set_preference(name, value)
    service = FirefoxService(driver, port=free_port(), log_path=str(folder / "firefox.log"),
                             env={**environment(), "HOME": str(folder)})
    return webdriver.Firefox(service=service, options=options)


class Browser:
    """Downloads go to `folder`."""

    def __init__(self, folder, name="chromium"):
        self.folder = folder
        self.name = name
        self.driver = {"chromium": _start_chromium, "firefox": _start_firefox}[name](folder)
        self._errors_seen = 0

    def stop(self):
        self.driver.quit()

    def open(self, dashboard, path=""):
        """Signs in by the link, and goes to `path`, such as "gw/door"."""
        self.driver.get(f"{dashboard.url}/#token={dashboard.token}")
        if path:
            self.driver.get(f"{dashboard.url}/#/{path}")
        return self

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

    def wait_gone(self, selector, part=""):
        wait_for(lambda: not [text for text in self.texts(selector) if part in text],
                 lambda: f"no {part!r} in {selector}: {self.texts(selector)}")

    def value(self, name):
        """Of the form field of that name, or None."""
        return self.driver.execute_script(
            "return document.getElementsByName(arguments[0])[0]?.value", name)

    def wait_value(self, name, text):
        wait_for(lambda: self.value(name) == text,
                 lambda: f"{text!r} in {name}: {self.value(name)!r}")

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

    def click_on(self, selector):
        self._act(By.CSS_SELECTOR, selector, lambda one: one.click())

    def point_at(self, selector):
        self._act(By.CSS_SELECTOR, selector, lambda one: webdriver.ActionChains(
            self.driver).move_to_element(one).perform())

    def unfold(self, key):
        """Opens the blocks of the configuration's forms down to this one: "readers.door"."""
        words = key.split(".")
        for depth in range(1, len(words) + 1):
            block = f'details[data-key="{".".join(words[:depth])}"]'
            self._act(By.CSS_SELECTOR, f"{block} > summary > b", lambda one: self.texts(
                f"{block}[open]") or one.click())

    def upload(self, path):
        self.driver.find_element(By.CSS_SELECTOR, "input[type=file]").send_keys(str(path))

    def downloaded(self, name):
        """The file's bytes. It is removed, so that the next download gets the same name."""
        path = self.folder / name
        wait_for(lambda: path.exists() and path.stat().st_size and not [
            *self.folder.glob("*.part"), *self.folder.glob("*.crdownload")], f"the file {name}")
        content = path.read_bytes()
        path.unlink()
        return content

    def downloaded_rows(self, name):
        text = self.downloaded(name).decode("utf-8-sig")
        return list(csv.DictReader(text.splitlines(keepends=True)))

    def type(self, selector, text):
        text = text.replace("\n", Keys.ENTER)
        self._act(By.CSS_SELECTOR, selector, lambda one: (one.clear(), one.send_keys(text)))

    def fill(self, dotted=None, /, **values):
        """Form fields, by name. A dict takes the names that are no keywords."""
        def enter(control, text):
            if control.tag_name == "select":
                Select(control).select_by_visible_text(text)
            else:
                control.clear()
                control.send_keys(text)

        for name, text in {**(dotted or {}), **values}.items():
            self._act(By.NAME, name, lambda control: enter(control, text))

    def press(self, *keys):
        webdriver.ActionChains(self.driver).send_keys(*keys).perform()

    def errors(self):
        """Exceptions and violations of the page's policy since the last call."""
        if self.name == "firefox":
            log = (self.folder / "firefox.log").read_text()
            found = re.findall(r"JavaScript error: http.*", log)
            fresh, self._errors_seen = found[self._errors_seen:], len(found)
            return fresh
        return [entry["message"] for entry in self.driver.get_log("browser")
                if entry["source"] != "network"]
