"""Tag commands when exchanges on the air miss, replies are lost, and firmware differs."""

import concurrent.futures
import sys

import pytest

from harness import ROOT, wait_for
from harness.drivers import DRIVERS, having
from harness.site import Site, simulate

sys.path.append(str(ROOT / "tests"))

from faults import tag_misses  # noqa: E402

every_driver = pytest.mark.parametrize("driver", having("write_code"), ids=str)
NAMED = {driver.name: driver for driver in DRIVERS}

EPC = "3074257BF7194E4000001A85"
NEIGHBOUR = "3074257BF7194E4000001A84"
BLANK = "00" * 12
PASSWORD = "1A2B3C4D"
DATA = "0123456789ABCDEF" * 4
USER = {"bank": "user", "word": 0}


@every_driver
def test_a_share_of_the_seeded_commands(rig, driver):
    counts = tag_misses.run_seed(rig, driver, seed=2, commands=10)
    assert counts["succeeded"] == counts["commands"] > 0, counts


@every_driver
def test_twins_are_seen_although_they_miss(rig, driver):
    sim = simulate(rig, driver, physics=True, tags=[BLANK, BLANK])
    before = sim.tags()
    for _ in range(4):
        assert sim.call("tag.write_epc", epc=BLANK, new_epc=EPC)["error"]["code"] == "multiple_tags"
    assert sim.tags() == before


@every_driver
def test_a_write_whose_reply_is_lost_is_read_back_and_not_repeated(rig, driver):
    sim = simulate(rig, driver, tags=[NEIGHBOUR, EPC], faults={"lose_reply": driver.write_code})
    result = sim.result("tag.write_epc", epc=EPC, new_epc=BLANK)
    assert (result["epc"], result["verified"]) == (BLANK, True)
    assert [tag["epc"] for tag in sim.tags()] == [NEIGHBOUR, BLANK]
    assert len(sim.requests(driver.write_code)) == 1


@every_driver
def test_after_a_restart_in_a_write_only_the_named_tag_is_written(rig, driver):
    sim = simulate(rig, driver, tags=[NEIGHBOUR, EPC], faults={"reboot_on": driver.write_code})
    neighbour, _ = sim.tags()
    if driver.restart_ends_write:
        reply = sim.call("tag.write", epc=EPC, data=DATA, **USER)
        assert reply["error"]["code"] == "outcome_unknown"
        wait_for(lambda: sim.call("reader.info")["ok"], "the restart")
    assert sim.result("tag.write", epc=EPC, data=DATA, **USER)["verified"]
    assert sim.tags(index=0) == [neighbour] and sim.tags(index=1)[0]["user"].startswith(DATA)


@pytest.mark.parametrize("is_locked", [False, True], ids=["unlocked", "locked"])
def test_half_a_password_does_not_shut_the_writer_out(rig, is_locked):
    sim = simulate(rig, NAMED["r600"], physics=True,
                   tags=[{"access_password": PASSWORD if is_locked else "00000000", "count": 8}])
    password = {"password": PASSWORD} if is_locked else {}
    for tag in sim.tags():
        if is_locked:
            sim.result("tag.lock", epc=tag["epc"], area="access_password", action="lock",
                       **password)
        sim.result("tag.set_password", epc=tag["epc"], which="access", new_password="5E6F7A8B",
                   **password)
    assert {tag["access_password"] for tag in sim.tags()} == {"5E6F7A8B"}
    assert [request for request in sim.requests("82") if request["data"][8:14] == "000301"]


def test_half_an_epc_does_not_lose_the_tag(rig):
    sim = simulate(rig, NAMED["r600"], physics=True, seed=4, tags=[NEIGHBOUR, EPC])
    epc = EPC
    for turn in range(1, 5):
        new_epc = f"{turn:04X}" * (2 if turn % 2 else 8)
        epc = sim.result("tag.write_epc", epc=epc, new_epc=new_epc)["epc"]
        assert [tag["epc"] for tag in sim.tags()] == [NEIGHBOUR, new_epc]


def test_only_the_missing_words_are_written_again(rig):
    sim = simulate(rig, NAMED["r600"], physics=True, tags=[EPC])
    sim.result("tag.write", epc=EPC, data=DATA * 2, **USER)
    # Password(4), bank, first word, words.
    spans = [bytes.fromhex(request["data"])[5:7] for request in sim.requests("82")]
    assert [first + count for first, count in spans] == [32] * len(spans)
    assert spans == sorted(spans) and spans[0][0] == 0 < spans[-1][0]


@every_driver
def test_a_tag_that_leaves_in_a_write_is_outcome_unknown(rig, driver):
    sim = simulate(rig, driver, tags=[EPC], faults={"lose_reply": driver.write_code})
    with concurrent.futures.ThreadPoolExecutor() as pool:
        reply = pool.submit(sim.call, "tag.write", epc=EPC, data=DATA, **USER)
        wait_for(lambda: sim.requests(driver.write_code), "the write")
        sim.move(present=False)
        assert reply.result()["error"]["code"] == "outcome_unknown"


@pytest.mark.parametrize("name, code", [("r600", "84"), ("d840", "05")])
def test_a_kill_whose_answer_is_lost_is_outcome_unknown(rig, name, code):
    sim = simulate(rig, NAMED[name], tags=[{"epc": EPC, "kill_password": PASSWORD}, NEIGHBOUR],
                   faults={"lose_reply": code})
    reply = sim.call("tag.kill", allow=["kill"], epc=EPC, password=PASSWORD)
    assert reply["error"]["code"] == "outcome_unknown"
    assert [tag["killed"] for tag in sim.tags()] == [True, False]


@every_driver
def test_a_refusal_is_still_a_refusal(rig, driver):
    sim = simulate(rig, driver, physics=True, tags=[{"epc": EPC, "access_password": PASSWORD}])
    before = sim.tags()
    wrong = sim.call("tag.write", epc=EPC, data="1234", password="99999999", **USER)
    assert wrong["error"]["code"] in driver.refusals, wrong
    beyond = sim.call("tag.write", epc=EPC, data="1234", bank="user", word=200)
    assert beyond["error"]["code"] == "tag_error", beyond
    assert sim.tags() == before


def test_a_tag_that_has_the_power_to_be_read_but_not_written(rig):
    sim = simulate(rig, NAMED["d840"], physics=True, fading_db=0,
                   tags=[{"epc": EPC, "rssi_dbm": -83}])
    assert sim.result("tag.read", epc=EPC, **USER)["data"] == "0000"
    error = sim.call("tag.write", epc=EPC, data="1234", **USER)["error"]
    assert error["code"] == "tag_error" and "too little power" in error["message"]


@pytest.mark.parametrize("name", ["r600", "mu"])
def test_another_antenna_writes_what_the_first_can_only_read(rig, name):
    site = Site(rig, NAMED[name], reader={"settings": {"antennas": [1, 2], "power_dbm": 30}},
                physics=True, fading_db=0, tags=[{"epc": EPC, "antennas": [1, 2],
                                                  "rssi_dbm": [-83, -50]}]).wait_online()
    assert site.result("tag.write", epc=EPC, data="1234", **USER)["verified"]


@pytest.mark.parametrize("name", ["mu", "rf1y", "m100", "mercury", "chafon_cf"])
def test_the_reader_keeps_its_session_across_a_tag_command(rig, name):
    sim = simulate(rig, NAMED[name], physics=True, tags=[EPC])
    sim.result("settings.set", session=2, target="b")
    assert sim.result("tag.write", epc=EPC, data="1234", **USER)["verified"]
    assert (sim.settings()["session"], sim.settings()["target"]) == (2, "b")


@pytest.mark.parametrize("name, options", [
    ("mu", {"multi_tag_blocks_access": True}),
    ("mu", {"refused_writes": 2}),
    ("mu", {"select_limits_access": False}),
    ("d840", {"no_mixed_inventory": True}),
    ("d840", {"no_mixed_inventory": True, "ignores_unknown": True}),
    ("d840", {"silent_block_erase": True}),
    ("uhfreader18", {"silent_block_erase": True}),
], ids=str)
def test_firmware_that_differs(rig, name, options):
    site = Site(rig, NAMED[name], physics=True, options=options,
                tags=[NEIGHBOUR, EPC, BLANK, BLANK]).wait_online()
    before = site.sim.tags()
    tid = before[1]["tid"]
    assert site.result("tag.write", epc=EPC, data="11112222", **USER)["tid"] == tid
    site.result("tag.erase", tid=tid, words=1, **USER)
    assert site.result("tag.read", epc=EPC, words=2, **USER)["data"] == "00002222"
    assert site.error("tag.write", epc=BLANK, data="1234", **USER) == "multiple_tags"
    after = site.sim.tags()
    assert after[:1] + after[2:] == before[:1] + before[2:]
    assert site.sim.settings().get("multi_tag", True)


def test_without_mixed_inventory_a_longer_epc_is_not_read_in_place_of_the_named_one(rig):
    sim = simulate(rig, NAMED["d840"], options={"no_mixed_inventory": True},
                   tags=[{"epc": EPC + "0001", "user": "AAAA"}, {"epc": EPC, "user": "BBBB"}])
    assert sim.call("tag.read", epc=EPC, **USER)["error"]["code"] == "multiple_tags"
    assert sim.result("tag.read", tid=sim.tags(index=1)[0]["tid"], **USER)["data"] == "BBBB"
