"""The m100 driver: both framings, a select that must agree with the query, and firmware's ways."""

import json

import pytest

from harness import holds_for, run, wait_for
from harness.drivers import NAMED
from harness.operations import IdleSite, host_frames, own_operations
from harness.site import READER, Site, simulate

M100 = NAMED["m100"]
EPC = "30751FEB705C5904E3D50D70"
NEIGHBOURS = ["30751FEB705C5904E3D50D71", "E28011704000021D35AE4008"]
PASSWORD = "0000FFFF"
USER = {"bank": "user", "word": 0}

NO_CAUSE_TO_SEND = {
    "BB000C000723000000006000967E",  # claims 96 bits, and carries none
    "BB000C001323000000006000E2000016551102060390EAAF347E",  # sets session 1, by user memory
    "BB00270003222710837E",  # 10,000 rounds
}


def use_every_operation(site):
    named = {"epc": EPC, "password": PASSWORD}
    assert site.result("m100.get_info") == {"text": "M100 26dBm V1.0"}
    assert site.result("m100.get_info", item="maker") == {"text": "MagicRf"}
    for dbm in (12.5, 14, 15, 15.5, 17, 18.5, 20):
        assert site.changes("settings.set", power_dbm=dbm) == {"power_dbm": dbm}
    for region in ("china_840", "fcc", "korea", "etsi", "china"):
        assert site.changes("settings.set", region=region)["region"] == region
    assert site.changes("settings.set", session=2, target="b", q=7)["query"] == "12B8"
    assert site.result("m100.get_query") == {"dr": 0, "m": 0, "pilot_tone": True, "sel": "all",
                                             "session": 2, "target": "b", "q": 7}
    assert site.changes("settings.set", session=0, target="a", q=4)["query"] == "1020"

    assert site.changes("m100.set_hopping", on=False) == {"hopping": False}
    for channel in (3, 0):
        site.result("m100.set_channel", channel=channel)
        assert site.result("m100.get_channel") == {"channel": channel}
    assert site.changes("m100.set_hopping", on=True)["hopping"]
    channels = [1, 2, 3, 4, 5]
    assert site.changes("m100.set_channels", channels=channels)["channels"] == channels
    manuals = {"mixer_gain": "9db", "if_gain": "36db", "threshold": 432}
    assert site.result("m100.get_demodulator") == manuals
    assert site.changes("m100.set_demodulator", mixer_gain="3db", if_gain="21db",
                        threshold=100) == {
        "mixer_gain_db": 3, "if_gain_db": 21, "threshold": 100}
    site.result("m100.set_demodulator", **manuals)
    for scan in ("m100.scan_rssi", "m100.scan_jammer"):
        assert site.result(scan) == {"first_channel": 0, "last_channel": 19,
                                     "levels_dbm": [-70] * 20}
    for on in (True, False):
        assert site.changes("m100.set_carrier", on=on) == {"carrier": on}
    assert site.changes("m100.set_pin_direction", pin=4, direction="output") == {"output_pins": [4]}
    assert site.changes("m100.set_radio_idle", idle=True, minutes=3) == {"radio_idle": True}
    assert site.changes("m100.set_idle_sleep", minutes=2) == {"sleep_minutes": 2}
    assert site.changes("m100.sleep")["asleep"]

    found = site.result("m100.inventory", select_mask=EPC)["tags"]
    assert [(tag["epc"], tag["pc"], tag["antenna"]) for tag in found] == [(EPC, "3400", 1)]
    assert site.result("m100.get_select") == {"flag": 4, "action": 0, "bank": "epc", "bit": 32,
                                              "bits": 96, "truncate": False, "mask": EPC}
    other = {"epc": NEIGHBOURS[1], **USER}
    site.result("tag.write", data="0102030405060708", **other)
    assert site.result("tag.read", words=4, **other)["data"] == "0102030405060708"
    site.result("tag.write", epc=NEIGHBOURS[1], bank="epc", word=2, data=NEIGHBOURS[1])
    site.result("tag.write", data="12345678", **USER, **named)
    assert site.result("tag.read", words=2, **USER, **named)["data"] == "12345678"
    site.result("tag.lock", area="access_password", action="lock", **named)
    site.result("m100.block_permalock", mask="0700", **named)
    assert site.result("m100.get_block_permalock", **named)["mask"] == "0700"
    before = int(site.result("m100.get_nxp_config", **named)["config"], 16)
    assert int(site.result("m100.change_nxp_config", toggle="0040", **named)["config"],
               16) == before ^ 0x40
    assert site.result("m100.detect_eas") == {"alarm": False}
    site.result("m100.set_eas", on=True, **named)
    assert site.result("m100.detect_eas") == {"alarm": True, "code": "690AEC7CD215D8F9"}
    site.result("m100.set_qt", short_range=False, public=True, **named)
    assert site.result("m100.get_qt", **named).items() >= {"short_range": False,
                                                           "public": True}.items()
    site.result("m100.read_protect", **named)
    assert site.sim.tags(index=0)[0]["read_protected"]
    site.sim.move(index=1, present=False)
    site.result("m100.reset_read_protect", password=PASSWORD)
    site.result("tag.kill", **named)
    assert site.sim.tags(index=0)[0]["killed"]

    site.result("inventory.start")
    site.wait_fresh_tag()
    site.result("m100.set_baud", baud=19200)
    site.wait_fresh_tag()
    assert site.sim.status()["baud"] == site.result("reader.info")["baud"] == 19200


@pytest.mark.parametrize("framing, manual_reply_codes", [("bb", False), ("aa", True)])
def test_every_operation_and_host_frame(rig, framing, manual_reply_codes):
    site = IdleSite(rig, M100, options={"framing": framing, "min_power_dbm": 5,
                                        "manual_reply_codes": manual_reply_codes},
                    tags=[{"epc": EPC, "pc_flags": 0x400, "access_password": PASSWORD,
                           "kill_password": PASSWORD}, NEIGHBOURS[1]])
    use_every_operation(site)
    assert own_operations("m100") <= site.used
    frames = {frame for frame in host_frames("m100") if frame.startswith(framing.upper())}
    assert frames and frames - site.sent() == frames & NO_CAUSE_TO_SEND


@pytest.mark.parametrize("mode", ["poll", "stream"])
def test_with_session_2_and_target_b_a_write_reaches_only_the_named_tag(rig, mode):
    site = Site(rig, M100, {"settings": {"session": 2, "target": "b"}, "inventory": {"mode": mode}},
                physics=True, tags=[NEIGHBOURS[0], EPC, NEIGHBOURS[1]]).wait_online()
    before = site.sim.tags()
    for data in ("11112222", "33334444", "55556666"):
        assert site.result("tag.write", epc=EPC, data=data, **USER)["verified"]
        after = site.sim.tags()
        assert after[1]["user"].startswith(data) and after[::2] == before[::2]
    assert site.result("settings.get").items() >= {"session": 2, "target": "b"}.items()
    assert site.sim.settings()["select_mode"] == 1


def test_a_select_for_inventory_suits_any_session(rig):
    site = Site(rig, M100, {"settings": {"session": 2}, "inventory": {"select": {"mask": "3075"}}},
                physics=True, misses=0, tags=[EPC, *NEIGHBOURS])
    wait_for(lambda: len(site.subscriber.tags()) > 8, "standing tags to be read again")
    assert site.subscriber.epcs() == {EPC, NEIGHBOURS[0]}
    site.gateway.stop()
    assert site.sim.settings().items() >= {"select_mode": 1, "query": "1220"}.items()


@pytest.mark.parametrize("options", [
    {"framing": "aa", "streaming": True}, {"framing": "aa", "asleep": True}, {"asleep": True},
    {"select_left_on": True}, {"streaming": True, "deaf_while_streaming": False}], ids=str)
def test_it_is_found_and_read_however_it_was_left(rig, options):
    site = Site(rig, M100, {"driver": None}, options=options, tags=3, rate=100)
    status = site.wait_state()
    assert (status["driver"], status["model"], status["firmware"]) == (
        "m100", "M100 26dBm V1.0", "V2.3.3")
    site.wait_fresh_tag()
    site.assert_every_read_arrived()


def test_a_module_that_streams_over_an_empty_field_is_found(rig):
    sim = simulate(rig, M100, options={"streaming": True}, tags=0)
    assert '"m100"' in run("detect", sim.port, status=0).stdout


def test_a_stream_is_started_again_before_its_rounds_are_spent(rig):
    site = Site(rig, M100, config={"reports": {"mode": "none"}}, tags=1, rate=40000, log=True)
    wait_for(lambda: len(site.sim.requests("27")) >= 2, "a second start")
    codes = [request["code"] for request in site.sim.requests()]
    after_start = codes[codes.index("27"):]
    assert after_start[:4] == ["27", "28", "0D", "27"], "and it never fell silent"


@pytest.mark.parametrize("mode, settings, tags", [
    ("poll", {}, 200), ("stream", {}, 200), ("stream", {"session": 1, "target": "ab"}, 200),
    ("poll", {}, 80), ("stream", {}, 100)], ids=str)
def test_a_crowd_that_fills_every_slot_gets_more_of_them(rig, mode, settings, tags):
    site = Site(rig, M100, {"inventory": {"mode": mode}, "settings": settings},
                {"reports": {"mode": "unique"}}, physics=True, tags=tags, log=False)
    site.subscriber.wait_epcs(site.sim.epcs())
    site.gateway.stop()
    assert site.sim.settings()["q"] == 4


def test_a_q_that_is_set_stays(rig):
    site = Site(rig, M100, {"settings": {"q": 5}}, physics=True, tags=60, log=False).wait_online()
    holds_for(lambda: site.sim.settings()["q"] == 5, 1.5, "Q 5")


def test_a_heap_of_blank_tags_is_seen_to_be_several(rig):
    sim = simulate(rig, M100, physics=True, tags=[{"epc": "00" * 12, "count": 200}])
    assert sim.call("tag.write", epc="00" * 12, data="1234",
                    **USER)["error"]["code"] == "multiple_tags"
    assert [tag for tag in sim.result("tag.find")["tags"] if "tid" in tag]


@pytest.mark.parametrize("key, inventory", [
    ("tid", {"tid": True}), ("data", {"read": {"bank": "user", "word": 1, "words": 1}})])
def test_memory_is_read_along_between_rounds(rig, key, inventory):
    site = Site(rig, M100, {"inventory": inventory}, physics=True,
                tags=[{"epc": epc, "user": "0000" + epc[-4:]} for epc in [EPC, *NEIGHBOURS]])
    expected = {(tag["epc"], tag["tid"] if key == "tid" else tag["epc"][-4:])
                for tag in site.sim.tags()}

    def reported():
        return {(tag["epc"], tag[key]) for tag in site.subscriber.tags() if key in tag}

    wait_for(lambda: reported() >= expected, "each tag with its memory")
    site.assert_every_read_arrived()
    assert reported() == expected


def test_the_four_high_power_channels_of_europe(rig):
    site = Site(rig, M100, {"settings": {"region": "etsi", "frequency_min_khz": 865700,
                                         "frequency_max_khz": 867500, "frequency_step_khz": 600}})
    assert "error" not in site.wait_state() and site.sim.settings()["channels"] == [3, 6, 9, 12]
    error = site.command("settings.set", frequency_step_khz=500)["error"]
    assert "multiple of 200" in error["message"]


def test_early_firmware_says_which_command_it_lacks(rig):
    sim = simulate(rig, M100, firmware="V2.3.0", options={"errors_name_tag": False}, tags=[EPC])
    assert sim.result("settings.set", region="etsi")["region"] == "etsi"
    error = sim.call("m100.set_channels", channels="3,6")["error"]
    assert (error["code"], error["vendor_code"]) == ("unsupported", 0x17)
    assert "0xA9" in error["message"]
    assert sim.call("tag.read", epc=EPC, bank="user", word=200)["error"]["vendor_code"] == 0xA3


def test_a_power_that_the_module_clamps_is_shown(rig):
    site = Site(rig, M100, {"settings": {"power_dbm": 26}}, options={"max_power_dbm": 20})
    assert "accepted 26, but then reported 20" in site.wait_state()["error"]
    site.wait_fresh_tag()


def test_no_free_channel_is_an_event(rig):
    site = Site(rig, M100, options={"no_free_channel": True})
    assert "no free channel" in site.subscriber.wait_event("error", READER)["message"]


@pytest.mark.parametrize("frame", [
    "BB 02 22 0011 D6 3400 E28011704000021D35AE4008 D445 C5 7E",  # the tag's CRC is wrong
    "BB 02 22 0011 D6 2C00 E28011704000021D35AE4008 D444 BC 7E",  # the PC announces 10 bytes
])
def test_a_notice_with_a_good_sum_and_a_damaged_tag_is_no_read(frame):
    line = json.loads(run("decode", "--driver", "m100", stdin=frame, status=0).stdout)
    assert (line["type"], line["layout"]) == ("frame", "unknown")


@pytest.mark.parametrize("mode, more, tags", [
    ("stream", {}, 0), ("stream", {"target": "ab"}, 3), ("poll", {"duty_cycle_percent": 5}, 3),
    ("off", {}, 3)], ids=str)
def test_a_restart_between_two_requests_is_noticed(rig, mode, more, tags):
    settings = {"region": "etsi", "power_dbm": 15}
    site = Site(rig, M100, {"inventory": {"mode": mode}, "settings": {**settings, **more}},
                tags=tags).wait_online()
    site.sim.control("reboot")
    if mode == "off":
        site.command("inventory.start")
    wait_for(lambda: len(site.sim.requests("B6")) == 2
             and settings.items() <= site.sim.settings().items(), "the settings again")


def test_a_restart_that_a_repeated_stop_has_hidden_is_noticed(rig):
    site = Site(rig, M100, {"settings": {"region": "etsi"}}, tags=[EPC]).wait_online()
    site.wait_fresh_tag()
    site.sim.fault(reboot_on="28")
    site.command("tag.read", epc=EPC, **USER)
    wait_for(lambda: site.sim.status()["reboots"] and site.sim.settings()["region"] == "etsi",
             "the region again")


def test_a_module_that_falls_silent_after_the_probe_is_not_online(rig):
    sim = simulate(rig, M100, faults={"late_reply": "28", "delay_ms": 60000})
    subscriber = rig.subscriber()
    rig.gateway({"readers": {READER: sim.reader_config()}})
    subscriber.wait_state("offline", READER)
    assert "online" not in [message.json["state"]
                            for message in subscriber.messages(f"rfid/gw/{READER}/status")]
