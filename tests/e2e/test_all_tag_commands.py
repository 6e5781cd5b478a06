"""Changing tags through a real broker while inventory runs: only the tag that is named changes."""

import pytest

from harness.drivers import having
from harness.site import Site, simulate

pytestmark = pytest.mark.parametrize("driver", having("write_code"), ids=str)

EPC = "3074257BF7194E4000001A85"
BLANK = "00" * 12
NEIGHBOURS = ["3074257BF7194E4000001A84", "E2004074850A0103163070E1"]
PASSWORD = "1A2B3C4D"
KILL_PASSWORD = "5E6F7A8B"
USER = {"bank": "user", "word": 2}


def start(rig, driver, tags, allow=()):
    site = Site(rig, driver, config={"commands": {"allow": list(allow)}}, tags=tags).wait_online()
    site.subscriber.wait_epcs(site.sim.epcs())
    return site


def test_the_life_of_a_tag(rig, driver):
    site = start(rig, driver, [NEIGHBOURS[0], EPC, NEIGHBOURS[1]], allow=["kill"])
    before = site.sim.tags()
    flash_writes = site.sim.flash_writes()

    def target():
        return site.sim.tags(index=1)[0]

    assert site.result("tag.write", epc=EPC, data="11130DA0", **USER)["tid"] == target()["tid"]
    assert target()["user"].startswith("0000000011130DA00000")
    assert site.result("tag.read", epc=EPC, words=2, **USER)["data"] == "11130DA0"
    site.result("tag.erase", epc=EPC, words=1, **USER)
    assert target()["user"].startswith("0000000000000DA00000")

    epc = EPC
    for new_epc, pc in (("AABBCCDD", "1000"), ("0123456789ABCDEF" * 2, "4000")):
        site.result("tag.write_epc", epc=epc, new_epc=new_epc)
        assert (target()["epc"], target()["pc"]) == (new_epc, pc)
        site.subscriber.wait_epcs({new_epc})
        epc = new_epc

    site.result("tag.set_password", epc=epc, which="kill", new_password=KILL_PASSWORD)
    site.result("tag.set_password", epc=epc, which="access", new_password=PASSWORD)
    site.result("tag.lock", epc=epc, area="user", action="lock", password=PASSWORD)
    assert target()["locks"] == {**before[1]["locks"], "user": "locked"}
    locked = target()
    for password in ({}, {"password": "99999999"}):
        assert site.error("tag.write", epc=epc, data="FFFF", **USER, **password) in driver.refusals
    assert site.error("tag.kill", epc=epc, password="99999999") in driver.refusals
    assert target() == locked
    site.result("tag.write", epc=epc, data="FFFF", password=PASSWORD, **USER)

    site.result("tag.kill", epc=epc, password=KILL_PASSWORD)
    assert target()["killed"]
    assert site.error("tag.read", epc=epc, words=1, **USER) == "no_tag"
    assert site.sim.tags()[::2] == before[::2]
    assert site.sim.flash_writes() == flash_writes
    site.wait_fresh_tag()
    for secret in (PASSWORD, KILL_PASSWORD):
        assert secret not in site.gateway.log().upper()
        assert not [message for message in site.subscriber.messages()
                    if secret.encode() in message.payload.upper()
                    and not message.topic.endswith("/cmd")]


def test_two_blank_tags_are_never_both_written(rig, driver):
    site = start(rig, driver, [BLANK, BLANK])
    first, second = site.sim.tags()
    assert site.error("tag.write_epc", epc=BLANK, new_epc=EPC) == "multiple_tags"
    assert site.sim.tags() == [first, second]
    if not driver.selects_by_tid:
        assert site.error("tag.write_epc", tid=second["tid"], new_epc=EPC) == "multiple_tags"
        assert site.sim.tags() == [first, second]
        site.sim.move(index=0, present=False)
    site.result("tag.write_epc", tid=second["tid"], new_epc=EPC)
    assert [tag["epc"] for tag in site.sim.tags()] == [BLANK, EPC]
    site.sim.move(present=True)
    site.result("tag.write_epc", epc=BLANK, tid=first["tid"], new_epc=NEIGHBOURS[0])
    assert [tag["epc"] for tag in site.sim.tags()] == [NEIGHBOURS[0], EPC]


def test_twins_without_serial_numbers_are_not_written(rig, driver):
    site = start(rig, driver, [{"epc": BLANK, "tid": "E2003412", "count": 2}])
    before = site.sim.tags()
    assert site.error("tag.write", epc=BLANK, data="1234", **USER) == "multiple_tags"
    assert site.sim.tags() == before


def test_a_longer_epc_that_begins_alike_is_not_touched(rig, driver):
    site = start(rig, driver, [EPC + "0001", EPC])
    longer, named = site.sim.tags()
    reply = site.command("tag.write", epc=EPC, data="1234", **USER)
    assert site.sim.tags(index=0) == [longer]
    if reply["ok"] or driver.selects_by_tid:
        assert site.sim.tags(index=1)[0]["user"].startswith("000000001234"), reply
    else:
        assert reply["error"]["code"] == "multiple_tags" and site.sim.tags(index=1) == [named]


def test_a_write_whose_reply_is_overdue_is_not_repeated(rig, driver):
    site = start(rig, driver, [EPC, {"epc": NEIGHBOURS[0], "user": "CAFE"}])
    neighbour = site.sim.tags(index=1)
    site.sim.fault(late_reply=driver.write_code, delay_ms=600000)
    assert site.error("tag.write", epc=EPC, data="1234", **USER) == "outcome_unknown"
    site.sim.fault(late_ms=0)
    site.wait_fresh_tag()
    assert len(site.sim.requests(driver.write_code)) == 1
    assert site.sim.tags(index=1) == neighbour
    read = site.wait_online().result("tag.read", epc=NEIGHBOURS[0], bank="user", word=0, words=1)
    assert read["data"] == "CAFE"


def test_guarded_changes_and_absent_tags_change_nothing(rig, driver):
    site = start(rig, driver, [{"epc": EPC, "kill_password": KILL_PASSWORD}])
    before = site.sim.tags()
    assert site.error("tag.kill", epc=EPC, password=KILL_PASSWORD) == "forbidden"
    assert site.error("tag.lock", epc=EPC, area="epc", action="permalock") == "forbidden"
    assert site.error("tag.write", data="1234", **USER) == "forbidden"
    assert site.error("tag.lock", epc=EPC, area="epc", action="lock") == "invalid_argument"
    assert site.error("tag.write", epc=NEIGHBOURS[0], data="1234", **USER) == "no_tag"
    assert site.sim.tags() == before and not site.sim.requests(driver.write_code)


def test_no_read_is_lost_around_commands(rig, driver):
    site = start(rig, driver, 10)
    for _ in range(5):
        site.result("settings.get")
        site.wait_fresh_tag()
    site.assert_every_read_arrived()


def test_a_tag_that_shows_only_the_start_of_the_named_tid_is_not_written(rig, driver):
    tid = "E2801160200074CF085E0908"
    sim = simulate(rig, driver, tags=[{"epc": EPC, "tid": tid[:8]},
                                      {"epc": NEIGHBOURS[1], "tid": tid[:16]}])
    before = sim.tags()
    for named in ({}, {"epc": EPC}):
        reply = sim.call("tag.write", tid=tid, data="1234", **USER, **named)
        assert reply["error"]["code"] == "no_tag"
    assert sim.tags() == before
