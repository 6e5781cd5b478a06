"""The swct driver: work modes, and tag commands on a reader that cannot select."""

import pytest

from harness import wait_for
from harness.drivers import NAMED
from harness.operations import IdleSite, own_operations, read_until_stopped
from harness.site import READER, Site, simulate

SWCT = NAMED["swct"]
EPC = "E2801191A5030060ACB87676"
NEIGHBOUR = "300833B2DDD9014000000000"
USER = {"bank": "user", "word": 0}


def test_every_operation(rig):
    site = IdleSite(rig, SWCT, {"address": 255}, tags=[EPC])
    assert site.result("swct.get_identity") == {"software": "14", "hardware": "11",
                                                "serial": "C3DD938E170123"}
    assert "53570003FF1044" in site.sent()  # the manual's example
    assert site.result("reader.info").items() >= {"firmware": "1.4",
                                                  "serial": "C3DD938E170123"}.items()
    assert [tag["epc"] for tag in site.result("swct.inventory")["tags"]] == [EPC]
    site.result("swct.check_module")
    assert site.result("swct.get_antennas") == {"antennas": [1]}
    assert site.changes("settings.set", frequency_min_khz=920250, frequency_max_khz=924750) == {
        "frequency_min_khz": 920250, "frequency_max_khz": 924750}
    assert site.sim.requests("3F")[-1]["data"] == "2CA3"  # the vendor's range for China
    for region, data in ("etsi", "4E00"), ("fcc", "3180"):
        site.result("settings.set", region=region)
        assert site.sim.requests("3F")[-1]["data"] == data

    block = site.result("swct.get_parameters")["data"]
    assert site.changes("swct.set_work_mode", mode="trigger", filter_s=3).items() >= {
        "mode": "trigger", "filter": 3}.items()
    site.result("swct.set_interface", interface="wiegand")
    assert site.result("swct.get_work_mode") == {"mode": "trigger", "filter_s": 3,
                                                 "interface": "wiegand"}
    site.result("swct.set_parameters", data=block)
    assert site.result("swct.get_work_mode") == {"mode": "answer", "filter_s": 0,
                                                 "interface": "serial"}
    site.result("inventory.start")
    site.result("swct.set_address", address=9)
    site.result("swct.set_baud", baud=38400)
    site.wait_fresh_tag()
    assert site.sim.status().items() >= {"address": 9, "baud": 38400}.items()
    site.result("swct.factory_reset")
    site.wait_fresh_tag()
    assert site.sim.status().items() >= {"address": 0, "baud": 115200}.items()
    assert own_operations("swct") <= site.used


def test_a_change_that_names_a_tag_is_refused_and_nothing_is_sent(rig):
    site = IdleSite(rig, SWCT, tags=[EPC])
    tid = site.sim.tags()[0]["tid"]
    for op, args in [("tag.write", {"epc": EPC, "data": "1234", **USER}),
                     ("tag.write", {"tid": tid, "data": "1234", **USER}),
                     ("tag.erase", {"epc": EPC, **USER}),
                     ("tag.write_epc", {"epc": EPC, "new_epc": NEIGHBOUR}),
                     ("tag.set_password", {"epc": EPC, "which": "kill",
                                           "new_password": "11223344"})]:
        error = site.command(op, **args)["error"]
        assert error["code"] == "unsupported" and "bulk_write" in error["message"]
    for op in ("tag.lock", "tag.kill", "tag.commission"):
        assert site.error(op, epc=EPC) == "unsupported"
    assert not site.sim.requests("03")


@pytest.mark.parametrize("options", [{}, {"streaming": True}], ids=["answers", "pushes"])
def test_a_lone_tag_is_read_and_with_bulk_write_written(rig, options):
    sim = simulate(rig, SWCT, options=options, tags=[EPC], rate=100)
    assert sim.call("tag.write", data="1234", **USER)["error"]["code"] == "forbidden"
    assert sim.result("tag.write", data="1234", allow=["bulk_write"], **USER)["verified"]
    assert sim.result("tag.write_epc", new_epc="AAAABBBB", allow=["bulk_write"])["verified"]
    tag, = sim.tags()
    assert (tag["epc"], tag["pc"]) == ("AAAABBBB", "1000") and not sim.flash_writes()
    assert sim.result("tag.read", **USER) == {"data": "1234", "epc": "AAAABBBB", "tid": tag["tid"]}


def test_a_read_needs_the_tag_to_be_alone(rig):
    sim = simulate(rig, SWCT, physics=True,
                   tags=[{"epc": NEIGHBOUR, "user": "AAAA"}, {"epc": EPC, "user": "BBBB"}])
    error = sim.call("tag.read", epc=EPC, **USER)["error"]
    assert error["code"] == "multiple_tags" and "cannot select" in error["message"]
    sim.move(epc=NEIGHBOUR, present=False)
    assert sim.result("tag.read", epc=EPC, **USER)["data"] == "BBBB"
    assert sim.call("tag.read", epc=NEIGHBOUR, **USER)["error"]["code"] == "no_tag"


def test_a_write_that_fails_for_no_given_reason_is_outcome_unknown(rig):
    sim = simulate(rig, SWCT, tags=0)
    reply = sim.call("tag.write", data="1234", allow=["bulk_write"], **USER)
    assert reply["error"]["code"] == "outcome_unknown"


@pytest.mark.parametrize("options, tcp, mode, flash_writes", [
    ({}, False, "answer", 0),
    ({"streaming": True}, False, "active", 0),
    ({"streaming": True, "host_interface": "ethernet", "no_answer_mode": True, "heartbeat_ms": 50},
     True, "active", 0),
    ({"streaming": True, "other_interface": True}, False, "answer", 1),
], ids=["answers", "pushes", "only-pushes-on-ethernet", "pushes-elsewhere"])
def test_auto_keeps_the_work_mode_if_its_tags_come_to_us(rig, options, tcp, mode, flash_writes):
    site = Site(rig, SWCT, options=options, tcp=tcp, paused=True, tags=3).wait_online()
    site.sim.resume()
    site.wait_fresh_tag()
    site.result("inventory.stop")
    assert site.result("inventory.once")["tags"] and not site.sim.status()["reading"]
    site.result("inventory.start")
    site.wait_fresh_tag()
    site.assert_every_read_arrived()
    assert (site.sim.settings()["mode"], len(site.sim.flash_writes())) == (mode, flash_writes)


def test_a_stream_that_would_go_to_another_port_is_warned_of(rig):
    site = Site(rig, SWCT, {"inventory": {"mode": "stream"}}, options={"other_interface": True})
    wait_for(lambda: "use mode poll, or swct.set_interface" in site.gateway.log(), "the warning")


def test_the_gateway_turns_off_a_filter_that_would_hide_reads(rig):
    sim = simulate(rig, SWCT, options={"streaming": True}, tags=[EPC], rate=50)
    sim.result("swct.set_work_mode", filter_s=60)
    subscriber = rig.subscriber()
    rig.gateway({"readers": {READER: sim.reader_config()}})
    subscriber.wait_tags(4)


@pytest.mark.parametrize("options, mode, flash_writes", [
    ({"streaming": True}, "auto", 0), ({"streaming": True}, "poll", 2), ({}, "stream", 2)], ids=str)
def test_read_leaves_the_work_mode_as_it_was(rig, options, mode, flash_writes):
    sim = simulate(rig, SWCT, options=options, tags=[EPC], rate=100)
    before = sim.settings()
    assert read_until_stopped(rig, sim, "--driver", "swct", "--mode", mode) == {EPC}
    assert (sim.settings(), len(sim.flash_writes())) == (before, flash_writes)


def test_a_power_beyond_the_model_names_the_limits(rig):
    sim = simulate(rig, SWCT, options={"max_power_dbm": 26})
    assert "RU5300 26" in sim.call("settings.set", power_dbm=30)["error"]["message"]


def test_a_work_mode_that_comes_only_when_asked_again_is_heeded(rig):
    site = Site(rig, SWCT, options={"streaming": True}, tags=0,
                faults={"lose_reply": "23"}).wait_online()
    site.wait_fresh_tag()
    assert not site.sim.flash_writes()


def test_a_reader_that_pushes_again_after_a_restart_is_stopped_again(rig):
    site = Site(rig, SWCT, options={"streaming": True}, tags=2).wait_online()
    site.wait_fresh_tag()
    site.result("inventory.stop")
    stops = len(site.sim.requests("40"))
    site.sim.control("reboot")
    wait_for(lambda: len(site.sim.requests("40")) > stops and not site.sim.status()["reading"],
             "another stop")


@pytest.mark.parametrize("mode, stored, said", [
    ("stream", "active", "pushes its tags to another kind of port"),
    ("auto", "answer", "which ends its Wiegand output")])
def test_the_log_says_what_becomes_of_a_wiegand_output(rig, mode, stored, said):
    sim = simulate(rig, SWCT, options={"streaming": True}, tags=1)
    sim.result("swct.set_interface", interface="wiegand", allow=["link"])
    gateway = rig.gateway({"readers": {READER: sim.reader_config(inventory={"mode": mode})}})
    gateway.wait_log(said)
    wait_for(lambda: sim.settings()["mode"] == stored, "the work mode")
