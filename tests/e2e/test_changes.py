"""A change runs at most once, leaves an audit event if it is guarded, and keeps its secrets."""

import shutil
import sqlite3

from harness import ROOT, wait_for
from harness.door import door, restart
from harness.site import READER

EPC = "3074257BF7194E4000001A85"
WRITE = {"epc": EPC, "bank": "user", "word": 0, "data": "1234"}
WRITE_CODE = "82"
KILL_CODE = "84"
PASSWORD = "1A2B3C4D"
IDLE = {"inventory": {"mode": "off"}}


def send(site, id, op="tag.write", args=WRITE, **fields):
    return site.subscriber.command(op, args, READER, id=id, **fields)


def code(reply):
    return reply.get("error", {}).get("code")


def writes(site):
    return len(site.sim.requests(WRITE_CODE))


def test_the_same_request_gets_the_first_reply_across_restarts(rig):
    site = door(rig, tags=[EPC])
    assert not (site.gateway.state_dir / "commands.db").exists()
    first = send(site, "a")
    missed = send(site, "b", args={**WRITE, "epc": "ABCD"})
    assert first["ok"] and "replayed" not in first and code(missed) == "no_tag"
    site.sim.add(epc="ABCD")
    respelled = {"data": "12 34", "word": "0", "bank": "USER", "epc": EPC.lower()}
    for crash in (None, False, True):
        if crash is not None:
            restart(site, crash)
        assert send(site, "a", args=respelled) == {**first, "replayed": True}
        assert send(site, "b", args={**WRITE, "epc": "ABCD"}) == {**missed, "replayed": True}
        assert code(send(site, "a", args={**WRITE, "data": "9999"})) == "conflict"
    assert send(site, "a", expires="2020-01-01T00:00:00Z")["replayed"]
    site.sim.control("unplug")
    site.wait_state("offline")
    assert send(site, "a")["replayed"]
    assert writes(site) == 1


def test_a_change_that_never_began_may_be_sent_again(rig):
    site = door(rig, tags=[EPC])
    site.sim.control("unplug")
    site.wait_state("offline")
    assert code(send(site, "a")) == "offline"
    site.sim.control("replug")
    site.wait_state("online")
    assert send(site, "a")["ok"] and writes(site) == 1


def test_repeats_of_an_unfinished_change_share_its_outcome(rig):
    site = door(rig, reader=IDLE, tags=[EPC])
    topic = site.subscriber.topic("cmd", READER)
    site.subscriber.publish(topic, {"op": "inventory.once", "args": {"duration_ms": 500}})
    for data in ("1234", "1234", "9999", "1234"):
        site.subscriber.publish(topic, {"id": "a", "op": "tag.write",
                                        "args": {**WRITE, "data": data}})
    replies = site.subscriber.topic("reply", READER)
    wait_for(lambda: len(site.subscriber.payloads(replies)) == 5, "five replies")
    assert sorted((code(reply) or "ok", reply.get("replayed", False))
                  for reply in site.subscriber.payloads(replies) if "id" in reply) == [
        ("conflict", False), ("ok", False), ("ok", True), ("ok", True)]
    assert writes(site) == 1


def test_a_change_that_a_crash_cut_short_is_never_repeated(rig):
    site = door(rig, {"commands": {"allow": ["kill"]}}, IDLE,
                tags=[{"epc": EPC, "kill_password": PASSWORD}])
    kill = {"epc": EPC, "password": PASSWORD}
    site.sim.fault(lose_request=KILL_CODE)
    site.subscriber.publish(site.subscriber.topic("cmd", READER),
                            {"id": "a", "op": "tag.kill", "args": kill})
    wait_for(lambda: site.sim.requests(KILL_CODE), "the kill to be sent")
    restart(site, crash=True)
    reply = send(site, "a", "tag.kill", kill)
    assert (code(reply), reply["replayed"]) == ("outcome_unknown", True)
    assert code(site.subscriber.wait_event("command", id="a")) == "outcome_unknown"
    assert len(site.sim.requests(KILL_CODE)) == 1 and not site.sim.tags()[0]["killed"]


def test_guards_are_unlocked_locally_and_audited(rig):
    site = door(rig, tags=[{"epc": EPC, "kill_password": PASSWORD}])
    kill = {"epc": EPC, "password": PASSWORD}
    assert send(site, "plain")["ok"]
    refused = send(site, "a", "tag.kill", kill)
    assert code(refused) == "forbidden" and "kill" in refused["error"]["message"]
    site.gateway.reload({"commands": {"allow": ["kill"]}})
    site.subscriber.wait_event("config_applied")
    assert code(send(site, "b", "raw", {"code": "72"})) == "forbidden"
    assert send(site, "a", "tag.kill", kill)["ok"]
    assert send(site, "a", "tag.kill", kill)["replayed"]

    done = site.subscriber.wait_event("command", op="tag.kill", ok=True)
    assert (done["reader"], done["args"]["epc"]) == (READER, EPC)
    assert done["result"]["tid"] == site.sim.tags()[0]["tid"]
    assert [(event["id"], event["op"], event["guards"], code(event))
            for event in site.subscriber.events("command")] == [
        ("plain", "tag.write", [], None),
        ("a", "tag.kill", ["kill"], "forbidden"), ("b", "raw", ["raw"], "forbidden"),
        ("a", "tag.kill", ["kill"], None)]


def test_no_password_is_stored_logged_or_published(rig):
    secrets = ["5EC2E701", "5EC2E702", "5EC2E703", "5EC2E704"]
    site = door(rig, {"commands": {"allow": ["kill", "raw"]}}, IDLE, tags=[EPC])
    access = {"epc": EPC, "which": "access", "new_password": secrets[0]}
    assert send(site, "a", "tag.set_password", access)["ok"]
    assert code(send(site, "a", "tag.set_password",
                     {**access, "new_password": secrets[3]})) == "conflict"
    assert send(site, "b", args={"epc": EPC, "bank": "reserved", "word": 0, "data": secrets[1],
                                 "password": secrets[0]})["ok"]
    read_reserved = {"code": "81", "data": "000004" + secrets[0]}
    first = send(site, "c", "raw", read_reserved)
    assert secrets[1] + secrets[0] in first["result"]["data"]
    assert send(site, "c", "raw", read_reserved) == {**first, "replayed": True}
    assert not send(site, "d", "tag.kill", {"epc": EPC, "password": secrets[2]})["ok"]
    site.subscriber.wait_event("command", id="d")
    restart(site, crash=True)
    assert send(site, "a", "tag.set_password", access)["replayed"]
    assert send(site, "c", "raw", read_reserved)["result"]["data"] == "********"

    places = [path.read_bytes() for path in site.gateway.state_dir.rglob("*") if path.is_file()]
    places += [message.payload for message in site.subscriber.messages()
               if not message.topic.endswith(("/cmd", "/reply"))]
    places.append(site.gateway.log(all_runs=True).encode())
    for secret in secrets:
        assert not [place for place in places
                    if secret.encode() in place.upper() or bytes.fromhex(secret) in place]


def alter_ledger(site, sql):
    site.gateway.stop()
    database = sqlite3.connect(site.gateway.state_dir / "commands.db")
    database.executescript(sql)
    database.close()
    restart(site)


def test_ids_are_bounded_and_forgotten_after_a_day(rig):
    site = door(rig, {"commands": {"max_remembered_ids": 2}}, IDLE, tags=[EPC])
    assert send(site, "old")["ok"] and send(site, "new")["ok"]
    alter_ledger(site, "UPDATE changes SET clock_ms = clock_ms - 23 * 3600000 WHERE id = 'old'")
    full = send(site, "third")
    assert code(full) == "busy" and "max_remembered_ids" in full["error"]["message"]
    assert send(site, "old")["replayed"] and writes(site) == 2
    alter_ledger(site, "UPDATE changes SET clock_ms = clock_ms - 3600000 WHERE id = 'old'")
    assert send(site, "old", args={**WRITE, "data": "9999"})["ok"]
    assert send(site, "new")["replayed"]


def test_nothing_is_sent_unless_the_id_is_on_disk(rig):
    site = door(rig, reader=IDLE, tags=[EPC])
    path = site.gateway.state_dir / "commands.db"
    path.mkdir()
    assert code(send(site, "a")) == "busy" and writes(site) == 0
    path.rmdir()
    assert send(site, "a")["ok"]

    alter_ledger(site, "PRAGMA user_version = 2")
    assert "later version" in send(site, "b")["error"]["message"] and writes(site) == 1
    site.gateway.stop()
    path.write_bytes(b"not a database" * 1000)
    restart(site)
    assert send(site, "b")["ok"] and "commands.db is damaged" in site.gateway.log()


def test_the_file_of_format_1_is_still_read(rig):
    site = door(rig, reader=IDLE, tags=[EPC])
    site.gateway.stop()
    shutil.copy(ROOT / "tests/fixtures/commands-1.db", site.gateway.state_dir / "commands.db")
    restart(site)
    reply = send(site, "written", args={**WRITE, "password": PASSWORD})
    assert reply["replayed"] and reply["result"]["epc"] == EPC
    assert code(send(site, "written", args={**WRITE, "word": 1})) == "conflict"
    assert code(send(site, "unfinished")) == "outcome_unknown"
    assert writes(site) == 0
