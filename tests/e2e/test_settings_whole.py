"""settings.set changes all of its keys or none, and settings.get tells what it holds."""

import pytest

from harness import wait_for
from harness.drivers import DRIVERS
from harness.remote import in_force, patched, start
from harness.site import READER, Site

BY_NAME = {driver.name: driver for driver in DRIVERS}


@pytest.mark.parametrize("name, changes, sim", [
    ("mu", {"power_dbm": [20] * 6, "session": 2}, {}),
    ("mu", {"power_dbm": 21, "antennas": [7], "region": "etsi", "beeper": "tag"}, {}),
    ("r600", {"link_profile": 2, "power_dbm": [20] * 6, "region": "etsi", "beeper": "tag"}, {}),
    ("r600", {"power_dbm": 21, "antennas": [1, 7]}, {}),
    ("d840", {"region": "etsi", "power_dbm": 21, "antennas": [7], "link_profile": 2}, {}),
    ("d840", {"write_power_dbm": 21, "antennas": [7]}, {}),
    ("uhfreader18", {"region": "etsi", "power_dbm": 33}, {"options": {"max_power_dbm": 30}}),
    ("rf1y", {"region": "etsi", "power_dbm": 21, "antennas": [9], "session": 2}, {}),
    ("qr4431", {"region": "fcc", "power_dbm": 21, "antennas": [1, 2]}, {})], ids=str)
def test_a_refused_key_leaves_the_others_as_they_were(rig, name, changes, sim):
    site = Site(rig, BY_NAME[name], tags=2, rate=50, **sim).wait_online()
    site.wait_fresh_tag()
    told, held = site.result("settings.get"), site.sim.settings()
    assert ";" not in site.command("settings.set", **changes)["error"]["message"]
    assert site.result("settings.get") == told
    site.wait_fresh_tag()
    assert site.sim.settings() == held


def test_a_refused_change_of_region_keeps_a_hop_table(rig):
    site = Site(rig, BY_NAME["rf1y"], tags=0).wait_online()
    site.result("settings.set", frequency_min_khz=910000, frequency_max_khz=912000)
    site.gateway.restart()
    wait_for(lambda: site.subscriber.status(READER).get("stream") == site.gateway.stream())
    before = site.wait_online().result("settings.get")
    assert before["frequency_max_khz"] == 912000 and "temporary" not in before
    assert site.error("settings.set", region="etsi", antennas=[9])
    assert site.result("settings.get") == before


def test_a_reader_that_is_lost_in_the_middle_gets_its_settings_back_later(rig):
    site = Site(rig, BY_NAME["d840"], tags=0).wait_online()
    before = site.result("settings.get")
    site.sim.fault(lose_reply="2F", late_ms=300)
    site.subscriber.publish(site.subscriber.topic("cmd", READER), {
        "id": "1", "op": "settings.set", "args": {"region": "etsi", "power_dbm": 21}})
    wait_for(lambda: site.sim.requests("2F"), "the power to be written")
    site.sim.control("unplug")
    reply = site.subscriber.wait_payload(site.subscriber.topic("reply", READER),
                                         lambda reply: reply["id"] == "1")
    assert "is put back when the reader answers again" in reply["error"]["message"]
    site.wait_state("offline")
    site.sim.fault(late_ms=0)
    site.sim.control("replug")
    assert site.wait_online().result("settings.get") == before


@pytest.mark.parametrize("driver", DRIVERS, ids=str)
def test_settings_get_lists_the_temporary_keys(rig, driver):
    site = Site(rig, driver, {"settings": {"power_dbm": 26}}, tags=0).wait_online()
    assert "temporary" not in site.result("settings.get")
    site.result("settings.set", power_dbm=21, duty_cycle_percent=100)
    told = site.result("settings.get")
    assert told["temporary"] == ["power_dbm", "duty_cycle_percent"]
    patched(site.subscriber, {"readers": {READER: {"settings": {"power_dbm": 21}}}})
    assert site.result("settings.get")["temporary"] == ["duty_cycle_percent"]
    assert site.result("settings.set", **told)["power_dbm"] == 21


def test_a_saved_region_drops_only_the_temporary_frequencies_of_the_old_one(rig):
    site = Site(rig, BY_NAME["r600"], {"settings": {"region": "fcc"}}, tags=0).wait_online()
    site.result("settings.set", frequency_min_khz=910000, power_dbm=21)
    assert site.result("settings.set", region="fcc")["frequency_min_khz"] == 910000
    patched(site.subscriber, {"readers": {READER: {"settings": {"region": "etsi"}}}})
    told = site.result("settings.get")
    assert (told["region"], told["power_dbm"], told["temporary"]) == ("etsi", 21, ["power_dbm"])


@pytest.mark.parametrize("saved_in", ["file", "patch"])
@pytest.mark.parametrize("name", [READER, "*"])
def test_a_patch_saves_a_new_region_in_place_of_one_with_a_limit(rig, subscriber, saved_in, name):
    limited = {"region": "fcc", "frequency_min_khz": 910000, "power_dbm": 20}
    sim = rig.simulator(tags=1, rate=20)
    gateway = rig.gateway({"readers": {READER: sim.reader_config(
        settings=limited if saved_in == "file" else {})}})
    subscriber.wait_state("online", READER)

    def save(settings):
        patched(subscriber, {"readers": {name: {"settings": settings}}})
        return in_force(subscriber)["readers"][READER]["settings"]

    save(limited)
    assert save({"region": "FCC"}) == limited
    assert save({"region": "etsi"}) == {"region": "etsi", "power_dbm": 20}
    start(gateway, subscriber)
    subscriber.wait_state("online", READER)
    assert subscriber.result("settings.get", reader=READER)["region"] == "etsi"
    assert save({"region": "fcc", "frequency_max_khz": 920000}) == {
        "region": "fcc", "frequency_max_khz": 920000, "power_dbm": 20}
