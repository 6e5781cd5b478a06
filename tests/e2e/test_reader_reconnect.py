"""A reader outlasts its connection, and what commands told it holds until the gateway restarts."""

import pytest

from harness import holds_for, wait_for
from harness.drivers import DRIVERS
from harness.remote import patched, refusal
from harness.site import READER, Site, reads_by_epc

R600, = (driver for driver in DRIVERS if driver.name == "r600")


def powers(sim):
    setting = sim.settings()["power_dbm"]
    return set(setting) if isinstance(setting, list) else {setting}


def site_with_rights(rig, reader=None, **more):
    return Site(rig, R600, reader, {"remote": {"ports": [f"{rig.folder}/*/tty*"]}},
                **more).wait_online()


@pytest.mark.parametrize("change", [{"baud": 115200}, {"rts": False}, {"address": 1},
                                    {"driver": "auto"}, {"inventory": {"mode": "buffer"}}], ids=str)
def test_a_stop_and_an_override_hold_through_a_patch(rig, change):
    site = site_with_rights(rig, {"settings": {"power_dbm": 30}})
    site.result("settings.set", power_dbm=21)
    site.result("inventory.stop")
    reads = len(site.sim.reads())
    patched(site.subscriber, {"readers": {READER: change}})
    assert site.result("reader.info")["inventory"] == "stopped"
    assert powers(site.sim) == {21}
    holds_for(lambda: len(site.sim.reads()) == reads, 0.3, "no reading")
    site.result("inventory.start")
    site.wait_fresh_tag()


def test_they_follow_the_reader_to_another_port(rig):
    site, moved = site_with_rights(rig), rig.simulator("mu")
    site.result("settings.set", power_dbm=21)
    site.result("inventory.stop")
    patched(site.subscriber, {"readers": {READER: moved.reader_config()}})
    info = site.result("reader.info")
    assert (info["driver"], info["inventory"]) == ("mu", "stopped")
    assert powers(moved) == {21} and not moved.reads()


def test_a_mode_of_off_ends_a_start(rig):
    site = site_with_rights(rig)
    site.result("inventory.start")
    patched(site.subscriber, {"readers": {READER: {"inventory": {"mode": "off"}}}})
    assert site.result("reader.info")["inventory"] == "stopped"


def test_two_readers_swap_ports_and_lose_no_read(rig, subscriber):
    sims = [rig.simulator("r600", tags=3, seed=seed) for seed in (1, 2)]
    rig.gateway({"remote": {"ports": [f"{rig.folder}/*/tty*"]},
                 "readers": {"a": sims[0].reader_config(), "b": sims[1].reader_config()}})
    subscriber.wait_epcs(sims[0].epcs(), "a")
    patched(subscriber, {"readers": {"a": {"port": sims[1].port}, "b": {"port": sims[0].port}}})
    subscriber.wait_epcs(sims[1].epcs(), "a")
    subscriber.wait_epcs(sims[0].epcs(), "b")
    for sim in sims:
        sim.pause()
    wait_for(lambda: reads_by_epc(subscriber.tags())
             == reads_by_epc(sims[0].reads() + sims[1].reads()), "every read")


def test_a_removed_reader_keeps_its_filter_to_its_last_read(rig):
    site = site_with_rights(rig, {"reports": {"filter": {"include": ["FFFF*"]}}}, tags=200)
    site.sim.wait_reads(10)
    patched(site.subscriber, {"readers": {READER: None}})
    assert not site.sim.status()["reading"]
    site.gateway.stop()
    site.subscriber.wait_state("offline")
    assert not site.subscriber.tags()


@pytest.mark.parametrize("link", [{}, {"rts": False}], ids=str)
def test_a_patch_that_is_rolled_back_undoes_no_command(rig, link):
    site = site_with_rights(rig, {"settings": {"power_dbm": 30}, "inventory": {"mode": "off"}})
    site.result("settings.set", power_dbm=21)
    site.result("inventory.start")
    # Only once it is detected as an r600 is this reader found to have no Q.
    refused = {"port": rig.simulator("r600").port, "settings": {"q": 4}}
    change = {"settings": {"power_dbm": 25}, "inventory": {"mode": "poll"}, **link}
    assert "rolled back" in refusal(site.subscriber,
                                    {"readers": {READER: change, "other": refused}})[1]
    assert site.result("settings.get")["power_dbm"] == 21
    assert site.result("reader.info")["inventory"] == "running"


@pytest.mark.parametrize("mode, command, inventory", [
    ("poll", "inventory.stop", "stopped"), ("off", "inventory.start", "running")])
def test_a_removal_forgets_commands_only_if_it_is_kept(rig, mode, command, inventory):
    block = {"settings": {"power_dbm": 30}, "inventory": {"mode": mode}}
    site = site_with_rights(rig, block)
    site.result("settings.set", power_dbm=21)
    site.result(command)
    reads = len(site.sim.reads())
    refused = {"port": rig.simulator("r600").port, "settings": {"q": 4}}
    assert "rolled back" in refusal(site.subscriber,
                                    {"readers": {READER: None, "other": refused}})[1]
    assert powers(site.sim) == {21}
    assert site.result("reader.info")["inventory"] == inventory
    assert inventory == "running" or len(site.sim.reads()) == reads

    patched(site.subscriber, {"readers": {READER: None}})
    patched(site.subscriber, {"readers": {READER: site.sim.reader_config(**block)}})
    assert powers(site.sim) == {30}
    assert site.result("reader.info")["inventory"] != inventory


def test_a_patch_that_waited_behind_a_rollback_takes_effect(rig):
    site = site_with_rights(rig, {"settings": {"power_dbm": 30}})
    site.result("settings.set", power_dbm=21)
    refused = {"port": rig.simulator("r600").port, "settings": {"q": 4}}
    site.subscriber.publish(site.subscriber.topic("cmd"), {"op": "config.patch", "args": {
        "patch": {"readers": {READER: {"settings": {"power_dbm": 25}}, "other": refused}}}})
    patched(site.subscriber, {"readers": {READER: {"settings": {"power_dbm": 25},
                                                   "inventory": {"mode": "off"}}}})
    assert site.subscriber.wait_event("config_rejected")["rolled_back"]
    assert powers(site.sim) == {25}
    assert site.result("reader.info")["inventory"] == "stopped"
