"""config/examples/mosquitto.acl, as shipped, on a real Mosquitto."""

import json
import re
import uuid

import paho.mqtt.client as mqtt
import pytest
from paho.mqtt.packettypes import PacketTypes

from harness import ROOT, fleet, run, wait_for
from harness.dashboard import Events, start_dashboard
from harness.fleet import PASSWORD

USERS = ("dock-1", "dock-2", "consumer", "viewer", "dashboard", "operator", "stranger")

# Who may write and who may read each documented topic, of the gateway dock-1.
WATCHERS = {"consumer", "viewer", "dashboard", "operator"}
COMMANDERS = {"dashboard", "operator"}
RIGHTS = {
    "GATEWAY/status": ({"dock-1"}, WATCHERS),
    "GATEWAY/health": ({"dock-1"}, WATCHERS - {"consumer"}),
    "GATEWAY/config": ({"dock-1"}, COMMANDERS),
    "GATEWAY/events": ({"dock-1"}, WATCHERS),
    "GATEWAY/presence": ({"dock-1"}, WATCHERS),
    "GATEWAY/check": ({"dock-1"}, {"operator"}),
    "GATEWAY/cmd": (COMMANDERS, {"dock-1", "operator"}),
    "GATEWAY/reply": ({"dock-1"}, COMMANDERS),
    "GATEWAY/desired": (COMMANDERS, {"dock-1", *COMMANDERS}),
    "@GROUP/cmd": (COMMANDERS, {"dock-1", "operator"}),
    "@GROUP/desired": (COMMANDERS, {"dock-1", *COMMANDERS}),
    "GATEWAY/READER/status": ({"dock-1"}, WATCHERS),
    "GATEWAY/READER/tags": ({"dock-1"}, WATCHERS),
    "GATEWAY/READER/events": ({"dock-1"}, WATCHERS),
    "GATEWAY/READER/cmd": (COMMANDERS, {"dock-1", "operator"}),
    "GATEWAY/READER/reply": ({"dock-1"}, COMMANDERS),
}


def topic_of(name):
    return "rfid/" + (name.replace("GATEWAY", "dock-1").replace("READER", "door")
                      .replace("GROUP", "warehouse"))


def guarded_broker(rig, config=""):
    """The user "witness" is added to the rules, to see and to mark what passes."""
    return fleet.guarded_broker(rig, (*USERS, "witness"), f"log_type all\n{config}",
                                "\nuser witness\ntopic readwrite #\n")


def login(rig, user, **more):
    return rig.subscriber(prepare=lambda client: client.username_pw_set(user, PASSWORD), **more)


def as_user(rig, user, **more):
    """A gateway of that name, not yet started."""
    return rig.gateway({"gateway": {"id": user, "groups": more.pop("groups", [])},
                        "mqtt": {"username": user, "password": PASSWORD}, **more}, start=False)


def test_every_documented_topic_has_its_rights_here():
    table = (ROOT / "docs" / "topics.md").read_text().split("\n## ")[0]
    assert set(re.findall(r"`((?:GATEWAY|@GROUP)/\S+?)`", table)) == set(RIGHTS)


def test_each_user_writes_and_reads_only_its_own(rig):
    guarded_broker(rig)
    witness = login(rig, "witness")
    clients = {user: login(rig, user) for user in USERS}
    for user, client in {**clients, "witness": witness}.items():
        for name in RIGHTS:
            client.publish(topic_of(name), {"from": user})
    # Every user may read this of its own, and it comes after all else.
    for user, client in {**clients, "witness": witness}.items():
        witness.publish(f"rfid/{user}/cmd", {})
        client.wait_payload(f"rfid/{user}/cmd", lambda payload: payload == {})

    def senders(client, name):
        return {payload["from"] for payload in client.payloads(topic_of(name)) if payload}

    assert {name: (senders(witness, name) - {"witness"},
                   {user for user, client in clients.items() if senders(client, name)})
            for name in RIGHTS} == RIGHTS


def test_a_gateway_that_takes_the_name_of_another_is_not_heard(rig):
    broker = guarded_broker(rig)
    witness = login(rig, "witness")
    impostor = as_user(rig, "dock-2", readers={"door": rig.simulator().reader_config()})
    impostor.configure({"gateway": {"id": "dock-1"}})
    assert "not authorised" in run("check", "-c", impostor.config_path, "--connect",
                                   status=1).stderr
    impostor.start()
    broker.wait_log("Denied PUBLISH from dock-1 .*rfid/dock-1/door/tags")
    impostor.kill()
    broker.wait_log("Client dock-1 (closed|disconnected)|Socket error on client dock-1,")
    witness.publish("after/the/will", {})
    witness.wait_payload("after/the/will")
    assert witness.messages("rfid/#") == []


def test_a_gateway_cannot_command_another_even_through_a_reply(rig):
    guarded_broker(rig)
    operator = login(rig, "operator")
    for name in ("dock-1", "dock-2"):
        as_user(rig, name, groups=["warehouse"]).start()
        operator.wait_state(gateway=name)
    neighbour = login(rig, "dock-2")
    for owner in ("dock-1", "@warehouse"):
        neighbour.publish(f"rfid/{owner}/cmd", {"op": "describe"})
        neighbour.publish(f"rfid/{owner}/desired", {"revision": 1, "config": {}}, retain=True)
    redirect = mqtt.Properties(PacketTypes.PUBLISH)
    redirect.ResponseTopic = "rfid/dock-1/cmd"
    operator.publish("rfid/dock-2/cmd", {"op": "gateway.info"}, properties=redirect)
    operator.wait_payload("rfid/dock-2/reply")
    shown = operator.result("config.get", gateway="dock-1")
    assert "desired_revision" not in shown and not shown.get("group_revisions")
    assert len(operator.payloads("rfid/dock-1/reply")) == 1


def test_tying_client_ids_to_users_keeps_one_from_displacing_another(rig):
    guarded_broker(rig, "use_username_as_clientid true")
    operator = login(rig, "operator")
    victim = as_user(rig, "dock-1").start()
    operator.wait_state(gateway="dock-1")
    other = as_user(rig, "dock-2")
    other.configure({"mqtt": {"client_id": "dock-1"}})
    other.start()
    operator.wait_state(gateway="dock-2")
    assert operator.result("gateway.info", gateway="dock-1")
    assert "lost the broker" not in victim.log()


@pytest.fixture
def dock(rig):
    """dock-1 at work behind the rules. By the end the broker must have refused nothing but the
    one request with which a viewer's dashboard learns that it may send none."""
    broker = guarded_broker(rig)
    operator = login(rig, "operator")
    sim = rig.simulator(tags=3, rate=50)
    gateway = as_user(rig, "dock-1", groups=["warehouse"], presence={"depart_ms": 5000},
                      readers={"door": sim.reader_config()}).start()
    operator.wait_state(gateway="dock-1")
    operator.wait_state("online", "door", "dock-1")
    yield gateway, sim, operator
    refusals = re.findall("Denied.*", broker.log())
    assert len(refusals) <= 1 and all("from viewer-dashboard-" in line for line in refusals)


def test_a_gateway_does_all_its_work(rig, dock):
    gateway, sim, operator = dock
    consumer = login(rig, "consumer")
    epc = sim.add()["epc"]
    consumer.wait_epcs({epc})
    consumer.wait_event("arrived", leaf="presence", epc=epc)
    sim.control("antenna", number=1, connected=False)
    consumer.wait_event("antenna", "door")
    operator.wait_event("started")
    operator.wait_payload("rfid/dock-1/health")
    run("check", "-c", gateway.config_path, "--connect", status=0)
    gateway.kill()
    operator.wait_state("offline", gateway="dock-1")


def test_consumers_share_the_reports(rig, dock):
    _, sim, _ = dock
    consumers = [login(rig, "consumer", topics="$share/recorders/rfid/+/+/tags") for _ in range(2)]
    first = min(consumer.wait_tags(5)[0]["seq"] for consumer in consumers)
    sim.pause()
    expected = list(range(first, len(sim.reads()) + 1))
    wait_for(lambda: sorted(tag["seq"] for consumer in consumers
                            for tag in consumer.tags()) == expected, "each report once")


def test_an_operator_commands_and_configures(rig, dock):
    _, _, operator = dock
    file = as_user(rig, "operator").config_path
    for words in (["gateway.info"], ["--reader", "door", "reader.info"]):
        assert json.loads(run("call", "-c", file, "--gateway", "dock-1", *words).stdout)["ok"]
    operator.publish("rfid/@warehouse/cmd", {"id": "all", "op": "gateway.info"})
    operator.wait_payload("rfid/dock-1/reply", lambda reply: reply.get("id") == "all")
    for place in ("rfid/dock-1", "rfid/dock-1/door"):
        own = mqtt.Properties(PacketTypes.PUBLISH)
        own.ResponseTopic = f"{place}/reply/{uuid.uuid4().hex}"
        operator.publish(f"{place}/cmd", {"op": "describe"}, properties=own)
        assert operator.wait_payload(own.ResponseTopic)["ok"]
    for owner in ("@warehouse", "dock-1"):
        operator.publish(f"rfid/{owner}/desired", {"revision": 7, "config": {}}, retain=True)
    operator.wait_payload("rfid/dock-1/config", lambda shown: (
        shown.get("desired_revision"), shown.get("group_revisions")) == (7, {"warehouse": 7}))


@pytest.mark.parametrize("user", ["viewer", "dashboard"])
def test_a_dashboard_works(rig, dock, user):
    file = as_user(rig, user).config_path
    if user == "viewer":
        dock[2].result("config.patch", {"patch": {"gateway": {"health_s": 1}}}, gateway="dock-1")
    dashboard = start_dashboard(rig, "-c", file, broker=False)
    dashboard.wait_reader(gateway="dock-1")
    events = rig.own(Events(dashboard.open("/api/events?gateway=dock-1&reader=door")))
    wait_for(lambda: events.named("tags"), "live tags")
    if user == "dashboard":
        assert dashboard.command("gateway.info", gateway="dock-1").json["ok"]
        assert dashboard.command("reader.info", gateway="dock-1", reader="door").json["ok"]
        assert dashboard.roll_out({"reports": {"gs1": True}}).json["ok"]
