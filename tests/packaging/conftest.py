"""Tests of what is shipped. They have the end-to-end harness and its fixtures."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

TESTS = Path(__file__).resolve().parents[1]
sys.path += [str(TESTS), str(TESTS / "e2e")]

import containers  # noqa: E402
import steps  # noqa: E402
from e2e.conftest import broker, pytest_runtest_makereport, rig, subscriber  # noqa: E402, F401


def pytest_configure(config):
    if hasattr(config, "workerinput"):
        return
    # Podman needs a short path, on a real disk.
    folder = tempfile.mkdtemp(prefix="rfid2mqtt-", dir="/var/tmp")
    os.environ[steps.RUN_VARIABLE] = folder
    containers.configure()
    config.add_cleanup(lambda: shutil.rmtree(folder))
    config.add_cleanup(containers.remove_all)


def pytest_terminal_summary(terminalreporter):
    if steps.times():
        terminalreporter.section("steps, which overlap")
        terminalreporter.write_line("\n".join(steps.times()))
