"""mqtt.topics"""

import pytest

from harness import run, wait_for
from harness.audit import Audit
from harness.drivers import NAMED
from harness.remote import patched, refusal
from harness.site import READER, Site

TOPICS = {"tags": "site/{gateway}/{reader}", "events": "/alerts/{reader}@{gateway}",
          "presence": "site/{gateway}"}


def test_tags_events_and_presence_move_and_the_rest_stays(rig):
    site = Site(rig, NAMED["r600"], {"inputs": [1]}, {"mqtt": {"topics": TOPICS}, "presence": {}},
                rate=50, tags=1).wait_online()
    assert site.subscriber.wait_payload("site/gw/door")["tags"]
    assert site.subscriber.wait_payload("site/gw")["kind"] == "presence"
    site.sim.set_input(1, True)
    assert site.subscriber.wait_payload("/alerts/door@gw")["events"][0]["type"] == "gpi"
    site.result("reader.info")
    assert {message.topic.removeprefix("rfid/gw/") for message in site.subscriber.messages("rfid/#")
            } == {"status", "health", "config", "events", "door/status", "door/cmd", "door/reply"}


def test_a_backlog_leaves_on_the_topic_that_is_then_in_force(rig):
    audit = Audit(rig, up=False)
    gateway = audit.start()
    audit.read(300)
    gateway.stop()
    gateway.configure({"mqtt": {"topics": {"tags": "all"}}, "readers": {READER: None}})
    audit.proxy.up()
    gateway.start()
    wait_for(lambda: [tag["seq"] for batch in audit.subscriber.payloads("all")
                      for tag in batch["tags"]] == list(range(1, 301)), "the backlog")


def test_a_topic_that_the_broker_refuses_is_named_and_keeps_its_reports(rig):
    rules = rig.new_folder("acl") / "rules"
    rules.write_text("topic readwrite rfid/#\n")
    audit = Audit(rig, rig.broker(f"acl_file {rules}"))
    audit.start({"mqtt": {"topics": {"tags": "site/{reader}"}}, "remote": {"broker": True}})
    audit.read(100)
    audit.health(lambda health: "site/door" in str(health["mqtt"].get("refused_topics")))
    patched(audit.subscriber, {"mqtt": {"topics": None}})
    audit.settle()


def test_only_who_may_change_the_broker_may_move_the_topics(rig, subscriber):
    rig.gateway({})
    subscriber.wait_state()
    assert refusal(subscriber, {"mqtt": {"topics": {"tags": "elsewhere"}}})[0] == "forbidden"


def check(rig, topics, status, mqtt=None, **config):
    readers = {name: {"port": f"/dev/{name}"} for name in ("a", "a-events")}
    gateway = rig.gateway({"mqtt": {"url": "mqtt://127.0.0.1", "topics": topics, **(mqtt or {})},
                           "readers": readers, **config}, start=False)
    return run("check", "-c", gateway.config_path, status=status).stderr


@pytest.mark.parametrize("key, template, cause", [
    ("tags", "site/+/{reader}", "+"),
    ("tags", "site/#", "#"),
    ("tags", "site/\n", "control"),
    ("tags", "", "1 to 256"),
    ("tags", "site/{Reader}", "only {gateway} and {reader}"),
    ("tags", "site/{reader", "only {gateway} and {reader}"),
    ("tags", "$SYS/{reader}", "belong to the broker"),
    ("tags", "$CONTROL/{reader}", "belong to the broker"),
    ("presence", "site/{reader}", "presence spans all readers"),
    ("tags", "rfid/{gateway}/{reader}/cmd", "rfid/+/+/cmd"),
    ("events", "rfid/other/cmd", "rfid/+/cmd"),
    ("tags", "rfid/@{reader}/desired", "rfid/+/desired"),
    ("tags", "rfid/{gateway}/c{reader}", "rfid/+/cmd"),
    ("tags", "rfid/{gateway}/{reader}", "rfid/+/"),
    ("tags", "{reader}/{gateway}/status", "rfid/+/status"),
    ("tags", "rfid/{gateway}/{reader}/events", "rfid/+/+/events"),
    ("tags", "rfid/{gateway}/all/tags", "rfid/+/+/tags"),
    ("events", "rfid/{gateway}/events", "rfid/+/events"),
    ("presence", "rfid/{gateway}/config", "rfid/+/config"),
    ("presence", "rfid/other/presence", "rfid/+/presence"),
    ("tags", "rfid/{gateway}/door/reply/x/y", "rfid/+/+/reply/#"),
])
def test_a_wrong_template_is_refused(rig, key, template, cause):
    said = check(rig, {key: template}, 2)
    assert f"mqtt.topics.{key}: " in said and cause in said.split(f"mqtt.topics.{key}: ")[1]


@pytest.mark.parametrize("topics, more, cause", [
    ({"tags": "{gateway}/x/cmd"}, {"gateway": {"id": "rfid"}}, "rfid/+/cmd"),
    ({"tags": "a/b/x/cmd"}, {"mqtt": {"prefix": "a/b"}}, "a/b/+/cmd"),
    ({"tags": "a[b]*/x/cmd"}, {"mqtt": {"prefix": "a[b]*"}}, "a[b]*/+/cmd"),
    ({"tags": "homeassistant/{reader}"}, {"homeassistant": {}}, "homeassistant/#"),
    ({"tags": "s/{reader}", "events": "s/{reader}-events"}, {}, "gives s/a-events, as"),
    ({"tags": "s", "presence": "s"}, {}, "each needs its own topic"),
    ({"tags": "s"}, {"mqtt": {"profile": "thingsboard", "password": "x"}}, "only its own topics"),
    ({"tags": "1/2/3/4/5/6/7/8/9"}, {"mqtt": {"profile": "aws", "username": "x"}}, "8 levels"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_template_that_does_not_fit_the_rest_is_refused(rig, topics, more, cause):
    assert cause in check(rig, topics, 2, **more)


@pytest.mark.parametrize("topics", [
    {"tags": "rfid/{gateway}/{reader}/tags", "presence": "rfid/gw/presence"},
    {"tags": "rfid/{gateway}/{reader}/reads", "events": "{gateway}/{reader}/events"},
    {"tags": "$aws/rules/ingest/{gateway}/{reader}", "events": "site/{gateway}/cmd"},
    {"tags": "rfid-2/{gateway}/{reader}/cmd"}, {},
], ids=str)
def test_a_template_beside_our_topics_is_taken(rig, topics):
    assert "mqtt.topics" not in check(rig, topics, 0)
