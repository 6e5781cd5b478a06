"""What is particular to the r600 driver, against the simulator."""

import pytest

from harness import json_lines, run, wait_for
from harness.drivers import DRIVERS
from harness.r600 import HELLO, IDLE, frame, script
from harness.site import READER, Site

R600, = (driver for driver in DRIVERS if driver.name == "r600")


def sightings(reads):
    return [(read["epc"], read["antenna"], read["rssi_dbm"]) for read in reads]


def inventory_codes(sim):
    return {request["code"] for request in sim.requests()} & {"80", "89", "8A", "8B"}


@pytest.mark.parametrize("reader, sim, code", [
    ({}, {}, "89"),
    ({}, {"options": {"old_end_frames": True, "phase": True}}, "89"),
    ({"settings": {"antennas": [1, 3, 4]}}, {"options": {"old_end_frames": True}}, "8A"),
    ({"settings": {"antennas": [2, 5, 8]}}, {"antennas": 8, "options": {"phase": True}}, "8A"),
    ({"settings": {"antennas": [2, 7], "session": 2}}, {"antennas": 8}, "8B"),
    ({"settings": {"antennas": [1, 6]}, "inventory": {"mode": "buffer"}},
     {"antennas": 8, "options": {"buffer_status": True}}, "80"),
])
def test_antenna_and_rssi_of_each_read(rig, reader, sim, code):
    # A 4-byte EPC makes a frame as long as an old end frame. The levels span the table's gap.
    tags = [{"epc": "11223344", "rssi_dbm": -90}, {"rssi_dbm": -41}, {"rssi_dbm": -39}]
    site = Site(rig, R600, reader, tags=tags, noise_db=0, **sim)
    site.sim.wait_reads(40)
    reads, reports = site.assert_every_read_arrived()
    assert sightings(reports) == sightings(reads)
    assert {tag["antenna"] for tag in reports} == {*reader.get("settings", {}).get("antennas", [1])}
    assert {"phase_raw" in tag for tag in reports} == {"phase" in sim.get("options", {})}
    assert inventory_codes(site.sim) == {code}


def test_the_target_alternates(rig):
    site = Site(rig, R600, {"settings": {"session": 1, "target": "ab"}}, tags=1)
    wait_for(lambda: len(site.sim.requests("8B")) >= 4, "four rounds")
    assert [request["data"] for request in site.sim.requests("8B")][:4] == ["010001", "010101"] * 2


@pytest.mark.parametrize("mode", R600.modes)
def test_fast_tid_is_split_off_only_where_a_tag_sent_it(rig, mode):
    other_chip = {"tid": "E2003412012345678901ABCD"}
    lookalike = {"epc": "11" * 14 + "E2" * 12, **other_chip}
    site = Site(rig, R600, {"inventory": {"tid": True, "mode": mode}},
                tags=[{"count": 1}, other_chip, lookalike])
    monza, *others = site.sim.tags()
    site.subscriber.wait_epcs(site.sim.epcs())
    assert {(tag["epc"], tag["pc"], tag.get("tid")) for tag in site.subscriber.tags()} == {
        (monza["epc"], "3000", monza["tid"]), *((tag["epc"], tag["pc"], None) for tag in others)}
    assert site.sim.flash_writes() == []


@pytest.mark.parametrize("settings, frequencies", [
    ({"region": "etsi", "frequency_min_khz": 867000}, {867000, 867500, 868000}),
    ({"region": "custom", "frequency_min_khz": 916100, "frequency_max_khz": 916500,
      "frequency_step_khz": 200}, {916100, 916300, 916500}),
])
def test_frequencies_follow_the_region(rig, settings, frequencies):
    site = Site(rig, R600, {"settings": settings})
    assert {tag["frequency_khz"] for tag in site.subscriber.wait_tags(80)} == frequencies


@pytest.mark.parametrize("power, flash_writes", [
    (25, []), (30, []), (10, ["power_dbm"]), ([30, 20, 10, 0], ["power_dbm"])])
def test_power_spares_the_flash_where_it_can(rig, power, flash_writes):
    site = Site(rig, R600, {"settings": {"power_dbm": power}}, tags=1)
    site.wait_fresh_tag()
    site.sim.control("reboot")
    site.wait_fresh_tag()
    assert site.sim.settings()["power_dbm"] == power
    assert site.sim.flash_writes() == flash_writes


def test_temporary_power_outlasts_the_reboot_of_a_new_link_profile(rig):
    site = Site(rig, R600, {"settings": {"power_dbm": 25}}, tags=1).wait_online()
    site.result("settings.set", link_profile=3)
    site.wait_fresh_tag()
    assert {"power_dbm": 25, "link_profile": 3}.items() <= site.sim.settings().items()
    assert site.sim.flash_writes() == ["link_profile"]


@pytest.mark.parametrize("settings", [{}, {"session": 0}], ids=["8A", "8B"])
def test_the_other_antennas_go_on_when_one_is_missing(rig, settings):
    site = Site(rig, R600, {"settings": {"antennas": [1, 2], **settings}}, tags=1).wait_online()
    site.sim.control("antenna", number=1, connected=False)
    site.subscriber.wait_event("antenna", READER, antenna=1, connected=False)
    site.wait_fresh_tag()
    site.sim.control("antenna", number=1, connected=True)
    site.subscriber.wait_event("antenna", READER, antenna=1, connected=True)
    assert len(site.subscriber.events(None, READER)) == 2


def test_a_tag_is_written_at_the_antenna_that_sees_it(rig):
    site = Site(rig, R600, {"settings": {"antennas": [1, 6]}}, antennas=8,
                tags=[{"epc": "1122", "antennas": [6]}, {"epc": "3344", "antennas": [1]}])
    site.wait_online().result("tag.write", epc="1122", bank="user", word=0, data="CAFE")
    assert [tag["user"][:4] for tag in site.sim.tags()] == ["CAFE", "0000"]
    assert site.sim.settings()["match"] == ""


def test_firmware_that_ignores_some_commands_reads_all_the_same(rig):
    site = Site(rig, R600, firmware="1.9")
    assert site.wait_state()["firmware"] == "1.9"
    site.wait_fresh_tag()
    assert len(site.sim.requests("7B")) == 1


@pytest.mark.parametrize("op, key, value", [("r600.set_baud", "baud", 38400),
                                            ("r600.set_address", "address", 9)])
def test_the_link_follows_the_reader_across_restarts(rig, op, key, value):
    site = Site(rig, R600, {"baud": 115200, "address": 1}, {"commands": {"allow": ["link"]}})
    site.wait_online().result(op, **{key: value})
    assert site.sim.status()[key] == value
    site.wait_fresh_tag()
    site.gateway.restart()
    site.wait_fresh_tag()


def test_nothing_is_written_after_a_failed_selection(rig):
    sim = rig.simulator(tags=["1122", "3344"])
    before = sim.tags()
    sim.fault(reboot_on="86")
    reply = sim.call("tag.write", epc="1122", bank="user", word=0, data="CAFE")
    assert reply["error"]["code"] == "timeout"
    assert sim.tags() == before and not sim.requests("82")


def test_a_6b_tag_is_written_and_locked(rig):
    sim = rig.simulator(tags_6b=2)
    place = {"uid": sim.tags()[-1]["epc"], "byte": 20}
    assert sim.call("r600.write_6b", data="CAFE", **place)["ok"]
    assert sim.call("r600.lock_6b", allow=["permalock"], **place)["ok"]
    assert sim.call("r600.write_6b", data="0000", **place)["error"]["code"] == "tag_error"
    assert sim.call("r600.read_6b", bytes=2, **place)["result"]["data"] == "CAFE"
    assert [tag["locked_bytes"] for tag in sim.tags()[-2:]] == [[], [20]]


RECORDS = [frame(f"90 0002 06 0800 {epc} 0000 48 84 01") for epc in ("AAAA", "BBBB")]
DAMAGED = [record[:-1] + bytes([record[-1] ^ 1]) for record in RECORDS]
LIST_ENDS, NO_LIST = frame("90 10"), frame("90 38")


@pytest.mark.parametrize("lists, epcs, is_lost", [
    ([RECORDS[0] + DAMAGED[1], DAMAGED[0] + RECORDS[1]], ["AAAA", "BBBB"], False),
    ([DAMAGED[0] + DAMAGED[1] + LIST_ENDS, RECORDS[0] + RECORDS[1]], ["AAAA", "BBBB"], False),
    ([RECORDS[0] + DAMAGED[1]] * 3, ["AAAA"], True),
])
def test_a_damaged_buffer_is_fetched_again_or_declared(rig, subscriber, lists, epcs, is_lost):
    reader = rig.scripted(HELLO, IDLE, script(
        ("80 01", "80 00 0002 0000 00000002"), ("80 01", "80 00 0000 0000 00000000"),
        ("93", "93 10")), {frame("90"): [*lists, NO_LIST]})
    gateway = rig.gateway({"readers": {READER: {"driver": "r600", "port": reader.port,
                                                "inventory": {"mode": "buffer"}}}})
    reader.wait_request(frame("93"))
    before_clearing = reader.requests[:reader.requests.index(frame("93"))]
    assert before_clearing.count(frame("90")) == len(lists)
    subscriber.wait_epcs(epcs)
    if is_lost:
        assert "are lost" in subscriber.wait_event("error", READER)["message"]
    gateway.stop()
    subscriber.wait_state("offline")
    assert [tag["epc"] for tag in subscriber.tags()] == epcs
    assert len(subscriber.events("error", READER)) == is_lost


def test_the_buffer_adds_up_until_it_is_taken(rig):
    sim = rig.simulator(tags=3)
    for _ in range(2):
        assert sim.call("r600.buffered_inventory", repeat=2)["result"]["tag_count"] == 3
    tags = sim.call("r600.get_and_clear_buffer")["result"]["tags"]
    assert {tag["epc"]: tag["count"] for tag in tags} == dict.fromkeys(sim.epcs(), 4)
    assert sim.call("r600.get_buffer_count")["result"]["tag_count"] == 0


def test_a_round_that_never_ends_is_taken_over(rig):
    sim = rig.simulator(tags=3, options={"streaming": True})
    tags = json_lines(run("read", sim.port, "--driver", "r600", "--seconds", 1, status=0).stdout)
    assert {tag["epc"] for tag in tags} <= sim.epcs()
    wait_for(lambda: not sim.status()["reading"], "the radio to be off")
