"""The broker's limits and refusals, for every kind of message."""

import signal

import pytest

from harness import holds_for, wait_for
from harness.audit import QUICK_RECONNECT, Audit, Ledger


def test_the_limits_in_connack_are_obeyed(rig):
    broker = rig.broker("max_packet_size 1000\nmax_inflight_messages 2\nretain_available false")
    audit = Audit(rig, broker, reads_mqtt=True)
    audit.start()
    audit.read(1000)
    audit.health(lambda health: True)
    audit.subscriber.command("describe", reader="door")
    audit.settle()
    assert audit.proxy.connects <= 2  # the first may be turned away for its retained will
    assert audit.proxy.most_in_flight <= 2
    assert all(each.size <= 1000 and not each.retain for each in audit.proxy.publishes)


def test_max_payload_bytes_holds_for_health_configuration_and_replies(rig, subscriber):
    sim = rig.simulator("r600", ports=12, paused=True)
    readers = {f"door-{index}": sim.reader_config(port=port)
               for index, port in enumerate(sim.ports)}
    rig.gateway({"gateway": {"health_s": 1}, "mqtt": {"max_payload_bytes": 1200},
                 "readers": readers})
    subscriber.wait_state()
    wait_for(lambda: {name for part in subscriber.payloads("rfid/gw/health")
                      for name in part["readers"]} == set(readers), "every reader's health")
    assert subscriber.wait_payload("rfid/gw/config")["truncated"]
    assert subscriber.command("config.get")["op"] == "config.get"
    assert max(len(message.payload) for message in subscriber.messages()) <= 1200


def test_a_publish_rate_makes_batches_grow(rig):
    audit = Audit(rig, rate=1000)
    audit.start({"mqtt": {"max_publishes_per_s": 8, "max_payload_bytes": 65536},
                 "reports": {"batch_ms": 0}})
    audit.read(2000)
    audit.settle()
    health = audit.health(lambda health: True)
    assert health["mqtt"]["published"] <= 8 * (health["uptime_s"] + 2)


def test_a_size_limit_that_the_broker_keeps_to_itself_ends_the_reconnects(rig):
    audit = Audit(rig, rig.broker("max_packet_size 5000"), rate=20000, up=False)
    audit.start({"mqtt": {"version": "3.1.1"}})
    audit.read(2000)
    audit.proxy.up()
    audit.settle()
    connects = audit.proxy.connects
    audit.read(2000)
    audit.settle()
    assert 1 < connects == audit.proxy.connects


def test_a_report_that_can_never_fit_is_declared(rig, subscriber):
    reader = "r" * 64
    sim = rig.simulator("r600", tags=["E2" * 12, "3074257BF7194E4000001A85"], reads=40)
    rig.gateway({"gateway": {"id": "g" * 64}, "mqtt": {"max_payload_bytes": 512},
                 "reports": {"gs1": True}, "readers": {reader: sim.reader_config()}})
    sim.wait_reads(40)
    ledger = Ledger(subscriber, reader)
    received = ledger.settle(sim.reads(), gaps=True)
    assert {tag["epc"] for tag in received.values()} == {"E2" * 12}
    assert {gap["reason"] for gap in subscriber.events("gap")} == {"too_large"}


# With no limit on its queue, Mosquitto 2.0.11 also hangs up after each refusal.
@pytest.mark.parametrize("queue", [1000, 0])
def test_a_refused_topic_keeps_its_data_and_holds_up_no_other(rig, queue):
    rules = rig.new_folder("acl") / "rules"
    rules.write_text("topic readwrite #\ntopic deny rfid/gw/door/tags\n")
    broker = rig.broker(f"acl_file {rules}\nmax_queued_messages {queue}")
    subscriber = rig.subscriber()
    door, gate = (rig.simulator("r600", seed=seed, reads=1000, rate=2000) for seed in (1, 2))
    gateway = rig.gateway({"gateway": {"health_s": 1}, "mqtt": QUICK_RECONNECT,
                           "readers": {"door": door.reader_config(), "gate": gate.reader_config()}})
    for sim in (door, gate):
        sim.wait_reads(1000)
    Ledger(subscriber, "gate").settle(gate.reads())
    health = subscriber.wait_payload(
        "rfid/gw/health", lambda health: health["outbox"]["depth"] == 1000
        and "refused_topics" in health["mqtt"])["mqtt"]
    assert [each["topic"] for each in health["refused_topics"]] == ["rfid/gw/door/tags"]
    assert health["connects"] <= (1 if queue else 10) and health["refused"] < 30
    holds_for(lambda: gateway.log().count("door/tags is refused") == 1, 1, "one line in the log")

    rules.write_text("topic readwrite #\n")
    broker.signal(signal.SIGHUP)
    Ledger(subscriber, "door").settle(door.reads())
    subscriber.clear()
    subscriber.wait_payload("rfid/gw/health", lambda health: "refused_topics" not in health["mqtt"])
