"""Cuts a gateway's power again and again, during outages, overflow, patches and tag writes."""

import collections
import errno
import json
import random
import re
import time

from harness import run, wait_for
from harness.audit import Audit
from harness.power_cut import CUT, PowerCutDisk

PROMISE_S = 0.3  # the default batch_ms and sync_ms
FIRST_HEALTH_S = 100
WRITE = {"epc": "3074257BF7194E4000001A85", "bank": "user", "word": 0}

Run = collections.namedtuple("Run", "stream reads cut_us is_promised")


class PowerCuts:
    """One box through `cuts` cuts. The reader "door" reads, and "desk" writes to a tag.

    `commit_s` is what the promise allows for a commit, and for a busy machine.
    """

    def __init__(self, rig, seed, commit_s):
        self.dice = random.Random(seed)
        self.commit_s = commit_s
        self.audit = Audit(rig, up=False, tcp=True, seed=seed)
        self.subscriber = self.audit.subscriber
        self.desk = rig.simulator("r600", tags=[WRITE["epc"]], tcp=True)
        self.disk = PowerCutDisk(rig.new_folder("state"))
        self.gateway = self.audit.start({
            "gateway": {"state_dir": str(self.disk.folder), "health_s": FIRST_HEALTH_S},
            "outbox": {"max_mb": 1, "when_full": self.dice.choice(["drop_oldest", "drop_newest"])},
            "readers": {"desk": self.desk.reader_config(inventory={"mode": "off"})}}, start=False)
        self.runs = []
        self.writes = []
        self.health_s = self.last_patch = FIRST_HEALTH_S
        self.counts = collections.Counter()
        self.oldest_lost_ms = 0

    def replies(self, id):
        return [reply for reply in self.subscriber.payloads("rfid/gw/reply") if reply["id"] == id]

    def send_write(self, number):
        self.subscriber.publish("rfid/gw/cmd", {"id": f"write-{number}", "op": "tag.write",
                                                "reader": "desk", "args": self.writes[number]})

    def send_command(self, patches):
        """A new write, one of the last again, or a patch once the one before is answered."""
        if self.dice.random() < 0.6:
            if not self.writes or self.dice.random() < 0.5:
                self.writes.append({**WRITE, "data": f"CAFE{len(self.writes):04X}BEEF"})
            self.send_write(self.dice.randrange(len(self.writes))
                            if self.dice.random() < 0.2 else max(
                                0, len(self.writes) - self.dice.randint(1, 3)))
        elif not patches or self.replies(patches[-1]):
            self.last_patch += 1
            patches.append(self.last_patch)
            self.subscriber.publish("rfid/gw/cmd", {
                "id": self.last_patch, "op": "config.patch",
                "args": {"patch": {"gateway": {"health_s": self.last_patch}}}})

    def cut_once(self):
        dice, sim, proxy = self.dice, self.audit.sim, self.audit.proxy
        scene = dice.choice(["start", "outage", "overflow", "overflow", "commands", "commands"])
        calls = {"start": 60, "outage": 250, "overflow": 2500, "commands": 1200}[scene]
        cut_at = dice.randint(1, calls) if scene == "start" or dice.random() < 0.7 else None
        fail = dice.choice([None, (dice.randint(1, cut_at or calls), dice.choice([1, 1, 1, 2, 30]),
                                   dice.choice([errno.EIO, errno.ENOSPC]))])
        self.gateway.env = self.disk.power_on(cut_at, fail, dice.choice([0, 2, 10]))
        (proxy.up if scene == "commands" else proxy.down)()
        earlier = len(sim.reads())
        asked = sim.control("totals")["requests"]
        self.gateway.start()
        wait_for(lambda: sim.control("totals")["requests"] > asked + 20
                 or not self.gateway.running(), "inventory to run")

        patches = []
        if self.gateway.running():
            sim.resume(rate=30000 if scene == "overflow" else 1000)
        end = time.monotonic() + self.commit_s + dice.uniform(0.4, 1.4)
        while self.gateway.running() and time.monotonic() < end:
            if scene == "commands":
                self.send_command(patches)
                if dice.random() < 0.05:
                    dice.choice([proxy.up, proxy.up, proxy.down])()
            time.sleep(0.02)
        cut_us = time.time() * 1e6
        self.gateway.kill()
        assert self.gateway.popen.returncode == -9, self.gateway.log()
        sim.pause()
        cut_us = min([cut_us, *(each.time_us for each in self.disk.entries() if each.kind == CUT)])
        self.counts["uncertain writes"] += self.disk.lose_power(dice)

        log = self.gateway.log()
        stream = re.search(r"its stream is (\w+)", log)
        # The promise is off while the gateway has said that its disk cannot be written.
        self.runs.append(Run(stream and stream[1], sim.reads()[earlier:], cut_us,
                             "reports wait in memory only" not in log))
        self.counts.update({"cuts": 1, f"cuts during {scene}": 1, "cuts after a failed call":
                            bool(fail)})
        self.check_configuration(patches)

    def check_configuration(self, patches):
        """It is the last that was answered "ok", or a later one that was not refused for good."""
        checked = run("check", "-c", self.gateway.config_path, status=0)
        assert "left out" not in checked.stderr, checked.stderr
        applied = [patch for patch in patches if any(each["ok"] for each in self.replies(patch))]
        oldest = max([self.health_s, *applied])
        self.health_s = json.loads(checked.stdout)["gateway"]["health_s"]
        assert self.health_s in [oldest, *(patch for patch in patches if patch > oldest)]
        self.counts["patches applied"] += len(applied)

    def check_reads(self):
        ledger = self.audit.ledger
        for each in self.runs:
            received, declared = ledger.received(each.stream), ledger.declared(each.stream)
            ledger.check(each.reads, each.stream)
            lost = [read for seq, read in enumerate(each.reads, 1)
                    if seq not in received and seq not in declared]
            self.counts.update({"reads": len(each.reads), "reads received": len(received),
                                "reads declared": len(declared - set(received)),
                                "reads lost in the last moment": len(lost) * each.is_promised,
                                "reads lost on a failed disk": len(lost) * (not each.is_promised)})
            if lost and each.is_promised:
                age_ms = (each.cut_us - lost[0]["time_us"]) / 1000
                self.oldest_lost_ms = max(self.oldest_lost_ms, age_ms)
                assert age_ms <= (PROMISE_S + self.commit_s) * 1000, (each.stream, age_ms)

    def check_writes(self):
        for number in range(len(self.writes)):
            self.subscriber.command("tag.write", self.writes[number], "desk", id=f"write-{number}")
        sent = " ".join(request["hex"] for request in self.desk.requests()).upper()
        assert [sent.count(write["data"]) for write in self.writes
                if sent.count(write["data"]) > 1] == []
        self.counts["tag writes"] += sum(write["data"] in sent for write in self.writes)

    def finish(self):
        self.gateway.env = None
        self.audit.proxy.up()
        self.gateway.start()
        stream = self.gateway.stream()
        wait_for(lambda: self.subscriber.status("desk").get("stream") == stream
                 and self.subscriber.status("desk")["state"] == "online", "the last start")
        self.check_writes()
        self.subscriber.result("config.patch", {"patch": {"gateway": {"health_s": 1}}})
        for _ in range(2):  # gaps become events a moment later
            self.audit.health(lambda health: health["outbox"]["depth"] == 0)
        self.check_reads()
        assert self.subscriber.events("state_lost") == []
        assert "damaged" not in self.gateway.log(all_runs=True)


def run_seed(rig, seed, cuts, commit_s):
    """Returns the counts, and the age in ms of the oldest read that a cut cost."""
    box = PowerCuts(rig, seed, commit_s)
    for _ in range(cuts):
        box.cut_once()
    box.finish()
    return box.counts, box.oldest_lost_ms
