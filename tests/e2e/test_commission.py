"""tag.commission, GS1 URIs and audit events, through a real broker and under physics."""

import pytest

from harness.drivers import DRIVERS, having
from harness.site import Site
from harness.waiting import wait_for

# From the Tag Data Standard's examples.
URI = "urn:epc:id:sgtin:0614141.812345.6789"
EPC = "3074257BF7194E4000001A85"
LONG_URI = "urn:epc:tag:sgtin-198:3.0614141.712345.32a%2Fb"
LONG_EPC = "3674257BF6B7A659B2C2BF100000000000000000000000000000"

BLANK = "E28011606000020000001A84"
NEIGHBOUR = "3074257BF7194E4000001A84"  # what a write of EPC over BLANK passes through
ACCESS, KILL = "1A2B3C4D", "5E6F7A8B"
AREAS = ["epc", "access_password"]
JOB = {"new_epc": URI, "filter": 3, "user": "CAFE0001", "access_password": ACCESS,
       "kill_password": KILL, "lock": AREAS}
BY_NAME = {driver.name: driver for driver in DRIVERS}


def start(rig, tags, driver=BY_NAME["qr4431"], commands=None, **sim):
    return Site(rig, driver, reader={"inventory": {"mode": "off"}}, tags=tags, physics=True,
                config={"commands": commands or {}}, **sim).wait_online()


def commissioned(tag):
    return {**tag, "epc": EPC, "user": "CAFE0001" + tag["user"][8:], "access_password": ACCESS,
            "kill_password": KILL, "locks": {**tag["locks"], **dict.fromkeys(AREAS, "locked")}}


@pytest.mark.parametrize("driver", having("write_code"), ids=str)
def test_one_tag_is_commissioned_and_its_epc_is_then_refused_to_others(rig, driver):
    site = start(rig, [BLANK, NEIGHBOUR], driver)
    blank, neighbour = site.sim.tags()
    assert site.result("tag.find", epc=BLANK) == {
        "tags": [{"epc": BLANK, "tid": blank["tid"]}], "selects_by_tid": driver.selects_by_tid}
    assert site.result("tag.commission", epc=BLANK, **JOB) == {
        "epc": EPC, "tid": blank["tid"], "verified": True,
        "steps": ["new_epc", "user", "kill_password", "access_password", "lock_epc",
                  "lock_access_password"]}
    assert site.sim.tags() == [commissioned(blank), neighbour]

    assert site.error("tag.commission", epc=NEIGHBOUR, **JOB) == "conflict"
    assert site.sim.tags() == [commissioned(blank), neighbour]


@pytest.mark.parametrize("left_with", [{"epc": EPC[:12] + BLANK[12:]},
                                       {"epc": EPC, "access_password": ACCESS[:4] + "0000"},
                                       {"epc": EPC, "access_password": ACCESS}], ids=str)
def test_the_same_request_finishes_a_tag_that_was_left_half_done(rig, left_with):
    site = start(rig, [left_with])
    [tag] = site.sim.tags()
    for _ in range(2):  # the second time, the tag is locked
        site.result("tag.commission", tid=tag["tid"], **JOB)
        assert site.sim.tags() == [commissioned(tag)]


def test_no_half_written_epc_is_another_tags(rig):
    """Each has the other's serial as the last word of its old EPC."""
    olds = [BLANK, BLANK[:-4] + EPC[-4:]]
    site = start(rig, olds, BY_NAME["r600"], misses=0)
    for tag, new_epc in zip(site.sim.tags(), (EPC, NEIGHBOUR)):
        site.result("tag.commission", epc=tag["epc"], new_epc=new_epc)
    # Password, bank, first word and count, and then the PC and the EPC.
    first, second = (request["data"][18:] for request in site.sim.requests("82")
                     if len(request["data"]) == 18 + len(EPC))
    states = [{new[:cut] + old[cut:] for cut in range(0, len(EPC) + 1, 4)}
              for new, old in zip((first, second), olds)]
    assert not states[0] & states[1] and not (states[0] | states[1]) & {EPC, NEIGHBOUR}
    assert [tag["epc"] for tag in site.sim.tags()] == [EPC, NEIGHBOUR]


def test_a_failure_says_which_steps_were_done(rig):
    site = start(rig, [BLANK], commands={"allow": ["permalock"]})
    [tag] = site.sim.tags()
    error = site.command("tag.commission", epc=BLANK, **{**JOB, "user": "0000" * 33})["error"]
    assert error["message"].startswith("nothing was written: word 32 of user memory")
    assert site.sim.tags() == [tag]

    site.result("tag.lock", epc=BLANK, area="kill_password", action="permalock")
    error = site.command("tag.commission", epc=BLANK, **JOB)["error"]
    assert error["message"].startswith("steps done: new_epc, user; kill_password failed")
    [tag] = site.sim.tags()
    assert (tag["epc"], tag["access_password"], tag["locks"]["epc"]) == (EPC, "0" * 8, "unlocked")


def test_a_password_that_the_tag_lets_be_read_is_not_used_to_open_it(rig):
    site = start(rig, [{"epc": BLANK, "access_password": "99887766"}])
    site.result("tag.lock", epc=BLANK, area="epc", action="lock", password="99887766")
    [tag] = site.sim.tags()
    assert site.error("tag.commission", epc=BLANK, **JOB) in ("access_denied", "tag_error")
    assert site.sim.tags() == [tag]
    site.result("tag.commission", epc=BLANK, password="99887766", **JOB)
    assert site.sim.tags() == [commissioned(tag)]


def test_write_epc_takes_uris_and_tells_of_a_duplicate(rig):
    site = start(rig, [BLANK, NEIGHBOUR])
    first, second = (tag["tid"] for tag in site.sim.tags())
    assert site.result("tag.write_epc", tid=first, new_epc=LONG_URI) == {
        "verified": True, "epc": LONG_EPC, "tid": first}
    assert "duplicate" not in site.result("tag.write_epc", tid=first, new_epc=URI, filter=3)
    assert site.result("tag.write_epc", tid=second, new_epc=EPC.lower())["duplicate"]
    assert [tag["epc"] for tag in site.sim.tags()] == [EPC, EPC]


def test_wrong_arguments_guards_and_denials_refuse_it_unsent(rig):
    site = start(rig, [BLANK])
    for args, cause in [({"epc": BLANK}, "give new_epc"), ({"new_epc": EPC}, "name the tag"),
                        ({"epc": BLANK, "lock": ["epc"]}, "zero password"),
                        ({"epc": BLANK, "new_epc": URI[:-5]}, "new_epc: sgtin needs"),
                        ({"epc": BLANK, "new_epc": LONG_URI, "filter": 1}, "their own filter"),
                        ({"epc": BLANK, "new_epc": "sgtin"}, "or a GS1 URI")]:
        error = site.command("tag.commission", **args)["error"]
        assert error["code"] == "invalid_argument" and cause in error["message"]
    assert "bulk_write" in site.command("tag.commission", tid="E280", **JOB)["error"]["message"]

    for single in ["tag.write_epc", "tag.write", "tag.set_password", "tag.lock"]:
        site.gateway.reload({"commands": {"deny": [single]}})
        wait_for(lambda: site.subscriber.result("describe")["deny"] == [single], "the reload")
        error = site.command("tag.commission", epc=BLANK, **JOB)["error"]
        assert error["code"] == "forbidden" and f"{single} is refused" in error["message"]
    assert site.sim.requests("03") == []
    site.result("tag.commission", epc=BLANK, **{**JOB, "lock": []})


def test_every_change_leaves_one_event_without_its_passwords(rig):
    site = start(rig, [BLANK], commands={"allow": ["kill"]}, misses=0)
    named = {"epc": EPC, "password": ACCESS}
    changes = [("tag.commission", {"epc": BLANK, **JOB}),
               ("tag.write", {**named, "bank": "reserved", "data": KILL}),
               ("tag.erase", {**named, "bank": "user"}),
               ("tag.write_epc", {"epc": BLANK, "new_epc": EPC}),
               ("tag.set_password", {**named, "which": "kill", "new_password": KILL}),
               ("qr4431.write", {**named, "bank": "user", "word": 0, "data": "0102"}),
               ("tag.lock", {**named, "area": "user", "action": "lock"}),
               ("tag.kill", {"epc": EPC, "password": KILL})]
    site.result("tag.read", epc=BLANK, bank="user")
    replies = [site.command(op, **args) for op, args in changes]
    assert [reply["op"] for reply in replies if not reply["ok"]] == ["tag.write_epc"]
    site.subscriber.wait_event("command", op="tag.kill")
    events = site.subscriber.events("command")
    for event, reply in zip(events, replies, strict=True):
        for key in ("id", "op", "reader", "ok", "result", "error"):
            assert event.get(key) == reply.get(key)
        assert ACCESS not in str(event) and KILL not in str(event)
    assert (events[0]["args"]["new_epc"], events[0]["guards"]) == (URI, [])
