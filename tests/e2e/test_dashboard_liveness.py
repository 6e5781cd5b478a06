"""When the dashboard calls a gateway online, and what it says of one that is not."""

import datetime

import pytest

from harness import holds_for
from harness.dashboard import dashboard_as, health, publish_all, start_dashboard, wait_subscribed
from harness.fleet import PASSWORD, guarded_broker, member, subscriber_as, wait_ready

ONLINE = {"state": "online", "stream": "s1", "health_s": 3600}
READING = {"state": "online", "inventory": "running", "reads_per_s": 20}
UP = 'rfid2mqtt_gateway_up{gateway="%s"}'


def in_state(state):
    return lambda gateway: gateway["state"] == state


def test_a_late_dashboard_asks_rather_than_waits_for_health(rig, subscriber):
    wait_ready(subscriber, rig.gateway({"gateway": {"health_s": 3600}}))
    subscriber.wait_payload("rfid/gw/health")
    subscriber.publish("rfid/dead/status", ONLINE, retain=True)
    subscriber.publish("rfid/dead/door/status", {**READING, "stream": "s1"}, retain=True)
    dashboard = start_dashboard(rig)
    assert "outbox" not in dashboard.wait_gateway()
    assert subscriber.wait_payload("rfid/dead/cmd") == {"op": "gateway.info"}
    assert dashboard.gateways()["dead"] == {
        "gateway": "dead", "state": "unknown", "readers": {"door": {"state": "unknown"}}}
    metrics = dashboard.metrics()
    assert (metrics[UP % "gw"], metrics[UP % "dead"]) == (1, 0)
    assert 'rfid2mqtt_gateway_last_heard_seconds{gateway="dead"}' not in metrics

    subscriber.publish("rfid/dead/reply", {"ok": True}, retain=True)
    holds_for(lambda: dashboard.gateways()["dead"]["state"] == "unknown", 0.3)
    subscriber.publish("rfid/dead/reply", {"ok": False})
    dashboard.wait_reader(gateway="dead")


def test_a_login_that_may_not_ask_tries_once_and_waits_for_health(rig):
    names = ["dock-1", "dock-2", "dock-3"]
    broker = guarded_broker(rig, [*names, "operator", "viewer"], "log_type all")
    operator = subscriber_as(rig, "operator")
    gateways = [member(rig, name, start=False, mqtt={"username": name, "password": PASSWORD})
                for name in names]
    for gateway in gateways:
        gateway.configure({"gateway": {"health_s": 3600}})
        wait_ready(operator, gateway.start())
    dashboard = dashboard_as(rig, "viewer")
    dashboard.wait_log("the broker took no command")
    operator.result("config.patch", {"patch": {"gateway": {"health_s": 1}}}, gateway="dock-2")
    dashboard.wait_gateway(lambda gateway: "outbox" in gateway, "dock-2")
    assert dashboard.gateways()["dock-1"]["state"] == "unknown"
    assert broker.log().count("Denied PUBLISH") == 1


@pytest.mark.parametrize("persistence", [False, True])
def test_what_was_known_to_be_dead_stays_so_through_an_outage(rig, persistence):
    broker = rig.broker(persistence=persistence)
    dashboard = start_dashboard(rig)
    publisher = rig.subscriber(topics="none")
    wait_subscribed(publisher, dashboard)
    lost, stopped, alive = (member(rig, name) for name in ("lost", "stopped", "alive"))
    for name in ("lost", "stopped", "alive"):
        dashboard.wait_gateway(name=name)
    publisher.publish("rfid/dies/health", health("dies", {"door": READING}, health_s=1))
    dashboard.wait_gateway(name="dies")
    began = datetime.datetime.now(datetime.timezone.utc) - datetime.timedelta(milliseconds=1)
    lost.kill()
    stopped.stop()
    before = {name: dashboard.wait_gateway(in_state("offline"), name)
              for name in ("lost", "stopped")}
    for name, gateway in before.items():
        assert gateway["reason"] == name
        assert datetime.datetime.fromisoformat(gateway["offline_since"]) >= began

    broker.stop()
    assert dashboard.wait_gateway(in_state("unknown"), "lost")["last_state"] == "offline"
    broker.start()
    dashboard.wait_gateway(name="alive")
    for name, gateway in before.items():
        after = dashboard.wait_gateway(in_state("offline"), name)
        assert (after["reason"], after["offline_since"]) == (name, gateway["offline_since"])
    assert dashboard.wait_gateway(in_state("silent"), "dies")["readers"] == {
        "door": {"state": "unknown"}}
    assert alive.running()


def test_a_loss_that_it_did_not_see_has_only_a_bound(rig, subscriber):
    gateway = rig.gateway({})
    wait_ready(subscriber, gateway)
    gateway.kill()
    subscriber.wait_state("offline")
    shown = start_dashboard(rig).wait_gateway(in_state("offline"))
    assert "offline_before" in shown and not {"offline_since", "heard_s_ago"} & set(shown)


def test_a_gateways_rate_is_that_of_the_readers_beside_it(rig, subscriber, dashboard):
    def wait_rates(*rates):
        dashboard.wait_gateway(lambda gateway: rates == tuple(
            one.get("reads_per_s") for one in (gateway, *gateway["readers"].values())))

    wait_subscribed(subscriber, dashboard)
    subscriber.publish("rfid/gw/health", health("gw", {"a": READING, "b": READING}, reads_per_s=40))
    wait_rates(40, 20, 20)
    subscriber.publish("rfid/gw/a/status", {"state": "offline", "stream": "s1"})
    wait_rates(20, None, 20)
    subscriber.publish("rfid/gw/b/status",
                       {"state": "online", "inventory": "stopped", "stream": "s1"})
    wait_rates(0, None, None)

    # An earlier version's first health has a rate of 0, whether or not the reader is found yet.
    subscriber.publish("rfid/gw/health", health("gw", {
        name: {"state": "connecting", "reads_per_s": 0} for name in "ab"}))
    subscriber.publish("rfid/gw/a/status",
                       {"state": "online", "inventory": "running", "stream": "s1"})
    dashboard.wait_reader(name="a")
    wait_rates(None, None, None)
    subscriber.publish("rfid/gw/health",
                       health("gw", {"a": {**READING, "reads_per_s": 0}, "b": READING}, uptime_s=0))
    wait_rates(20, None, 20)


@pytest.mark.parametrize("path", ["/metrics", "/api/fleet"])
def test_a_client_that_does_not_read_costs_no_copy_of_the_fleet(rig, subscriber, dashboard, path):
    """So the end of its answer is written only once it reads, and shows a later change."""
    wait_subscribed(subscriber, dashboard)
    reader = {**READING, "model": "m" * 250, "serial": "s" * 250, "firmware": "f" * 250,
              "antennas": {"1": {"silent_s": 1}}}
    publisher = rig.subscriber(topics="none")
    subscriber.stop()
    readers = {f"r{number}": reader for number in range(100)}
    for first in range(0, 200, 50):
        publish_all(publisher, [(f"rfid/g{n}/health", health(f"g{n}", readers))
                                for n in range(first, first + 50)])
        dashboard.wait_gateway(name=f"g{first + 49}")
    with dashboard.open(path) as unread:
        publisher.publish("rfid/late/health", health("late", {"door": reader}))
        dashboard.wait_gateway(name="late")
        assert b'"late"' in unread.read()[-100000:]
