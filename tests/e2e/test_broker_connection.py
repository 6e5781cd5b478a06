"""Versions, the will, failing over, and the limits that a broker or the configuration sets."""

import json
import socket

import pytest

from harness import free_port, preload, wait_for
from harness.wiretap import Wiretap

QUICK = {"reconnect_min_ms": 10, "reconnect_max_ms": 50}


def start(rig, mqtt, sim=None, **more):
    readers = {"door": sim.reader_config()} if sim else {}
    return rig.gateway({"mqtt": {**QUICK, **mqtt}, "gateway": {"health_s": 1}, "readers": readers},
                       **more)


def numbers(*subscribers):
    return {tag["seq"] for subscriber in subscribers for tag in subscriber.tags()}


def wait_all(count, *subscribers):
    wait_for(lambda: numbers(*subscribers) == set(range(1, count + 1)),
             lambda: f"{count} reports; got {len(numbers(*subscribers))}")


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b"\x20\x03\x00\x84\x00", b""],
                         ids=["old-connack", "new-connack", "hang-up"])
def test_a_broker_without_mqtt_5_gets_3_1_1(rig, broker, subscriber, refusal):
    tap = rig.own(Wiretap(broker))
    tap.answer = lambda login: refusal if login.version == 5 else None
    start(rig, {"url": tap.url})
    assert subscriber.wait_payload("rfid/gw/health")["mqtt"]["version"] == "3.1.1"
    assert subscriber.command("gateway.info")["ok"]
    assert [login.version for login in tap.logins] == ([5, 4] if refusal else [5, 4, 5, 4])


def test_a_broker_that_was_still_starting_gets_mqtt_5(rig, broker, subscriber):
    tap = rig.own(Wiretap(broker))
    tap.answer = lambda login: b"" if len(tap.logins) == 1 else None
    start(rig, {"url": tap.url})
    assert subscriber.wait_payload("rfid/gw/health")["mqtt"]["version"] == "5"


def test_one_hang_up_does_not_cost_a_known_broker_mqtt_5(rig, broker, subscriber):
    tap = rig.own(Wiretap(broker))
    tap.answer = lambda login: b"" if len(tap.logins) == 2 else None
    start(rig, {"url": tap.url})
    subscriber.wait_state("online")
    tap.cut()
    subscriber.wait_payload("rfid/gw/health", lambda health: health["mqtt"]["connects"] == 2)
    assert [login.version for login in tap.logins] == [5, 5, 5]
    assert subscriber.command("gateway.info")["ok"], "subscriptions are renewed"


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_the_will_is_retained_and_a_clean_stop_disconnects(rig, broker, subscriber, version):
    tap = rig.own(Wiretap(broker))
    gateway = start(rig, {"url": tap.url, "version": version})
    subscriber.wait_state("online")
    gateway.kill()
    subscriber.wait_state("offline")
    assert rig.subscriber().wait_payload("rfid/gw/status")["state"] == "offline"
    assert not tap.disconnects

    gateway.start()
    subscriber.wait_state("online")
    gateway.stop()
    assert wait_for(lambda: tap.disconnects, "DISCONNECT")[0][:1] in (b"", b"\x00")


def test_the_will_stands_in_where_the_offline_status_gets_no_turn(rig, broker, subscriber):
    tap = rig.own(Wiretap(broker))
    gateway = start(rig, {"url": tap.url, "max_publishes_per_s": 1}, rig.simulator(tags=5))
    subscriber.wait_state("online")
    tap.ack_delay_s = 60
    gateway.stop()
    subscriber.wait_state("offline")
    assert wait_for(lambda: tap.disconnects, "DISCONNECT")[0][:1] == b"\x04"


def test_urls_fail_over_in_turn_and_lose_nothing(rig):
    first, second = rig.broker(), rig.broker()
    subscribers = [rig.subscriber(first), rig.subscriber(second)]
    taps = [rig.own(Wiretap(first)), rig.own(Wiretap(second))]
    sim = rig.simulator(tags=10, rate=1000, reads=100)
    dead = f"mqtt://127.0.0.1:{free_port()}"
    gateway = start(rig, {"url": [dead, taps[0].url, taps[1].url]}, sim)
    wait_all(100, subscribers[0])

    taps[0].answer = lambda login: b""
    sim.resume(reads=200)
    taps[0].cut()
    wait_all(300, *subscribers)
    subscribers[1].wait_state("online", reader="door")

    taps[0].answer, taps[1].answer = taps[1].answer, taps[0].answer
    taps[1].cut()
    subscribers[1].wait_state("offline")
    sim.resume(reads=100)
    wait_for(lambda: 400 in numbers(subscribers[0]), "the first broker's next turn")
    wait_all(400, *subscribers)
    assert gateway.log().count(f"{dead}, and will keep trying") == 1


def test_a_silent_broker_is_left_for_the_next(rig, broker, subscriber):
    tap = rig.own(Wiretap(broker))
    sim = rig.simulator(tags=10, rate=1000, paused=True)
    gateway = start(rig, {"url": [tap.url, broker.url], "ack_timeout_ms": 2000}, sim)
    subscriber.wait_state("online", reader="door")
    tap.silent = True
    sim.resume(reads=100)
    wait_all(100, subscriber)
    gateway.wait_log("no acknowledgement: none within 2000 ms")


def test_each_address_of_a_name_is_tried(rig, broker, subscriber):
    gateway = start(rig, {"url": f"mqtt://two.invalid:{broker.port}"}, env=preload("resolver"))
    assert subscriber.wait_payload("rfid/gw/health")["mqtt"]["version"] == "5"
    assert "cannot connect" not in gateway.log()


def test_a_hanging_name_look_up_does_not_hold_up_the_next_url(rig, broker, subscriber):
    start(rig, {"url": ["mqtt://silent.invalid", broker.url], "connect_timeout_ms": 1500},
          env=preload("resolver"))
    subscriber.wait_state("online")


@pytest.mark.parametrize("url", ["mqtt://silent.invalid", "mqtt://127.0.0.1:{port}",
                                 "mqtts://127.0.0.1:{port}"])
def test_stopping_does_not_wait_for_dns_or_a_peer(rig, url):
    sim = rig.simulator(tags=1)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        gateway = start(rig, {"url": url.format(port=mute.getsockname()[1]),
                              "connect_timeout_ms": 600000}, sim, env=preload("resolver"))
        sim.wait_reads(20)
        gateway.stop()


def test_a_second_client_with_the_same_id_is_pointed_out(rig, subscriber):
    gateways = [start(rig, {}), start(rig, {})]
    wait_for(lambda: any("the client id of this gateway alone" in gateway.log()
                         for gateway in gateways), "the hint")


def test_receive_maximum_and_maximum_packet_size(rig):
    broker = rig.broker("max_inflight_messages 2\nmax_packet_size 1500")
    subscriber, tap = rig.subscriber(), rig.own(Wiretap(broker))
    tap.ack_delay_s = 0.01
    start(rig, {"url": tap.url}, rig.simulator(tags=100, rate=5000, reads=600))
    wait_all(600, subscriber)
    assert max(publish.in_flight for publish in tap.publishes) == 2
    assert 1200 < max(publish.packet_bytes for publish in tap.publishes) <= 1500
    assert len(tap.logins) == 1


def test_server_keep_alive_and_no_retain(rig):
    broker = rig.broker("max_keepalive 10\nretain_available false")
    subscriber, tap = rig.subscriber(), rig.own(Wiretap(broker))
    start(rig, {"url": tap.url})
    assert subscriber.wait_payload("rfid/gw/health")["mqtt"]["connects"] == 1
    subscriber.wait_state("online")
    assert (tap.logins[-1].keepalive_s, tap.logins[-1].will_retain) == (10, False)
    assert not any(publish.retain for publish in tap.publishes)


def test_retain_can_be_turned_off_for_3_1_1(rig):
    rig.broker("retain_available false")
    subscriber = rig.subscriber()
    start(rig, {"version": "3.1.1", "retain": False})
    subscriber.wait_state("online")


def test_configured_size_and_rate_hold_for_every_kind_of_message(rig, broker, subscriber):
    tap = rig.own(Wiretap(broker))
    start(rig, {"url": tap.url, "max_payload_bytes": 2000, "max_publishes_per_s": 20},
          rig.simulator(tags=100, rate=5000, reads=300))
    subscriber.wait_state("online", reader="door")
    for number in range(10):
        subscriber.publish("rfid/gw/cmd", {"id": str(number), "op": "gateway.info"})
    wait_for(lambda: len(subscriber.payloads("rfid/gw/reply")) == 10, "the replies")
    wait_all(300, subscriber)
    tap.check_rate(20)
    assert max(len(publish.payload) for publish in tap.publishes) <= 2000


def test_an_undeclared_size_limit_is_found(rig):
    rig.broker("max_packet_size 5000")
    subscriber = rig.subscriber()
    sim = rig.simulator(tags=100, rate=5000, reads=500)
    gateway = rig.gateway({"mqtt": {**QUICK, "version": "3.1.1"}, "reports": {"batch_ms": 500},
                           "readers": {"door": sim.reader_config()}})
    wait_all(500, subscriber)
    gateway.wait_log("keeps ending on large messages to rfid/gw/door/tags")


def test_a_size_limit_that_shows_only_in_refusals_is_found(rig):
    rig.broker("message_size_limit 9000\nmax_queued_messages 1000")
    subscriber = rig.subscriber()
    sim = rig.simulator(tags=100, rate=5000, reads=500)
    gateway = rig.gateway({"reports": {"batch_ms": 500}, "readers": {"door": sim.reader_config()}})
    wait_all(500, subscriber)
    gateway.wait_log("refuses large messages to rfid/gw/door/tags")


def test_a_topic_that_the_broker_hangs_up_on_does_not_stop_the_others(rig, broker, subscriber):
    tap = rig.own(Wiretap(broker))
    tap.hangs_up = lambda publish: publish.topic == "rfid/gw/config"
    start(rig, {"url": tap.url}, rig.simulator(tags=10, rate=1000, reads=200))
    wait_all(200, subscriber)
    subscriber.wait_payload("rfid/gw/health", lambda health: "keeps hanging up on rfid/gw/config"
                            in json.dumps(health["mqtt"]))


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_the_answer_to_a_subscription_acknowledges_no_report(rig, subscriber, version):
    gateway = start(rig, {"version": version}, rig.simulator(tags=10, rate=1000, reads=200),
                    env=preload("reused_token"))
    gateway.wait_log("lost the broker")
    wait_all(200, subscriber)


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_a_refused_subscription_is_reported_and_asked_for_again(rig, broker, subscriber, version):
    tap = rig.own(Wiretap(broker))
    tap.refuses = lambda topic_filter: topic_filter == "rfid/gw/desired"
    gateway = start(rig, {"url": tap.url, "version": version})
    gateway.wait_log("subscription refused: .* must let this client read rfid/gw/desired")
    subscriber.wait_payload("rfid/gw/health", lambda health: health["mqtt"].get(
        "refused_subscriptions") == ["rfid/gw/desired"])
    assert subscriber.command("gateway.info")["ok"]
    subscriber.publish("rfid/gw/desired", {"revision": 4, "config": {}}, retain=True)
    tap.refuses = lambda topic_filter: False
    subscriber.wait_payload("rfid/gw/config", lambda shown: shown.get("desired_revision") == 4)
    assert len(tap.logins) == 1 and gateway.log().count("subscription refused") == 1


@pytest.mark.parametrize("qos", [0, 1])
def test_subscriptions_have_the_qos_asked_for(rig, qos):
    broker = rig.broker("log_type all")
    subscriber = rig.subscriber()
    start(rig, {"subscribe_qos": qos})
    subscriber.wait_state("online")
    assert subscriber.command("gateway.info")["ok"]
    assert f"rfid/gw/cmd (QoS {qos})" in broker.log()


@pytest.mark.parametrize("version, codes", [("5", []), ("3.1.1", ["bad_request"])])
def test_a_message_past_1_mib_is_not_taken_in(rig, subscriber, version, codes):
    start(rig, {"version": version})
    subscriber.wait_state("online")
    subscriber.publish("rfid/gw/cmd", b" " * 1100000)
    assert subscriber.command("gateway.info")["ok"]
    assert [reply["error"]["code"] for reply in subscriber.payloads("rfid/gw/reply")
            if not reply["ok"]] == codes
