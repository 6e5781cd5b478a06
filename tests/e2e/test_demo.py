"""scripts/demo shows reports from every reader, and leaves nothing behind."""

import contextlib
import http.client
import json
import os
import re
import signal
import subprocess

import pytest

from harness import BUILD, ROOT, TIMEOUT_S, wait_for
from harness.process import environment

READERS = {"r600", "mu", "d840", "rf1y", "qr4431"}


def group_is_gone(process):
    try:
        os.killpg(process.pid, 0)
    except ProcessLookupError:
        return True
    return False


@pytest.fixture
def demo(tmp_path):
    """Starts it in a process group of its own, as a shell would."""
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    started = []

    def start(*words):
        with open(tmp_path / "output", "wb") as output, open(tmp_path / "log", "wb") as log:
            started.append(subprocess.Popen(
                [ROOT / "scripts/demo", *words], stdout=output, stderr=log, start_new_session=True,
                env=environment({"RFID2MQTT_BUILD": BUILD, "TMPDIR": scratch}),
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)))
        return started[0]

    yield start
    if not group_is_gone(started[0]):
        os.killpg(started[0].pid, signal.SIGKILL)
        pytest.fail("the demo left a program running")
    assert not list(scratch.iterdir())


def test_it_shows_every_reader_until_ctrl_c(demo, tmp_path):
    def reports():
        lines = (tmp_path / "output").read_text().split("\n")[:-1]
        return [json.loads(line.partition(" ")[2]) for line in lines]

    process = demo()
    wait_for(lambda: {report["reader"] for report in reports()} == READERS, "all five readers")
    assert all(tag["epc"].startswith("3034") for report in reports() for tag in report["tags"])
    port, token = re.search(r"Dashboard: http://127.0.0.1:(\d+)/#token=(\w+)",
                            (tmp_path / "log").read_text()).groups()

    def readers_on_dashboard():
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", int(port))) as connection:
            connection.request("GET", "/api/fleet", headers={"Authorization": f"Bearer {token}"})
            gateways = json.load(connection.getresponse())["gateways"]
        return {name for gateway in gateways for name in gateway["readers"]}

    wait_for(lambda: readers_on_dashboard() == READERS, "the dashboard to show them")
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(TIMEOUT_S) == 0


def test_it_ends_by_itself(demo):
    assert demo("--seconds", "1").wait(TIMEOUT_S) == 0
