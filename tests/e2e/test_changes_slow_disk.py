"""While a change waits for its id to reach the disk, nothing else waits for it."""

import json

import pytest

from harness import wait_for
from harness.power_cut import slow_disk

EPC = "3074257BF7194E4000001A85"
WORD = {"epc": EPC, "bank": "user", "word": 0}
WRITE_CODE = "82"
SYNC_MS = 500
PATIENCE_S = 60


@pytest.fixture
def slow(rig, subscriber):
    """A gateway whose first change takes many syncs, since it makes commands.db."""
    door, gate = rig.simulator("r600", tags=[EPC]), rig.simulator("r600", tags=["AAAA"])
    state = rig.folder / "slow-state"
    gateway = rig.gateway({"gateway": {"state_dir": str(state)}, "readers": {
        "door": door.reader_config(), "gate": gate.reader_config()}},
        env=slow_disk(state, SYNC_MS))
    for reader in ("door", "gate"):
        subscriber.wait_state("online", reader, timeout=PATIENCE_S)
    yield door, gate, state
    gateway.kill()


def send(subscriber, id, op, **args):
    subscriber.publish(subscriber.topic("cmd", "door"),
                       {"id": id, "op": op, "args": {**WORD, **args}, "timeout_ms": 60000})


def reply_to(subscriber, id):
    return subscriber.wait_payload(subscriber.topic("reply", "door"),
                                   lambda reply: reply["id"] == id, PATIENCE_S)


def test_tags_and_other_commands_pass_a_change_that_waits_for_the_disk(slow, subscriber):
    door, gate, state = slow
    send(subscriber, "first", "tag.write", data="1111")
    wait_for((state / "commands.db").exists)
    send(subscriber, "second", "tag.write", data="2222")
    send(subscriber, "read", "tag.read", words=1)
    door.add(epc="D00D")
    gate.add(epc="BBBB")
    subscriber.wait_epcs(["BBBB"], "gate")
    subscriber.wait_epcs(["D00D"], "door")
    subscriber.result("gpio.get", reader="gate")
    assert not door.requests(WRITE_CODE)

    assert reply_to(subscriber, "first")["ok"] and reply_to(subscriber, "second")["ok"]
    assert reply_to(subscriber, "read")["result"]["data"] == "2222"
    replies = subscriber.payloads(subscriber.topic("reply", "door"))
    assert [reply["id"] for reply in replies] == ["first", "second", "read"]


def test_a_change_that_times_out_while_its_id_is_stored_may_be_sent_again(slow, subscriber):
    door, _, _ = slow
    write = {**WORD, "data": "1111"}
    late = subscriber.command("tag.write", write, "door", timeout=PATIENCE_S, id="a",
                              timeout_ms=SYNC_MS)
    assert late["error"]["code"] == "timeout" and not door.requests(WRITE_CODE)
    again = subscriber.command("tag.write", write, "door", timeout=PATIENCE_S, id="a")
    assert again["ok"] and "replayed" not in again and len(door.requests(WRITE_CODE)) == 1


def test_a_flood_of_changes_waits_for_the_disk_and_is_not_turned_away(slow, subscriber):
    _, _, state = slow
    send(subscriber, "first", "tag.write", data="1111")
    wait_for((state / "commands.db").exists)
    other_content = json.dumps({"id": "first", "op": "tag.write", "args": {**WORD, "data": "2222"}})
    for _ in range(1000):
        subscriber.client.publish(subscriber.topic("cmd", "door"), other_content)
    topic = subscriber.topic("reply", "door")
    wait_for(lambda: len(subscriber.messages(topic)) == 1001, "every reply", PATIENCE_S)
    codes = [reply["error"]["code"] for reply in subscriber.payloads(topic) if not reply["ok"]]
    assert codes == ["conflict"] * 1000
