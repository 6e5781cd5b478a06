"""What is particular to the mu driver, against its simulated reader."""

import collections
import hashlib

import pytest

from harness import run, wait_for

A, B, C = "3000AAAA0000000000000001", "3000BBBB0000000000000002", "4000CCCC0000000000000003"
TID_1, TID_2 = "E28011702000000000000001", "E28011702000000000000002"
TWINS = [{"epc": A, "tid": TID_1, "user": "0000"}, {"epc": A, "tid": TID_2, "user": "0000"}]
MODES = ["poll", "stream", "buffer"]


def serve(rig, subscriber, sim, top=None, **block):
    gateway = rig.gateway({"readers": {"door": sim.reader_config(**block)}, **(top or {})})
    subscriber.wait_state("online", "door")
    return gateway


def user_word(sim, tid):
    return sim.tags(tid=tid)[0]["user"][:4]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("options", [
    {"acknowledges_start": "late", "ignored_stops": 2, "always_crc": True},
    {"acknowledges_start": "never", "acknowledges_stop": False, "deaf_while_reading": True,
     "streaming": True},
], ids=["late", "mute"])
def test_inventory_and_commands_work_on_every_firmware(rig, subscriber, mode, options):
    sim = rig.simulator("mu", tags=[A, B], options=options)
    serve(rig, subscriber, sim, inventory={"mode": mode})
    subscriber.wait_epcs([A, B])
    assert subscriber.status("door")["firmware"] == "2.3"
    assert subscriber.result("mu.get_power", reader="door") == {"power_dbm": 33}
    sim.add(epc=C)
    subscriber.wait_epcs([C])
    assert subscriber.epcs() == {A, B, C}
    subscriber.result("inventory.stop", reader="door")
    wait_for(lambda: not sim.status()["reading"], "the radio to stop")


@pytest.mark.parametrize("mode", MODES)
def test_reports_carry_the_antenna_and_signal_of_each_read(rig, subscriber, mode):
    sim = rig.simulator("mu", tags=[{"epc": A, "antennas": [2], "rssi_dbm": -40},
                                    {"epc": B + "0000" * 10, "antennas": [4], "rssi_dbm": -80},
                                    {"epc": C, "antennas": [1]}])
    serve(rig, subscriber, sim, inventory={"mode": mode},
          settings={"antennas": [2, 4], "region": "etsi"})
    subscriber.wait_epcs([A, B + "0000" * 10])
    reports = subscriber.tags()
    sent = {(read["epc"], read["antenna"], read["rssi_dbm"]) for read in sim.reads()}
    assert {(tag["epc"], tag["antenna"], tag["rssi_dbm"]) for tag in reports} <= sent
    assert {tag["antenna"] for tag in reports} == {2, 4}
    assert all(865000 <= tag["frequency_khz"] <= 868000 for tag in reports)


@pytest.mark.parametrize("mode", ["poll", "stream"])
@pytest.mark.parametrize("inventory, fields", [
    ({"tid": True}, {"tid": TID_1, "data": None}),
    ({"read": {"bank": "user", "words": 2}}, {"tid": None, "data": "CAFEBABE"}),
    ({"read": {"bank": "tid", "words": 2}}, {"data": TID_1[:8]}),
], ids=["tid", "user", "tid_bank"])
def test_memory_is_read_along(rig, subscriber, mode, inventory, fields):
    sim = rig.simulator("mu", tags=[{"epc": A, "tid": TID_1, "user": "CAFEBABE"}])
    serve(rig, subscriber, sim, inventory={"mode": mode, **inventory})
    report = subscriber.wait_tags(1)[0]
    assert {key: report.get(key) for key in fields} == fields


def test_a_short_tid_is_an_event_until_tid_words_fits_it(rig, subscriber):
    sim = rig.simulator("mu", tags=[{"epc": A, "tid": TID_1[:16]}])
    gateway = serve(rig, subscriber, sim, inventory={"tid": True})
    assert subscriber.wait_event("error", "door")["vendor_code"] == 0x32
    gateway.reload({"readers": {"door": {"options": {"tid_words": 4}}}})
    assert subscriber.wait_tags(1)[0]["tid"] == TID_1[:16]


@pytest.mark.parametrize("mode, target", [("poll", "a"), ("stream", "b"), ("buffer", "a")])
def test_a_select_mask_outlives_a_tag_operation_on_another_tag(rig, subscriber, mode, target):
    sim = rig.simulator("mu", tags=[A, B, {"epc": C, "user": "CAFE"}])
    serve(rig, subscriber, sim, settings={"session": 2, "target": target},
          inventory={"mode": mode, "select": {"bank": "epc", "bit": 32, "mask": "30"}})
    args = {"epc": C, "bank": "user", "word": 0, "words": 1}
    assert subscriber.result("tag.read", args, "door")["data"] == "CAFE"
    subscriber.wait_tags(len(subscriber.tags()) + 4)
    assert subscriber.epcs() == {A, B}


@pytest.mark.parametrize("inventory, cause", [
    ({"protocol": "6b"}, "6B"),
    ({"mode": "buffer", "tid": True}, "buffer"),
    ({"read": {"bank": "user", "word": 1, "words": 1}}, "word 0"),
    ({"tid": True, "read": {"bank": "user", "words": 1}}, "not both"),
])
def test_an_inventory_that_the_reader_cannot_take_is_refused(rig, inventory, cause):
    block = {"driver": "mu", "port": "/dev/null", "inventory": inventory}
    gateway = rig.gateway({"mqtt": {"url": "mqtt://127.0.0.1"}, "readers": {"door": block}},
                          start=False)
    checked = run("check", "-c", gateway.config_path)
    assert checked.returncode == 2 and cause in checked.stderr


def test_a_buffer_that_arrives_damaged_is_fetched_again_without_repeats(rig):
    sim = rig.simulator("mu", tags=20)
    assert sim.call("mu.custom_inventory")["ok"]
    wait_for(lambda: sim.call("mu.buffer_inventory", duration_ms=100)["result"]["count"] == 20,
             "a full buffer")
    sim.fault(corrupt_every=17)
    result = sim.call("mu.get_buffer")["result"]
    assert "missing" not in result and len(sim.requests("90")) > 1
    counts = {read["epc"]: read["count"] for read in sim.reads()}
    assert {tag["epc"]: tag.get("count", 1) for tag in result["tags"]} == counts


def test_buffer_mode_reports_every_read_once(rig, subscriber):
    sim = rig.simulator("mu", tags=7, reads=100)
    serve(rig, subscriber, sim, inventory={"mode": "buffer"})
    wait_for(lambda: sum(tag.get("count", 1) for tag in subscriber.tags()) == 100, "100 reads")
    reported, sent = collections.Counter(), collections.Counter()
    for counter, reads in (reported, subscriber.tags()), (sent, sim.reads()):
        for read in reads:
            counter[read["epc"]] += read.get("count", 1)
    assert reported == sent and sim.settings()["buffered"] == 0


@pytest.mark.parametrize("mode", ["poll", "buffer"])
def test_a_missing_antenna_is_named_and_the_others_go_on(rig, subscriber, mode):
    sim = rig.simulator("mu", tags=[{"epc": A, "antennas": [1]}, {"epc": B, "antennas": [2]}])
    sim.control("antenna", number=1, connected=False)
    serve(rig, subscriber, sim, inventory={"mode": mode}, settings={"antennas": [1, 2]})
    subscriber.wait_event("antenna", "door", antenna=1, connected=False)
    subscriber.wait_epcs([B])
    sim.control("antenna", number=1, connected=True)
    subscriber.wait_event("antenna", "door", antenna=1, connected=True)
    subscriber.wait_epcs([A])


@pytest.mark.parametrize("antennas, named", [([2], {"antenna": 2}), ([1, 2], {})])
def test_a_stream_reports_an_antenna_missing_and_back(rig, subscriber, antennas, named):
    sim = rig.simulator("mu", tags=[{"epc": A, "antennas": [1]}, {"epc": B, "antennas": [2]}])
    serve(rig, subscriber, sim, inventory={"mode": "stream"}, settings={"antennas": antennas})
    subscriber.wait_epcs([B])
    for connected in False, True:
        sim.control("antenna", number=2, connected=connected)
        subscriber.wait_event("antenna", "door", connected=connected, **named)
    assert len(subscriber.events("antenna", "door")) == 2


def test_overheating_is_an_event(rig, subscriber):
    sim = rig.simulator("mu", tags=1)
    serve(rig, subscriber, sim, inventory={"mode": "stream"})
    sim.control("temperature", celsius=90)
    subscriber.wait_event("overheat", "door")


@pytest.mark.parametrize("ports, settings", [
    (4, {"power_dbm": 26, "session": 3, "target": "b", "region": "china"}),
    (4, {"power_dbm": [10, 20, 30, 33], "region": "fcc", "frequency_min_khz": 915000,
         "frequency_max_khz": 920500}),
    (8, {"power_dbm": [1, 2, 3, 4, 5, 6, 7, 8], "region": "custom", "frequency_min_khz": 916300,
         "frequency_max_khz": 919900, "frequency_step_khz": 1200}),
])
def test_settings_reach_the_reader_without_touching_its_flash(rig, ports, settings):
    sim = rig.simulator("mu", antennas=ports)
    assert sim.call("settings.set", **settings)["ok"]
    for held in sim.settings(), sim.call("settings.get")["result"]:
        assert {key: held[key] for key in settings} == settings
    assert sim.flash_writes() == []


@pytest.mark.parametrize("ports", [4, 8])
def test_a_short_list_of_powers_leaves_the_other_antennas(rig, ports):
    sim = rig.simulator("mu", antennas=ports)
    assert sim.call("settings.set", power_dbm=[10, 20])["ok"]
    assert sim.settings()["power_dbm"] == [10, 20] + [33] * (ports - 2)


@pytest.mark.parametrize("settings, cause", [
    ({"power_dbm": 26}, "U1 reaches 20"), ({"antennas": [1, 2]}, "antenna 2"),
    ({"power_dbm": [10, 20]}, "each of 2 antennas"),
])
def test_what_a_small_module_lacks_is_refused_with_the_cause(rig, settings, cause):
    sim = rig.simulator("mu", antennas=1, options={"model": 1})
    assert cause in sim.call("settings.set", **settings)["error"]["message"]


def test_the_link_profile_writes_flash_once(rig, subscriber):
    sim = rig.simulator("mu", tags=[A])
    gateway = serve(rig, subscriber, sim, settings={"link_profile": 216, "power_dbm": 24})
    subscriber.wait_epcs([A])
    gateway.restart()
    sim.add(epc=B)
    subscriber.wait_epcs([B])
    assert sim.flash_writes() == ["link_profile"]
    assert (sim.settings()["link_profile"], sim.settings()["power_dbm"]) == (216, 24)


def test_the_protocol_picks_the_link_profile(rig, subscriber):
    sim = rig.simulator("mu", tags=[A, {"epc": B, "tid": TID_2, "protocol": "gb"}])
    gateway = serve(rig, subscriber, sim, inventory={"protocol": "gb", "tid": True},
                    settings={"power_dbm": 24})
    subscriber.wait_epcs([B])
    assert (sim.settings()["link_profile"], sim.settings()["power_dbm"]) == (218, 24)
    gateway.reload({"readers": {"door": {"inventory": None}}})
    subscriber.wait_epcs([A])
    assert {(tag["epc"], tag.get("protocol"), tag.get("tid")) for tag in subscriber.tags()} == {
        (A, None, None), (B, "gb", TID_2)}
    assert sim.flash_writes() == ["link_profile"] * 2


def test_twins_are_written_one_by_one_through_their_tid(rig):
    sim = rig.simulator("mu", tags=TWINS)
    write = {"bank": "user", "word": 0, "data": "CAFE"}
    assert sim.call("tag.write", epc=A, **write)["error"]["code"] == "multiple_tags"
    assert sim.call("tag.write", tid=TID_2, **write)["result"]["tid"] == TID_2
    assert (user_word(sim, TID_1), user_word(sim, TID_2)) == ("0000", "CAFE")
    assert not sim.settings()["selecting"] and not sim.settings()["matching"]


def test_twins_are_refused_where_tag_commands_ignore_the_mask(rig):
    sim = rig.simulator("mu", tags=[*TWINS, {"epc": B, "tid": "E2" + "0" * 22, "user": "0000"}],
                        options={"select_limits_access": False})
    write = {"bank": "user", "word": 0, "data": "CAFE"}
    assert sim.call("tag.write", tid=TID_2, **write)["error"]["code"] == "multiple_tags"
    assert sim.requests("82") == []
    assert sim.call("tag.write", epc=B, **write)["ok"]
    assert [tag["user"][:4] for tag in sim.tags()] == ["0000", "0000", "CAFE"]


@pytest.mark.parametrize("tid", [TID_2[:16], "E2001050"])
def test_a_twin_with_a_short_tid_is_noticed(rig, tid):
    sim = rig.simulator("mu", tags=[{"epc": A, "tid": "E2801160" * 3}, {"epc": A, "tid": tid}])
    assert sim.call("tag.write_epc", epc=A, new_epc=B)["error"]["code"] == "multiple_tags"
    assert sim.epcs() == {A}


def test_a_tag_is_reached_on_any_antenna_in_use(rig, subscriber):
    sim = rig.simulator("mu", tags=[{"epc": A, "antennas": [3]}])
    sim.control("antenna", number=1, connected=False)
    serve(rig, subscriber, sim, settings={"antennas": [1, 3, 4]})
    subscriber.result("tag.write_epc", {"epc": A, "new_epc": "CAFE"}, "door")
    assert sim.epcs() == {"CAFE"}


def test_gb_tags_are_read_written_locked_and_killed_one_at_a_time(rig):
    secrets = {"access_password": "11111111", "kill_password": "22222222"}
    sim = rig.simulator("mu", tags=[
        {"epc": epc, "tid": tid, "protocol": "gb", "user": "0000", **secrets}
        for epc, tid in [(A, TID_1), (B, TID_2)]])
    assert "link_profile" in sim.call("mu.gb_read", epc=A, area="user", words=1)["error"]["message"]
    assert sim.call("mu.set_link_profile", link_profile=219)["ok"]
    area = {"epc": B, "area": "user"}
    assert sim.call("mu.gb_write", data="CAFE", **area)["result"]["tid"] == TID_2
    assert sim.call("mu.gb_secure_read", words=1, **area)["error"]["code"] == "access_denied"
    assert sim.call("mu.gb_secure_read", words=1, key="00" * 16, **area)["result"]["data"] == "CAFE"
    assert sim.call("mu.gb_lock", lock="read_only", password="11111111", **area)["ok"]
    assert sim.call("mu.gb_write", data="BEEF", **area)["error"]["vendor_code"] == 0x63
    assert sim.call("mu.gb_kill", epc=B, password="22222222", allow=["kill"])["ok"]
    assert sim.epcs("gb") == {A} and user_word(sim, TID_1) == "0000"


def test_sm7_data_comes_back_under_the_same_key(rig):
    sim = rig.simulator("mu", tags=[{"epc": A, "tid": TID_1, "user": "0000"}])
    assert sim.call("mu.sm7_set_key", key="5A" * 16)["ok"]
    assert sim.call("mu.sm7_write", epc=A, data="CAFE")["ok"]
    assert user_word(sim, TID_1) not in ("0000", "CAFE")
    assert sim.call("mu.sm7_read", epc=A, size_bytes=2)["result"]["data"] == "CAFE"


@pytest.mark.parametrize("op, args, guard", [
    ("mu.set_carrier", {"on": True}, "carrier"),
    ("mu.set_baud", {"baud": 9600}, "link"),
    ("mu.set_address", {"address": 3}, "link"),
    ("mu.factory_reset", {}, "factory_reset"),
    ("mu.upgrade_application", {"file": "a", "sha256": "00" * 32}, "firmware"),
    ("mu.upgrade_baseband", {"file": "a", "sha256": "00" * 32}, "firmware"),
    ("mu.gb_kill", {"epc": A, "password": "11111111"}, "kill"),
    ("mu.gb_write", {"area": "user", "data": "CAFE"}, "bulk_write"),
    ("mu.gb_secure_write", {"area": "user", "data": "CAFE"}, "bulk_write"),
    ("mu.gb_lock", {"area": "user", "lock": "read_only"}, "bulk_write"),
    ("mu.sm7_write", {"data": "CAFE"}, "bulk_write"),
])
def test_guarded_operations_need_their_class(rig, op, args, guard):
    sim = rig.simulator("mu", tags=[A])
    error = sim.call(op, **args)["error"]
    assert error["code"] == "forbidden" and guard in error["message"]
    assert {request["code"] for request in sim.requests()} <= {"72", "8C", "6A"}


def test_the_link_follows_a_new_rate_and_finds_the_old_one_after_a_power_cut(rig, subscriber):
    sim = rig.simulator("mu", tags=[A])
    serve(rig, subscriber, sim, {"commands": {"allow": ["link"]}}, baud=115200)
    subscriber.result("mu.set_baud", {"baud": 38400}, "door")
    subscriber.result("mu.set_address", {"address": 9}, "door")
    sim.add(epc=B)
    subscriber.wait_epcs([B])
    assert (sim.status()["baud"], sim.status()["address"]) == (38400, 9)
    sim.control("reboot")
    sim.add(epc=C)
    subscriber.wait_epcs([C])
    assert (sim.status()["baud"], sim.status()["address"]) == (115200, 0)


def test_the_link_and_the_settings_follow_a_factory_reset(rig, subscriber):
    sim = rig.simulator("mu", tags=[A], baud=57600, address=5)
    serve(rig, subscriber, sim, {"commands": {"allow": ["factory_reset"]}}, baud=57600, address=5,
          settings={"power_dbm": 12})
    subscriber.result("mu.factory_reset", reader="door")
    sim.add(epc=B)
    subscriber.wait_epcs([B])
    assert (sim.status()["baud"], sim.settings()["power_dbm"]) == (115200, 12)


def test_an_upgrade_reports_progress_and_reading_resumes(rig, subscriber):
    folder, image = rig.new_folder("firmware"), bytes(range(251)) * 40
    (folder / "app-2.4.bin").write_bytes(image)
    sim = rig.simulator("mu", tags=[A])
    serve(rig, subscriber, sim, {"commands": {"allow": ["firmware"], "firmware_dir": str(folder)}})
    args = {"file": "app-2.4.bin", "sha256": hashlib.sha256(image).hexdigest()}
    assert subscriber.result("mu.upgrade_application", args, "door")["packets"] == 51
    assert b"".join(bytes.fromhex(packet["data"])[6:] for packet in sim.requests("4C")) == image
    subscriber.wait_event("progress", "door", percent=100)
    percents = [event["percent"] for event in subscriber.events("progress", "door")]
    assert len(percents) == 20 and percents == sorted(percents)
    sim.add(epc=B)
    subscriber.wait_epcs([B])


@pytest.mark.parametrize("name, content, cause", [
    ("inside.bin", b"other", "SHA-256"), ("../outside.bin", b"image", "plain file name"),
    ("{outside}", b"image", "plain file name"), ("link.bin", b"image", "no regular file"),
    ("missing.bin", b"image", "no regular file"), ("empty.bin", b"", "empty"),
])
def test_nothing_is_sent_of_a_firmware_file_in_doubt(rig, name, content, cause):
    folder, outside = rig.new_folder("firmware"), rig.folder / "outside.bin"
    for path in outside, folder / "inside.bin":
        path.write_bytes(b"image")
    (folder / "empty.bin").touch()
    (folder / "link.bin").symlink_to(outside)
    sim = rig.simulator("mu")
    error = sim.call("mu.upgrade_baseband", "--firmware-dir", folder, allow=["firmware"],
                     file=name.format(outside=outside),
                     sha256=hashlib.sha256(content).hexdigest())["error"]
    assert error["code"] == "invalid_argument" and cause in error["message"]
    assert sim.requests("4D") == []
