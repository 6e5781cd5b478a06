"""A full outbox beside other faults, and the ends of streams."""

import pytest

from harness import wait_for
from harness.audit import QUICK_RECONNECT, Audit
from harness.consumer import Consumer
from harness.fault_proxy import FaultProxy
from harness.power_cut import slow_disk
from harness.remote import patched

MIB = 1024 * 1024


def many_readers(rig, count, **sim):
    sim = rig.simulator("r600", ports=count, paused=True, log=False, **sim)
    return sim, {f"{index:02}".rjust(64, "r"): sim.reader_config(port=port)
                 for index, port in enumerate(sim.ports)}


def read_once(sim, gateway, reads):
    """Starts the gateway, and has each reader read. A reader that is stopped ends its round."""
    stream = gateway.start().stream()
    wait_for(lambda: gateway.log().count(" is online") == len(sim.ports), "every reader")
    goal = sim.control("totals")["reads"] + reads * len(sim.ports)
    sim.resume(reads=reads)
    sim.wait_reads(goal)
    return stream


def test_restarts_during_an_outage_jam_nothing_and_every_read_is_accounted_for(rig, subscriber):
    proxy = rig.own(FaultProxy(rig.default_broker().port, up=False))
    sim, readers = many_readers(rig, 64, rate=5000, gather_ms=10)
    gateway = rig.gateway({"mqtt": {"url": proxy.url}, "outbox": {"max_mb": 1},
                           "readers": readers}, start=False)
    streams = []
    for _ in range(70):
        streams.append(read_once(sim, gateway, 30))
        gateway.stop()
    assert "cannot write" not in gateway.log(all_runs=True)
    assert (gateway.state_dir / "outbox.db").stat().st_size <= MIB

    proxy.up()
    subscriber.wait_event("started", stream=gateway.start().stream())
    consumer = Consumer(subscriber)
    wait_for(lambda: not consumer.holes(), "every report or its gap")
    declared = [gap for gap in subscriber.events("gap") if gap["kind"] == "tags"]
    received = {(tag["stream"], tag["reader"], tag["seq"]) for tag in subscriber.tags()}
    assert len(received) + sum(gap["last_seq"] - gap["first_seq"] + 1
                               for gap in declared) == 70 * 64 * 30
    assert not {gap["lost_stream"] for gap in declared} & set(streams[-3:])


@pytest.mark.parametrize("when_full", ["drop_oldest", "drop_newest"])
def test_a_refused_topic_gives_way_before_an_allowed_one(rig, when_full):
    rules = rig.new_folder("acl") / "rules"
    rules.write_text("topic readwrite #\ntopic deny rfid/gw/gate/tags\n")
    audit = Audit(rig, rig.broker(f"acl_file {rules}\nmax_queued_messages 100000"), rate=40000)
    gate = rig.simulator("r600", rate=40000, paused=True, log=False)
    gateway = audit.start({"outbox": {"max_mb": 1, "when_full": when_full},
                           "readers": {"gate": gate.reader_config()}})
    audit.subscriber.wait_state("online", "gate")
    gate.resume()
    gateway.wait_log("gate/tags is refused")
    gateway.wait_log("the outbox is full")
    audit.read(5000)
    audit.proxy.down()
    audit.read(10000)
    gate.wait_reads(gate.control("totals")["reads"] + 40000)
    audit.proxy.up()
    audit.settle()
    assert audit.subscriber.wait_event("gap")["reader"] == "gate"


def test_the_sample_consumer_finds_holes_and_a_lost_tail_and_drops_repeats(rig):
    audit = Audit(rig)
    gateway = audit.start()
    for _ in range(4):
        audit.read(10)
        audit.settle()
    stream = gateway.stream()
    started = audit.subscriber.wait_event("started", stream=gateway.restart().stream())
    assert started["previous_last_seq"] == {"rfid/gw/events": 1, "rfid/gw/door/tags": 40}

    consumer = Consumer(audit.subscriber)
    kept = [message for message in audit.subscriber.messages()
            if not message.topic.endswith("/tags")
            or message.json["tags"][0]["seq"] not in [*range(11, 21), *range(31, 41)]]
    audit.subscriber.clear()
    for message in kept * 2:
        consumer.take(message)
    assert consumer.holes() == {("rfid/gw/door/tags", stream): [*range(11, 21), *range(31, 41)]}
    assert [item["seq"] for item in consumer.items if "epc" in item] == [
        *range(1, 11), *range(21, 31)]

    gateway.kill()
    started = audit.subscriber.wait_event("started", stream=gateway.start().stream())
    assert started["unclean"] and "previous_last_seq" not in started


def test_last_numbers_that_do_not_fit_one_message_follow_in_others(rig, subscriber):
    sim, readers = many_readers(rig, 12)
    gateway = rig.gateway({"mqtt": {"max_payload_bytes": 512},
                           "readers": readers}, start=False)
    stream = read_once(sim, gateway, 3)
    gateway.restart()
    parts = subscriber.wait_event("started", previous_stream=stream)["parts"]
    wait_for(lambda: len(subscriber.events("started_continued")) == parts - 1, "the other parts")
    assert {topic: seq for event in subscriber.events() if event.get("previous_stream") == stream
            for topic, seq in event["previous_last_seq"].items()} == {
                "rfid/gw/events": 1, **{f"rfid/gw/{name}/tags": 3 for name in readers}}


def test_started_still_arrives_under_a_brokers_smaller_limit(rig):
    rig.broker("max_packet_size 1000")
    subscriber = rig.subscriber()
    sim, readers = many_readers(rig, 12)
    gateway = rig.gateway({"readers": readers}, start=False)
    stream = read_once(sim, gateway, 3)
    gateway.restart()
    assert subscriber.wait_event("started", previous_stream=stream)["truncated"]


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("is_own", [False, True])
def test_a_renamed_readers_backlog_keeps_its_format(rig, is_own, restarts):
    audit = Audit(rig, up=False)
    reports = {"reports": {"format": "epcis", "epcis": {"biz_step": "receiving"}}}
    gateway = audit.start({"readers": {"door": reports}} if is_own else reports)
    audit.read(100)
    rename = {"readers": {"door": None, "gate": gateway.config["readers"]["door"]}}
    if restarts:
        gateway.configure(rename)
        gateway.restart().stream()
        gateway.restart()
    else:
        gateway.reload(rename)
    gateway.wait_log("gate is online")
    audit.proxy.up()

    def events():
        return [event for document in audit.subscriber.payloads("rfid/gw/door/tags")
                for event in document["epcisBody"]["eventList"]]

    wait_for(lambda: len(events()) == 100, "the backlog")
    assert {event["bizStep"] for event in events()} == {"receiving"}


def test_200000_departures_at_once_wait_for_a_slow_disk(rig):
    tags = 200000
    subscriber = rig.subscriber(topics=["rfid/gw/health", "rfid/gw/reply", "rfid/gw/events"])
    sim = rig.simulator(tags=tags, reads=tags, rate=100000, tcp=True, log=False)
    state = rig.new_folder("state")
    rig.gateway({"gateway": {"health_s": 1, "state_dir": str(state)}, "mqtt": QUICK_RECONNECT,
                 "reports": {"mode": "none"}, "presence": {"depart_ms": 3600000, "settle_ms": 0},
                 "readers": {"door": sim.reader_config()}}, env=slow_disk(state, 100))

    def wait_drained(tracked):
        return subscriber.wait_payload(
            "rfid/gw/health", lambda health: (health["presence"]["tracked"],
                                              health["outbox"]["depth"]) == (tracked, 0), 120)

    wait_drained(tags)
    subscriber.clear()
    patched(subscriber, {"readers": {"door": None}})
    assert wait_drained(0)["outbox"]["dropped"] == 0
    assert subscriber.result("presence.list")["seq"] == 2 * tags
