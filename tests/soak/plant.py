"""What is soaked: one gateway with a reader for every driver and mode, and its broker."""

import collections
import os

from books import Account, Books, Consumer
from harness import wait_for
from harness.audit import QUICK_RECONNECT
from harness.drivers import MODES
from harness.fault_proxy import FaultProxy
from harness.site import simulate

READS_PER_S = 50
TAGS = 12
# Near enough to be written at the lowest power that a patch sets.
NEAR = {"rssi_dbm": -38}
# The commands that fetch and that clear a buffer.
BUFFER_CODES = {"r600": ("90", "93"), "mu": ("90", "93"), "d840": ("72", "73"),
                "mercury": ("29", None)}

Usage = collections.namedtuple("Usage", "memory_kb descriptors threads")


class Plant:
    """`flooder` is one more reader, spared faults and physics so that it can fill the outbox."""

    def __init__(self, rig, seed):
        self.broker = rig.broker(persistence=True)
        self.proxy = rig.own(FaultProxy(self.broker.port))
        self.operator = rig.subscriber(topics=("rfid/gw/reply", "rfid/gw/+/reply"))
        self._markers = 0
        accounts, readers = [], {}
        for index, (driver, mode) in enumerate([MODES[0], *MODES]):
            sim = simulate(rig, driver, tags=[{"count": TAGS, **NEAR}], seed=seed + index,
                           rate=READS_PER_S, gather_ms=20, tcp=(seed + index) % 2 == 1,
                           physics=index > 0)
            has_buffer = mode == "buffer" or (driver.name, mode) == ("mercury", "poll")
            codes = [BUFFER_CODES[driver.name]] if has_buffer else []
            accounts.append(Account(f"{driver}-{mode}" if index else "flood", sim, *codes))
            readers[accounts[-1].name] = sim.reader_config(inventory={"mode": mode})
        self.readers = readers
        self.flooder, *self.victims = accounts
        self.books = Books(rig.own(Consumer(self.broker.port)), accounts)
        self.gateway = rig.gateway({
            "gateway": {"health_s": 5},
            "mqtt": {"url": self.proxy.url, **QUICK_RECONNECT},
            "outbox": {"max_mb": 1},
            "reports": {"gs1": True, "batch_ms": 100},
            "presence": {"depart_ms": 2000},
            "readers": readers})

    def settle(self):
        """Shows a new tag to every reader, and closes the books where each first read it."""
        self._markers += 1
        marker = f"FFFF{self._markers:020X}"
        for account in self.books.accounts.values():
            account.sim.add(epc=marker, **NEAR)
        wait_for(lambda: not self.books.unsettled(marker) or not self.gateway.running(),
                 lambda: f"the reports of {self.books.unsettled(marker)}", timeout=60)
        assert self.gateway.running(), "the gateway ended"
        for account in self.books.accounts.values():
            account.sim.move(epc=marker, present=False)
            account.close(marker)
        self.operator.clear()

    def usage(self):
        """The least of a few looks, since a file may be open for a moment."""
        def least(folder):
            return min(len(os.listdir(f"/proc/{self.gateway.pid}/{folder}")) for _ in range(5))

        return Usage(self.gateway.memory_kb(), least("fd"), least("task"))
