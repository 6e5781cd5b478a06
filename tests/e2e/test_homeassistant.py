"""Home Assistant's discovery. It is not run: harness/homeassistant.py follows its rules."""

import json
import re
import shutil
import signal

import pytest

from harness import holds_for, run, wait_for
from harness.audit import QUICK_RECONNECT
from harness.drivers import DRIVERS, NAMED
from harness.fault_proxy import FaultProxy
from harness.fleet import PASSWORD, guarded_broker
from harness.homeassistant import UNAVAILABLE, UNKNOWN, HomeAssistant
from harness.process import ROOT
from harness.remote import patched, refusal, start
from harness.site import READER, Site

R600 = NAMED["r600"]
DOOR = "gw door"
VAN, CAR = "3074257BF7194E4000001A85", "000000000000000000001E10"
ALWAYS = ("connected", "fault", "reads_per_s", "scanner")
R600_HAS = (*ALWAYS, "temperature_c", "inventory", "power_dbm", "output_3", "output_4")
QUICK = {"settle_ms": 0, "depart_ms": 300}


def shown(rig, driver=R600, reader=None, config=None, **sim):
    site = Site(rig, driver, reader, {"homeassistant": {}, "gateway": {"health_s": 1},
                                      **(config or {})}, **{"tags": 0, **sim})
    return site.wait_online(), HomeAssistant(site.subscriber)


def tracking(*tags, **more):
    return {"homeassistant": {"track": "vip"}, "lists": {"vip": {"tags": list(tags)}},
            "presence": QUICK, **more}


def retained(rig):
    """The topics that a newcomer is given."""
    late = rig.subscriber()
    late.publish("end", "end")
    wait_for(lambda: late.messages("end"), "the end of the retained messages")
    return {message.topic for message in late.messages() if message.retain}


def is_positive(state):
    return isinstance(state, float) and state > 0


@pytest.mark.parametrize("driver", DRIVERS, ids=str)
def test_a_reader_appears_and_takes_commands(rig, driver):
    site, home = shown(rig, driver, {"inputs": [driver.input_pin]} if driver.input_pin else {},
                       rate=50)
    site.sim.add(epc=VAN)
    home.wait_devices("gw", DOOR)
    assert (home.devices()[DOOR]["device"]["via_device"]
            == home.devices()["gw"]["device"]["identifiers"][0])
    for device in ("gw", DOOR):
        home.wait_state(device, "connected", "on")
        home.wait_state(device, "fault", "off")
        home.wait_state(device, "reads_per_s", is_positive)
    wait_for(lambda: home.scans(DOOR) == [VAN], "the scan")

    home.command(DOOR, "inventory", False)
    home.wait_state(DOOR, "inventory", "off")
    home.wait_state(DOOR, "reads_per_s", 0)
    assert ("temperature_c" in home.components(DOOR)) == driver.has_temperature
    if driver.has_temperature:
        home.wait_state(DOOR, "temperature_c", is_positive)
    home.command(DOOR, "inventory", True)
    home.wait_state(DOOR, "inventory", "on")
    site.wait_fresh_tag()

    home.command(DOOR, "power_dbm", 17)
    home.wait_state(DOOR, "power_dbm", 17)
    wait_for(lambda: site.sim.settings()["power_dbm"] in (17, [17], [17] * 2, [17] * 4, [17] * 8),
             lambda: f"17 dBm in {site.sim.settings()}")

    for pin in driver.output_pins:
        for is_on in (True, False):
            home.command(DOOR, f"output_{pin}", is_on)
            home.wait_state(DOOR, f"output_{pin}", "on" if is_on else "off")
            assert site.sim.output(pin) == is_on
    for is_high in (True, False) if driver.input_pin else ():
        site.sim.set_input(driver.input_pin, is_high)
        home.wait_state(DOOR, f"input_{driver.input_pin}", "on" if is_high else "off")

    assert all(reply["ok"] for reply in site.subscriber.payloads("rfid/gw/door/reply"))
    site.gateway.stop()
    home.wait_state("gw", "connected", "off")
    assert home.state(DOOR, "inventory") == UNAVAILABLE
    assert home.render_everything() >= 12
    ids = [entity["unique_id"] for config in home.configs().values()
           for entity in config["components"].values() if entity["platform"] != "tag"]
    assert len(ids) == len(set(ids))


def test_the_power_is_the_readers_own_whoever_set_it(rig):
    site, home = shown(rig)
    own = site.result("settings.get")["power_dbm"]
    home.wait_state(DOOR, "power_dbm", own)
    site.result("settings.set", power_dbm=12)
    home.wait_state(DOOR, "power_dbm", 12)
    patched(site.subscriber, {"readers": {READER: {"settings": {"power_dbm": 14}}}})
    home.wait_state(DOOR, "power_dbm", 14)
    site.result("settings.set", power_dbm=[20, 21, 22, 23])
    home.wait_state(DOOR, "power_dbm", UNKNOWN)


def test_the_power_is_asked_for_where_nothing_names_it(rig):
    sim = rig.simulator()
    sim.result("settings.set", power_dbm=19)
    home = HomeAssistant(rig.subscriber())
    rig.gateway({"homeassistant": {}, "readers": {READER: sim.reader_config()}})
    home.wait_state(DOOR, "power_dbm", 19)


@pytest.mark.parametrize("name", ["r600", "d840", "mu"])
def test_a_vendors_operation_leaves_no_stale_state(rig, name):
    site, home = shown(rig, NAMED[name], {"settings": {"power_dbm": 25}})
    output = f"output_{NAMED[name].output_pins[0]}"
    home.command(DOOR, output, True)
    home.wait_state(DOOR, output, "on")
    home.wait_state(DOOR, "power_dbm", 25)
    for dbm in (21, 22):
        site.result(f"{name}.set_power", power_dbm=dbm)
        home.wait_state(DOOR, "power_dbm", dbm)
    assert home.state(DOOR, output) == UNKNOWN


def test_the_power_is_the_step_that_the_reader_has_taken(rig):
    _, home = shown(rig, NAMED["llrp"], {"settings": {"power_dbm": 17.4}})
    home.wait_state(DOOR, "power_dbm", 17.25)


def test_a_fault_shows_while_the_reader_is_unavailable(rig):
    site, home = shown(rig)
    site.sim.control("unplug")
    home.wait_state(DOOR, "fault", "on")
    home.wait_state(DOOR, "connected", "off")
    assert home.attributes(DOOR, "fault")["error"]
    assert home.state(DOOR, "reads_per_s") == UNAVAILABLE
    site.sim.control("replug")
    home.wait_state(DOOR, "fault", "off")
    site.gateway.kill()
    home.wait_state(DOOR, "connected", UNAVAILABLE)
    home.render_everything()


def test_outputs_follow_active_low_pulses_roles_and_deny(rig):
    site, home = shown(rig, reader={"active_low": [3], "outputs": {"4": "reading"}},
                       config={"commands": {"deny": ["settings.*"]}})
    home.wait_components(DOOR, *ALWAYS, "temperature_c", "inventory", "output_3")
    home.wait_state(DOOR, "output_3", "off")
    home.command(DOOR, "output_3", True)
    home.wait_state(DOOR, "output_3", "on")
    assert not site.sim.output(3)
    site.result("gpio.set", pin=3, level="low", duration_ms=100)
    home.wait_state(DOOR, "output_3", "off")
    assert site.sim.output(3)


def test_a_scan_fires_once_for_each_arrival_and_is_not_retained(rig):
    site, home = shown(rig, config={"presence": QUICK}, rate=2000)
    site.sim.add(count=40)
    first = site.sim.epcs()
    site.sim.add(epc=CAR)
    site.subscriber.wait_event("arrived", leaf="presence", epc=CAR)
    site.sim.move(epc=CAR, present=False)
    site.subscriber.wait_event("departed", leaf="presence", epc=CAR)
    site.sim.move(epc=CAR, present=True)
    wait_for(lambda: home.scans(DOOR).count(CAR) >= 2, "two scans")

    def arrivals():
        return [event["epc"] for event in site.subscriber.events("arrived", leaf="presence")]

    wait_for(lambda: first <= set(arrivals()) and home.scans(DOOR) == arrivals(), "a scan for each")
    assert "rfid/gw/door/scan" not in retained(rig)


@pytest.mark.parametrize("restarts", [False, True])
def test_a_backlog_fires_no_scan(rig, subscriber, restarts):
    proxy = rig.own(FaultProxy(rig.default_broker().port))
    sim = rig.simulator(tags=0)
    gateway = rig.gateway({"homeassistant": {}, "presence": QUICK, "gateway": {"health_s": 1},
                           "mqtt": {"url": proxy.url, **QUICK_RECONNECT},
                           "readers": {READER: sim.reader_config()}})
    subscriber.wait_state("online", READER)
    proxy.down()
    gateway.wait_log("lost the broker")
    sim.add(epc=VAN)
    sim.wait_reads(500)
    sim.move(epc=VAN, present=False)
    if restarts:
        wait_for(lambda: VAN.encode() in b"".join(
            path.read_bytes().hex().upper().encode() for path in gateway.state_dir.glob("outbox*")),
            "the backlog on disk")
        gateway.restart()
    proxy.up()
    subscriber.wait_event("arrived", leaf="presence", epc=VAN)
    sim.add(epc=CAR)
    home = HomeAssistant(subscriber)
    wait_for(lambda: CAR in home.scans(DOOR), "the fresh scan")
    assert VAN not in home.scans(DOOR)
    if not restarts:
        subscriber.wait_payload("rfid/gw/health",
                                lambda health: health["homeassistant"]["scans_dropped"])


def test_a_stalled_broker_is_given_no_further_scans(rig):
    site, home = shown(rig, config={"presence": QUICK, "reports": {"mode": "none"}})
    home.wait_components(DOOR, *R600_HAS)
    rig.default_broker().signal(signal.SIGSTOP)
    holds_for(site.gateway.running, 4, "health to go unanswered")
    site.sim.add(epc=VAN)
    site.sim.wait_reads(20)
    holds_for(site.gateway.running, 7, "the scan to grow old")
    rig.default_broker().signal(signal.SIGCONT)
    site.subscriber.wait_event("arrived", leaf="presence", epc=VAN)
    site.sim.add(epc=CAR)
    wait_for(lambda: CAR in home.scans(DOOR), "the fresh scan")
    assert home.scans(DOOR) == [CAR]


def test_reads_that_a_reader_kept_from_before_fire_no_scan(rig):
    site = Site(rig, NAMED["llrp"], config={"homeassistant": {}, "gateway": {"health_s": 1}},
                tags=[VAN], options={"streaming": True, "holds": True}, gateway={"start": False})
    holds_for(lambda: site.sim.status()["reading"], 0.5, "reading with no client")
    site.sim.move(present=False)
    site.gateway.start()
    site.subscriber.wait_event("arrived", leaf="presence", epc=VAN)
    site.sim.add(epc=CAR)
    home = HomeAssistant(site.subscriber)
    wait_for(lambda: home.scans(DOOR) == [CAR], "only the fresh scan")
    site.subscriber.wait_payload("rfid/gw/health",
                                 lambda health: health["homeassistant"]["scans_dropped"] == 1)


def test_scans_that_the_rate_limit_holds_back_are_dropped_and_counted(rig):
    site, home = shown(rig, config={"mqtt": {"max_publishes_per_s": 20}, "presence": {},
                                    "reports": {"mode": "none"}})
    home.wait_components(DOOR, *R600_HAS)
    site.sim.add(count=200)

    def dropped():
        return site.subscriber.payloads("rfid/gw/health")[-1]["homeassistant"]["scans_dropped"]

    wait_for(lambda: len(home.scans(DOOR)) + dropped() == 200, "each scanned or counted")
    assert dropped() > 0 and home.scans(DOOR)
    wait_for(lambda: len(site.subscriber.events("arrived", leaf="presence")) == 200, "the arrivals")


def test_each_named_tag_gets_its_zone(rig):
    zones = {"yard": ["door:1"], "None": ["door:2"]}
    site, home = shown(rig, config=tracking(
        {"epc": "urn:epc:id:sgtin:0614141.812345.6789", "name": "Van"}, {"epc": CAR, "name": "Car"},
        "E2001111", {"epc": "E280*", "name": "Blanks"}, presence={**QUICK, "zones": zones}),
        reader={"settings": {"antennas": [1, 2]}})
    home.wait_devices("gw", DOOR, "Van", "Car")
    home.wait_state("Van", "zone", "not_home")
    site.sim.add(epc=VAN, antennas=[1])
    home.wait_state("Van", "zone", "yard")
    site.sim.move(epc=VAN, antennas=[2])
    home.wait_state("Van", "zone", "None")
    assert home.state("Car", "zone") == "not_home"
    site.sim.move(epc=VAN, present=False)
    home.wait_state("Van", "zone", "not_home")


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_a_tag_that_stays_does_not_leave_with_a_restart(rig, how):
    tags = [{"epc": VAN, "name": "Van"}, {"epc": CAR, "name": "Car"}]
    site, home = shown(rig, config=tracking(*tags, presence={"depart_ms": 4000}), tags=[VAN, CAR])
    home.wait_state("Van", "zone", "door:1")
    home.wait_state("Car", "zone", "door:1")
    topic = home.components("Van")["zone"]["state_topic"]
    getattr(site.gateway, how)()
    earlier = len(site.subscriber.messages(topic))
    site.sim.move(epc=CAR, present=False)
    start(site.gateway, site.subscriber)
    home.wait_state("Car", "zone", "not_home")
    assert {message.payload for message in site.subscriber.messages(topic)[earlier:]} == {b"door:1"}


def zones_of(site, home, name):
    topic = home.components(name)["zone"]["state_topic"]
    return [message.payload.decode() for message in site.subscriber.messages(topic)]


def test_a_tag_does_not_leave_while_its_reader_is_slow_to_come_back(rig):
    site, home = shown(rig, config=tracking({"epc": VAN, "name": "Van"},
                                            presence={"depart_ms": 2000}), tags=[VAN])
    home.wait_state("Van", "zone", "door:1")
    site.gateway.kill()
    earlier = len(zones_of(site, home, "Van"))
    site.sim.control("unplug")
    start(site.gateway, site.subscriber)
    holds_for(lambda: not zones_of(site, home, "Van")[earlier:], 3, "the old zone")
    site.sim.control("replug")
    assert wait_for(lambda: zones_of(site, home, "Van")[earlier:], "the zone") == ["door:1"]


def test_a_tag_does_not_leave_with_a_failed_trial(rig):
    site, home = shown(rig, tags=[VAN], config=tracking(
        {"epc": VAN, "name": "Van"}, presence={"depart_ms": 60000}, remote={"ports": ["/nowhere"]}))
    home.wait_state("Van", "zone", "door:1")
    earlier = len(zones_of(site, home, "Van"))
    refusal(site.subscriber, {"homeassistant": None, "presence": None,
                              "readers": {READER: {"port": "/nowhere"}}})
    wait_for(lambda: len(site.subscriber.events("arrived", leaf="presence")) == 2, "its arrival")
    assert not zones_of(site, home, "Van")[earlier:]


def test_a_reply_does_not_wait_for_many_devices(rig):
    tags = [{"epc": f"{number:08}", "name": f"Tool {number}"} for number in range(500)]
    site, home = shown(rig, config={"mqtt": {"max_publishes_per_s": 20},
                                    "lists": {"vip": {"tags": tags}}})
    patched(site.subscriber, {"homeassistant": {"track": "vip"}})
    wait_for(lambda: len(home.configs()) > 2, "the first tag")
    site.result("gpio.set", pin=3, level="high")
    assert len(home.configs()) < 400


def test_names_stay_text_and_apart(rig, subscriber):
    names = ["{{ 7 * 7 }}", "{% raise %} ' \" \\ + # / \n é", "Van.7", "Van_7"]
    readers = ["a.b", "a_b", "a-b", "a_-b"]
    sim = rig.simulator(ports=len(readers), tags=0)
    rig.gateway({"gateway": {"id": "dock.1"}, "mqtt": {"prefix": "{{ site }}/rfid"},
                 **tracking(*({"epc": f"{index:04}", "name": name}
                              for index, name in enumerate(names))),
                 "readers": {name: sim.reader_config(port=port)
                             for name, port in zip(readers, sim.ports)}})
    home = HomeAssistant(subscriber)
    home.wait_devices("dock.1", *names, *(f"dock.1 {reader}" for reader in readers))
    for reader in readers:
        home.wait_state(f"dock.1 {reader}", "inventory", "on")
    templates = json.dumps([[entity.get("availability", [{}])[0].get("value_template"),
                             *(text for key, text in entity.items() if key.endswith("template"))]
                            for config in home.configs().values()
                            for entity in config["components"].values()])
    assert not [word for word in ("7 * 7", "raise", "Van", "site", "dock", *readers)
                if word in templates]
    home.render_everything()


def test_the_tags_follow_their_list_and_outlast_its_being_unreadable(rig, tmp_path):
    file = tmp_path / "vip.csv"
    file.write_text(f"epc,name\n{VAN},Van\n{CAR},Car\n")
    site, home = shown(rig, config=tracking(lists={"vip": {"file": str(file)}}))
    home.wait_devices("gw", DOOR, "Van", "Car")
    van = home.components("Van")["zone"]["unique_id"]
    file.write_text(f"epc,name\n{VAN},Lorry\n")
    home.wait_devices("gw", DOOR, "Lorry")
    assert home.components("Lorry")["zone"]["unique_id"] == van
    file.unlink()
    start(site.gateway, site.subscriber)
    home.wait_state("gw", "fault", "on")
    home.wait_devices("gw", DOOR, "Lorry")
    home.wait_state("Lorry", "zone", UNKNOWN)
    wait_for(lambda: not [topic for topic in retained(rig) if CAR in topic], "the car to go")


def test_tags_past_the_limit_are_counted(rig):
    tags = [{"epc": f"{number:08}", "name": f"Tool {number}"} for number in range(1003)]
    site, home = shown(rig, config=tracking(*tags))
    site.gateway.wait_log("has 1003 named tags, and only the first 1000")
    site.subscriber.wait_payload("rfid/gw/health", lambda health: health["homeassistant"] == {
        "tracked": 1000, "not_tracked": 3, "scans_dropped": 0})
    wait_for(lambda: len(site.subscriber.messages("rfid/gw/presence/+")) >= 1000, "every zone")
    wait_for(lambda: len(home.configs()) == 1002, "every device")


@pytest.mark.parametrize("when", ["running", "stopped", "stopped, and killed with no broker"])
@pytest.mark.parametrize("change, devices, inputs", [
    ({"readers": {"gate": None}}, ["gw", DOOR, "Van"], ["input_1"]),
    ({"readers": {READER: {"inputs": None}}}, ["gw", DOOR, "gw gate", "Van"], []),
    ({"homeassistant": {"track": None}}, ["gw", DOOR, "gw gate"], ["input_1"]),
    ({"homeassistant": None}, [], None),
    ({"homeassistant": {"prefix": "ha"}}, [], None),
], ids=["reader", "input", "track", "block", "prefix"])
def test_what_leaves_the_configuration_disappears(rig, subscriber, when, change, devices, inputs):
    proxy = rig.own(FaultProxy(rig.default_broker().port))
    sim = rig.simulator(ports=2, tags=0)
    gateway = rig.gateway({**tracking({"epc": VAN, "name": "Van"}),
                           "mqtt": {"url": proxy.url, **QUICK_RECONNECT},
                           "readers": {READER: sim.reader_config(inputs=[1]),
                                       "gate": sim.reader_config(port=sim.ports[1])}})
    home = HomeAssistant(subscriber)
    home.wait_components(DOOR, *R600_HAS, "input_1")
    home.wait_devices("gw", DOOR, "gw gate", "Van")
    if when == "running":
        gateway.reload(change)
    else:
        gateway.stop()
        gateway.configure(change)
        if when != "stopped":
            proxy.down()
            gateway.start().wait_log("reader door is online")
            gateway.kill()
            proxy.up()
        gateway.start()

    home.wait_devices(*devices)
    if inputs is not None:
        home.wait_components(DOOR, *R600_HAS, *inputs)
    now = HomeAssistant(subscriber, "ha") if "prefix" in str(change) else home
    if change != {"homeassistant": None}:
        now.wait_state(DOOR, "power_dbm", is_positive)

    def is_tidy():
        used = json.dumps(now.configs())
        return all(topic in used or topic.endswith("/status") or topic == "rfid/gw/config"
                   for topic in retained(rig))

    wait_for(is_tidy, lambda: f"no stale topic among {retained(rig)}")
    home.render_everything()


def test_nothing_is_removed_by_a_restart_without_the_reader_or_by_a_failed_trial(rig):
    site, home = shown(rig, reader={"driver": "auto", "inputs": [1]},
                       config={"remote": {"ports": ["/nowhere"]}})
    home.wait_components(DOOR, *R600_HAS, "input_1")
    topic = "homeassistant/device/gw/rfid2mqtt-reader-door/config"
    *_, announced = earlier = site.subscriber.messages(topic)
    refusal(site.subscriber, {"homeassistant": None,
                              "readers": {READER: {"port": "/nowhere", "inputs": None}}})
    site.gateway.stop()
    site.sim.control("unplug")
    start(site.gateway, site.subscriber)
    later = wait_for(lambda: site.subscriber.messages(topic)[len(earlier):], "the device again")
    assert {message.payload for message in later} == {announced.payload}


def test_a_steady_gateway_does_not_write_its_file_again(rig):
    site, home = shown(rig, tags=3)
    home.wait_state(DOOR, "power_dbm", is_positive)
    file = site.gateway.state_dir / "homeassistant.json"
    written = file.stat().st_mtime_ns
    start(site.gateway, site.subscriber)
    home.wait_state(DOOR, "reads_per_s", is_positive)
    holds_for(lambda: file.stat().st_mtime_ns == written, 0.5, "the same file")


def test_all_is_sent_again_when_home_assistant_starts(rig):
    site, home = shown(rig, config=tracking({"epc": VAN, "name": "Van"}, mqtt={"retain": False}))
    site.sim.add(epc=VAN)
    home.wait_state("Van", "zone", "door:1")
    wait_for(lambda: home.scans(DOOR), "the scan")
    late = HomeAssistant(rig.subscriber())
    late.subscriber.publish("homeassistant/status", "online")
    late.wait_state("Van", "zone", "door:1")
    late.wait_state(DOOR, "inventory", "on")
    late.wait_state(DOOR, "power_dbm", is_positive)
    assert not late.scans(DOOR) and "matches no subscription" not in site.gateway.log()


def test_a_broker_that_refuses_discovery_gets_the_reports_and_health_says_so(rig):
    rules = rig.new_folder("acl") / "rules"
    rules.write_text("topic readwrite rfid/#\n")
    rig.broker(f"acl_file {rules}")
    site, _ = shown(rig)
    site.wait_fresh_tag()
    site.subscriber.wait_payload("rfid/gw/health", lambda health: "homeassistant/device/"
                                 in str(health["mqtt"].get("refused_topics")))


def test_the_documented_access_rules_are_enough(rig):
    rules = re.search(r"```text\n(.*?)```", (ROOT / "docs/homeassistant.md").read_text(), re.S)[1]
    broker = guarded_broker(rig, ["gw", "homeassistant"], more_rules=rules)
    home = HomeAssistant(rig.subscriber(
        broker, prepare=lambda client: client.username_pw_set("homeassistant", PASSWORD)))
    sim = rig.simulator(tags=0)
    gateway = rig.gateway({**tracking({"epc": VAN, "name": "Van"}),
                           "mqtt": {"username": "gw", "password": PASSWORD},
                           "readers": {READER: sim.reader_config()}}, broker)
    home.command(DOOR, "power_dbm", 11)
    home.wait_state(DOOR, "power_dbm", 11)
    sim.add(epc=VAN)
    home.wait_state("Van", "zone", "door:1")
    home.wait_state("gw", "fault", "off")
    wait_for(lambda: home.scans(DOOR), "the scan")
    assert "refused" not in gateway.log()


def test_the_stored_example_of_format_1_is_read(rig, subscriber):
    gateway = rig.gateway({"homeassistant": {}, "readers": {READER: {"port": "/nowhere"}}},
                          start=False)
    gateway.state_dir.mkdir()
    shutil.copy(ROOT / "tests/fixtures/homeassistant-1.json",
                gateway.state_dir / "homeassistant.json")
    gateway.start()
    HomeAssistant(subscriber).wait_components(DOOR, *R600_HAS)
    topic = f"homeassistant/device/gw/rfid2mqtt-tag-{VAN}/config"
    assert wait_for(lambda: subscriber.messages(topic), "the tag's removal")[0].payload == b""


@pytest.mark.parametrize("content", ["", "[1", '{"format":2,"devices":[]}',
                                     '{"format":1,"devices":[{"topic":"a/#"}]}'])
def test_a_file_that_cannot_be_used_is_set_aside(rig, subscriber, content):
    gateway = rig.gateway({"homeassistant": {}}, start=False)
    gateway.state_dir.mkdir()
    (gateway.state_dir / "homeassistant.json").write_text(content)
    gateway.start().wait_log("cannot use .*homeassistant.json.*set aside")
    HomeAssistant(subscriber).wait_devices("gw")
    assert (gateway.state_dir / "homeassistant.json.set-aside").read_text() == content


@pytest.mark.parametrize("config, cause", [
    ({"homeassistant": {"prefix": "ha/#"}}, "homeassistant.prefix: "),
    ({"homeassistant": {"prefix": "ha/"}}, "no slash at either end"),
    ({"homeassistant": {"prefix": "rfid/ha"}}, "must not be mqtt.prefix or lie under it"),
    ({"homeassistant": {"track": "vip"}}, "homeassistant.track: "),
    ({"homeassistant": True}, "homeassistant: "),
    (tracking(presence={"enabled": False}), "presence.enabled is false"),
    ({"mqtt": {"profile": "thingsboard", "password": "x"}}, "passes no message on"),
    ({"mqtt": {"max_payload_bytes": 4096}, "readers": {"a": {"port": "/dev/x"}}},
     "describing a device to Home Assistant may need"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_wrong_block_is_refused(rig, config, cause):
    gateway = rig.gateway({"homeassistant": {}, **config}, start=False)
    assert cause in run("check", "-c", gateway.config_path, status=2).stderr
