"""Every way a link fails: nothing is lost, nothing is corrupt, and repeats keep their numbers."""

import random
import socket

import pytest

from harness import TIMEOUT_S, free_port, wait_for
from harness.audit import Audit
from harness.certificates import Authority, tls_broker

TAGS = "rfid/gw/door/tags"


def test_a_healthy_link_gets_everything_and_the_disk_nothing(rig):
    audit = Audit(rig)
    audit.start({"outbox": {"sync_ms": 60000}})
    commits = audit.health(lambda health: True)["outbox"]["commits"]
    audit.read(2000)
    audit.settle()
    assert audit.ledger.repeats == 0
    drained = audit.health(lambda health: health["outbox"]["depth"] == 0)
    assert drained["outbox"]["commits"] == commits


def test_a_lone_read_goes_at_once_and_later_ones_when_the_batch_is_full(rig):
    audit = Audit(rig)
    gateway = audit.start({"reports": {"batch_ms": 60000}})
    audit.read(1)
    audit.settle()
    audit.read(500)
    audit.subscriber.wait_tags(300)
    assert len(audit.subscriber.tags()) < 501
    gateway.stop()
    audit.settle()
    assert len(audit.subscriber.messages(TAGS)) < 10
    assert audit.subscriber.wait_state("offline")["stream"] == audit.ledger.streams(1)[0]


def test_the_broker_stops_and_starts_again(rig):
    broker = rig.broker(persistence=True)
    audit = Audit(rig, subscriber=rig.subscriber(persistent=True))
    audit.start({"mqtt": {"url": broker.url}})
    audit.sim.resume()
    for _ in range(2):
        audit.subscriber.wait_tags(audit.sent() + 200)
        broker.stop()
        audit.sim.wait_reads(audit.sent() + 1500)
        broker.start()
    audit.settle()


def test_retained_state_returns_to_a_broker_that_forgot_it(rig):
    audit = Audit(rig)
    audit.start()
    audit.subscriber.wait_state("online", "door")
    audit.broker.restart()
    newcomer = rig.subscriber()
    assert newcomer.wait_state("online", "door")["stream"] == newcomer.wait_state()["stream"]


def test_the_link_goes_silently_dead(rig):
    audit = Audit(rig)
    audit.start({"mqtt": {"ack_timeout_ms": 1500}})
    audit.sim.resume()
    audit.subscriber.wait_tags(200)
    audit.proxy.go_silent()
    wait_for(lambda: audit.proxy.connects > 1, "another connection")
    audit.settle()


def test_a_stop_does_not_wait_for_a_dead_link(rig):
    audit = Audit(rig)
    gateway = audit.start({"mqtt": {"ack_timeout_ms": 600000}, "outbox": {"sync_ms": 600000}})
    stream = audit.subscriber.wait_state()["stream"]
    audit.proxy.go_silent()
    audit.read(1000)
    gateway.restart()
    audit.settle(stream=stream)


def test_a_narrow_link_that_dies_leaves_no_message_behind_in_paho(rig):
    """Small segments give the gateway's socket the small send buffer of a slow link."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 300)
        server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        server.settimeout(TIMEOUT_S)
        audit = Audit(rig, rate=20000)
        gateway = audit.start(
            {"mqtt": {"url": f"mqtt://127.0.0.1:{server.getsockname()[1]}", "version": "3.1.1",
                      "ack_timeout_ms": 1000, "connect_timeout_ms": 600000}},
            env={"MQTT_C_CLIENT_TRACE": "ON", "MQTT_C_CLIENT_TRACE_LEVEL": "ERROR"})
        with server.accept()[0] as connection:
            audit.read(1500)
            connection.sendall(b"\x20\x02\x00\x00")
            gateway.wait_log("no acknowledgement")
            server.accept()[0].close()
        assert "Trace Output" in gateway.log() and "memory not freed" not in gateway.log()


def start_with_resets(rig, tls, seed):
    authority = Authority(rig.new_folder("ca"))
    broker = tls_broker(rig, authority)
    audit = Audit(rig, broker, rate=1000, target_port=broker.tls_port if tls else broker.port)
    secure = {"url": f"mqtts://localhost:{audit.proxy.port}",
              "tls": {"ca_file": authority.cert_file}}
    seeded = random.Random(seed)
    audit.proxy.cut_after = lambda: seeded.randint(22000, 40000) if audit.proxy.cuts < 50 else None
    audit.start({"mqtt": {"reconnect_min_ms": 1, "reconnect_max_ms": 5, **(secure if tls else {})}})
    audit.sim.resume(reads=11000)  # more bytes than 50 connections can carry
    return audit


def test_200_resets_in_mid_publish_over_tcp_and_over_tls(rig):
    """Four gateways for each, side by side, because most of the time goes to Paho's sleeps."""
    audits = [start_with_resets(rig, tls, seed) for tls in (False, True) for seed in range(4)]
    for audit in audits:
        wait_for(lambda: audit.proxy.cuts >= 50, lambda: f"50 cuts, not {audit.proxy.cuts}", 400)
    for audit in audits:
        audit.settle()
        assert audit.ledger.repeats > 0


@pytest.mark.parametrize("has_backlog", [False, True])
def test_acknowledgements_come_out_of_order(rig, has_backlog):
    def swap_pairs(publish, packet, held):
        if publish.topic == TAGS and not held:
            held.append(packet)
            return []
        return [packet, held.pop()] if held else [packet]

    audit = Audit(rig, reads_mqtt=True, up=not has_backlog)
    audit.proxy.on_puback = swap_pairs
    audit.start()
    audit.read(2000)
    audit.proxy.up()
    audit.settle()
    audit.health(lambda health: health["outbox"]["depth"] == 0)
    assert "lost the broker" not in audit.gateway.log() and audit.ledger.repeats == 0


def test_a_later_acknowledgement_does_not_release_an_earlier_message(rig):
    def lose_the_first(publish, packet, held):
        if publish.topic == TAGS and not held:
            held.append(packet)
            return []
        return [packet]

    audit = Audit(rig, reads_mqtt=True)
    passing, audit.proxy.on_puback = audit.proxy.on_puback, lose_the_first
    gateway = audit.start()
    for _ in range(3):
        audit.read(5)
        audit.settle()
    gateway.stop()
    audit.proxy.on_puback = passing
    gateway.start()
    wait_for(lambda: [tag["seq"] for tag in audit.subscriber.tags()].count(1) == 2, "the repeat")


def test_a_backlog_leaves_in_order_in_full_batches_behind_replies(rig):
    audit = Audit(rig, rate=20000, up=False)
    audit.start({"mqtt": {"max_publishes_per_s": 25}})
    audit.read(10000)
    audit.sim.resume(rate=300)
    audit.proxy.up()
    audit.subscriber.wait_tags(1)
    audit.subscriber.result("gateway.info")
    audit.subscriber.wait_tags(10100)
    audit.settle()
    seqs = [tag["seq"] for tag in audit.subscriber.tags()]
    assert seqs == sorted(set(seqs))
    backlog = [message for message in audit.subscriber.messages(TAGS)
               if message.json["tags"][-1]["seq"] <= 10000]
    # Batches shrink after a late acknowledgement, so they are full only until the machine stalls.
    stall = next((at for at in range(1, len(backlog))
                  if backlog[at].time - backlog[at - 1].time > 0.3), len(backlog))
    assert all(16000 < len(message.payload) <= 16384 for message in backlog[:stall])
    assert audit.subscriber.messages("rfid/gw/reply")[0].time < backlog[-1].time


def test_a_list_of_brokers_fails_over_in_turn(rig):
    audit = Audit(rig)
    audit.start({"mqtt": {"url": [f"mqtt://127.0.0.1:{free_port()}", audit.proxy.url,
                                  audit.broker.url]}})
    audit.sim.resume()
    audit.subscriber.wait_tags(200)
    assert audit.proxy.connects == 1
    audit.proxy.down()
    audit.health(lambda health: health["mqtt"]["url"] == audit.broker.url)
    audit.settle()


def test_reads_wait_while_the_certificate_is_for_another_name(rig):
    authority = Authority(rig.new_folder("ca"))
    broker = tls_broker(rig, authority, server=authority.server(hosts=["other.invalid"]),
                        persistence=True)
    audit = Audit(rig, broker, subscriber=rig.subscriber(broker, persistent=True))
    gateway = audit.start({"mqtt": {"url": broker.tls_url,
                                    "tls": {"ca_file": authority.cert_file}}})
    audit.read(300)
    gateway.wait_log("(?i)wrong host name")
    assert audit.subscriber.messages() == []
    authority.server()
    broker.restart()
    audit.settle()
