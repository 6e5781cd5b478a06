"""What is particular to the qr4431 driver, against its simulated reader."""

import itertools

import pytest

from harness import wait_for

EPC = "3074257BF7194E4000001A85"
OTHER = "AAAA257BF7194E4000001A86"
TIDS = [f"E2801170200000000000000{index}" for index in range(6)]
PAIR = [{"epc": EPC, "tid": TIDS[0], "user": "11223344"},
        {"epc": OTHER, "tid": TIDS[1], "user": "99AABBCC"}]
VARIANTS = [dict(zip(("crc", "crc_from", "length_counts_itself"), choice))
            for choice in itertools.product(("genibus", "ccitt_false", "xmodem"),
                                            ("header", "length", "type"), (False, True))]
UNLIKELIEST = {"crc": "xmodem", "crc_from": "type", "length_counts_itself": True}
EITHER_LIST = pytest.mark.parametrize("keeps_default_select", [False, True])


def start(rig, subscriber, sim, **block):
    gateway = rig.gateway({"readers": {"desk": sim.reader_config(**block)}})
    subscriber.wait_state("online", "desk")
    return gateway


def users(sim):
    return [tag["user"][:8] for tag in sim.tags()]


@pytest.mark.parametrize("variant", VARIANTS, ids=lambda it: "-".join(map(str, it.values())))
def test_each_variant_is_learned(rig, variant):
    sim = rig.simulator("qr4431", tags=PAIR, options=variant)
    assert variant.items() <= sim.result("qr4431.get_info").items()
    codes = [request["code"] for request in sim.requests()]
    assert set(codes[:codes.index("07")]) == {"0A"}
    assert {tag["epc"] for tag in sim.result("qr4431.inventory")["tags"]} == {EPC, OTHER}
    sim.result("tag.write", epc=OTHER, bank="user", word=1, data="CAFE")
    assert users(sim) == ["11223344", "99AACAFE"]


def test_a_reader_that_is_silent_on_a_bad_crc_is_learned_too(rig):
    sim = rig.simulator("qr4431", options={**UNLIKELIEST, "ignores_bad_crc": True})
    assert UNLIKELIEST.items() <= sim.result("qr4431.get_info").items()


def test_a_pinned_variant_is_used_from_the_first_frame(rig, subscriber):
    sim = rig.simulator("qr4431", tags=PAIR, options=UNLIKELIEST)
    start(rig, subscriber, sim, options=UNLIKELIEST)
    subscriber.wait_epcs({EPC, OTHER})
    assert {request["hex"] for request in sim.requests("0A")} == {"EE00030AA14A"}


def test_a_wrong_pin_is_explained_with_the_right_values(rig, subscriber):
    sim = rig.simulator("qr4431", tags=PAIR, options=UNLIKELIEST)
    rig.gateway({"readers": {"desk": sim.reader_config(options={"crc": "genibus"})}})
    subscriber.wait_payload(
        subscriber.topic("status", "desk"),
        lambda status: "crc xmodem, crc_from type and length_counts_itself true" in str(status))
    assert {request["code"] for request in sim.requests()} == {"0A"}


def test_a_reader_of_another_variant_may_take_its_place(rig, subscriber):
    sim = rig.simulator("qr4431", tags=PAIR[:1])
    start(rig, subscriber, sim)
    subscriber.wait_epcs({EPC})
    sim.control("option", **UNLIKELIEST)
    subscriber.wait_epcs({sim.add(epc=OTHER)["epc"]})


@EITHER_LIST
@pytest.mark.parametrize("settings", [{}, {"session": 0, "target": "a"}, {"target": "a"},
                                      {"session": 1, "target": "ab"}], ids=str)
def test_a_mask_holds_in_every_session(rig, subscriber, settings, keeps_default_select):
    sim = rig.simulator("qr4431", tags=PAIR, options={"keeps_default_select": keeps_default_select})
    start(rig, subscriber, sim, settings=settings,
          inventory={"select": {"bank": "epc", "mask": "AAAA"}})
    subscriber.wait_tags(3)
    assert subscriber.result("tag.read", {"epc": EPC, "bank": "user", "word": 0, "words": 1},
                             "desk")["data"] == "1122"
    subscriber.wait_tags(len(subscriber.tags()) + 3)
    assert subscriber.epcs() == {OTHER}
    assert not {"rssi_dbm", "rssi_raw"} & set(subscriber.tags()[0])


def test_settings_are_sent_and_the_radio_once_for_each_connection(rig, subscriber):
    settings = {"power_dbm": 18, "write_power_dbm": 24, "antennas": [2, 3], "session": 1,
                "target": "a", "q": 7, "region": "fcc"}
    sim = rig.simulator("qr4431", tags=[{**PAIR[0], "antennas": [2]}], antennas=4)
    gateway = start(rig, subscriber, sim, settings={**settings, "link_profile": 10})
    subscriber.result("tag.write", {"epc": EPC, "bank": "user", "word": 0, "data": "CAFE"}, "desk")
    wait_for(lambda: settings.items() <= sim.settings().items(), sim.settings)
    assert sim.settings()["radio"] == "00000102"
    gateway.stop()
    rounds = len(sim.requests("01"))
    gateway.start()
    wait_for(lambda: len(sim.requests("01")) > rounds)
    assert len(sim.requests("08")) == 2


def test_the_defaults_in_force_are_shown(rig):
    assert {"power_dbm": 26, "write_power_dbm": 26, "antennas": [1], "session": 2, "target": "b",
            "q": 4}.items() <= rig.simulator("qr4431").result("settings.get").items()


def test_a_lost_antenna_is_an_event_and_the_others_go_on(rig, subscriber):
    sim = rig.simulator("qr4431", tags=[], antennas=2)
    start(rig, subscriber, sim)
    sim.control("antenna", number=1, connected=False)
    subscriber.wait_event("antenna", "desk", antenna=1, connected=False)
    subscriber.wait_epcs({sim.add(epc=EPC, antennas=[2])["epc"]})
    sim.control("antenna", number=1, connected=True)
    subscriber.wait_event("antenna", "desk", antenna=1, connected=True)
    subscriber.wait_epcs({sim.add(epc=OTHER, antennas=[1])["epc"]})


def test_a_failed_self_test_is_reported(rig):
    sim = rig.simulator("qr4431", options={"self_test_fails": True})
    assert "self-test" in sim.call("qr4431.get_info")["error"]["message"]


@EITHER_LIST
@pytest.mark.parametrize("count", [2, 6])
def test_twins_are_refused_by_epc_and_written_by_tid(rig, count, keeps_default_select):
    sim = rig.simulator("qr4431", tags=[{**PAIR[0], "tid": tid} for tid in TIDS[:count]],
                        options={"keeps_default_select": keeps_default_select})
    write = {"bank": "user", "word": 0, "data": "CAFE"}
    assert sim.call("tag.write", epc=EPC, **write)["error"]["code"] == "multiple_tags"
    assert sim.requests("03") == []
    sim.result("qr4431.write", tid=TIDS[count - 1], block_write=True, **write)
    assert users(sim) == ["11223344"] * (count - 1) + ["CAFE3344"]
    assert sim.settings()["selects"] == 0


def test_selects_left_behind_do_not_steer_a_write(rig):
    sim = rig.simulator("qr4431", tags=PAIR)
    sim.result("qr4431.add_select", select_mask="3074")
    sim.result("tag.write", epc=OTHER, bank="user", word=0, data="CAFE")
    assert users(sim) == ["11223344", "CAFEBBCC"]


@pytest.mark.parametrize("skip", range(5))
def test_no_write_follows_a_select_that_was_lost(rig, skip):
    sim = rig.simulator("qr4431", tags=PAIR, faults={"lose_request": "06", "skip": skip})
    reply = sim.call("tag.write", epc=OTHER, bank="user", word=0, data="CAFE")
    assert not reply["ok"] and reply["error"]["code"] != "outcome_unknown"
    assert sim.requests("03") == []


def test_a_tag_with_a_short_tid_can_be_written(rig):
    sim = rig.simulator("qr4431", tags=[PAIR[0], {**PAIR[1], "tid": "E200341201234567"}])
    assert sim.result("tag.erase", epc=OTHER, bank="user", word=0, words=1)["tid"] == (
        "E200341201234567")
    assert users(sim) == ["11223344", "0000BBCC"]


@pytest.mark.parametrize("op, args, code, cause", [
    ("write", {"bank": "user", "data": "CAFE"}, "forbidden", "bulk_write"),
    ("write", {"bank": "user", "data": "CAFE", "sel": "selected",
               "selects": [{"select_mask": EPC}]}, "forbidden", "bulk_write"),
    ("lock", {"epc": EPC, "lock_epc": "permalock"}, "forbidden", "permalock"),
    ("kill", {"epc": EPC, "password": "11223344"}, "forbidden", "kill"),
    ("write", {"epc": EPC, "bank": "user", "data": "CAFE", "sel": "unselected"},
     "invalid_argument", "own selecting"),
    ("inventory", {"selects": [{"select_bits": 8}]}, "invalid_argument", "selects[0]"),
    ("inventory", {"power_dbm": 14}, "invalid_argument", "15"),
])
def test_refusals_send_nothing(rig, op, args, code, cause):
    reader = rig.scripted()
    error = reader.call("qr4431", "qr4431." + op, **args)["error"]
    assert error["code"] == code and cause in error["message"]
    assert set(reader.received[3::6]) <= {0x0A}  # only probes, of six bytes each
