"""Tests of what is shipped. They have the end-to-end harness and its fixtures."""

import sys
from pathlib import Path

TESTS = Path(__file__).resolve().parents[1]
sys.path += [str(TESTS), str(TESTS / "e2e")]

from e2e.conftest import broker, pytest_runtest_makereport, rig, subscriber  # noqa: E402, F401
