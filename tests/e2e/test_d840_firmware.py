"""Chafon firmware that lacks a command of the manual, or goes beyond it."""

import pytest

from harness import wait_for
from harness.chafon import frame, hello, script

BOTH = pytest.mark.parametrize("driver", ["d840", "uhfreader18"])
TAGS = [{"epc": "3000AAAA", "tid": "E28011602000000000000001", "user": "CAFEF00D"},
        {"epc": "3000BBBB", "tid": "E28068942000000000000002", "user": "0BADBEEF"}]


def serve(rig, sim, **config):
    return rig.gateway({"readers": {"door": sim.reader_config(**config)}})


def assert_lacks(reply, code):
    assert reply["error"]["code"] == "unsupported", reply
    assert f"command 0x{code}" in reply["error"]["message"]


def test_a_byte_after_the_last_tag_ends_the_round(rig):
    sim = rig.simulator("uhfreader18", tags=TAGS, options={"trailing_byte": True})
    assert {tag["epc"] for tag in sim.result("inventory.once")["tags"]} == sim.epcs()


@BOTH
def test_33_dbm_where_the_reader_has_it(rig, driver):
    strong = rig.simulator(driver, options={"max_power_dbm": 33})
    assert strong.result("settings.set", power_dbm=33) == {"power_dbm": 33}
    assert strong.settings()["power_dbm"] == 33
    usual = rig.simulator(driver)
    assert usual.call("settings.set", power_dbm=33)["error"]["code"] == "invalid_argument"


@pytest.mark.parametrize("mode", ["poll", "stream", "buffer"])
def test_eight_ports(rig, subscriber, mode):
    sim = rig.simulator("d840", antennas=8, options={"heartbeat_step_ms": 50},
                        tags=[{**TAGS[0], "antennas": [2]}, {**TAGS[1], "antennas": [8]}])
    serve(rig, sim, settings={"antennas": [2, 7, 8]}, inventory={"mode": mode})
    subscriber.wait_epcs(sim.epcs())
    assert {(tag["epc"], tag["antenna"]) for tag in subscriber.tags()} == {
        ("3000AAAA", 2), ("3000BBBB", 8)}
    assert ("antennas" in sim.flash_writes()) == (mode == "stream")
    sim.move(present=False)
    sim.control("antenna", number=7, connected=False)
    subscriber.wait_event("antenna", "door", antenna=7, connected=False)


def test_each_reader_gets_its_own_form_of_the_antenna_command(rig):
    sim = rig.simulator("d840", antennas=8, tags=[{**TAGS[0], "antennas": [6]}])
    assert sim.result("settings.set", antennas=[2]) == {"antennas": [2]}
    sim.result("d840.set_antennas", antennas=[6])
    assert sim.result("reader.info")["antenna_ports"] == 8
    assert sim.result("tag.read", epc="3000AAAA", bank="user", words=1)["data"] == "CAFE"
    assert sim.result("d840.get_return_loss", frequency_khz=915000, antenna=8)["return_loss_db"]
    four = rig.simulator("d840")
    assert_lacks(four.call("settings.set", antennas=[1, 8]), "3F")
    assert four.settings()["antennas"] == [1]


@pytest.mark.parametrize("silent, inventory, key, source", [
    (False, {"tid": True}, "tid", "tid"),
    (True, {"read": {"bank": "user", "word": 0, "words": 2}}, "data", "user"),
])
def test_memory_is_read_along_without_command_19(rig, subscriber, silent, inventory, key, source):
    twins = [{"epc": "4000CCCC", "user": user} for user in ("11111111", "22222222")]
    sim = rig.simulator("d840", tags=[*TAGS, *twins],
                        options={"no_mixed_inventory": True, "ignores_unknown": silent})
    serve(rig, sim, inventory=inventory)
    subscriber.wait_tags(12)
    assert {(tag["epc"], tag.get(key)) for tag in subscriber.tags()} == {
        *((tag["epc"], tag[source]) for tag in TAGS), ("4000CCCC", None)}
    assert len(sim.requests("19")) == 2


def test_a_crowd_too_large_to_read_one_by_one_is_still_reported(rig, subscriber):
    sim = rig.simulator("d840", tags=4200, rate=1000000, reads=4200,
                        options={"no_mixed_inventory": True})
    serve(rig, sim, inventory={"tid": True}, options={"scan_time_ms": 25500})
    assert len({tag["epc"] for tag in subscriber.wait_tags(4200)}) == 4200
    assert not sim.requests("02")


def test_the_mixed_inventory_is_named_where_it_is_lacking(rig):
    sim = rig.simulator("d840", options={"no_mixed_inventory": True})
    assert_lacks(sim.call("d840.inventory_mixed", bank="tid", words=2), "19")


def test_one_lost_request_is_no_missing_command(rig):
    sim = rig.simulator("d840", tags=TAGS, faults={"lose_request": "19"})
    assert len(sim.result("d840.inventory_mixed", bank="tid", words=2, antenna=1)["tags"]) == 2


@pytest.mark.parametrize("driver, code, silent", [
    ("d840", "77", False), ("d840", "77", True), ("uhfreader18", "36", False)])
def test_a_reader_that_does_not_tell_its_work_mode_is_polled(rig, subscriber, driver, code, silent):
    sim = rig.simulator(driver, tags=TAGS,
                        options={"no_work_mode": True, "ignores_unknown": silent})
    assert_lacks(sim.call(f"{driver}.get_work_mode"), code)
    assert {tag["epc"] for tag in sim.result("inventory.once")["tags"]} == sim.epcs()
    serve(rig, sim, inventory={"mode": "stream"})
    assert f"command 0x{code}" in subscriber.wait_event("error", "door")["message"]
    assert sim.flash_writes() == []


def test_only_the_gateway_stops_a_stream_that_could_not_be_put_back(rig):
    sim = rig.simulator("d840", tags=TAGS,
                        options={"no_work_mode": True, "ignores_unknown": True, "streaming": True})
    assert sim.result("inventory.once")["tags"] and sim.flash_writes() == []
    serve(rig, sim)
    wait_for(lambda: sim.requests("01"))
    assert sim.flash_writes() == ["work_mode"]


def test_command_35_is_the_beeper_or_the_work_mode_and_never_both(rig):
    beeping = rig.simulator("uhfreader18", options={"no_work_mode": True})
    assert_lacks(beeping.call("uhfreader18.set_work_mode", mode="auto"), "36")
    beeping.result("uhfreader18.set_beeper", enabled=False)
    assert [request["data"] for request in beeping.requests("35")] == ["80"]
    assert beeping.settings()["beeper"] == "off"
    usual = rig.simulator("uhfreader18")
    assert_lacks(usual.call("uhfreader18.set_beeper", enabled=False), "35")
    assert not usual.requests("35")


def test_a_missing_thermometer_is_named(rig):
    sim = rig.simulator("d840", options={"no_thermometer": True})
    assert_lacks(sim.call("d840.get_temperature"), "92")


@BOTH
def test_a_uhfreader188_gets_its_settings_and_a_clear_refusal(rig, driver):
    def info(power):
        return f"00 0201 0D 02 4E 00 {power} 0A F6 01"

    reader = rig.scripted(hello(driver, info("21")), script({
        "21": [info("21"), info("14")], "2F 14": "00", "01": "FD", "01 04 00 00 80 03": "FD"}))
    assert reader.call(driver, "settings.set", power_dbm=20)["result"] == {"power_dbm": 20}
    assert reader.got(frame("2F 14")) == 1
    refused = reader.call(driver, "inventory.once")
    assert_lacks(refused, "01")
    assert "UHFReader188" in refused["error"]["message"]
