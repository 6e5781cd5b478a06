"""Runs a driver's operations on a simulated reader, and keeps track of what has been covered."""

import json
import re

import pytest

from . import reference
from .process import program, run
from .site import Site
from .waiting import wait_for

EVERY_GUARD = ["kill", "permalock", "bulk_write", "carrier", "factory_reset", "link"]


class IdleSite(Site):
    """A reader that takes no inventory, and is allowed everything."""

    def __init__(self, rig, driver, reader=None, **sim):
        super().__init__(rig, driver, {"inventory": {"mode": "off"}, **(reader or {})},
                         {"commands": {"allow": EVERY_GUARD}}, **sim)
        self.used = set()
        self.wait_online()

    def result(self, op, **args):
        self.used.add(op)
        return super().result(op, **args)

    def changes(self, op, **args):
        """The simulator's settings that an operation has changed, with their new values."""
        before = self.sim.settings()
        self.result(op, **args)
        return {key: value for key, value in self.sim.settings().items()
                if before.get(key) != value}

    def sent(self):
        return {request["hex"] for request in self.sim.requests()}


def read_until_stopped(rig, sim, *words):
    """Runs `rfid2mqtt read` until it has shown a tag, and returns the EPCs that it has shown."""
    reading = rig.process([program(), "read", sim.port, *words])
    wait_for(lambda: '"epc"' in reading.log(), "a tag")
    reading.stop()
    return set(re.findall(r'"epc":"(\w*)"', reading.log()))


def own_operations(driver):
    ops = json.loads(run("describe", driver, status=0).stdout)["ops"]
    return {op["name"] for op in ops if op["name"].startswith(f"{driver}.")}


def host_frames(driver):
    """Skips the rest of the test where there is no reference data."""
    if reference.FOLDER is None:
        pytest.skip("RFID2MQTT_TEST_DATA is not set")
    return {frame["bytes"].hex().upper() for frame in reference.frames(driver, "host")}
