"""Each antenna's reads and silence, heat as a fault, and health that follows a change of state."""

import pytest

from harness import holds_for, wait_for
from harness.dashboard import start_dashboard
from harness.drivers import DRIVERS, MODES
from harness.site import READER, Site

BY_NAME = {driver.name: driver for driver in DRIVERS}
R600 = BY_NAME["r600"]
A = "3074257BF7194E4000001A85"
OFTEN = {"gateway": {"health_s": 1}}
SELDOM = {"gateway": {"health_s": 3600}}


def wait_health(site, accepts):
    return site.subscriber.wait_payload("rfid/gw/health",
                                        lambda health: accepts(health["readers"][READER]))


def quiet_events(site):
    return [(event["antenna"], event["quiet"])
            for event in site.subscriber.events("antenna_quiet", READER)]


@pytest.mark.parametrize("driver, mode", [(driver, mode) for driver, mode in MODES
                                          if mode != "buffer" and driver.antenna_events], ids=str)
def test_an_antenna_falls_quiet_and_reads_again(rig, driver, mode):
    block = {"inventory": {"mode": mode}, "settings": {"antennas": [1, 2]}, "antenna_quiet_s": 2}
    site = Site(rig, driver, block, OFTEN, antennas=4, tags=[{"epc": A, "antennas": [1]}], rate=50)
    site.subscriber.wait_event("antenna_quiet", READER, antenna=2, quiet=True)
    door = wait_health(site, lambda door: door.get("antennas", {}).get("2", {}).get("quiet"))[
        "readers"][READER]
    assert list(door["antennas"]) == ["1", "2"]
    assert door["antennas"]["1"]["reads"] == door["reads"] > 0
    assert door["antennas"]["2"]["reads"] == 0 and door["antennas"]["2"]["silent_s"] >= 2

    site.sim.move(antennas=[1, 2])
    site.subscriber.wait_event("antenna_quiet", READER, antenna=2, quiet=False)
    assert [event for event in quiet_events(site) if event[0] == 2][:2] == [(2, True), (2, False)]


@pytest.mark.parametrize("driver", DRIVERS, ids=str)
def test_the_antenna_that_the_reader_chose_is_shown_before_its_first_read(rig, driver):
    site = Site(rig, driver, config=OFTEN, tags=[{"epc": A, "antennas": [1]}], paused=True)
    door = wait_health(site, lambda door: door.get("antennas", {}).get("1", {}).get("silent_s"))
    assert door["readers"][READER]["antennas"]["1"]["reads"] == 0
    site.sim.resume(reads=5)
    wait_health(site, lambda door: door.get("antennas", {}).get("1", {}).get("reads") == 5)
    assert not quiet_events(site)


@pytest.mark.parametrize("name", ["r600", "qr4431"])
def test_an_antenna_that_is_missing_or_not_read_is_not_quiet(rig, name):
    block = {"inventory": {"mode": "off"}, "settings": {"antennas": [1, 2]}, "antenna_quiet_s": 1}
    site = Site(rig, BY_NAME[name], block, OFTEN, antennas=4, tags=0).wait_online()
    site.sim.control("antenna", number=2, connected=False)
    wait_health(site, lambda door: door.get("antennas", {}).get("1", {}).get("silent_s", 0) >= 2)
    assert not quiet_events(site)
    site.result("inventory.start")
    site.subscriber.wait_event("antenna_quiet", READER, antenna=1)
    holds_for(lambda: quiet_events(site) == [(1, True)], 0.5)


def test_prometheus_has_each_antenna(rig):
    dashboard = start_dashboard(rig)
    Site(rig, R600, {"settings": {"antennas": [1, 2]}, "antenna_quiet_s": 1}, OFTEN,
         tags=[{"epc": A, "antennas": [1]}], reads=7)

    def metric(name, antenna):
        labels = f'gateway="gw",reader="door",antenna="{antenna}"'
        return dashboard.metrics().get(f"rfid2mqtt_antenna_{name}{{{labels}}}")

    wait_for(lambda: metric("reads_total", 1) == 7 and metric("quiet", 2) == 1)
    assert metric("reads_total", 2) == 0 and metric("silent_seconds", 2) >= 1


@pytest.mark.parametrize("name, mode", [("r600", "poll"), ("d840", "poll"), ("mu", "poll"),
                                        ("mu", "stream"), ("rf1y", "poll"), ("rf1y", "stream")])
def test_a_hot_reader_is_a_fault_until_it_has_cooled(rig, name, mode):
    site = Site(rig, BY_NAME[name], {"inventory": {"mode": mode}}, tags=[A], rate=50).wait_online()
    site.wait_fresh_tag()
    site.sim.control("temperature", celsius=95)
    event = site.subscriber.wait_event("overheat", READER)
    assert event.get("temperature_c", 95) == 95
    wait_health(site, lambda door: "overheating" in door.get("error", "")
                and door.get("temperature_c") == 95)
    assert "overheating" in site.subscriber.status(READER)["error"]
    site.sim.control("temperature", celsius=40)
    wait_for(lambda: "error" not in site.subscriber.status(READER), "the fault to end")
    site.wait_fresh_tag()


def test_health_follows_a_change_of_state_and_has_only_known_rates(rig):
    site = Site(rig, R600, config=SELDOM, rate=100)
    first = site.subscriber.wait_payload("rfid/gw/health")
    busy = wait_health(site, lambda door: door.get("reads_per_s"))
    assert busy["reads_per_s"] == busy["readers"][READER]["reads_per_s"]
    assert first.get("reads_per_s") != 0 and first["readers"][READER].get("reads_per_s") != 0

    site.sim.control("unplug")
    gone = wait_health(site, lambda door: door["state"] == "offline" and "reads_per_s" in door)
    assert gone["reads_per_s"] == gone["readers"][READER]["reads_per_s"] == 0


def test_a_reader_that_keeps_changing_brings_only_a_few_messages(rig):
    site = Site(rig, R600, config=SELDOM, tags=0).wait_online()

    def flap():
        for op in ("inventory.stop", "inventory.start"):
            site.result(op)
        return len(site.subscriber.payloads("rfid/gw/health"))

    wait_for(lambda: flap() >= 5, "the one at connecting, and four early ones")
    holds_for(lambda: flap() <= 6, 3, "a limit on health")
