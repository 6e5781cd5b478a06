"""The dashboard's picture of the fleet, its events, its commands and its metrics."""

import concurrent.futures
import shutil
import subprocess

import pytest

from harness import wait_for
from harness.dashboard import Events, health, publish_all, start_dashboard, wait_subscribed

SGTIN = "3074257BF7194E4000001A85"
ONLINE = {"state": "online", "inventory": "running", "driver": "r600"}
DROPPED = "rfid2mqtt_dashboard_dropped_events_total"


@pytest.fixture
def publisher(rig):
    return rig.subscriber(topics=["rfid/+/cmd", "rfid/+/+/cmd"])


@pytest.fixture
def dashboard(rig, publisher):
    started = start_dashboard(rig)
    wait_subscribed(publisher, started)
    return started


@pytest.fixture
def pool():
    with concurrent.futures.ThreadPoolExecutor(70) as executor:
        yield executor


def test_health_alone_draws_a_gateway_even_in_parts(dashboard, publisher):
    def send(*names):
        for part, name in enumerate(names, 1):
            publisher.publish("rfid/gw/health",
                              health("gw", {name: ONLINE}, part=part, parts=len(names)))

    for _ in range(4):
        send("a", "b", "c")
    gateway = dashboard.wait_gateway(lambda one: set(one["readers"]) == {"a", "b", "c"})
    assert gateway["readers"]["b"]["state"] == "online" and "part" not in gateway
    send("a", "c")
    send("a", "c")
    dashboard.wait_gateway(lambda one: set(one["readers"]) == {"a", "c"})


def test_a_readers_status_holds_only_within_its_stream(dashboard, publisher):
    publisher.publish("rfid/gw/health",
                      health("gw", {"door": {**ONLINE, "error": "x", "reads": 7}}))
    publisher.publish("rfid/gw/door/status", {"state": "connecting", "stream": "s1"})
    assert dashboard.wait_reader("connecting") == {
        "state": "connecting", "driver": "r600", "reads": 7, "stream": "s1"}
    publisher.publish("rfid/gw/status", {"state": "online", "stream": "s2"})
    assert dashboard.wait_reader("unknown") == {"state": "unknown", "driver": "r600"}
    assert "outbox" not in dashboard.gateways()["gw"]
    publisher.publish("rfid/gw/door/status", "")
    dashboard.wait_gateway(lambda one: not one["readers"])


def test_a_gateway_whose_health_stops_turns_silent(dashboard, publisher):
    publisher.publish("rfid/gw/health", health("gw", {"door": ONLINE}, health_s=1))
    silent = dashboard.wait_gateway(lambda one: one["state"] == "silent")
    assert silent["heard_s_ago"] >= 3 and silent["readers"]["door"]["state"] == "unknown"


def test_without_the_broker_nothing_is_claimed(dashboard, publisher, broker):
    publisher.publish("rfid/gw/health", health("gw", {"door": ONLINE}))
    dashboard.wait_reader()
    broker.stop()
    dashboard.wait_gateway(lambda one: one["state"] == "unknown")
    metrics = dashboard.metrics()
    assert metrics["rfid2mqtt_dashboard_broker_connected"] == 0
    assert not [name for name in metrics if "gateway=" in name]
    assert dashboard.command("gateway.info").status == 503
    broker.start()
    dashboard.wait_broker()


def test_nonsense_on_the_broker_is_counted_and_ignored(dashboard, publisher):
    nonsense = [("rfid/gw/status", b"\xff{"), ("rfid/gw/status", "[]"), ("rfid/gw/health", "7"),
                ("rfid/a b/status", {"state": "online"}), ("rfid//status", {"state": "online"}),
                ("rfid/gw/door/status", {"state": 1}), ("rfid/gw/reply", "null"),
                ("rfid/gw/status", {"state": "online", "version": "x" * 9000}),
                ("rfid/gw/health", "[" * 5000)]
    for topic, payload in nonsense:
        publisher.publish(topic, payload)
    wait_for(lambda: dashboard.request("/api/fleet").json["ignored_messages"] == len(nonsense))
    assert dashboard.gateways() == {}
    assert dashboard.log().count("ignored a message") == 1


def test_a_stream_brings_1000_gateways_and_then_only_changes(rig, dashboard, publisher):
    publish_all(publisher, [(f"rfid/g{n}/health", health(f"g{n}", {"door": ONLINE}))
                            for n in range(1000)])
    dashboard.wait_gateway(name="g999")
    events = rig.own(Events(dashboard.open("/api/events")))
    events.wait("synced")
    assert len({one["gateway"] for one in events.named("gateway")}) == 1000
    publisher.publish("rfid/g7/status", {"state": "offline", "stream": "s1"})
    publisher.publish("rfid/g8/status", "")
    events.wait("removed", lambda one: one["gateway"] == "g8")
    events.wait("gateway", lambda one: one["state"] == "offline")
    assert [one["gateway"] for one in events.named("gateway")[1000:]] == ["g7"]
    assert sum(value for name, value in dashboard.metrics().items() if "reader_up" in name) == 998


def test_tags_are_subscribed_to_only_while_watched(rig):
    broker = rig.broker("log_type all")
    dashboard = start_dashboard(rig).wait_broker()
    rig.own(Events(dashboard.open("/api/events"))).wait("synced")
    broker.wait_log(r"rfid/\+/health")
    assert "/tags" not in broker.log() and "#" not in broker.log()

    first, second = (rig.own(Events(dashboard.open("/api/events?gateway=gw&reader=door")))
                     for _ in range(2))
    broker.wait_log(r"-dashboard-\w+ 1 rfid/gw/door/tags")
    first.stop()
    pulses = len(second.named("dashboard"))
    wait_for(lambda: len(second.named("dashboard")) >= pulses + 3, "the first one to be missed")
    rig.subscriber(topics="none").publish("rfid/gw/door/tags", {"tags": [{"epc": "AB"}]})
    assert second.wait("tags") == {"tags": [{"epc": "AB"}]}
    second.stop()
    broker.wait_log(r"-dashboard-\w+ rfid/gw/door/tags")


@pytest.mark.parametrize("report_format", ["native", "epcis", "flat"])
def test_tags_come_in_one_shape_with_their_gs1_meaning(rig, dashboard, report_format):
    events = rig.own(Events(dashboard.open("/api/events?gateway=gw&reader=door")))
    rig.gateway({"reports": {"format": report_format},
                 "readers": {"door": rig.simulator(tags=[SGTIN], rate=20).reader_config()}})
    message = events.wait("tags")
    tag = message["tags"][0]
    assert message["stream"] and tag["seq"] and tag["time"] and tag["rssi_dbm"]
    assert (tag["epc"], tag["gs1"]["uri"]) == (SGTIN, "urn:epc:id:sgtin:0614141.812345.6789")


@pytest.mark.parametrize("report_format", ["zebra", "impinj"])
def test_a_vendors_tag_events_are_not_taken_for_malformed(rig, dashboard, report_format):
    events = rig.own(Events(dashboard.open("/api/events?gateway=gw&reader=door")))
    sim = rig.simulator(tags=[SGTIN], rate=50)
    rig.gateway({"reports": {"format": report_format}, "presence": {"settle_ms": 500},
                 "readers": {"door": sim.reader_config()}})
    events.wait("presence")
    assert "ignored a message" not in dashboard.log()


def test_a_slow_browser_loses_tags_and_is_told(rig, dashboard, publisher):
    def flood():
        publish_all(publisher, [("rfid/gw/door/tags", {"tags": [{"data": "A" * 100000}]})] * 5)
        return dashboard.metrics()[DROPPED]

    unread = dashboard.open("/api/events?gateway=gw&reader=door")
    wait_for(flood, "the queue to overflow")
    publisher.publish("rfid/gw/status", {"state": "offline"})
    events = rig.own(Events(unread))
    events.wait("dashboard", lambda pulse: pulse["dropped_events"] > 0)
    events.wait("gateway", lambda one: one["state"] == "offline")


def test_commands_reach_a_reader_and_bring_its_answer(rig, dashboard):
    sim = rig.simulator(rate=20)
    gateway = rig.gateway({"readers": {"door": sim.reader_config()}})
    dashboard.wait_reader()
    done = dashboard.command("settings.set", {"power_dbm": 17}, reader="door", id="mine").json
    assert (done["ok"], done["id"]) == (True, "mine")
    assert dashboard.command("settings.get", reader="door").json["result"]["power_dbm"] == 17
    refused = dashboard.command("raw", {"code": "72"}, reader="door")
    assert (refused.status, refused.json["error"]["code"]) == (200, "forbidden")
    gateway.stop()
    dashboard.wait_gateway(lambda one: one["state"] == "offline")
    assert dashboard.command("gateway.info").json["error"]["code"] == "offline"


def test_bad_requests_publish_nothing(dashboard, publisher):
    for body in ("", "[]", "{", {"op": "x"}, {"gateway": "gw"}, {"gateway": "@all", "op": "x"},
                 {"gateway": "gw/door", "op": "x"}, {"gateway": "gw", "reader": "#", "op": "x"},
                 {"gateway": "gw", "op": "x", "timeout_ms": 0}, {"gateway": "gw", "opp": "x"}):
        assert dashboard.request("/api/command", body).status == 400, body
    assert dashboard.command("x", {"data": "A" * 70000}).status == 413
    for query in ("gateway=%2B", "gateway=gw&reader=%23", "reader=door"):
        assert dashboard.request(f"/api/events?{query}").status == 400
    assert not publisher.messages()


def test_a_command_with_no_reply_has_an_unknown_outcome(dashboard, publisher, pool):
    waiting = pool.submit(dashboard.command, "tag.write", reader="door", timeout_ms=1)
    request = publisher.wait_payload("rfid/gw/door/cmd")
    publisher.publish("rfid/gw/other/reply", {"id": request["id"], "ok": True})
    publisher.publish("rfid/gw/door/reply", {"id": "another", "ok": True})
    assert (waiting.result().status, waiting.result().json["error"]["code"]) == (
        504, "outcome_unknown")


def test_waiting_commands_are_bounded_and_answered_at_a_stop(rig, dashboard, publisher, pool):
    rig.own(Events(dashboard.open("/api/events"))).wait("synced")
    waiting = [pool.submit(dashboard.command, "gateway.info") for _ in range(64)]
    wait_for(lambda: len(publisher.messages()) == 64, "64 commands")
    assert dashboard.command("gateway.info").json["error"]["code"] == "busy"
    dashboard.stop()
    assert {one.result().status for one in waiting} == {504}


def test_metrics_show_a_real_gateway_and_keep_hostile_text_in_its_label(rig, dashboard, publisher):
    rig.gateway({"gateway": {"health_s": 1}, "presence": {},
                 "readers": {"door": rig.simulator(rate=20, reads=10).reader_config()}})
    publisher.publish("rfid/odd/health", health("odd", {"r": {
        **ONLINE, "firmware": 'a\\"} 1\nforged 1\r', "model": "x" + "é" * 300, "reads": "many",
        "error": "hot", "overflows": 3, "antennas": {"32": {"reads": 5}}}}, version='"\\'))
    door = '{gateway="gw",reader="door"}'
    wait_for(lambda: dashboard.metrics().get(f"rfid2mqtt_reader_reads_total{door}") == 10)
    dashboard.wait_gateway(name="odd")

    metrics = dashboard.metrics()
    odd = '{gateway="odd",reader="r"'
    assert metrics[f"rfid2mqtt_reader_up{door}"] == 1
    assert metrics['rfid2mqtt_gateway_memory_bytes{gateway="gw"}'] > 1e6
    assert metrics[f"rfid2mqtt_reader_fault{door}"] == 0
    assert metrics[f"rfid2mqtt_reader_fault{odd}}}"] == 1
    assert metrics[f"rfid2mqtt_reader_overflows_total{door}"] == 0
    assert metrics[f"rfid2mqtt_reader_overflows_total{odd}}}"] == 3
    assert metrics[f'rfid2mqtt_antenna_reads_total{odd},antenna="32"}}'] == 5
    assert f"rfid2mqtt_reader_reads_total{odd}}}" not in metrics
    assert (f'rfid2mqtt_reader_info{odd},driver="r600",model="x{"é" * 127}",'
            r'firmware="a\\\"} 1\nforged 1 "}') in metrics

    promtool = shutil.which("promtool") or pytest.skip("promtool is missing; scripts/test gets it")
    checked = subprocess.run([promtool, "check", "metrics"], capture_output=True,
                             input=dashboard.request("/metrics").text.encode())
    assert (checked.returncode, checked.stderr) == (0, b"")


def test_partial_health_of_1024_readers_with_32_antennas_is_merged(dashboard, publisher):
    wait_subscribed(publisher, dashboard)
    antennas = {str(number): {"reads": number} for number in range(1, 33)}
    publish_all(publisher, [("rfid/gw/health", health(
        "gw", {f"r{part}-{index}": {**ONLINE, "antennas": antennas} for index in range(64)},
        partial=True, part=part, parts=16)) for part in range(1, 17)])
    readers = dashboard.wait_gateway()["readers"]
    assert len(readers) == 1024 and readers["r16-63"]["antennas"] == antennas
