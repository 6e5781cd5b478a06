"""One gateway with as many readers as it takes."""

from harness import TIMEOUT_S, wait_for
from harness.audit import QUICK_RECONNECT
from harness.dashboard import start_dashboard
from harness.fleet import Operator
from harness.large_site import MAX_READERS, LargeSite, reports_by_reader
from harness.remote import refusal

PATIENCE_S = 6 * TIMEOUT_S
TAGS = 2


def test_1024_readers_run_through_a_restart_and_an_outage(rig):
    broker = rig.broker(persistence=True)
    subscriber = rig.subscriber(topics=("rfid/gw/+/tags", "rfid/gw/+/reply", "rfid/gw/reply",
                                        "rfid/gw/events", "rfid/gw/presence"), persistent=True)
    dashboard = start_dashboard(rig).wait_broker()
    site = LargeSite(rig, tags=TAGS, reads=TAGS, gather_ms=20)
    names = list(site.readers)
    gateway = rig.gateway({
        "gateway": {"health_s": 2}, "mqtt": QUICK_RECONNECT,
        # The rests between rounds keep this test cheap.
        "readers": {**site.readers, "*": {"settings": {"duty_cycle_percent": 1}}},
        "presence": {"settle_ms": 0, "depart_ms": 3600000, "zones": {"last": [names[-1]]}},
        "rules": {"seen": {"when": "arrived", "zone": "last"}},
    }, wrapper=["prlimit", "--nofile=1024:4096"])

    def assert_every_read_arrives(stream):
        wait_for(lambda: sum(map(len, reports_by_reader(subscriber, stream).values()))
                 >= TAGS * MAX_READERS, "every read", PATIENCE_S)
        assert {name: (sorted(reports), set(reports.values()))
                for name, reports in reports_by_reader(subscriber, stream).items()} == {
            name: (list(range(1, TAGS + 1)), site.epcs[name]) for name in names}

    def in_health():
        readers = dashboard.gateways().get("gw", {}).get("readers", {})
        return {name for name, reader in readers.items()
                if (reader["state"], reader.get("reads")) == ("online", TAGS)}

    first_stream = gateway.stream()
    assert_every_read_arrives(first_stream)
    subscriber.wait_event("rule", rule="seen")
    wait_for(lambda: in_health() == set(names), "every reader's health", PATIENCE_S)
    assert subscriber.result("reader.info", reader=names[-1])["firmware"]
    assert {line["reader"] for line in Operator(rig).fleet().lines[1:]
            if line["state"] == "online"} == set(names)
    code, message = refusal(subscriber, {"readers": {"more": {"port": "/dev/ttyUSB9"}}})
    assert code == "invalid_argument" and "1024" in message

    # With the broker late, its socket's descriptor is too high for select().
    gateway.stop()
    dashboard.stop()
    broker.stop()
    site.resume(reads=TAGS)
    gateway.start()
    wait_for(lambda: site.reads() == 2 * TAGS * MAX_READERS, "the second reads", PATIENCE_S)
    broker.start()
    assert_every_read_arrives(gateway.stream())

    def last_seqs():
        return {topic: seq for event in subscriber.events()
                for topic, seq in event.get("previous_last_seq", {}).items()}

    expected = {f"rfid/gw/{name}/tags": TAGS for name in names}
    wait_for(lambda: expected.items() <= last_seqs().items(), "each topic's last seq")
    assert last_seqs()["rfid/gw/presence"] == TAGS * MAX_READERS
    assert {(event["stream"], event["type"]) for event in subscriber.events(leaf="presence")} == {
        (first_stream, "arrived")}
    assert not subscriber.events("gap")
