"""What is particular to the rf1y driver, against its simulated reader."""

import pytest

from harness import wait_for

EPC = "3074257BF7194E4000001A85"
OTHER = "AAAA257BF7194E4000001A86"
TID = "E28011702000000000000001"
OTHER_TID = "E28011702000000000000002"
PAIR = [{"epc": EPC, "tid": TID, "user": "1122334455667788"},
        {"epc": OTHER, "tid": OTHER_TID, "user": "99AABBCCDDEEFF00"}]
MODES = pytest.mark.parametrize("mode", ["poll", "stream"])
UNANSWERED_PROBE = {"AA55017002730D": ""}


def start(rig, subscriber, sim, **block):
    gateway = rig.gateway({"readers": {"door": sim.reader_config(**block)}})
    subscriber.wait_state("online", "door")
    return gateway


def users(sim):
    return [tag["user"][:8] for tag in sim.tags()]


@MODES
def test_memory_is_read_along_under_a_mask(rig, subscriber, mode):
    sim = rig.simulator("rf1y", tags=PAIR)
    start(rig, subscriber, sim, inventory={"mode": mode, "select": {"bank": "epc", "mask": "3074"},
                                           "read": {"bank": "user", "word": 1, "words": 2}})
    reports = subscriber.wait_tags(3)
    assert {(tag["epc"], tag["data"], tag.get("tid")) for tag in reports} == {
        (EPC, "33445566", None)}


@MODES
def test_tid_words_is_an_option(rig, subscriber, mode):
    sim = rig.simulator("rf1y", tags=PAIR[:1])
    start(rig, subscriber, sim, inventory={"mode": mode, "tid": True}, options={"tid_words": 4})
    assert subscriber.wait_tags(1)[0]["tid"] == TID[:16]


def test_a_list_that_spans_frames_arrives_whole(rig):
    sim = rig.simulator("rf1y", tags=60, faults={"split": True})
    tags = sim.result("rf1y.inventory_timed", duration_ms=500)["tags"]
    assert len(tags) > 14  # what one frame holds
    assert {tag["epc"] for tag in tags} == {read["epc"] for read in sim.reads()}


def test_single_inventory_has_no_pc_and_any_length(rig):
    sim = rig.simulator("rf1y", tags=["0D0D0D0D"])
    [tag] = sim.result("rf1y.inventory_single")["tags"]
    assert (tag["epc"], tag["pc"]) == ("0D0D0D0D", "0000")


def test_a_reader_that_hears_only_a_stop_is_taken_over(rig):
    sim = rig.simulator("rf1y", tags=PAIR,
                        options={"streaming": True, "deaf_while_streaming": True})
    info = sim.result("reader.info")
    assert (info["model"], info["firmware"]) == ("RF14", "1.0.5")
    assert not sim.settings()["streaming"]


def test_idle_frames_and_heartbeats_are_only_signs_of_life(rig, subscriber):
    sim = rig.simulator("rf1y", tags=[])
    start(rig, subscriber, sim)
    subscriber.result("rf1y.set_heartbeat", {"mode": "always", "interval_s": 1}, "door")
    wait_for(lambda: sim.settings()["streaming"])
    sim.control("send", hex="BBDD000140410D" "BBDD01BF005FE10D")
    sim.add(epc=EPC)
    subscriber.wait_epcs({EPC})
    assert subscriber.epcs() == {EPC} and subscriber.events(reader="door") == []


@MODES
def test_antenna_and_heat_become_events(rig, subscriber, mode):
    sim = rig.simulator("rf1y", tags=PAIR)
    start(rig, subscriber, sim, inventory={"mode": mode})
    subscriber.wait_tags(1)
    sim.control("antenna", number=1, connected=False)
    subscriber.wait_event("antenna", "door", connected=False)
    sim.control("antenna", number=1, connected=True)
    subscriber.wait_event("antenna", "door", connected=True)
    sim.control("temperature", celsius=90)
    subscriber.wait_event("overheat", "door")


def test_settings_read_back_and_never_reach_flash(rig, subscriber):
    settings = {"region": "etsi", "frequency_min_khz": 865700, "frequency_max_khz": 867500,
                "frequency_step_khz": 600, "power_dbm": [20, 21, 22, 23], "write_power_dbm": 27,
                "antennas": [2, 4], "session": 1, "target": "ab", "q": 6, "beeper": "tag"}
    sim = rig.simulator("rf1y", tags=PAIR)
    gateway = start(rig, subscriber, sim, settings=settings)
    assert settings.items() <= subscriber.result("settings.get", reader="door").items()
    has = sim.settings()
    assert has["hops_khz"] == [865700, 866300, 866900, 867500]
    assert (has["gen2"], has["power_dbm"], has["write_power_dbm"]) == (
        "1612202000000000", [20, 21, 22, 23], 27)
    assert (has["antennas"], has["access_antenna"], has["beeper"]) == ([2, 4], 2, "tag")

    def setters():
        return [request for request in sim.requests() if "41" <= request["code"] <= "45"]

    gateway.stop()
    before, starts = setters(), len(sim.requests("11"))
    gateway.start()
    wait_for(lambda: len(sim.requests("11")) > starts)
    assert setters() == before and sim.flash_writes() == []


@pytest.mark.parametrize("settings, cause", [
    ({"power_dbm": 33}, "too high"),
    ({"power_dbm": [20] * 5}, "4 antenna ports"),
    ({"frequency_min_khz": 865700, "frequency_max_khz": 866700}, "outside the reader's region"),
    ({"frequency_min_khz": 903000, "frequency_max_khz": 902000}, "is above"),
    ({"frequency_min_khz": 902000, "frequency_max_khz": 903000, "frequency_step_khz": 300},
     "steps"),
    ({"frequency_min_khz": 902000, "frequency_max_khz": 928000, "frequency_step_khz": 100}, "82"),
    ({"beeper": "round"}, "tag"),
])
def test_settings_that_cannot_be_had_say_why(rig, settings, cause):
    error = rig.simulator("rf1y").call("settings.set", **settings)["error"]
    assert error["code"] == "invalid_argument" and cause in error["message"]


def test_only_saved_settings_outlast_a_reboot(rig):
    sim = rig.simulator("rf1y")
    sim.result("rf1y.set_region", region="india")
    sim.result("rf1y.save_settings")
    sim.result("rf1y.set_region", region="japan")
    sim.control("reboot")
    wait_for(lambda: sim.settings()["region"] == "india")
    assert sim.flash_writes() == ["settings"]


def test_a_new_baud_rate_is_followed_and_so_is_its_loss(rig, subscriber):
    sim = rig.simulator("rf1y", tags=PAIR[:1])
    rig.gateway({"commands": {"allow": ["link"]},
                 "readers": {"door": sim.reader_config(inventory={"mode": "poll"})}})
    subscriber.wait_state("online", "door")
    subscriber.result("rf1y.set_baud", {"baud": 460800}, "door")
    assert subscriber.result("rf1y.get_region", reader="door") and sim.status()["baud"] == 460800
    sim.control("reboot")
    wait_for(lambda: sim.status()["baud"] == 115200)
    subscriber.wait_epcs({sim.add(epc=OTHER)["epc"]})


def test_a_tag_is_reached_on_the_antenna_that_saw_it(rig):
    sim = rig.simulator("rf1y", tags=[{**PAIR[0], "antennas": [3]}, PAIR[1]])
    sim.result("rf1y.set_antenna_sequence", antennas=[1, 3])
    assert sim.result("rf1y.block_write", epc=EPC, bank="user", data="CAFE")["tid"] == TID
    assert sim.result("rf1y.block_erase", tid=TID, bank="user", word=1, words=1)["epc"] == EPC
    assert users(sim) == ["CAFE0000", "99AABBCC"] and sim.settings()["access_antenna"] == 1


@pytest.mark.parametrize("lists_failed_reads", [False, True])
def test_a_tag_with_a_short_tid_can_be_written(rig, lists_failed_reads):
    sim = rig.simulator("rf1y", tags=[{**PAIR[0], "tid": TID[:16], "antennas": [1, 2]}],
                        options={"lists_failed_reads": lists_failed_reads})
    sim.result("rf1y.set_antenna_sequence", antennas=[1, 2])
    assert sim.result("tag.write", epc=EPC, bank="user", word=0, data="CAFE")["tid"] == TID[:16]
    assert users(sim) == ["CAFE3344"]


def test_a_twin_whose_tid_is_unreadable_still_counts(rig):
    sim = rig.simulator("rf1y", tags=[PAIR[0], {**PAIR[1], "epc": EPC, "tid": "E2003412"}])
    reply = sim.call("tag.write", epc=EPC, bank="user", word=0, data="CAFE")
    assert reply["error"]["code"] == "multiple_tags" and users(sim) == ["11223344", "99AABBCC"]


@pytest.mark.parametrize("op", ["rf1y.write_timed", "rf1y.write_continuous"])
def test_bulk_writes_keep_to_their_mask(rig, op):
    sim = rig.simulator("rf1y", tags=PAIR)
    tags = sim.result(op, allow=["bulk_write"], duration_ms=300, select_mask="AAAA", bank="user",
                      data="CAFE")["tags"]
    assert {tag["epc"] for tag in tags} == {OTHER} and users(sim) == ["11223344", "CAFEBBCC"]


def test_a_bulk_write_is_stopped_even_if_its_start_was_not_acknowledged(rig):
    sim = rig.simulator("rf1y", tags=[], faults={"lose_reply": "A3"})
    reply = sim.call("rf1y.write_continuous", allow=["bulk_write"], reader_stops=False, bank="user",
                     data="CAFE")
    assert reply["error"]["code"] == "outcome_unknown" and not sim.settings()["streaming"]


GUARDED = [
    ("rf1y.write", {"select_mask": EPC, "bank": "user", "data": "CAFE"}, "bulk_write"),
    ("rf1y.block_erase", {"bank": "user", "words": 1}, "bulk_write"),
    ("rf1y.write_timed", {"bank": "user", "data": "CAFE"}, "bulk_write"),
    ("rf1y.write_continuous", {"bank": "user", "data": "CAFE"}, "bulk_write"),
    ("rf1y.lock", {"select_mask": EPC, "lock_user": "permaunlock"}, "permalock"),
    ("rf1y.kill", {"select_mask": EPC, "password": "11223344"}, "kill"),
    ("rf1y.set_carrier", {"on": True}, "carrier"),
    ("rf1y.set_baud", {"baud": 9600}, "link"),
    ("rf1y.restore_defaults", {}, "factory_reset"),
]


@pytest.mark.parametrize("op, args, guard", GUARDED, ids=[case[0] for case in GUARDED])
def test_guards_hold_for_stored_actions_too(rig, op, args, guard):
    reader = rig.scripted(UNANSWERED_PROBE)
    others = {case[2] for case in GUARDED} - {guard}
    for reply in (reader.call("rf1y", op, allow=others, **args),
                  reader.call("rf1y", "rf1y.set_trigger_action", allow=others, input=1, op=op,
                              args=args)):
        assert reply["error"]["code"] == "forbidden" and guard in reply["error"]["message"]
    assert reader.unexpected == b""


@pytest.mark.parametrize("op, args, cause", [
    ("rf1y.set_trigger_action", {"input": 1, "op": "raw"}, "rf1y operation"),
    ("rf1y.set_trigger_action", {"input": 1, "op": "rf1y.beep", "args": {"loud": 1}}, "loud"),
    ("rf1y.set_trigger_action", {"input": 1, "op": "rf1y.kill", "args": {"epc": EPC}},
     "select_mask"),
    ("rf1y.read", {"epc": EPC, "select_mask": "30", "bank": "user", "words": 1}, "not both"),
    ("rf1y.inventory_timed", {"select_mask": "30", "select_bits": 9}, "2 bytes"),
    ("rf1y.inventory_timed", {"select_bank": "tid"}, "need select_mask"),
    ("rf1y.read_timed", {"bank": "reserved", "words": 4}, "passwords"),
    ("rf1y.lock", {"epc": EPC, "lock_user": "lock"}, "protects nothing"),
    ("rf1y.lock", {"epc": EPC}, "at least one area"),
    ("rf1y.set_baud", {"baud": 14400}, "921600"),
    ("rf1y.set_output", {"pin": 1, "level": "high", "blink_level_ms": 5}, "both"),
])
def test_arguments_that_do_not_fit_send_nothing(rig, op, args, cause):
    reader = rig.scripted(UNANSWERED_PROBE)
    error = reader.call("rf1y", op, **args)["error"]
    assert error["code"] == "invalid_argument" and cause in error["message"]
    assert reader.unexpected == b""


def test_stored_actions_read_back_without_their_passwords(rig):
    sim = rig.simulator("rf1y")
    args = {"duration_ms": 70, "select_mask": "E280", "select_bank": "tid", "select_bit": 0,
            "select_bits": 16, "bank": "user", "word": 1, "data": "CAFE", "password": "A1B2C3D4"}
    sim.result("rf1y.set_trigger_action", allow=["bulk_write"], input=2, op="rf1y.write_timed",
               args=args)
    assert sim.result("rf1y.get_trigger_action", input=2) == {
        "op": "rf1y.write_timed", "args": {**args, "password": "********"}}
    sim.result("rf1y.clear_trigger_action", input=2)
    assert sim.result("rf1y.get_trigger_action", input=2) == {}


def test_tags_of_the_readers_own_trigger_are_published(rig, subscriber):
    sim = rig.simulator("rf1y", tags=PAIR)
    start(rig, subscriber, sim, inventory={"mode": "off"})
    for op, args in [
        ("set_trigger_action", {"op": "rf1y.inventory_timed", "args": {"duration_ms": 300}}),
        ("set_trigger_action", {"when": "success", "op": "rf1y.set_output",
                                "args": {"pin": 2, "level": "high"}}),
        ("set_trigger", {"edge": "both"}),
    ]:
        subscriber.result("rf1y." + op, {"input": 1, **args}, "door")
    sim.set_input(3, 3 not in sim.status()["inputs"])
    subscriber.wait_epcs({EPC, OTHER})
    wait_for(lambda: sim.output(2))


def test_a_carrier_left_on_is_turned_off_at_the_next_connection(rig):
    sim = rig.simulator("rf1y")
    sim.result("rf1y.set_carrier", allow=["carrier"], on=True)
    assert sim.settings()["carrier"]
    sim.result("reader.info")
    assert not sim.settings()["carrier"]
