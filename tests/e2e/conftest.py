"""Fixtures for the end-to-end tests. The parts themselves are in harness/."""

import pytest

from harness import Rig, reference


@pytest.fixture
def rig(tmp_path):
    """Starts the test's programs, and afterwards stops them and checks how they ended."""
    with Rig(tmp_path) as started:
        yield started


@pytest.fixture
def broker(rig):
    """The broker that the rig's gateways use unless told otherwise."""
    return rig.default_broker()


@pytest.fixture
def subscriber(rig):
    """Subscribed to everything on the default broker."""
    return rig.subscriber()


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
