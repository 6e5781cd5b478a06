"""Commands through a real broker: one reply for every request, and where it goes."""

import datetime
import json

import paho.mqtt.client as mqtt
import pytest
from paho.mqtt.packettypes import PacketTypes

from harness import free_port, run, wait_for
from harness.door import door, restart
from harness.site import READER

EPC = "3074257BF7194E4000001A85"
READ = {"epc": EPC, "bank": "user", "word": 0, "words": 2}
IDLE = {"inventory": {"mode": "off"}}
CMD = "rfid/gw/door/cmd"
REPLY = "rfid/gw/door/reply"
READ_CODE = "81"


def request(op="tag.read", args=READ, **fields):
    return json.dumps({"id": "x", "op": op, "args": args, **fields})


BAD_REQUESTS = [
    ("", "bad_request", "empty"),
    ('{"id":"x","op":', "bad_request", "not closed"),
    (request() + "}", "bad_request", "after"),
    (b'{"op":"\xff"}', "bad_request", "UTF-8"),
    ('{"op":"describe","op":"tag.kill"}', "bad_request", "op"),
    ("[]", "bad_request", "object"),
    ('{"id":"x"}', "bad_request", "op: must be"),
    (request(op=5), "bad_request", "op: must be"),
    (request(op="x" * 5000), "bad_request", "op: must be"),
    (request(id={}), "bad_request", "id: must be"),
    (request(id="x" * 129), "bad_request", "id: must be"),
    (request(args=[1]), "bad_request", "args: must be an object"),
    (request(timeout=5), "bad_request", 'did you mean "timeout_ms"'),
    (request(timeout_ms=-1), "bad_request", "timeout_ms"),
    (request(expires="tomorrow"), "bad_request", "expires"),
    (request(reader="gate"), "bad_request", "reader: differs"),
    (request(args={"pad": "x" * 65536}), "bad_request", "64 KiB"),
    ('{"op":"describe","args":' + "[" * 33 + "]" * 33 + "}", "bad_request", "32"),
    ("[" * 60000, "bad_request", "32"),
    (request(op="tag.raed"), "unknown_op", "tag.raed"),
    (request(args={**READ, "colour": 1}), "invalid_argument", "colour"),
    (request(args={**READ, "words": "many"}), "invalid_argument", "words"),
    (request(args={**READ, "epc": True}), "invalid_argument", "epc"),
    (request(args={**READ, "limit": 0}), "invalid_argument", "limit"),
    (request(args={**READ, "cursor": "x"}), "invalid_argument", "cursor"),
    (request(args={"cursor": "page-0-1"}), "expired", "cursor"),
    (request(expires="2020-01-01T00:00:00Z"), "expired", "expired"),
    (request(op="gpio.set", args={"pin": 3, "level": "high"}), "forbidden", "gpio.*"),
    (json.dumps({"op": "tag.write", "args": {"epc": EPC, "bank": "user", "word": 0,
                                             "data": "1234"}}), "bad_request", "id: missing"),
]


def replies(site, count, topic=REPLY):
    wait_for(lambda: len(site.subscriber.payloads(topic)) >= count,
             lambda: f"{count} replies; got {site.subscriber.payloads(topic)[-3:]}")
    return site.subscriber.payloads(topic)


def work_sent(site):
    """The reader's requests, apart from those that only ask whether it is still there."""
    return [sent for sent in site.sim.requests() if sent["code"] not in ("72", "7B")]


def test_each_bad_request_gets_one_reply_that_names_the_cause(rig):
    site = door(rig, {"commands": {"deny": ["gpio.*"]}}, IDLE, tags=[EPC])
    site.result("tag.read", **READ)
    sent = work_sent(site)
    site.subscriber.clear()
    for payload, _, _ in BAD_REQUESTS:
        site.subscriber.publish(CMD, payload)
    got = replies(site, len(BAD_REQUESTS))
    for (payload, code, cause), reply in zip(BAD_REQUESTS, got):
        assert (reply["ok"], reply["gateway"], reply["reader"]) == (False, "gw", READER)
        assert reply["error"]["code"] == code and cause in reply["error"]["message"], (
            payload[:80], reply)
    assert (got[11]["id"], got[11]["op"]) == ("x", "tag.read")
    assert work_sent(site) == sent
    site.result("tag.read", **READ)
    assert len(site.subscriber.payloads(REPLY)) == len(BAD_REQUESTS) + 1


def test_a_reader_that_is_offline_or_unknown(rig, subscriber):
    rig.gateway({"readers": {READER: {"port": str(rig.folder / "absent")}}})
    subscriber.wait_state()
    subscriber.wait_state("offline", READER)
    for op, args in (("tag.read", READ), ("r600.get_temperature", {}), ("reader.info", {})):
        assert subscriber.command(op, args, READER)["error"]["code"] == "offline"
    error = subscriber.command("reader.info", reader="gate")["error"]
    assert error == {"code": "bad_request", "message": 'this gateway has no reader named "gate"'}


def occupy(site, duration_ms):
    """Returns once the reader has begun a command that takes that long."""
    reads = site.sim.control("totals")["reads"]
    site.subscriber.publish(CMD, request("inventory.once", {"duration_ms": duration_ms}, id="long"))
    site.sim.wait_reads(reads + 1)


def test_a_command_that_waits_too_long_is_answered_before_its_turn(rig):
    site = door(rig, reader=IDLE, tags=[EPC], rate=50)
    occupy(site, 60000)
    soon = datetime.datetime.now(datetime.timezone.utc) + datetime.timedelta(milliseconds=200)
    site.subscriber.client.publish(CMD, request(id="late", timeout_ms=1), qos=1)
    site.subscriber.client.publish(CMD, request(id="old", expires=soon.isoformat()), qos=1)
    assert {reply["id"]: reply.get("error", {}).get("code") for reply in replies(site, 2)} == {
        "late": "timeout", "old": "expired"}
    assert not site.sim.requests(READ_CODE)


def test_a_retained_command_is_refused_live_and_at_each_connect(rig):
    site = door(rig, reader=IDLE, tags=[EPC])
    site.subscriber.publish(CMD, request(), retain=True)
    replies(site, 1)
    restart(site)
    assert all("retained" in reply["error"]["message"] for reply in replies(site, 2))
    assert not site.sim.requests(READ_CODE)


RESPONSE_TOPICS = [
    (CMD, None, REPLY),
    (CMD, REPLY + "/me", REPLY + "/me"),
    (CMD, "apps/wms/7", "apps/wms/7"),
    (CMD, "apps/wmsx", REPLY),
    (CMD, REPLY + "x", REPLY),
    (CMD, "rfid/gw/reply/me", REPLY),
    (CMD, "rfid/other/door/cmd", REPLY),
    ("rfid/gw/cmd", "rfid/gw/reply/me", "rfid/gw/reply/me"),
    ("rfid/gw/cmd", "rfid/gw/reply/cmd", "rfid/gw/reply"),
    ("rfid/gw/cmd", "rfid/gw/reply/tags", "rfid/gw/reply"),
    ("rfid/@yard/cmd", None, "rfid/gw/reply"),
    ("rfid/@yard/cmd", "rfid/@yard/reply/me", "rfid/@yard/reply/me"),
    ("rfid/@yard/cmd", "rfid/gw/reply/me", "rfid/gw/reply/me"),
]


@pytest.mark.parametrize("reply_prefix, cases", [
    ("apps/wms", RESPONSE_TOPICS), ("rfid", [(CMD, "rfid/other/desired", REPLY)])])
def test_correlation_data_and_response_topics(rig, reply_prefix, cases):
    site = door(rig, {"gateway": {"groups": ["yard"]}, "commands": {"reply_prefix": reply_prefix}},
                IDLE)
    for number, (topic, asked, expected) in enumerate(cases):
        properties = mqtt.Properties(PacketTypes.PUBLISH)
        properties.CorrelationData = bytes([0, 0xFF, number])
        if asked:
            properties.ResponseTopic = asked
        site.subscriber.publish(topic, request("reader.info", {}, id=number, reader=READER),
                                properties=properties)
        reply, = wait_for(lambda: [message for message in site.subscriber.messages()
                                   if "ok" in message.json and message.json.get("id") == number])
        assert (reply.topic, reply.json["ok"]) == (expected, True), (asked, reply.json)
        assert reply.properties.CorrelationData == properties.CorrelationData


def test_the_gateway_describes_itself(rig):
    site = door(rig, {"commands": {"allow": ["kill"], "deny": ["config.re*"]}}, IDLE)
    result = site.subscriber.result("describe")
    assert {op["name"] for op in result["ops"]} >= {
        "describe", "gateway.info", "ports.list", "presence.list", "config.get", "config.patch"}
    assert (result["allow"], result["deny"]) == (["kill"], ["config.re*"])
    assert site.subscriber.command("config.reset")["error"]["code"] == "forbidden"
    assert site.subscriber.command("tag.read")["error"]["code"] == "unknown_op"
    assert site.subscriber.command("gateway.info", {"x": 1})["error"]["code"] == "invalid_argument"


def test_the_pages_of_an_inventory_are_those_of_one_run(rig):
    site = door(rig, reader=IDLE, tags=300, rate=10000)
    epcs = site.sim.epcs()
    pages = [site.result("inventory.once", duration_ms=200, limit=7)]
    site.sim.move(present=False)
    while "next_cursor" in pages[-1]:
        pages.append(site.result("inventory.once", cursor=pages[-1]["next_cursor"]))
    assert len(pages[0]["tags"]) == 7 and len(pages) > 2
    assert sorted(tag["epc"] for page in pages for tag in page["tags"]) == sorted(epcs)


def call(site, *words, status=0):
    return json.loads(run("call", "-c", site.gateway.config_path, *words, status=status).stdout)


@pytest.mark.parametrize("max_payload_bytes", [16384, 1024])
def test_call_joins_the_pages_of_a_long_result(rig, max_payload_bytes):
    site = door(rig, {"mqtt": {"max_payload_bytes": max_payload_bytes}}, IDLE)
    described = json.loads(run("describe", "--driver", "r600", status=0).stdout)
    assert call(site, "--reader", READER, "describe")["result"] == described
    site.subscriber.wait_payload(REPLY, lambda page: "next_cursor" not in page["result"])
    pages = site.subscriber.messages(REPLY)
    assert len(pages) > 1 and max(len(page.payload) for page in pages) <= max_payload_bytes


def test_call_through_the_broker(rig):
    site = door(rig, {"presence": {}, "reports": {"mode": "none"}},
                tags=[{"epc": EPC}, {"count": 299}], rate=5000)
    stream = site.subscriber.status()["stream"]
    tag = ["--reader", READER, "tag.write", f"epc={EPC}", "bank=user", "word=0"]
    assert call(site, *tag, "data=0012")["ok"]
    assert site.sim.tags(epc=EPC)[0]["user"].startswith("0012")
    assert call(site, *tag, "data=xyz", status=1)["error"]["code"] == "invalid_argument"
    wait_for(lambda: len(site.subscriber.events("arrived", leaf="presence")) == 300, "arrivals")
    assert len(call(site, "presence.list")["result"]["tags"]) == 300
    assert call(site, "config.patch", 'patch={"reports":{"batch_ms":7}}')["ok"]
    assert [status["state"] for status in site.subscriber.payloads("rfid/gw/status")
            if status["stream"] == stream] == ["online"]

    site.gateway.stop()
    arguments = ["call", "-c", site.gateway.config_path, "gateway.info"]
    assert "rfid/gw/status says offline" in run(*arguments, status=1).stderr
    site.gateway.configure({"mqtt": {"url": f"mqtt://127.0.0.1:{free_port()}"}})
    assert "refused" in run(*arguments, status=1).stderr


def test_equal_long_results_are_kept_once(rig):
    site = door(rig, reader=IDLE, tags=[EPC])
    for number in range(3):
        site.subscriber.client.publish(CMD, request("describe", {}, id=number), qos=1)
    assert len({reply["result"]["next_cursor"] for reply in replies(site, 3)}) == 1
