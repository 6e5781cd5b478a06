"""Fixtures for the end-to-end tests. The parts themselves are in harness/."""

import pytest

from harness import Rig, llrp_traffic, reference
from harness.dashboard import start_dashboard


@pytest.fixture
def rig(tmp_path, request):
    """Starts the test's programs, and afterwards stops them and checks how they ended."""
    with Rig(tmp_path) as started:
        yield started
    # The simulator's own tests send it what is wrong on purpose.
    if not request.module.__name__.startswith("test_simulator"):
        llrp_traffic.keep(started.simulators)


def pytest_sessionstart(session):
    if not hasattr(session.config, "workerinput"):
        llrp_traffic.begin()


def pytest_sessionfinish(session):
    """tshark judges the LLRP messages of all the tests at once, since it is slow to start."""
    if not hasattr(session.config, "workerinput") and not llrp_traffic.judge():
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture
def broker(rig):
    """The broker that the rig's gateways use unless told otherwise."""
    return rig.default_broker()


@pytest.fixture
def subscriber(rig):
    """Subscribed to everything on the default broker."""
    return rig.subscriber()


@pytest.fixture(scope="module")
def browsers():
    """By name, each started at its first use. Give a module an xdist_group, so that one serves all
    its tests."""
    started = {}
    yield started
    for browser in started.values():
        browser.stop()


@pytest.fixture
def page(request, browsers, tmp_path_factory):
    """Chromium, or the browser that is given as its parameter. The page must raise no error."""
    pytest.importorskip("selenium.webdriver.chromium", reason="Selenium 4 is missing")
    from harness.browser import Browser, find_programs
    name = getattr(request, "param", "chromium")
    if not find_programs(name):
        pytest.skip(f"{name} or its driver is missing")
    if name not in browsers:
        browsers[name] = Browser(tmp_path_factory.mktemp("downloads"), name)
    browser = browsers[name]
    yield browser
    browser.driver.get("about:blank")
    assert browser.errors() == []


@pytest.fixture
def dashboard(rig):
    """On the default broker."""
    return start_dashboard(rig)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of reference data. The test is skipped without it."""
    if reference.FOLDER is None:
        pytest.skip("RFID2MQTT_TEST_DATA is not set")
    return reference.FOLDER


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    """Shows the programs' logs under a failure."""
    report = (yield).get_result()
    rig = (getattr(item, "funcargs", None) or {}).get("rig")
    if report.failed and rig is not None:
        report.sections.extend(rig.log_tails())
