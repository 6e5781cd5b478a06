"""Readers that fall silent, reboot or are unplugged come back by themselves, set up as before."""

import os
import signal

import pytest

from harness import holds_for, program, wait_for
from harness.drivers import DRIVERS, MODES, NAMED, having, ports_of
from harness.site import READER, Site


def has_settings(site, driver):
    return driver.settings.items() <= site.sim.settings().items()


@pytest.mark.parametrize("driver", DRIVERS, ids=str)
def test_a_silent_reader_is_noticed_and_brought_back(rig, driver):
    site = Site(rig, driver, tags=2).wait_online()
    site.sim.fault(silent=True)
    wait_for(lambda: site.subscriber.status(READER)["state"] != "online", "the silence to show")
    assert site.subscriber.status(READER)["error"]
    site.sim.fault(silent=False)
    site.wait_fresh_tag()
    assert "error" not in site.wait_state()


@pytest.mark.parametrize("driver", DRIVERS, ids=str)
def test_a_rebooted_reader_is_set_up_again(rig, driver):
    site = Site(rig, driver, {"settings": driver.settings}, tags=2).wait_online()
    site.wait_fresh_tag()
    site.sim.control("reboot")
    site.wait_fresh_tag()
    wait_for(lambda: has_settings(site, driver), lambda: f"the settings: {site.sim.settings()}")


@pytest.mark.parametrize("driver, port", [(driver, port) for driver in DRIVERS
                                          for port in ports_of(driver)], ids=str)
def test_an_unplugged_reader_is_followed(rig, driver, port):
    site = Site(rig, driver, {"settings": driver.settings}, tags=2, tcp=port == "tcp").wait_online()
    name = os.path.realpath(site.sim.port)
    site.sim.control("unplug")
    assert site.wait_state("offline")["error"]
    site.sim.control("reboot")
    site.sim.control("replug")
    assert port == "tcp" or os.path.realpath(site.sim.port) != name
    site.wait_fresh_tag()
    assert has_settings(site, driver)


@pytest.mark.parametrize("driver", [driver for driver, mode in MODES if mode == "stream"], ids=str)
def test_a_radio_that_was_left_on_is_turned_off(rig, driver):
    site = Site(rig, driver, {"inventory": {"mode": "off"}}, options=driver.streaming, rate=100)
    site.wait_online()
    wait_for(lambda: not site.sim.status()["reading"], "the radio to be off")


@pytest.mark.parametrize("driver, mode", MODES, ids=str)
def test_reading_goes_on_after_the_gateway_was_killed(rig, driver, mode):
    site = Site(rig, driver, {"inventory": {"mode": mode}}, tags=4)
    site.wait_fresh_tag()
    site.gateway.kill()
    site.gateway.start()
    site.wait_fresh_tag()
    assert site.subscriber.epcs() <= site.sim.epcs()


def test_a_reader_that_was_exchanged_gets_the_settings(rig):
    site = Site(rig, DRIVERS[0], {"settings": {"power_dbm": 17}}).wait_online()
    site.wait_fresh_tag()
    site.sim.stop()
    site.wait_state("offline")
    site.sim.start()
    wait_for(lambda: site.sim.settings()["power_dbm"] == 17, "the settings")


def test_waiting_for_a_port_does_not_spin(rig):
    site = Site(rig, DRIVERS[0]).wait_online()
    site.sim.control("unplug")
    site.wait_state("offline")
    before = site.gateway.cpu_seconds()
    holds_for(lambda: site.gateway.cpu_seconds() - before < 0.25, 1, "little use of the processor")
    assert site.gateway.log().count(site.sim.port) < 6


def test_a_stuck_link_does_not_hold_up_another(rig, subscriber):
    stuck = rig.simulator(faults={"late_ms": 60000})
    sound = rig.simulator(seed=2)
    rig.gateway({"readers": {"stuck": stuck.reader_config(), "sound": sound.reader_config()}})
    subscriber.wait_epcs(sound.epcs(), "sound")
    assert subscriber.result("reader.info", reader="sound")["firmware"]
    assert subscriber.status("stuck")["state"] != "online"


@pytest.mark.parametrize("driver", DRIVERS, ids=str)
def test_an_unchanged_restart_writes_no_flash(rig, driver):
    site = Site(rig, driver, {"settings": driver.settings}, tags=2).wait_online()
    site.wait_fresh_tag()
    assert has_settings(site, driver)
    site.gateway.stop()
    written = site.sim.flash_writes()
    site.gateway.start()
    site.wait_fresh_tag()
    assert driver.settings.items() <= site.wait_online().result("settings.get").items()
    site.wait_fresh_tag()
    site.gateway.stop()
    # A qr4431 may lose its region at a power cut, so that is sent at each connection.
    assert site.sim.flash_writes() == written + ["radio"] * (driver.name == "qr4431")


@pytest.mark.parametrize("driver", having("antenna_events"), ids=str)
def test_an_antenna_goes_missing_and_returns(rig, driver):
    site = Site(rig, driver, tags=2).wait_online()
    for connected in (False, True):
        site.sim.control("antenna", number=1, connected=connected)
        site.subscriber.wait_event("antenna", READER, connected=connected)
    site.wait_fresh_tag()
    assert len(site.subscriber.events("antenna", READER)) == 2


@pytest.mark.parametrize("driver, words, code", [
    ("rf1y", ["rf1y.write_continuous", "bank=user", "data=1234", "reader_stops=false"], "A3"),
    ("mu", ["mu.stream_inventory"], "89")])
def test_a_stop_in_mid_operation_leaves_no_radio_on(rig, driver, words, code):
    sim = rig.simulator(driver, tags=1, rate=20)
    call = rig.process([program(), "call", "--port", sim.port, "--driver", driver,
                        "--allow", "bulk_write", *words, "duration_ms=60000"])
    wait_for(lambda: sim.requests(code), "the operation")
    call.signal(signal.SIGINT)
    assert call.wait() == 1 and '"ok":false' in call.log()
    wait_for(lambda: not sim.status()["reading"], "the radio to be off")


def test_settings_from_a_command_yield_to_a_configuration_that_they_do_not_fit(rig):
    site = Site(rig, DRIVERS[0], {"settings": {"region": "etsi"}}, tags=1).wait_online()
    site.result("settings.set", frequency_min_khz=866000)
    site.gateway.reload({"readers": {READER: {"settings": {"region": "fcc"}}}})
    wait_for(lambda: site.sim.settings()["region"] == "fcc", "the new region")
    site.result("reader.reboot")
    site.wait_fresh_tag()


@pytest.mark.parametrize("driver", [one for one in DRIVERS if "buffer" in one.modes], ids=str)
def test_a_buffer_that_was_not_fetched_comes_with_the_next_round(rig, driver):
    fetch = {"r600": "90", "mu": "90", "d840": "72", "mercury": "29"}[driver.name]
    site = Site(rig, driver, {"inventory": {"mode": "buffer"}, "settings": {"antennas": [1]}},
                tags=5, reads=5, faults={"lose_request": fetch})
    site.subscriber.wait_epcs(site.sim.epcs())
    assert site.sim.requests(fetch)[1:]


@pytest.mark.parametrize("name, stop", [("m100", "28"), ("mercury", "2F"), ("chafon_cf", "02"),
                                        ("swct", "40")])
def test_a_stop_that_is_lost_as_the_gateway_ends_is_sent_again(rig, name, stop):
    site = Site(rig, NAMED[name], {"inventory": {"mode": "stream"}}, tags=2).wait_online()
    site.wait_fresh_tag()
    site.sim.fault(lose_request=stop)
    site.gateway.stop()
    assert not site.sim.status()["reading"] and "may still be reading" not in site.gateway.log()
