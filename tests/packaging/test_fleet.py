"""A hundred gateways on a three-node NATS cluster, of which one node is killed."""

import collections
import json
import signal
import time

import paho.mqtt.client as mqtt

from harness import run, wait_for
from nats_cluster import start_cluster

GATEWAYS = [f"dock-{number}" for number in range(100)]
PATIENCE_S = 180


class Client:
    """MQTT 3.1.1, which is all that NATS speaks. It moves to the next node when it loses one."""

    def __init__(self, nodes, name, topic, qos, on_payload):
        self.subscribed = False
        self._ports = collections.deque(node.port for node in nodes)
        self._filter = topic, qos
        self.paho = mqtt.Client(name, clean_session=qos == 0)
        self.paho.on_connect = self._on_connect
        self.paho.on_subscribe = self._on_subscribe
        self.paho.on_disconnect = self.paho.on_connect_fail = self._move_on
        self.paho.on_message = lambda _, __, message: on_payload(json.loads(message.payload))
        self.paho.reconnect_delay_set(1, 1)
        self._move_on()
        self.paho.loop_start()
        wait_for(lambda: self.subscribed, f"{name} to subscribe", PATIENCE_S)

    def _on_connect(self, paho, _data, flags, refusal):
        if not refusal and not (self.subscribed and flags["session present"]):
            paho.subscribe(*self._filter)

    def _on_subscribe(self, paho, _data, _id, granted):
        self.subscribed = granted[0] != 0x80
        if not self.subscribed:
            paho.subscribe(*self._filter)

    def _move_on(self, *_):
        self.paho.connect_async("127.0.0.1", self._ports[0])
        self._ports.rotate(-1)

    def stop(self):
        self.paho.on_disconnect = None
        self.paho.disconnect()
        self.paho.loop_stop()


class Recorder(Client):
    """A consumer with a persistent session. `epcs` holds each gateway's reports by seq."""

    def __init__(self, nodes):
        self.epcs = {name: {} for name in GATEWAYS}
        super().__init__(nodes, "recorder", "rfid/+/+/tags", 1, self._take)

    def _take(self, batch):
        self.epcs[batch["gateway"]].update({tag["seq"]: tag["epc"] for tag in batch["tags"]})

    def wait_counts(self, counts):
        def behind():
            return {name: count - len(self.epcs[name]) for name, count in zip(GATEWAYS, counts)
                    if len(self.epcs[name]) < count}

        wait_for(lambda: not behind(), lambda: f"these reports: {behind()}", PATIENCE_S)


def start_gateways(rig, nodes, sim):
    """Each has the nodes in another order, so a third of them start on each."""
    return [rig.gateway({
        "gateway": {"id": name, "groups": ["all"]},
        "mqtt": {"url": [nodes[(index + step) % 3].url for step in range(3)],
                 "subscribe_qos": 0, "reconnect_max_ms": 2000},
        "reports": {"batch_ms": 1000},
        "readers": {"door": sim.reader_config(port=sim.ports[index])},
    }) for index, name in enumerate(GATEWAYS)]


def sent_by_each(sim):
    sent = [[] for _ in GATEWAYS]
    for read in sim.reads():
        sent[read["reader"]].append(read["epc"])
    return sent


def wait_all_answer(rig, nodes):
    """Asks the whole group, and again every few seconds, until each gateway has answered."""
    silent, asked = set(GATEWAYS), [0]
    operator = rig.own(Client(nodes, "operator", "rfid/+/reply", 0,
                              lambda reply: reply["ok"] and silent.discard(reply["gateway"])))

    def all_answered():
        if time.monotonic() > asked[-1] + 5:
            asked.append(time.monotonic())
            operator.paho.publish("rfid/@all/cmd", '{"op":"gateway.info"}')
        return not silent

    wait_for(all_answered, lambda: f"replies from {silent}", PATIENCE_S)


def test_what_nats_lacks_is_as_documented(rig):
    nodes = start_cluster(rig)
    shared, plain = [], []
    rig.own(Client(nodes, "sharer", "$share/recorders/rfid/+/check", 0, shared.append))
    rig.own(Client(nodes, "listener", "rfid/+/check", 0, plain.append))

    def check(name, version, status):
        file = rig.gateway({"gateway": {"id": name}, "mqtt": {
            "url": nodes[0].url, "version": version, "client_id": "probe"}}, start=False)
        return run("check", "-c", file.config_path, "--connect", status=status).stderr

    assert "ok: MQTT 3.1.1" in check("dock-1", "auto", 0)
    wait_for(lambda: plain, "the test message")
    check("dock-1", "5", 1)
    check("dock.1", "auto", 1)
    assert not shared


def test_a_node_is_killed_and_no_read_is_lost(rig):
    nodes = start_cluster(rig)
    recorder = rig.own(Recorder(nodes))
    sim = rig.simulator(ports=len(GATEWAYS), tags=7, rate=2, gather_ms=100)
    gateways = start_gateways(rig, nodes, sim)
    recorder.wait_counts([1] * len(GATEWAYS))

    # The worst one to lose: it leads the stream that holds every unconsumed message.
    leader = wait_for(lambda: nodes[0].stream("$MQTT_msgs")["cluster"].get("leader"), "a leader")
    victim = next(node for node in nodes if node.name == leader)
    assert any(f"connected to the broker {victim.url} " in gateway.log() for gateway in gateways)
    victim.kill()

    # Reads made after the kill can only have come through another node.
    recorder.wait_counts([len(reads) + 2 for reads in sent_by_each(sim)])
    sim.pause()
    sent = sent_by_each(sim)
    recorder.wait_counts([len(reads) for reads in sent])
    for name, reads in zip(GATEWAYS, sent):
        assert recorder.epcs[name] == dict(enumerate(reads, 1)), name

    wait_all_answer(rig, [node for node in nodes if node is not victim])
    for gateway in gateways:
        gateway.signal(signal.SIGTERM)
    assert [gateway.wait() for gateway in gateways] == [0] * len(GATEWAYS)
