"""The dashboard's routes for overlays, and for reading what users type and upload."""

import json

import pytest

from harness import run, wait_for
from harness.dashboard import OTHER, SGTIN, Events, dashboard_as, start_dashboard
from harness.fleet import (OVERLAY_RULES, PASSWORD, Operator, guarded_broker, member, subscriber_as,
                           wait_ready)
from harness.remote import desire, in_force

TOPIC = "rfid/@warehouse/desired"
GS1 = {"reports": {"gs1": True}}
QUIET = {"reports": {"mode": "none"}}


def follow(rig, dashboard, query="group=warehouse"):
    events = rig.own(Events(dashboard.open(f"/api/events?{query}")))
    events.wait("overlay", lambda overlay: overlay["loaded"])
    return events


def failure(response):
    return response.status, response.json["error"]["code"]


def test_a_groups_stream_has_its_members_with_their_outcomes(rig, subscriber, dashboard):
    gateway = member(rig, "gw")
    wait_ready(subscriber, gateway, member(rig, "other", ["shop"]))
    dashboard.wait_gateway()
    events = follow(rig, dashboard)
    revision = dashboard.roll_out(GS1).json["result"]["revision"]
    assert subscriber.wait_payload(TOPIC) == {"revision": revision, "config": GS1}
    events.wait("gateway", lambda one: one.get("overlay") == {
        "source": "group", "group": "warehouse", "desired_revision": revision, "state": "applied"})
    assert {one["gateway"] for one in events.named("gateway")} == {"gw"}
    gateway.reload({"gateway": {"groups": ["shop"], "health_s": 1}})
    events.wait("removed", lambda one: one["gateway"] == "gw")


def test_going_back_undoes_a_rollout_that_no_page_watched(rig, subscriber, dashboard):
    wait_ready(subscriber, member(rig, "gw"))
    dashboard.wait_broker()
    assert failure(dashboard.roll_out(back=True)) == (409, "conflict")
    assert dashboard.roll_out(GS1, if_revision="").json["ok"]
    for _ in range(2):
        Operator(rig).rollout(QUIET)
    assert failure(dashboard.roll_out(back=True, if_revision="")) == (409, "conflict")
    latest = subscriber.payloads(TOPIC)[-1]["revision"]
    assert dashboard.roll_out(back=True, if_revision=latest).json["ok"]
    wait_for(lambda: in_force(subscriber)["reports"].items()
             >= {"gs1": True, "mode": "every"}.items(), "the first overlay")


def test_the_way_back_is_only_to_what_was_in_force(rig, subscriber, dashboard):
    wait_ready(subscriber, member(rig, "gw"))
    desire(subscriber, 1, GS1, "@warehouse")
    subscriber.wait_event("config_applied")
    subscriber.publish(TOPIC, "", retain=True)
    dashboard.wait_gateway()
    events = follow(rig, dashboard)

    def roll_out(config, state):
        revision = dashboard.roll_out(config).json["result"]["revision"]
        events.wait("gateway", lambda one: one.get("overlay", {}).items()
                    >= {"desired_revision": revision, "state": state}.items())
        return events.named("overlay")[-1].get("previous", {}).get("config")

    assert roll_out(QUIET, "applied") is None
    assert roll_out({"reports": {"mode": "loud"}}, "rejected") == QUIET
    assert roll_out(GS1, "applied") == QUIET


def test_secrets_of_an_overlay_reach_no_page_and_outlast_an_edit(rig, subscriber, dashboard):
    mqtt = {"url": ["wss://broker.example/mqtt?token=in-query"], "password": "in-overlay"}
    desire(subscriber, 1, {"mqtt": mqtt}, "@warehouse")
    dashboard.wait_broker()
    events = follow(rig, dashboard)
    shown = events.wait("overlay", lambda overlay: "current" in overlay)["current"]["config"]
    assert dashboard.roll_out({**shown, **GS1}).json["ok"]
    assert subscriber.wait_payload(TOPIC, lambda message: message["revision"] != 1)["config"] == {
        "mqtt": mqtt, **GS1}

    for wrong in ({"mqtt": {**shown["mqtt"], "url": "mqtts://elsewhere.example"}},
                  {"mqtt": {"shared_access_key": "********"}}):
        refused = dashboard.roll_out(wrong)
        assert refused.status == 400 and "in place of ********" in refused.json["error"]["message"]
    events.wait("overlay", lambda overlay: "previous" in overlay)
    told = json.dumps(events.named("overlay")) + dashboard.log()
    assert "in-overlay" not in told and "in-query" not in told


def test_nonsense_on_a_desired_or_config_topic_is_shown_as_such(rig, subscriber, dashboard):
    wait_ready(subscriber, member(rig, "gw", remote={"enabled": False}))
    dashboard.wait_gateway()
    events = follow(rig, dashboard)
    odd = {"mqtt": {"url": [1, {}], "tls": 7}, "readers": [None, 2], "lists": "x"}
    for payload in (b"\xff{", "[]", {"revision": {}, "config": {}}, {"revision": 5, "config": odd}):
        subscriber.publish(TOPIC, payload, retain=True)
    assert events.wait("overlay", lambda overlay: overlay.get("current", {}).get("revision")
                       == 5)["current"]["config"] == odd
    events.wait("gateway", lambda one: "remote.enabled" in one.get("overlay", {}).get("reason", ""))
    subscriber.publish(TOPIC, {"revision": 6}, retain=True)
    events.wait("overlay", lambda overlay: "error" in overlay.get("current", {}))
    for config in ("7", {"overlays": 7, "groups": {}}, {"overlays": [{"x": "x" * 40000}]}):
        subscriber.publish("rfid/gw/config", config)
    events.wait("gateway", lambda one: "truncated" in one.get("overlay", {}).get("reason", ""))
    subscriber.publish(TOPIC, "", retain=True)
    wait_for(lambda: not events.named("overlay")[-1]["retained"], "the topic to be cleared")


def test_overlays_that_are_refused_publish_nothing(rig, subscriber, dashboard):
    dashboard.wait_broker()
    for body in ("", "[]", {"config": {}}, {"group": "a", "gateway": "b", "config": {}},
                 {"group": "+", "config": {}}, {"group": "a"}, {"group": "a", "config": []},
                 {"group": "a", "config": {}, "back": True},
                 {"group": "a", "config": {"x": "x" * 262144}}):
        assert dashboard.request("/api/overlay", body).status == 400, str(body)[:80]
    assert dashboard.roll_out({"x": "x" * 1048576}).status == 413
    assert dashboard.request("/api/events?group=a&gateway=b").status == 400
    assert failure(start_dashboard(rig, "--read-only").wait_broker().roll_out(GS1)) == (
        403, "forbidden")
    forgetful = rig.broker("retain_available false")
    assert failure(start_dashboard(rig, "--broker", forgetful.url, broker=False).wait_broker()
                   .roll_out(GS1)) == (400, "unsupported")
    assert not subscriber.messages()
    large = {"lists": {"vip": {"tags": [SGTIN] * 9000}}}
    assert dashboard.roll_out(large, gateway="gw").json["ok"]
    assert subscriber.wait_payload("rfid/gw/desired")["config"] == large


@pytest.mark.parametrize("version, refusal", [("5", (403, "forbidden")),
                                              ("3.1.1", (504, "outcome_unknown"))])
@pytest.mark.parametrize("without", [(), OVERLAY_RULES], ids=["present", "earlier"])
def test_an_overlay_is_called_published_only_if_it_is(rig, version, refusal, without):
    guarded_broker(rig, ["dock-1", "dashboard", "operator"], without=without)
    operator = subscriber_as(rig, "operator")
    wait_ready(operator, member(rig, "dock-1", mqtt={"username": "dock-1", "password": PASSWORD}))
    response = dashboard_as(rig, "dashboard", version).roll_out(GS1)
    if without:
        assert failure(response) == refusal and not operator.messages(TOPIC)
    else:
        operator.wait_event("config_applied", desired_revision=response.json["result"]["revision"])


def test_overlay_topics_are_subscribed_to_only_on_demand(rig):
    broker = rig.broker("log_type all")
    dashboard = start_dashboard(rig).wait_broker()
    rig.own(Events(dashboard.open("/api/events?gateway=gw&reader=door"))).wait("synced")
    broker.wait_log("rfid/gw/door/tags")
    assert "/config" not in broker.log() and "/desired" not in broker.log()
    follow(rig, dashboard).stop()
    for topic in (r"rfid/\+/config", TOPIC):
        broker.wait_log(rf"-dashboard-\w+ {topic}")


def test_its_own_schema_is_the_gateways(dashboard):
    keys = json.loads(run("check", "--keys", status=0).stdout)
    assert dashboard.request("/api/schema").json["result"] == {"keys": keys}


def test_json_and_lists_are_read_as_the_gateway_reads_them(dashboard):
    def parse(kind, text):
        return dashboard.request(f"/api/parse/{kind}", text)

    text = '// a\r\n{"a": {\r\n"b": [1,],},}'
    assert parse("json", text.encode("utf-16")).json["result"] == {
        "value": {"a": {"b": [1]}}, "lines": {"a": 2, "a.b": 3}}
    assert parse("json", '{"a": 1,\n"a": 2}').json["error"]["line"] == 2
    assert parse("json", " " * 1048577).status == 413

    assert parse("list", "").json["result"] == {"tags": []}
    assert parse("list", f"name,epc\nVan,{SGTIN.lower()}\n,{OTHER}A0A0\n").json["result"] == {
        "tags": [{"epc": SGTIN, "name": "Van"}, f"{OTHER}A0A0"]}
    assert parse("list", f"{SGTIN}\nXYZ\n").json["error"]["line"] == 2
    assert parse("list", b"\n" * ((64 << 20) + 1)).status == 413
    for path in ("/api/parse/json", "/api/parse/list", "/api/overlay"):
        assert dashboard.request(path, "{}", Authorization=None).status == 401
