"""Every kind of message gets its share of a limited link, and fits its size limit."""

import json

import pytest

from harness import run, wait_for
from harness.audit import Audit
from harness.dashboard import start_dashboard
from harness.door import door
from harness.gateway import merged
from harness.remote import refusal


def readers_of(sim, name="door-{}"):
    return {name.format(index): sim.reader_config(port=port)
            for index, port in enumerate(sim.ports)}


def test_one_message_a_second_is_shared_by_every_kind(rig):
    audit = Audit(rig)
    audit.start({"mqtt": {"max_publishes_per_s": 1}})
    audit.subscriber.wait_state()
    audit.sim.resume(rate=20)
    assert audit.subscriber.result("gateway.info")["readers"] == ["door"]
    audit.subscriber.wait_tags(1)
    audit.subscriber.wait_event("started")
    audit.subscriber.wait_payload("rfid/gw/config")
    audit.subscriber.wait_payload("rfid/gw/health")


def test_health_in_more_parts_than_the_rate_allows_reaches_every_reader(rig, subscriber):
    sim = rig.simulator("r600", ports=16, rate=1)
    readers = readers_of(sim)
    rig.gateway({"gateway": {"health_s": 1}, "readers": readers,
                 "mqtt": {"max_publishes_per_s": 10, "max_payload_bytes": 1024}})
    wait_for(lambda: {name for part in subscriber.payloads("rfid/gw/health")
                      for name in part["readers"]} == set(readers), "every reader's health")
    wait_for(lambda: {tag["reader"] for tag in subscriber.tags()} == set(readers), "their tags")


@pytest.mark.parametrize("gateway, reader", [("gw", "door-{}"), ("g" * 64, "r" * 63 + "{}")],
                         ids=["short names", "long names"])
def test_health_in_the_smallest_messages_is_whole_when_merged(rig, subscriber, gateway, reader):
    readers = readers_of(rig.simulator("r600", ports=3, rate=10), reader)
    dashboard = start_dashboard(rig)
    rig.gateway({"gateway": {"id": gateway, "health_s": 1}, "readers": readers,
                 "mqtt": {"max_payload_bytes": 512}})

    def whole():
        health = {}
        for part in subscriber.payloads(f"rfid/{gateway}/health"):
            health = merged(health if part["part"] > 1 else {}, part)
            if part["part"] == part["parts"] and all(
                    each.get("reads") for each in health["readers"].values()):
                return health

    health = wait_for(whole, "health with reads")
    assert set(health["readers"]) == set(readers) and "truncated" not in health
    assert all({"state", "driver", "last_seq"} < set(each) for each in health["readers"].values())
    assert health["outbox"]["disk"] == "ok" and health["mqtt"]["connected"]
    assert max(len(message.payload) for message in subscriber.messages()) <= 512
    dashboard.wait_gateway(lambda shown: "outbox" in shown and len(shown["readers"]) == 3 and all(
        {"driver", "last_seq"} < set(each) for each in shown["readers"].values()), gateway)


@pytest.mark.parametrize("reader, op", [(None, "gateway.info"), ("door", "reader.info")])
def test_10000_commands_at_once_are_each_answered(rig, reader, op):
    site = door(rig, {"mqtt": {"max_publishes_per_s": 2000}}, rate=50)
    for id in range(10000):
        site.subscriber.client.publish(site.subscriber.topic("cmd", reader),
                                       json.dumps({"id": id, "op": op}))
    topic = site.subscriber.topic("reply", reader)
    wait_for(lambda: len(site.subscriber.messages(topic)) >= 10000,
             lambda: f"more replies than {len(site.subscriber.messages(topic))}", 120)
    replies = site.subscriber.payloads(topic)
    assert sorted(reply["id"] for reply in replies) == list(range(10000))
    assert all(reply["ok"] or reply["error"]["code"] in ("busy", "timeout") for reply in replies)
    site.assert_every_read_arrived()


def test_a_command_that_waits_too_long_for_its_turn_does_not_run(rig):
    site = door(rig, {"mqtt": {"max_publishes_per_s": 50}}, paused=True)
    for id in range(150):
        site.subscriber.client.publish("rfid/gw/cmd", json.dumps({"id": id, "op": "gateway.info"}))
    reply = site.subscriber.command("config.patch", {"patch": {"gateway": {"health_s": 7}}},
                                    timeout_ms=1)
    assert reply["error"]["code"] == "timeout"
    assert site.subscriber.result("config.get")["config"]["gateway"]["health_s"] == 30


def test_a_reply_waits_behind_little_of_a_backlog_on_a_slow_link(rig):
    audit = Audit(rig, rate=20000, up=False, reads_mqtt=True)
    audit.start({"gateway": {"health_s": 30}})
    audit.read(10000)
    audit.proxy.bytes_per_s = 10000
    audit.proxy.up()
    audit.subscriber.wait_tags(200)
    ahead = []
    for _ in range(5):
        earlier = len(audit.proxy.publishes)
        audit.subscriber.result("gateway.info")
        since = audit.proxy.publishes[earlier:]
        ahead.append(sum(each.size for each in since[:[each.topic for each in since].index(
            "rfid/gw/reply")]))
    assert sorted(ahead)[2] < 2 * audit.proxy.bytes_per_s
    audit.proxy.bytes_per_s = None
    audit.settle()


@pytest.mark.parametrize("limit", [512, 640])
def test_a_format_whose_reports_cannot_fit_is_refused(rig, limit):
    site = door(rig, {"mqtt": {"max_payload_bytes": limit}})
    for patch in ({"reports": {"format": "epcis"}},
                  {"readers": {"door": {"reports": {"format": "epcis"}}}},
                  {"reports": {"format": "epcis", "mode": "none"}, "presence": {}},
                  {"readers": {"door": {"driver": "auto", "inventory": {"read": {"words": 120}}}}}):
        code, message = refusal(site.subscriber, patch)
        assert code == "invalid_argument" and "mqtt.max_payload_bytes" in message
    site.assert_every_read_arrived()


def test_the_size_that_check_asks_for_is_enough(rig, subscriber):
    sim = rig.simulator("r600", tags=["E2" * 12], reads=5)
    gateway = rig.gateway({"mqtt": {"max_payload_bytes": 512}, "reports": {"format": "epcis"},
                           "readers": {"door": sim.reader_config()}}, start=False)
    said = run("check", "-c", gateway.config_path, status=2).stderr
    needed = int(said.partition("one tag report of reader door needs ")[2].partition(";")[0])
    gateway.configure({"mqtt": {"max_payload_bytes": needed}})
    gateway.start()
    wait_for(lambda: len(subscriber.messages("rfid/gw/door/tags")) == 5, "each report")
    assert needed - len(subscriber.messages("rfid/gw/door/tags")[0].payload) < 80


def test_check_warns_where_only_gs1_fields_would_not_fit(rig):
    gateway = rig.gateway({"gateway": {"id": "g" * 64}, "mqtt": {"max_payload_bytes": 512},
                           "reports": {"gs1": True}, "readers": {"r" * 64: {"port": "/dev/null"}}},
                          start=False)
    assert "report of a GS1 tag" in run("check", "-c", gateway.config_path, status=0).stderr
