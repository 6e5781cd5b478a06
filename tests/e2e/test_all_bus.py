"""Several addressed readers on one RS-485 port."""

import json

import pytest

from harness import run, wait_for
from harness.drivers import having
from harness.site import reads_by_epc, simulate

NAMES = ("first", "second", "third")


def bus(sim, driver, **more):
    return {"readers": {name: sim.reader_config(address=address, **more)
                        for name, address in zip(NAMES, driver.addresses)}}


def wait_fresh_tag(sim, subscriber, index):
    subscriber.wait_epcs({sim.add(reader=index)["epc"]}, NAMES[index])


@pytest.mark.parametrize("echo", [False, True], ids=["plain", "echo"])
@pytest.mark.parametrize("driver", having("addresses"), ids=str)
def test_each_reader_reports_its_own_tags(rig, subscriber, driver, echo):
    sim = simulate(rig, driver, address=driver.addresses, tags=4, faults={"echo": echo})
    rig.gateway(bus(sim, driver))
    for index, name in enumerate(NAMES):
        subscriber.wait_epcs(sim.epcs(reader=index), name)
    sim.pause()
    for index, name in enumerate(NAMES):
        wait_for(lambda: reads_by_epc(subscriber.tags(name)) == reads_by_epc(sim.reads(index)),
                 f"every read of {name}, and no other")
    if driver.write_code:
        tag = sim.tags(reader=1)[0]
        sim.resume()
        read = subscriber.result("tag.read", {"epc": tag["epc"], "bank": "tid", "word": 0,
                                              "words": 6}, NAMES[1])
        assert read["data"] == tag["tid"]


@pytest.mark.parametrize("driver", having("addresses"), ids=str)
def test_a_dead_reader_does_not_starve_the_others(rig, subscriber, driver):
    sim = simulate(rig, driver, address=driver.addresses, tags=2, faults={"echo": True})
    sim.fault(reader=1, silent=True)
    rig.gateway(bus(sim, driver))
    assert subscriber.wait_state("offline", "second")["error"]
    for index in (0, 2):
        wait_fresh_tag(sim, subscriber, index)
    sim.fault(reader=1, silent=False)
    wait_fresh_tag(sim, subscriber, 1)
    assert subscriber.epcs("second") <= sim.epcs(reader=1)


@pytest.mark.parametrize("patch, cause", [
    ({"driver": "auto"}, "driver"),
    ({"address": 1}, "address"),
    ({"address": 255}, "address"),
    ({"address": None}, "address"),
    ({"driver": "mu", "inventory": {"mode": "stream"}}, "stream"),
])
def test_a_bus_that_cannot_work_is_refused(rig, patch, cause):
    readers = {name: {"driver": "r600", "port": "/dev/ttyUSB9", "address": address}
               for name, address in (("first", 1), ("second", 2))}
    gateway = rig.gateway({"readers": readers, "mqtt": {"url": "mqtt://127.0.0.1"}}, start=False)
    run("check", "-c", gateway.config_path, status=0)
    gateway.configure({"readers": {"second": patch}})
    assert cause in run("check", "-c", gateway.config_path, status=2).stderr


def test_a_scan_lists_every_address(rig):
    sim = rig.simulator("r600", address=[1, 2, 7])
    found = json.loads(run("detect", "--scan", sim.port, status=0).stdout)["readers"]
    assert [reader["address"] for reader in found.values()] == [1, 2, 7]


@pytest.mark.parametrize("driver", [driver for driver in having("addresses") if driver.streaming],
                         ids=str)
def test_tags_pushed_before_their_reader_is_identified_are_not_anothers(rig, subscriber, driver):
    sim = simulate(rig, driver, address=driver.addresses[:2], tags=2, rate=200,
                   options=driver.streaming)
    readers = bus(sim, driver)["readers"]
    rig.gateway({"readers": {name: readers[name] for name in NAMES[:2]}})
    for index in (0, 1):
        wait_fresh_tag(sim, subscriber, index)
    for index in (0, 1):
        assert {tag["epc"] for tag in subscriber.tags(NAMES[index])} <= sim.epcs(reader=index)
