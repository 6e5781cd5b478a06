"""One simulated reader named "door" behind a gateway, for the tests that all drivers share."""

import collections

from .waiting import wait_for

READER = "door"


class Site:
    """`reader` is merged into the reader's block and `config` into the gateway's file.
    `gateway` holds keywords for the gateway's process, and the other keywords go to the simulator.
    """

    def __init__(self, rig, driver, reader=None, config=None, gateway=None, **sim):
        self.sim = simulate(rig, driver, **sim)
        self.subscriber = rig.subscriber()
        self.gateway = rig.gateway({"readers": {READER: self.sim.reader_config(**(reader or {}))},
                                    **(config or {})}, **(gateway or {}))

    def wait_state(self, state="online"):
        return self.subscriber.wait_state(state, READER)

    def wait_online(self):
        self.subscriber.wait_state()
        self.wait_state()
        return self

    def wait_fresh_tag(self):
        """Shows that inventory runs now: a tag that is put in the field is reported."""
        self.subscriber.wait_epcs({self.sim.add()["epc"]}, READER)

    def command(self, op, **args):
        return self.subscriber.command(op, args, READER)

    def result(self, op, **args):
        return self.subscriber.result(op, args, READER)

    def error(self, op, **args):
        """The error code of a command that must fail."""
        reply = self.command(op, **args)
        assert not reply["ok"], reply
        return reply["error"]["code"]

    def assert_every_read_arrived(self):
        """Pauses the reader, and compares what it sent with what the subscriber got.

        Returns those reads and reports. More may follow, from a reader's buffer.
        """
        self.sim.pause()
        reads, reports = [], []

        def difference():
            reports[:], reads[:] = self.subscriber.tags(READER), self.sim.reads()
            got, sent = reads_by_epc(reports), reads_by_epc(reads)
            return {epc: (sent[epc], got[epc]) for epc in sent | got if sent[epc] != got[epc]}

        wait_for(lambda: not difference(), lambda: f"equal counts (sent, got): {difference()}")
        return reads, reports


def simulate(rig, driver, **sim):
    """A simulator for a row of the table of drivers."""
    options = {**driver.sim.get("options", {}), **(sim.pop("options", None) or {})}
    return rig.simulator(driver.name, **{"gather_ms": 5, **driver.sim, **sim, "options": options})


def reads_by_epc(reads):
    counts = collections.Counter()
    for read in reads:
        counts[read.get("epc", read.get("uid"))] += read.get("count", 1)
    return counts
