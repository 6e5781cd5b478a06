"""One population gives the same reports through every driver, mode and kind of port."""

import random

import pytest

from harness import wait_for
from harness.drivers import DRIVERS, MODES, having, ports_of
from harness.site import READER, Site

# Bytes that terminals act on, and the bytes that start and end each vendor's frames.
AWKWARD_EPCS = ["11130D0AA003041A7FFF0011", "A0130189A00A01890000A0A0", "BBDD000140410DAA55EE0D0D",
                "BB01FF000115167EAA0222DD", "FF0022040084E0FFFFFFFFFF", "CF0000010112421D43540004"]


def population(driver):
    seeded = random.Random(1)
    every_length = [seeded.randbytes(size).hex().upper() for size in range(0, 63, 2)]
    return [epc for epc in every_length + AWKWARD_EPCS if len(epc) // 2 in driver.epc_bytes]


@pytest.mark.parametrize("driver, mode, port", [(driver, mode, port) for driver, mode in MODES
                                                for port in ports_of(driver)], ids=str)
def test_every_read_of_every_tag_arrives(rig, driver, mode, port):
    epcs = population(driver)
    site = Site(rig, driver, {"inventory": {"mode": mode}}, tags=epcs, tcp=port == "tcp", rate=1000)
    site.subscriber.wait_epcs(epcs)
    site.sim.wait_reads(3 * len(epcs))
    site.assert_every_read_arrived()
    assert site.subscriber.epcs() == set(epcs)
    numbers = [tag["seq"] for tag in site.subscriber.tags()]
    assert numbers == list(range(1, len(numbers) + 1))


@pytest.mark.parametrize("driver, mode", MODES, ids=str)
def test_every_read_arrives_under_physics(rig, driver, mode):
    site = Site(rig, driver, {"inventory": {"mode": mode}}, tags=12, physics=True)
    site.subscriber.wait_epcs(site.sim.epcs())
    site.assert_every_read_arrived()
    assert site.subscriber.epcs() == site.sim.epcs()


@pytest.mark.parametrize("driver", having("reads_tid"), ids=str)
def test_tags_that_share_an_epc_are_told_apart_by_tid(rig, driver):
    site = Site(rig, driver, {"inventory": {"tid": True}}, tags=["00" * 12, "00" * 12, "11" * 12])
    expected = {(tag["epc"], tag["tid"]) for tag in site.sim.tags()}

    def reported():
        return {(tag["epc"], tag.get("tid")) for tag in site.subscriber.tags()}

    wait_for(lambda: reported() >= expected, lambda: f"{expected}, not {reported()}")
    assert reported() == expected


@pytest.mark.parametrize("driver", having("selects_by_tid"), ids=str)
def test_a_select_mask_holds_across_tag_commands(rig, driver):
    site = Site(rig, driver, {"inventory": {"select": {"mask": "AAB0", "bits": 12}}},
                tags=["AAB10001", "AABF0002", "AAC10003"]).wait_online()
    site.subscriber.wait_epcs({"AAB10001", "AABF0002"})
    site.result("tag.read", epc="AAC10003", bank="user", word=0, words=1)
    for epc in ("AAC10004", "AAB10005"):
        site.sim.add(epc=epc)
    site.subscriber.wait_epcs({"AAB10005"})
    assert site.subscriber.epcs() == {"AAB10001", "AABF0002", "AAB10005"}


@pytest.mark.parametrize("driver, protocol", [(driver, protocol) for driver in DRIVERS
                                              for protocol in driver.protocols], ids=str)
def test_tags_of_other_air_protocols(rig, driver, protocol):
    site = Site(rig, driver, {"inventory": {"protocol": protocol}}, tags_6b=3, tags_gb=3)
    site.subscriber.wait_epcs(site.sim.epcs(protocol))
    assert site.subscriber.epcs() == site.sim.epcs(protocol)
    for tag in site.subscriber.tags():
        assert tag["protocol"] == protocol and ("uid" in tag) == (protocol == "6b")


# TCP changes no bytes, so a protocol that has only TCP has no check.
@pytest.mark.parametrize("driver, faults", [
    (driver, faults) for driver in DRIVERS
    for faults in [{"split": True}, {"late_ms": 40}]
    + [{"junk_every": 4}, {"corrupt_every": 23}] * driver.is_serial], ids=str)
def test_a_poor_line_still_carries_every_tag(rig, driver, faults):
    site = Site(rig, driver, tags=8, paused=True).wait_online()
    site.sim.fault(**faults)
    site.sim.resume()
    site.sim.wait_reads(50)
    site.subscriber.wait_epcs(site.sim.epcs())
    assert site.subscriber.epcs() == site.sim.epcs()


@pytest.mark.parametrize("driver, mode", MODES, ids=str)
def test_stop_once_and_start(rig, driver, mode):
    site = Site(rig, driver, {"inventory": {"mode": mode}}, tags=4).wait_online()
    site.subscriber.wait_epcs(site.sim.epcs())
    site.result("inventory.stop")
    assert not site.sim.status()["reading"]
    wait_for(lambda: site.subscriber.status(READER)["inventory"] == "stopped", "the status")
    site.sim.add()
    found = site.result("inventory.once", duration_ms=300)["tags"]
    assert {tag["epc"] for tag in found} == site.sim.epcs()
    assert not site.sim.status()["reading"]
    site.result("inventory.start")
    site.wait_fresh_tag()
    site.gateway.stop()
    wait_for(lambda: not site.sim.status()["reading"], "the radio to be off")
    site.assert_every_read_arrived()
