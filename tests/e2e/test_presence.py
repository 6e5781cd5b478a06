"""Presence through the real programs."""

import collections
import signal
import time
import types

from harness import holds_for, wait_for
from harness.door import door, restart
from harness.site import READER

ZONES = {"inside": ["door:1"], "outside": ["door:2"]}
TWO_ANTENNAS = {"settings": {"antennas": [1, 2]}}
DEPART_MS = 600


def stories(site):
    """Each tag's events, as pairs of type and zone."""
    told = collections.defaultdict(list)
    for event in site.subscriber.events(leaf="presence"):
        told[event["epc"]].append((event["type"], event["zone"]))
    return told


def wait_events(site, type, count):
    def found():
        return site.subscriber.events(type, leaf="presence")

    wait_for(lambda: len(found()) >= count, lambda: f"{count} times {type}; got {len(found())}")
    return found()


def list_presence(site, **args):
    pages = [site.subscriber.result("presence.list", args)]
    while "next_cursor" in pages[-1]:
        pages.append(site.subscriber.result("presence.list",
                                            {**args, "cursor": pages[-1]["next_cursor"]}))
    return pages


def test_500_tags_through_a_dock_door_whose_reader_is_unplugged_midway(rig):
    site = door(rig, {"reports": {"mode": "none"},
                      "presence": {"depart_ms": DEPART_MS, "zones": ZONES}}, TWO_ANTENNAS,
                tags=[{"count": 500, "antennas": [1], "rssi_dbm": -45}], noise_db=5, rate=10000,
                log=False)
    epcs = site.sim.epcs()
    wait_events(site, "arrived", 500)

    def linger(inside_dbm, outside_dbm, rounds):
        site.sim.move(antennas=[1, 2], rssi_dbm=[inside_dbm, outside_dbm])
        site.sim.wait_reads(site.sim.control("totals")["reads"] + rounds * 1000)

    linger(-48, -70, 3)
    linger(-54, -64, 3)
    linger(-59, -59, 10)
    site.sim.control("unplug")
    site.wait_state("offline")
    holds_for(lambda: not site.subscriber.events("departed", leaf="presence"),
              3 * DEPART_MS / 1000, "no departure while nothing looks")
    site.sim.control("replug")
    site.wait_state("online")
    linger(-59, -59, 5)
    linger(-64, -54, 3)
    linger(-72, -46, 8)
    assert {event["from_zone"] for event in wait_events(site, "moved", 500)} == {"inside"}
    site.sim.move(present=False)
    wait_events(site, "departed", 500)

    assert stories(site) == dict.fromkeys(
        epcs, [("arrived", "inside"), ("moved", "outside"), ("departed", "outside")])
    assert [event["seq"] for event in site.subscriber.events(leaf="presence")] == list(
        range(1, 1501))


def test_a_stopped_reader_or_a_lost_antenna_makes_nothing_depart(rig):
    site = door(rig, {"presence": {"depart_ms": 200}}, TWO_ANTENNAS,
                tags=[{"antennas": [1]}, {"antennas": [2]}])
    first, second = (tag["epc"] for tag in site.sim.tags())
    wait_events(site, "arrived", 2)
    site.sim.control("antenna", number=2, connected=False)
    site.subscriber.wait_event("antenna", READER, connected=False)
    site.result("inventory.stop")
    site.sim.move(present=False)
    holds_for(lambda: not site.subscriber.events("departed", leaf="presence"), 0.7)
    site.result("inventory.start")
    wait_events(site, "departed", 1)
    holds_for(lambda: stories(site)[second] == [("arrived", "door:2")], 0.7)
    site.sim.control("antenna", number=2, connected=True)
    assert [event["epc"] for event in wait_events(site, "departed", 2)] == [first, second]


def test_a_tag_moves_between_readers(rig, subscriber):
    epc = "3074257BF7194E4000001A85"
    sim = rig.simulator("r600", ports=2, tags=[{"epc": epc, "reader": 0}], gather_ms=5)
    rig.gateway({"presence": {"zones": {"yard": ["gate"]}},
                 "readers": {name: sim.reader_config(port=port)
                             for name, port in zip(("door", "gate"), sim.ports)}})
    subscriber.wait_event("arrived", leaf="presence", epc=epc, zone="door:1")
    sim.add(epc=epc, reader=1)
    sim.move(present=False, reader=0)
    moved = subscriber.wait_event("moved", leaf="presence")
    assert (moved["from_zone"], moved["zone"], moved["reader"]) == ("door:1", "yard", "gate")


def test_a_clean_restart_announces_only_what_changed(rig):
    site = door(rig, {"presence": {"depart_ms": DEPART_MS}}, tags=30)
    wait_events(site, "arrived", 30)
    site.gateway.stop()
    gone = site.sim.tags(index=0)[0]["epc"]
    site.sim.move(index=0, present=False)
    come = site.sim.add()["epc"]
    restart(site)
    wait_events(site, "arrived", 31)
    wait_events(site, "departed", 1)
    assert {(event["type"], event["epc"]) for event in site.subscriber.events(leaf="presence")[30:]
            } == {("departed", gone), ("arrived", come)}

    restart(site, crash=True)
    assert {event["epc"] for event in wait_events(site, "arrived", 61)[31:]} == site.sim.epcs()


def test_the_list_is_paged_and_names_the_events_that_it_reflects(rig):
    site = door(rig, {"reports": {"mode": "none"}, "presence": {"zones": ZONES}}, TWO_ANTENNAS,
                tags=[{"count": 400, "antennas": [1]}, {"count": 25, "antennas": [2]}], rate=5000)
    arrivals = wait_events(site, "arrived", 425)
    pages = list_presence(site)
    assert len(pages) > 1
    assert sorted(tag["epc"] for page in pages for tag in page["tags"]) == sorted(site.sim.epcs())
    assert {(page["stream"], page["seq"]) for page in pages} == {(arrivals[0]["stream"], 425)}
    assert [len(page["tags"]) for page in list_presence(site, zone="outside", limit=10)] == [
        10, 10, 5]


def test_presence_is_turned_on_live_and_is_bounded(rig):
    site = door(rig, {"gateway": {"health_s": 1}}, tags=12)
    assert site.subscriber.command("presence.list")["error"]["code"] == "unsupported"
    site.gateway.reload({"presence": {"max_tracked_tags": 10}})
    health = site.subscriber.wait_payload(
        "rfid/gw/health", lambda health: health.get("presence", {}).get("evicted"))
    assert health["presence"]["tracked"] == 10
    assert site.gateway.log().count("presence.max_tracked_tags") == 1


def freeze(site, seconds):
    site.gateway.signal(signal.SIGSTOP)
    time.sleep(seconds)
    site.gateway.signal(signal.SIGCONT)


def test_time_in_which_the_gateway_was_frozen_is_no_looking(rig):
    sim = rig.simulator("mu", tags=2000, rate=2000, shuffle=True, log=False)
    subscriber = rig.subscriber(topics="rfid/gw/presence")
    gateway = rig.gateway({"reports": {"mode": "none"}, "presence": {"depart_ms": 5000},
                           "readers": {READER: sim.reader_config(inventory={"mode": "stream"})}})
    site = types.SimpleNamespace(subscriber=subscriber, gateway=gateway)
    wait_events(site, "arrived", 2000)
    freeze(site, 6)
    gone = sim.tags(index=0)[0]["epc"]
    sim.move(index=0, present=False)
    wait_for(lambda: stories(site)[gone][-1][0] == "departed", "the one tag that left")
    assert [event["epc"] for event in wait_events(site, "departed", 1)] == [gone]


def test_a_freeze_moves_no_tag_to_the_zone_that_is_heard_first(rig):
    sim = rig.simulator("mu", tags=[{"antennas": [1, 2], "rssi_dbm": [-40, -70]}], rate=500)
    subscriber = rig.subscriber()
    gateway = rig.gateway({"presence": {"depart_ms": 1000, "zones": ZONES}, "readers": {
        READER: sim.reader_config(inventory={"mode": "stream"}, **TWO_ANTENNAS)}})
    site = types.SimpleNamespace(subscriber=subscriber, gateway=gateway)
    wait_events(site, "arrived", 1)
    freeze(site, 3)
    subscriber.wait_tags(len(sim.reads()) + 500)
    assert list(stories(site).values()) == [[("arrived", "inside")]]


def test_a_round_is_not_credited_with_a_freeze_within_it(rig):
    site = door(rig, {"presence": {"depart_ms": 4000}}, tags=10, rate=100)
    wait_events(site, "arrived", 10)
    site.gateway.signal(signal.SIGSTOP)
    site.sim.move(index=0, present=False)
    time.sleep(4.5)
    thawed = time.time()
    site.gateway.signal(signal.SIGCONT)
    wait_events(site, "departed", 1)
    assert site.subscriber.messages("rfid/gw/presence")[-1].time > thawed + 2
