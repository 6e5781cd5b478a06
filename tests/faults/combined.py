"""Restarts, outages, a small outbox, size and rate limits, refused topics and renamed readers, all
at once and in a seeded order. Every read that the gateway took must arrive or be declared."""

import collections
import random
import signal

from harness import wait_for
from harness.audit import QUICK_RECONNECT, Ledger
from harness.consumer import Consumer
from harness.fault_proxy import FaultProxy

PORTS = 3


class Combined:
    def __init__(self, rig, seed):
        self.dice = random.Random(seed)
        self.rules = rig.new_folder("acl") / "rules"
        self.refuse([], reload=False)
        self.broker = rig.broker(f"acl_file {self.rules}\nmax_queued_messages 1000000")
        self.subscriber = rig.subscriber(prepare=lambda client: client.username_pw_set("auditor"))
        self.proxy = rig.own(FaultProxy(self.broker.port))
        self.sims = [rig.simulator("r600", tags=100, seed=seed + port, paused=True, rate=40000)
                     for port in range(PORTS)]
        self.names = [f"reader-{port}" for port in range(PORTS)]
        self.gateway = rig.gateway({
            "gateway": {"health_s": 1}, "mqtt": {"url": self.proxy.url, **QUICK_RECONNECT},
            "outbox": {"max_mb": 1, "when_full": self.dice.choice(["drop_oldest", "drop_newest"])},
            "readers": {name: sim.reader_config() for name, sim in zip(self.names, self.sims)}},
            start=False)
        self.taken = collections.defaultdict(list)  # by stream and reader
        self.counts = collections.Counter()
        self.stream = None
        self.restart()

    def refuse(self, topics, reload=True):
        """The gateway is the only client without a user name."""
        denials = [f"topic deny rfid/gw/{topic}\n" for topic in topics]
        self.rules.write_text("".join(["topic readwrite #\n", *denials,
                                       "user auditor\ntopic readwrite #\n"]))
        if reload:
            self.broker.signal(signal.SIGHUP)

    def restart(self, patch=None):
        self.gateway.stop()
        self.gateway.configure(patch or {})
        self.stream = self.gateway.start().stream()
        self.gateway.wait_log("(?s)" + "reader-\\S+ is online.*" * PORTS)

    def read(self):
        """A polled reader is asked again only after its last round has been taken in."""
        port = self.dice.randrange(PORTS)
        sim, count = self.sims[port], self.dice.choice([1, 30, 2000, 15000])
        earlier = len(sim.reads())
        sim.resume(reads=count)
        sim.wait_reads(earlier + count)
        asked = sim.control("totals")["requests"]
        wait_for(lambda: sim.control("totals")["requests"] >= asked + 2, "the next round")
        self.taken[self.stream, self.names[port]] += sim.reads()[earlier:]

    def rename(self):
        port = self.dice.randrange(PORTS)
        old, new = self.names[port], f"reader-{port}-{self.counts['rename']}"
        self.names[port] = new
        patch = {"readers": {old: None, new: self.sims[port].reader_config()}}
        if self.dice.random() < 0.5:
            self.restart(patch)
        else:
            self.gateway.reload(patch)
            self.gateway.wait_log(f"{new} is online")

    def limit(self):
        self.restart({"mqtt": {"max_publishes_per_s": self.dice.choice([None, 1, 5, 50]),
                               "max_payload_bytes": self.dice.choice([512, 1024, 16384])}})

    def change_rules(self):
        topics = ["events", "health", *(f"{name}/tags" for name in self.names)]
        self.refuse(self.dice.sample(topics, self.dice.randint(0, 3)))

    def change_link(self):
        self.dice.choice([self.proxy.up, self.proxy.down])()

    def step(self):
        action = self.dice.choice([self.read] * 5 + [self.restart, self.rename, self.limit,
                                                     self.change_rules, self.change_link])
        self.counts[action.__name__] += 1
        action()

    def finish(self):
        self.refuse([])
        self.proxy.up()
        self.restart({"mqtt": {"max_publishes_per_s": None, "max_payload_bytes": None}})
        self.subscriber.wait_event("started", stream=self.stream)
        consumer = Consumer(self.subscriber)
        wait_for(lambda: not consumer.holes(), lambda: f"no holes: {str(consumer.holes())[:999]}")
        ledgers = {reader: Ledger(self.subscriber, reader) for _, reader in self.taken}
        for (stream, reader), reads in self.taken.items():
            ledger, numbers = ledgers[reader], set(range(1, len(reads) + 1))
            wait_for(lambda: set(ledger.received(stream)) | ledger.declared(stream) == numbers,
                     f"the {len(reads)} reads of {reader} in {stream}")
            ledger.check(reads, stream)
            received, declared = set(ledger.received(stream)), ledger.declared(stream)
            self.counts.update({"reads taken": len(reads), "reads received": len(received),
                                "reads declared": len(declared - received),
                                "reads received and declared too": len(declared & received)})
        assert {gap["reason"] for gap in self.subscriber.events("gap")} <= {"outbox_full"}
        assert "cannot write" not in self.gateway.log(all_runs=True)
        assert self.subscriber.events("state_lost") == []


def run_seed(rig, seed, steps):
    box = Combined(rig, seed)
    for _ in range(steps):
        box.step()
    box.finish()
    return box.counts
