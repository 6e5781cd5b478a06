"""The chafon_cf driver: its operations, readers that read by themselves, and firmware's ways."""

import pytest

from harness import holds_for, wait_for
from harness.drivers import NAMED
from harness.frames import crc_mcrf4xx
from harness.operations import IdleSite, own_operations, read_until_stopped
from harness.site import READER, Site, simulate

CF = NAMED["chafon_cf"]
EPC = "E280691500004020ED9648B3"
NEIGHBOUR = "E280691500004020ED9648B4"
USER = {"bank": "user", "word": 0}
# As they stand in public code and captures, for the public address.
KNOWN_REQUESTS = {"CFFF0070002415", "CFFF000200E761", "CFFF0001050000000000F5B5", "CFFF00720017A5"}
CAPTURED_PARAMETERS = "CF0000721A00 00000180040001010386 02EE01F431 21010400000C00030105 2C68"


def frame(code, data="", address=0):
    framed = bytes([0xCF, address, 0, code, len(bytes.fromhex(data))]) + bytes.fromhex(data)
    return framed + crc_mcrf4xx(framed).to_bytes(2, "big")


def test_every_operation(rig):
    site = IdleSite(rig, CF, {"address": 255}, tags=[EPC], antennas=4)
    info = site.result("reader.info")
    assert site.result("chafon_cf.get_identity")["firmware"] == info["firmware"] and info["serial"]
    tag, = site.result("chafon_cf.inventory")["tags"]
    assert tag["epc"] == EPC and 902750 <= tag["frequency_khz"] <= 927250
    assert site.changes("settings.set", antennas=[2, 3], q=6, beeper="off", power_dbm=20) == {
        "antennas": [2, 3], "q": 6, "beeper": "off", "buzzer_ms": 0, "power_dbm": 20}
    assert site.changes("settings.set", region="etsi", frequency_min_khz=865700) == {
        "region": "etsi", "frequency_min_khz": 865700, "frequency_max_khz": 867900,
        "frequency_step_khz": 200, "channels": 12}
    custom = {"region": "custom", "frequency_min_khz": 915000, "frequency_max_khz": 916000,
              "frequency_step_khz": 250}
    assert site.changes("settings.set", **custom) == {**custom, "channels": 5}
    assert site.changes("chafon_cf.set_parameters", trigger_s=9, polling_ms=120, first_byte=2) == {
        "trigger_s": 9, "polling_ms": 120, "start_byte": 2}
    assert site.result("chafon_cf.get_parameters").items() >= {
        "mode": "answer", "interface": "rs232", "area": "epc", "trigger_s": 9}.items()

    query = {"sel": "sl", "session": 1, "target": "b"}
    site.result("chafon_cf.set_query", **query)
    assert site.result("chafon_cf.get_query") == query
    select = {"flag": 4, "action": 0, "bank": "epc", "bit": 32, "bits": 16, "mask": "E280"}
    assert site.changes("chafon_cf.set_select", **select)["select"]["mask"] == "E280"
    assert site.result("chafon_cf.get_select") == select
    site.result("chafon_cf.set_query")
    site.result("chafon_cf.initialise")
    dial_out = {"on": True, "host": "192.0.2.7", "port": 4001, "heartbeat_s": 30}
    assert site.changes("chafon_cf.set_dial_out", **dial_out)["dial_out"]["host"] == "192.0.2.7"
    assert site.result("chafon_cf.get_dial_out") == dial_out
    assert site.error("chafon_cf.set_dial_out", **{**dial_out, "host": "a.b"}) == "invalid_argument"
    site.result("chafon_cf.close_relay", pin=2, duration_s=1)
    wait_for(lambda: [entry["high"] for entry in site.sim.journal("output")] == [True, False],
             "the reader to release its relay")

    site.result("inventory.start")
    site.wait_fresh_tag()
    site.result("chafon_cf.set_address", address=9)
    site.result("chafon_cf.set_baud", baud=38400)
    site.wait_fresh_tag()
    assert site.sim.status().items() >= {"address": 9, "baud": 38400}.items()
    site.result("chafon_cf.factory_reset")
    site.wait_fresh_tag()
    assert site.sim.status().items() >= {"address": 0, "baud": 115200}.items()
    assert own_operations("chafon_cf") <= site.used and KNOWN_REQUESTS <= site.sent()


def scripted(rig, script):
    identity = "00" + "43463539".ljust(64, "0") + "56312E32".ljust(64, "0") + "00" * 88
    return rig.scripted({frame(0x70, address=0xFF): frame(0x70, identity),
                         frame(0x02): "CF00000201009EEA", frame(0x72): CAPTURED_PARAMETERS,
                         frame(0x07, "000000"): frame(0x07, "00")}, script)


def test_the_parameters_of_a_real_reader(rig):
    reader = scripted(rig, {frame(0x13, "00"): frame(0x13, "01")})
    assert reader.call("chafon_cf", "settings.get")["result"] == {
        "region": "fcc", "frequency_min_khz": 902750, "frequency_max_khz": 926750, "power_dbm": 33,
        "antennas": [1], "q": 4, "beeper": "tag", "duty_cycle_percent": 100}


def test_firmware_that_refuses_a_single_round_is_polled_by_start_and_stop(rig):
    reader = scripted(rig, {frame(0x01, "0100000001"): frame(0x01, "01"),
                            frame(0x01, "0000000000"): frame(0x01, f"00 FD8A 01 00 0C {EPC}")})
    tag, = reader.call("chafon_cf", "inventory.once", duration_ms=0)["result"]["tags"]
    assert (tag["epc"], tag["rssi_dbm"], tag["frequency_khz"]) == (EPC, -63, 902750)


@pytest.mark.parametrize("options", [
    {"access_all_tags": True}, {"zero_tag_status": True, "long_identity": True, "greeting": True},
    {"choice_filters_inventory": True, "idle_status": True},
    {"streaming": True, "deaf_while_streaming": True}], ids=str)
def test_firmware_that_differs(rig, options):
    site = Site(rig, CF, {"driver": None}, options=options, physics=True, tcp=True,
                tags=[NEIGHBOUR, EPC]).wait_online()
    assert site.result("tag.write", epc=EPC, data="11112222", **USER)["verified"]
    assert site.result("tag.read", epc=EPC, bank="user", word=1)["data"] == "2222"
    assert [tag["user"][:8] for tag in site.sim.tags()] == ["00000000", "11112222"]
    site.wait_fresh_tag()


def test_the_gateway_stores_once_what_would_hide_reads(rig):
    sim = simulate(rig, CF, tags=[EPC], rate=50)
    sim.result("chafon_cf.set_parameters", mode="active", area="tid", filter_s=60)
    subscriber = rig.subscriber()
    gateway = rig.gateway({"readers": {READER: sim.reader_config()}})
    wait_for(lambda: [tag["epc"] for tag in subscriber.tags()].count(EPC) > 3, "repeated reads")
    assert subscriber.epcs() <= {EPC, ""}, "no TID passes for an EPC"
    assert sim.settings().items() >= {"mode": "answer", "area": "epc", "filter_s": 0}.items()
    gateway.stop()
    gateway.start()
    subscriber.wait_epcs({sim.add()["epc"]})
    assert len(sim.flash_writes()) == 2


def test_one_shot_commands_leave_a_reader_that_reads_by_itself_as_it_was(rig):
    sim = simulate(rig, CF, options={"streaming": True}, tags=[EPC, NEIGHBOUR], rate=100)
    assert sim.result("tag.write", epc=EPC, data="1234", **USER)["verified"]
    wait_for(lambda: sim.status()["reading"], "it to read again")
    assert read_until_stopped(rig, sim) <= {EPC, NEIGHBOUR}
    wait_for(lambda: sim.status()["reading"], "it to read again")
    assert not sim.flash_writes()


def test_a_search_that_a_stored_filter_would_blind_is_refused(rig):
    sim = simulate(rig, CF, tags=[EPC, EPC])
    sim.result("chafon_cf.set_parameters", filter_s=5)
    error = sim.call("tag.write", epc=EPC, data="1234", **USER)["error"]
    assert error["code"] == "conflict" and "filter_s=0" in error["message"]
    assert not sim.requests("04")


def test_the_session_outlasts_a_change_of_the_stored_parameters(rig):
    site = Site(rig, CF, {"settings": {"session": 2}}, tags=1).wait_online()
    site.result("settings.set", q=7)
    holds_for(lambda: site.sim.settings()["session"] == 2, 0.3, "session 2")


@pytest.mark.parametrize("skip", [3, 14])
@pytest.mark.parametrize("op, args", [("tag.write", {"data": "1234", **USER}),
                                      ("tag.kill", {"password": "11223344"})])
def test_a_restart_during_the_search_changes_no_other_tag(rig, op, args, skip):
    sim = simulate(rig, CF, tags=[{"epc": epc, "kill_password": "11223344"}
                                  for epc in (NEIGHBOUR, EPC)])
    neighbour, named = sim.tags()
    sim.fault(reboot_on="02", skip=skip)
    assert sim.call(op, epc=EPC, allow=["kill"], **args)["ok"]
    assert sim.status()["reboots"] == 1
    assert sim.tags()[0] == neighbour and sim.tags()[1:] != [named]


@pytest.mark.parametrize("code", ["02", "13"])
def test_the_session_returns_after_a_restart_that_a_repeat_has_hidden(rig, code):
    site = Site(rig, CF, {"settings": {"session": 2}}, tags=[EPC]).wait_online()
    site.wait_fresh_tag()
    site.sim.fault(reboot_on=code)
    site.command("tag.read", epc=EPC, **USER)
    wait_for(lambda: site.sim.status()["reboots"] and site.sim.settings()["session"] == 2
             and site.sim.status()["reading"], "inventory in session 2")


def test_parameters_that_come_only_when_asked_again_are_heeded(rig):
    sim = simulate(rig, CF, tags=[EPC])
    sim.result("chafon_cf.set_parameters", area="user")
    sim.fault(lose_reply="72")
    assert sim.call("inventory.once")["error"]["code"] == "conflict"
