"""Compares what a simulator sent with what a subscriber got, as an auditor would."""

from .fault_proxy import FaultProxy
from .waiting import TIMEOUT_S, wait_for

QUICK_RECONNECT = {"reconnect_min_ms": 10, "reconnect_max_ms": 100}


def _essence(read):
    return read["epc"], read["antenna"], read["rssi_dbm"]


class Ledger:
    """What a consumer knows of one reader's tags. It reads each message once."""

    def __init__(self, subscriber, reader="door", gateway="+"):
        self.subscriber = subscriber
        self.reader = reader
        self.gateway = gateway
        self.repeats = 0
        self._streams = {}
        self._read = 0

    def received(self, stream):
        """The reports by seq. A repeat must equal its first copy."""
        messages = self.subscriber.messages(
            self.subscriber.topic("tags", self.reader, self.gateway))
        for message in messages[self._read:]:
            assert message.json, f"a corrupt message: {message.payload[:200]}"
            reports = self._streams.setdefault(message.json["stream"], {})
            for tag in message.json["tags"]:
                self.repeats += tag["seq"] in reports
                assert reports.setdefault(tag["seq"], tag) == tag, "a repeat differs"
        self._read = len(messages)
        return self._streams.get(stream, {})

    def gaps(self, stream):
        return [gap for gap in self.subscriber.events("gap", gateway=self.gateway)
                if (gap["kind"], gap.get("reader"), gap["lost_stream"])
                == ("tags", self.reader, stream)]

    def declared(self, stream):
        return {seq for gap in self.gaps(stream)
                for seq in range(gap["first_seq"], gap["last_seq"] + 1)}

    def streams(self, count):
        """Waits for that many `started` events, and gives the streams in order."""
        def started():
            events = self.subscriber.events("started", gateway=self.gateway)
            streams = list(dict.fromkeys(event["stream"] for event in events))
            return streams if len(streams) >= count else None

        return wait_for(started, f"{count} starts")

    def check(self, reads, stream):
        """Every report that came is the read of its number."""
        for seq, tag in self.received(stream).items():
            assert seq <= len(reads) and _essence(tag) == _essence(reads[seq - 1]), (seq, tag)

    def settle(self, reads, stream=None, gaps=False, timeout=2 * TIMEOUT_S):
        """Waits until each read is received or, where `gaps` are expected, declared; never both."""
        stream = stream or self.streams(1)[-1]
        wait_for(lambda: len(self.received(stream)) + len(self.declared(stream)) >= len(reads),
                 lambda: f"{len(reads)} reads; got {len(self.received(stream))} and the gaps "
                         f"{self.gaps(stream)}", timeout)
        self.check(reads, stream)
        declared = self.declared(stream)
        assert sorted([*self.received(stream), *declared]) == list(range(1, len(reads) + 1))
        assert bool(declared) == gaps, self.gaps(stream)
        return self.received(stream)


class Audit:
    """One paused reader, "door", and a gateway that reaches the broker through a fault proxy."""

    def __init__(self, rig, broker=None, rate=2000, subscriber=None, up=True, reads_mqtt=False,
                 target_port=None, **simulator):
        self.rig = rig
        self.broker = broker or rig.default_broker()
        self.subscriber = subscriber or rig.subscriber(self.broker)
        self.proxy = rig.own(FaultProxy(target_port or self.broker.port, reads_mqtt, up))
        self.sim = rig.simulator("r600", tags=200, paused=True, rate=rate, **simulator)
        self.ledger = Ledger(self.subscriber)
        self.gateway = None

    def start(self, config=None, start=True, **more):
        base = {"gateway": {"health_s": 1}, "mqtt": {"url": self.proxy.url, **QUICK_RECONNECT},
                "reports": {"gs1": False}, "readers": {"door": self.sim.reader_config()}}
        self.gateway = self.rig.gateway(base, start=False, **more)
        self.gateway.configure(config or {})
        return self.gateway.start() if start else self.gateway

    def sent(self):
        return self.sim.control("totals")["reads"]

    def read(self, count):
        """Has that many more reads sent, and returns once the gateway has taken them all."""
        goal = self.sent() + count
        self.sim.resume(reads=count)
        self.sim.wait_reads(goal, 2 * TIMEOUT_S)
        self.wait_taken()

    def wait_taken(self):
        """A polled reader is asked again only after its last round has been taken in."""
        asked = self.sim.control("totals")["requests"]
        wait_for(lambda: self.sim.control("totals")["requests"] >= asked + 2, "the next round")

    def settle(self, **more):
        self.sim.pause()
        return self.ledger.settle(self.sim.reads(), **more)

    def health(self, accepts):
        """The next health message that is accepted."""
        topic = self.subscriber.topic("health")
        earlier = len(self.subscriber.payloads(topic))
        return wait_for(
            lambda: [each for each in self.subscriber.payloads(topic)[earlier:] if accepts(each)],
            lambda: f"other health than {self.subscriber.payloads(topic)[-1:]}")[0]
