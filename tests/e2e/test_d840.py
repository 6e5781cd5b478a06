"""What is particular to the d840 and uhfreader18 drivers, against their simulated readers."""

import json

import pytest

from harness import call, json_lines, run, wait_for
from harness.chafon import frame, hello, script

BOTH = pytest.mark.parametrize("driver", ["d840", "uhfreader18"])
PASSWORD = "11223344"
IMPINJ = {"epc": "3000AAAA", "tid": "E28011602000000000000001", "user": "CAFEF00D"}
NXP = {"epc": "3000BBBB", "tid": "E28068942000000000000002", "user": "0BADBEEF"}
SHORT_TID = {"epc": "4000CCCC", "tid": "E200600300000003", "user": "00000000"}
TAGS = [IMPINJ, NXP, SHORT_TID]


def serve(rig, sim, **config):
    return rig.gateway({"readers": {"door": sim.reader_config(**config)},
                        "commands": {"allow": ["link"]}})


def result(sim, op, *words, **args):
    reply = sim.call(op, *words, **args)
    assert reply["ok"], reply
    return reply.get("result", {})


def reported(subscriber, key):
    """What each of TAGS is reported with under that key, once all have been."""
    subscriber.wait_epcs([tag["epc"] for tag in TAGS])
    return {(tag["epc"], tag.get(key)) for tag in subscriber.tags()}


@pytest.mark.parametrize("driver, other", [("d840", "uhfreader18"), ("uhfreader18", "d840")])
def test_the_wrong_dialect_names_the_right_one(rig, driver, other):
    error = call(rig.simulator(driver).port, other, "reader.info")["error"]
    assert f"use the driver {driver}" in error["message"]


@BOTH
def test_len_0f_is_a_third_dialect_and_a_named_one_goes_on_working(rig, driver):
    sim = rig.simulator(driver, tags=TAGS, options={"third_variant": True})
    assert "uhfreader188" in run("detect", "--baud", 57600, sim.port, status=0).stdout
    assert {tag["epc"] for tag in result(sim, f"{driver}.inventory")["tags"]} == sim.epcs()


def test_junk_does_not_hold_up_or_hide_frames():
    good = frame("01 03 01 01 04 3000AAAA 50")
    stream = b"".join(bytes([junk]) + good for junk in range(256))
    lines = json_lines(run("decode", "--driver", "d840", stdin=stream.hex(), status=0).stdout)
    assert [line["epc"] for line in lines if line["type"] == "tag"] == ["3000AAAA"] * 256


@pytest.mark.parametrize("quirk", ["one_per_frame", "phase", "antenna_index"])
def test_firmware_variants(rig, subscriber, quirk):
    sim = rig.simulator("d840", tags=[{**tag, "antennas": [3], "rssi_dbm": -60} for tag in TAGS],
                        options={quirk: True})
    serve(rig, sim, settings={"antennas": [1, 3]}, rssi_offset_db=-129,
          options={"antenna_index": quirk == "antenna_index"})
    assert reported(subscriber, "antenna") == {(tag["epc"], 3) for tag in TAGS}
    sent = {read["rssi_dbm"] for read in sim.reads()}
    for tag in subscriber.tags()[:3]:
        assert tag["rssi_dbm"] == tag["rssi_raw"] - 129 and tag["rssi_dbm"] in sent
        assert ("frequency_khz" in tag) == ("phase_raw" in tag) == (quirk == "phase")


@pytest.mark.parametrize("options, tids", [
    ({}, [IMPINJ["tid"], NXP["tid"], None]),
    ({"tid_words": 4}, [tag["tid"][:16] for tag in TAGS]),
    ({"fast_id": True}, [IMPINJ["tid"], None, None]),
], ids=["mixed", "short", "fast_id"])
def test_tid_read_along(rig, subscriber, options, tids):
    sim = rig.simulator("d840", tags=TAGS, options={"one_per_frame": True})
    serve(rig, sim, inventory={"tid": True}, options=options)
    assert reported(subscriber, "tid") == {(tag["epc"], tid) for tag, tid in zip(TAGS, tids)}


def test_memory_read_along(rig, subscriber):
    sim = rig.simulator("d840", tags=TAGS)
    serve(rig, sim, inventory={"read": {"bank": "user", "word": 1, "words": 1}})
    assert reported(subscriber, "data") == {(tag["epc"], tag["user"][4:]) for tag in TAGS}


@pytest.mark.parametrize("mode", ["poll", "stream", "buffer"])
def test_select_mask(rig, subscriber, mode):
    sim = rig.simulator("d840", tags=TAGS)
    serve(rig, sim, inventory={"mode": mode, "select": {"bank": "tid", "bit": 8, "mask": "80"}})
    subscriber.wait_tags(4)
    assert subscriber.epcs() == {IMPINJ["epc"], NXP["epc"]}


@pytest.mark.parametrize("mode", ["poll", "stream"])
def test_6b_inventory(rig, subscriber, mode):
    sim = rig.simulator("d840", tags=[IMPINJ, {"protocol": "6b", "count": 30}])
    serve(rig, sim, inventory={"mode": mode, "protocol": "6b"})
    subscriber.wait_epcs(sim.epcs("6b"))
    assert {tag["protocol"] for tag in subscriber.tags()} == {"6b"}


@pytest.mark.parametrize("driver, inventory, cause", [
    ("d840", {"mode": "stream", "tid": True}, "only in poll mode"),
    ("d840", {"mode": "buffer", "protocol": "6b"}, "polls or streams"),
    ("uhfreader18", {"tid": True}, "nothing read along"),
])
def test_impossible_plans_are_refused(tmp_path, driver, inventory, cause):
    config = tmp_path / "config.json"
    config.write_text(json.dumps({
        "mqtt": {"url": "mqtt://127.0.0.1"}, "gateway": {"id": "gw", "state_dir": "state"},
        "readers": {"door": {"driver": driver, "port": "tty", "inventory": inventory}}}))
    assert cause in run("check", "-c", config, status=2).stderr


def test_each_round_carries_its_parameters(rig):
    sim = rig.simulator("d840", tags=TAGS)
    serve(rig, sim, settings={"antennas": [2, 4], "q": 6, "session": 2, "target": "ab"},
          options={"scan_time_ms": 500, "special_strategy": True})
    wait_for(lambda: len(sim.requests("01")) >= 4)
    assert [request["data"] for request in sim.requests("01")[:4]] == [
        "4602008105", "4602018105", "4602008305", "4602018305"]


def test_a_buffer_read_out_that_lost_a_frame_is_repeated(rig, subscriber):
    first, last = "03 01 01 04 3000AAAA 50 02", "01 01 01 04 3000BBBB 50 07"
    reader = rig.scripted(hello("d840"), script({
        "71": "00 01", "73": "00", "92": "00 01 19", "72": [last, f"{first}|{last}"],
        "18 04 00 00 80 03": ["00 0002 0009", "00 0000 0000"]}))
    rig.gateway({"readers": {"door": {"driver": "d840", "port": reader.port,
                                      "inventory": {"mode": "buffer"}}}})
    assert [(tag["epc"], tag["count"]) for tag in subscriber.wait_tags(2)] == [
        ("3000AAAA", 2), ("3000BBBB", 7)]
    reader.wait_request(frame("73"))
    assert reader.got(frame("72")) == 2


def test_a_full_buffer_is_reported(rig, subscriber):
    serve(rig, rig.simulator("d840", tags=200, rate=5000), inventory={"mode": "buffer"})
    assert "buffer is full" in subscriber.wait_event("error", "door")["message"]


@pytest.mark.parametrize("mode", ["poll", "buffer", "stream"])
def test_a_missing_antenna_is_reported(rig, subscriber, mode):
    sim = rig.simulator("d840", tags=0, options={"heartbeat_step_ms": 50})
    serve(rig, sim, settings={"antennas": [1, 2]}, inventory={"mode": mode})
    subscriber.wait_state("online", "door")
    for connected in (False, True):
        sim.control("antenna", number=2, connected=connected)
        subscriber.wait_event("antenna", "door", antenna=2, connected=connected)
    assert subscriber.tags() == []


def test_settings_spare_the_flash(rig, subscriber):
    settings = {"power_dbm": 17, "antennas": [1, 2], "write_power_dbm": 25, "link_profile": 2,
                "region": "etsi_4_channel", "frequency_min_khz": 866300, "beeper": "off"}
    sim = rig.simulator("d840", tags=TAGS)
    gateway = serve(rig, sim, settings=settings, inventory={"mode": "buffer"})
    subscriber.wait_tags(1)
    assert settings.items() <= sim.settings().items()
    assert settings.items() <= subscriber.result("settings.get", reader="door").items()
    written = ["beeper", "buffer_format", "link_profile", "region", "write_power"]
    assert sorted(sim.flash_writes()) == written

    gateway.stop()
    sim.control("reboot")
    rounds = len(sim.requests("18"))
    gateway.start()
    wait_for(lambda: len(sim.requests("18")) > rounds)
    assert sim.settings()["power_dbm"] == 17 and sorted(sim.flash_writes()) == written


@BOTH
def test_a_reader_found_streaming_is_stopped_once(rig, subscriber, driver):
    sim = rig.simulator(driver, tags=TAGS, options={"streaming": True})
    serve(rig, sim)
    wait_for(lambda: sim.requests("01"))
    subscriber.wait_epcs(sim.epcs())
    assert sim.flash_writes() == ["work_mode"]


def test_a_stream_outlasts_a_power_cut_with_its_settings(rig, subscriber):
    sim = rig.simulator("d840", tags=TAGS)
    gateway = serve(rig, sim, inventory={"mode": "stream"}, settings={"power_dbm": 12, "q": 7})
    subscriber.wait_epcs(sim.epcs())
    assert subscriber.result("tag.read", {"epc": NXP["epc"], "bank": "user", "words": 1},
                             "door")["data"] == "0BAD"
    wait_for(lambda: sim.settings()["work_mode"] == 1)
    sim.control("reboot")
    subscriber.wait_epcs([sim.add(epc="5000DDDD")["epc"]])
    assert {"power_dbm": 12, "q": 7}.items() <= sim.settings().items()
    gateway.stop()
    assert sim.settings()["work_mode"] == 0
    assert sorted(what for what in sim.flash_writes() if what != "work_mode") == [
        "auto_parameters", "heartbeat", "power"]


def test_a_work_mode_set_by_command_does_not_end_polling(rig, subscriber):
    sim = rig.simulator("d840", tags=TAGS)
    serve(rig, sim)
    subscriber.wait_tags(1)
    subscriber.result("d840.set_work_mode", {"mode": "auto"}, "door")
    wait_for(lambda: sim.flash_writes() == ["work_mode"] * 2)
    subscriber.wait_epcs([sim.add(epc="5000DDDD")["epc"]])


def test_passwords_and_bare_tids_are_returned_but_not_published(rig, subscriber):
    sim = rig.simulator("d840", tags=[{**tag, "kill_password": PASSWORD} for tag in TAGS])
    serve(rig, sim, inventory={"mode": "buffer"})
    subscriber.wait_tags(1)
    listed = subscriber.result("d840.inventory", {"tid_words": 4}, "door")["tags"]
    assert sorted(tag["tid"] for tag in listed) == sorted(tag["tid"][:16] for tag in TAGS)
    listed = subscriber.result("d840.inventory_mixed", {"bank": "reserved", "words": 2}, "door")
    assert [tag["data"] for tag in listed["tags"]] == [PASSWORD] * 3
    subscriber.result("d840.inventory_buffered", {"tid_words": 4, "antenna": 1}, "door")
    subscriber.wait_epcs([sim.add(epc="5000DDDD")["epc"]])
    assert subscriber.epcs() == sim.epcs()
    assert not [tag for tag in subscriber.tags() if "data" in tag]


@BOTH
def test_the_link_follows_a_new_address_and_rate(rig, subscriber, driver):
    sim = rig.simulator(driver, tags=TAGS)
    gateway = serve(rig, sim, address=0, baud=57600)
    subscriber.wait_tags(1)
    subscriber.result(f"{driver}.set_address", {"address": 9}, "door")
    subscriber.result(f"{driver}.set_baud", {"baud": 115200}, "door")
    assert (sim.status()["address"], sim.status()["baud"]) == (9, 115200)
    subscriber.wait_epcs([sim.add(epc="5000DDDD")["epc"]])
    gateway.restart()
    subscriber.wait_epcs([sim.add(epc="5000EEEE")["epc"]])


@pytest.mark.parametrize("silent", [False, True])
def test_a_reader_with_no_thermometer(rig, silent):
    sim = rig.simulator("d840", options={"no_thermometer": True, "ignores_unknown": silent})
    assert sim.call("d840.get_temperature")["error"]["code"] == "unsupported"


@BOTH
def test_erase_falls_back_on_zeros_and_short_tids_are_found(rig, driver):
    sim = rig.simulator(driver, tags=[NXP, {**SHORT_TID, "user": "12345678"}],
                        options={"no_block_erase": True})
    erased = result(sim, "tag.erase", epc=SHORT_TID["epc"], bank="user", word=1, words=1)
    assert erased["tid"] == SHORT_TID["tid"]
    assert [tag["user"][:8] for tag in sim.tags()] == [NXP["user"], "12340000"]


def test_tags_with_no_serial_number_are_counted_not_merged(rig):
    plain = {"epc": "3000AAAA", "tid": "E2001050", "user": "0000", "antennas": [1, 2]}
    sim = rig.simulator("d840", tags=[plain])
    result(sim, "d840.set_antennas", antennas=[1, 2])
    result(sim, "tag.write", epc=plain["epc"], bank="user", word=0, data="1111")
    sim.add(**plain)
    refused = sim.call("tag.write", epc=plain["epc"], bank="user", word=0, data="2222")
    assert refused["error"]["code"] == "multiple_tags"
    assert [tag["user"][:4] for tag in sim.tags()] == ["1111", "0000"]


@BOTH
def test_nxp_commands(rig, driver):
    sim = rig.simulator(driver, tags=[{**NXP, "access_password": PASSWORD}, IMPINJ])
    named = {"epc": NXP["epc"], "password": PASSWORD}
    assert not result(sim, f"{driver}.detect_eas")["alarm"]
    result(sim, f"{driver}.set_eas", enabled=True, **named)
    assert result(sim, f"{driver}.detect_eas")["alarm"]
    result(sim, f"{driver}.read_protect", **named)
    assert [(tag["eas"], tag["read_protected"]) for tag in sim.tags()] == [(True, True),
                                                                           (False, False)]
    assert result(sim, f"{driver}.check_read_protect")["read_protected"]
    result(sim, f"{driver}.reset_read_protect", password=PASSWORD, allow=["bulk_write"])
    assert not sim.tags()[0]["read_protected"]


def test_monza_and_em4325_commands(rig):
    sim = rig.simulator("d840", tags=TAGS, options={"statistics_first": True})
    named = {"tid": IMPINJ["tid"]}
    result(sim, "d840.set_qt", public=True, short_range=True, **named)
    assert result(sim, "d840.get_qt", **named)["short_range"]
    listed = result(sim, "d840.inventory_qt", statistics=True)
    assert ([tag["epc"] for tag in listed["tags"]], listed["reads"]) == ([IMPINJ["epc"]], 1)
    result(sim, "d840.em4325_sync_time", unix_time_s=1700000000, allow=["bulk_write"])
    assert result(sim, "d840.em4325_get_temperature", **named)["time"].startswith("2023-11-14")
    result(sim, "d840.em4325_reset_alarms", **named)
    assert "time" not in result(sim, "d840.em4325_get_temperature", **named)
    answer = result(sim, "d840.em4325_spi", command="A1B2", reply_bytes=3, **named)
    assert answer["data"] == "A1B2A1"


def test_6b_memory(rig):
    sim = rig.simulator("d840", tags=[{"protocol": "6b", "count": 2}])
    uid = min(sim.epcs("6b"))
    result(sim, "d840.6b_write", uid=uid, byte=20, data="BEEF")
    listed = result(sim, "d840.6b_inventory", byte=20, byte_mask="C0", data="BEEF" + "00" * 6)
    assert [tag["uid"] for tag in listed["tags"]] == [uid]
    result(sim, "d840.6b_lock", uid=uid, byte=20, allow=["permalock"])
    assert result(sim, "d840.6b_check_lock", uid=uid, byte=20)["locked"]
    refused = sim.call("d840.6b_write", uid=uid, byte=20, data="00")
    assert refused["error"]["code"] == "access_denied"
    assert result(sim, "d840.6b_read", uid=uid, byte=20, bytes=2)["data"] == "BEEF"
