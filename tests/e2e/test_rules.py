"""Rules: for which tags they fire, what they publish, and what the configuration check refuses."""

import json
import shutil

import pytest

from harness import ROOT, run, wait_for
from harness.barrier import COLLEAGUE, HOUR_MS, STAFF, STRANGER, Barrier, pulses_of
from harness.drivers import having
from harness.gateway import merged
from harness.site import READER

REFUSED = {"rules": {"refused": {"when": "read", "not_in_list": "staff"}}}
TID = "E2801105200074C1A5B70001"


def scene_without_tags(rig, name):
    lines = (ROOT / "simulator/scenes" / name).read_text().splitlines()
    path = rig.folder / name
    path.write_text("".join(line + "\n" for line in lines if line.startswith("antenna")))
    return path


@pytest.mark.parametrize("driver", having("output_pins"), ids=str)
def test_only_a_listed_tag_opens(rig, driver):
    site = Barrier(rig, driver, 300, config={
        **REFUSED, "commands": {"deny": ["gpio.*"]},
        "reports": {"filter": {"exclude": ["*"]}}}).wait_online()
    site.sim.add(epc=STRANGER)
    refusal = site.wait_event(rule="refused", reader=READER, epc=STRANGER)
    assert not {"pulsed", "name"} & refusal.keys()
    site.assert_no_pulse()

    assert {"rule": "open", "reader": READER, "name": "Van 7"}.items() <= site.admit().items()
    site.wait_rest()
    (on, off), = site.pulses()
    assert off - on >= 0.299
    assert not site.events(rule="refused", epc=STAFF) and not site.events(rule="open", epc=STRANGER)


def test_the_recipe_opens_with_no_broker_and_reports_later(rig):
    sim = rig.simulator("r600", scene=scene_without_tags(rig, "lane.txt"))
    broker = rig.broker(persistence=True)
    subscriber = rig.subscriber(persistent=True)
    broker.stop()
    gateway = rig.gateway({**json.loads((ROOT / "config/examples/barrier.json").read_text()),
                           "mqtt": {"url": broker.url}}, start=False)
    gateway.configure({"readers": {"gate": {"port": sim.port}}})
    shutil.copy(ROOT / "config/examples/staff.csv", gateway.folder)
    gateway.start().wait_log("reader gate is online")

    car = {"at": "0,-9,1.3", "velocity": "0,4.2,0", "repeat_s": 2, "loss_db": 2}
    sim.add(epc=STRANGER, **car)
    sim.wait_reads(10)
    assert not pulses_of(sim, 3)
    sim.add(epc=STAFF, **car)
    wait_for(lambda: pulses_of(sim, 3), "the barrier to open")

    broker.start()
    subscriber.wait_event("rule", rule="refused", epc=STRANGER)
    subscriber.wait_event("rule", rule="open", epc=STAFF, name="Car 1", pulsed=True)


def test_a_tag_that_stays_fires_again_after_each_lockout(rig):
    site = Barrier(rig, duration_ms=10, rule={"lockout_ms": 500}).wait_online()
    site.sim.add(epc=STAFF)
    wait_for(lambda: len(site.pulses()) >= 3, "three pulses")
    site.sim.pause()
    wait_for(lambda: len(site.events(pulsed=True)) >= 3, "their events")
    first, last = site.sim.reads()[0], site.sim.reads()[-1]
    assert len(site.pulses()) <= (last["time_us"] - first["time_us"] + 1e6) / 500e3 + 1
    assert len(site.sim.reads()) > 2 * len(site.pulses())


def test_a_lockout_is_for_one_tag_and_outlasts_other_changes(rig):
    site = Barrier(rig, rule={"lockout_ms": HOUR_MS}).wait_online()
    site.admit()
    site.sim.move(epc=STAFF, present=True)
    site.gateway.reload(REFUSED)
    site.sim.add(epc=STRANGER)
    site.wait_event(rule="refused")
    site.admit(COLLEAGUE)
    assert len(site.events(epc=STAFF, pulsed=True)) == 1


def test_antennas_and_zones(rig):
    rules = {"open": {"antennas": [2]}, "yard": {"when": "read", "zone": "yard"},
             "fourth": {"when": "read", "zone": "door:4"}}
    site = Barrier(rig, reader={"settings": {"antennas": [1, 2, 3, 4]}}, config={
        "rules": rules, "presence": {"zones": {"yard": ["door:1", "door:3"]}}}).wait_online()
    site.sim.add(epc=STAFF, antennas=[3])
    site.sim.add(epc=STRANGER, antennas=[4])
    site.wait_event(rule="yard", epc=STAFF, antenna=3)
    site.wait_event(rule="fourth", epc=STRANGER)
    site.assert_no_pulse()
    site.sim.add(epc=COLLEAGUE, antennas=[2])
    site.wait_event(rule="open", pulsed=True)
    assert {(event["rule"], event["epc"]) for event in site.events()} == {
        ("yard", STAFF), ("fourth", STRANGER), ("open", COLLEAGUE)}


def test_arrivals_moves_and_departures(rig):
    pulse = {"pin": 3, "duration_ms": 10}
    rules = {"open": {"when": "arrived", "zone": "street"},
             "enters": {"when": "moved", "zone": "yard", "pulse": pulse},
             "leaves": {"when": "departed", "pulse": pulse}}
    site = Barrier(rig, reader={"settings": {"antennas": [1, 2]}}, config={
        "rules": rules,
        "presence": {"depart_ms": 1000, "zones": {"street": ["door:1"], "yard": ["door:2"]}}})
    site.wait_online().sim.add(epc=STAFF, antennas=[1], rssi_dbm=-70)
    site.wait_event(rule="open", zone="street", name="Van 7", pulsed=True)
    site.sim.move(epc=STAFF, antennas=[1, 2], rssi_dbm=[-70, -40])
    site.wait_event(rule="enters", zone="yard", epc=STAFF, pulsed=True)
    site.sim.move(epc=STAFF, present=False)
    site.wait_event(rule="leaves", epc=STAFF, pulsed=True)
    assert len(site.pulses()) == 1 and pulses_of(site.sim, 3)


def test_a_pass_has_one_pulse_and_an_event_for_each_tag_that_crossed(rig):
    alarm = {"when": "pass", "direction": "out", "in_list": None, "not_in_list": "staff"}
    door = {"settings": {"antennas": [1, 2, 3, 4]},
            "pass": {"sides": {"outside": [1, 2], "inside": [3, 4]}}}
    site = Barrier(rig, duration_ms=1, rule=alarm, reader=door,
                   config={"rules": {"enters": {"when": "pass", "direction": "in"}}},
                   scene=scene_without_tags(rig, "door.txt")).wait_online()
    site.sim.add(epc=STRANGER, at="-1,3.5,1")
    foreign = {f"F00D{serial:020X}" for serial in range(3)}
    for epc in (STAFF, *foreign):
        site.sim.add(epc=epc, at="0,5,1", velocity="0,-2,0", travel_s=10, loss_db=3)
    crossing = site.subscriber.wait_event("pass", READER, direction="out")
    assert {tag["epc"] for tag in crossing["strays"]} == {STRANGER}
    wait_for(lambda: len(site.events()) == 3, "the events")
    assert {event["epc"] for event in site.events(
        rule="open", direction="out", pulsed=True, **{"pass": crossing["pass"]})} == foreign
    assert len(site.pulses()) == 1


@pytest.mark.parametrize("driver", ["d840", "mu"])
def test_a_tid_tells_a_copy_from_the_tag_and_a_miss_is_no_copy(rig, driver):
    lists = {"lists": {"staff": {"tags": [{"epc": STAFF, "tid": TID}]}}}
    options = {"no_mixed_inventory": True} if driver == "d840" else None
    site = Barrier(rig, driver, reader={"inventory": {"tid": True}}, rule={"lockout_ms": HOUR_MS},
                   config={**REFUSED, **lists}, options=options, misses=10).wait_online()
    site.sim.add(epc=STAFF, tid=TID)
    site.wait_event(rule="open", tid=TID, pulsed=True)
    site.wait_reads(30)
    site.sim.move(tid=TID, present=False)
    assert not site.events(rule="refused")
    copy = site.sim.add(epc=STAFF)
    site.wait_event(rule="refused", epc=STAFF, tid=copy["tid"])
    assert len(site.events(rule="open", pulsed=True)) == 1


def test_a_rule_with_no_reader_pulses_the_one_of_a_bus_that_read_the_tag(rig, subscriber):
    sim = rig.simulator("r600", physics=True, tags=0, address=[1, 2])
    rig.gateway({"readers": {name: sim.reader_config(address=address)
                             for name, address in (("north", 1), ("south", 2))},
                 "rules": {"open": {"when": "read", "pulse": {"pin": 3, "duration_ms": 10}}}})
    for name in ("north", "south"):
        subscriber.wait_state("online", name)
    sim.add(epc=STAFF, reader=1)
    assert subscriber.wait_event("rule", pulsed=True)["reader"] == "south"
    assert pulses_of(sim, 3, reader=1) and not pulses_of(sim, 3, reader=0)


def test_the_log_warns_of_a_file_whose_tids_are_not_read(rig):
    path = rig.folder / "staff.csv"
    path.write_text(f"epc,tid\n{COLLEAGUE},\n")
    site = Barrier(rig, config={"lists": {"staff": {"tags": None, "file": str(path)}}})
    assert "inventory.tid" not in site.wait_online().gateway.log()
    path.write_text(f"epc,tid\n{COLLEAGUE},\n{STAFF},{TID}\n")
    site.gateway.wait_log("rule open: .* list staff .* readers.door.inventory.tid is off")


def test_health_counts_events(rig):
    site = Barrier(rig, config={"gateway": {"health_s": 1}}).wait_online()
    site.admit()
    site.subscriber.wait_payload("rfid/gw/health", lambda health: health["rules"]["pulsed"] == 1)


PULSE = {"pulse": {"pin": 3, "duration_ms": 100}}
PASS = {"readers": {READER: {"pass": {}}}}
ZONES = {"presence": {"zones": {"yard": ["door:1"]}}}


@pytest.mark.parametrize("rule, more, key, cause", [
    ({"reader": "gate"}, {}, "reader", 'there is no reader "gate"'),
    ({"in_list": "stuff"}, {}, "in_list", "stuff"),
    ({"not_in_list": "stuff"}, {}, "not_in_list", "stuff"),
    ({"in_list": "staff", "not_in_list": "staff"}, {}, "not_in_list", "no tag is both"),
    ({"zone": "hall"}, ZONES, "zone", '"hall" is neither in presence.zones'),
    ({"zone": "yard", "antennas": [2]}, ZONES, "zone", "no antenna that the rule allows"),
    ({"zone": "door:1"}, ZONES, "zone", "no antenna that the rule allows"),
    ({"antennas": [2]}, {"readers": {READER: {"settings": {"antennas": [1]}}}}, "antennas",
     "settings.antennas leaves out"),
    ({"when": "arrived"}, {}, "when", "presence is off"),
    ({"when": "moved"}, {"presence": {"enabled": False}}, "when", "presence is off"),
    ({"when": "pass"}, {}, "when", 'a reader that has a "pass" block'),
    ({"when": "pass", "direction": "in"}, PASS, "direction", '"sides"'),
    ({"when": "pass", "antennas": [1]}, PASS, "antennas", "a pass spans"),
    ({"direction": "in"}, {}, "direction", "only a pass has a direction"),
    ({"pulse": {"pin": 1, "duration_ms": 1}}, {}, "pulse.pin", "no such output pin; r600 has 3, 4"),
    ({"pulse": {"pin": 3, "duration_ms": 1, "reader": "gate"}}, {}, "pulse.reader", "no reader"),
    (PULSE, {"readers": {READER: {"outputs": {"3": "tag"}}}}, "pulse.pin", 'the role "tag"'),
    (PULSE, {"readers": {"desk": {"driver": "qr4431", "port": "/dev/zero"}}}, "pulse.pin",
     "reader desk: no such output pin"),
    (PULSE, {"readers": {READER: {"driver": "mu", "inputs": [3]}}}, "pulse.pin", "as an input"),
    ({"pulse": {"pin": 2, "duration_ms": 1}},
     {"readers": {READER: {"driver": "d840", "inventory": {"mode": "stream"}}}}, "pulse.pin",
     "writes flash"),
    ({"in_list": "staff"}, {"lists": {"staff": {"tags": [{"epc": STAFF, "tid": TID}]}}}, "in_list",
     "needs readers.door.inventory.tid"),
])
def test_check_refuses_a_rule_that_cannot_work(rig, rule, more, key, cause):
    base = {"mqtt": {"url": "mqtt://127.0.0.1"}, "rules": {"open": {"when": "read", **rule}},
            "lists": {"staff": {"tags": [STAFF]}},
            "readers": {READER: {"driver": "r600", "port": "/dev/null"}}}
    path = rig.gateway(merged(base, more), start=False).config_path
    said = run("check", "-c", path, status=2).stderr
    lines = path.read_text().splitlines()
    line = next(number for number, text in enumerate(lines, 1)
                if text.strip().startswith(f'"{key.split(".")[-1]}"'))
    assert f"rules.open.{key}" in said and cause in said and f":{line}:" in said


def test_a_detected_driver_that_lacks_the_pin_is_named_in_the_status(rig):
    site = Barrier(rig, reader={"driver": "auto"}, rule={"pulse": {"pin": 7}})
    status = site.subscriber.wait_state("offline", READER)
    assert "rules.open.pulse.pin: reader door: no such output pin; r600 has" in status["error"]
