"""Crashes, full outboxes and bad disks: what was read is received, or is declared."""

import datetime
import random
import shutil
import struct
import subprocess
import time

import pytest

from harness import preload, run, wait_for
from harness.audit import Audit

MIB = 1024 * 1024
BATCH_MS = 20
SYNC_MS = 80
COMMIT_S = 0.9  # far more than a commit takes, for a machine under load


def run_until_killed(audit, seconds):
    """Returns the reads of this run, and how many of them were older than the promise."""
    audit.wait_taken()
    earlier = len(audit.sim.reads())
    audit.sim.resume()
    audit.sim.wait_reads(audit.sent() + 1)
    time.sleep(seconds)
    promised_us = (time.time() - (BATCH_MS + SYNC_MS) / 1000 - COMMIT_S) * 1e6
    audit.gateway.kill()
    audit.sim.pause()
    reads = audit.sim.reads()[earlier:]
    return reads, sum(read["time_us"] < promised_us for read in reads)


@pytest.mark.parametrize("during", ["outage", "replay"])
def test_sigkill_at_ten_seeded_moments(rig, during):
    audit = Audit(rig, rate=3000, up=during == "replay", tcp=True)
    gateway = audit.start({"reports": {"batch_ms": BATCH_MS}, "outbox": {"sync_ms": SYNC_MS},
                           "mqtt": {"max_publishes_per_s": 20}})
    seeded = random.Random(during)
    runs = []
    for _ in range(10):
        runs.append(run_until_killed(audit, seeded.uniform(1.05, 1.4)))
        gateway.start()
    assert bool(audit.subscriber.tags()) == (during == "replay")
    gateway.wait_log("from before the start wait to be sent")
    audit.wait_taken()
    gateway.stop()
    gateway.configure({"mqtt": {"max_publishes_per_s": None}})
    audit.proxy.up()
    gateway.start()
    streams = audit.ledger.streams(12)
    audit.health(lambda health: health["outbox"]["depth"] == 0)

    for stream, (reads, promised) in zip(streams, runs):
        received = audit.ledger.received(stream)
        audit.ledger.check(reads, stream)
        assert sorted(received) == list(range(1, len(received) + 1))
        assert len(received) >= promised > 0
    starts = {event["stream"]: event for event in audit.subscriber.events("started")}
    assert [starts[stream].get("previous_stream") for stream in streams] == [None, *streams[:-1]]
    assert [starts[stream].get("unclean") for stream in streams] == [None, *[True] * 10, None]


def test_sigterm_loses_none(rig):
    audit = Audit(rig, rate=20000, up=False)
    gateway = audit.start({"outbox": {"sync_ms": 600000}})
    audit.read(5000)
    gateway.stop()
    audit.proxy.up()
    gateway.start()
    audit.settle(stream=audit.ledger.streams(2)[0])
    assert "unclean" not in audit.subscriber.events("started")[1]


def test_the_will_tells_of_a_crash(rig):
    audit = Audit(rig)
    gateway = audit.start()
    stream = audit.subscriber.wait_state()["stream"]
    gateway.kill()
    assert audit.subscriber.wait_state("offline")["stream"] == stream


@pytest.mark.parametrize("when_full", ["drop_oldest", "drop_newest"])
def test_a_small_outbox_overflows(rig, when_full):
    audit = Audit(rig, rate=40000, up=False)
    gateway = audit.start({"outbox": {"max_mb": 1, "when_full": when_full}})
    audit.read(50000)
    gateway.stop()
    assert (gateway.state_dir / "outbox.db").stat().st_size <= MIB
    audit.proxy.up()
    gateway.start()
    stream = audit.ledger.streams(2)[0]
    received = audit.settle(stream=stream, gaps=True)
    assert (1 in received, 45000 in received) == (
        when_full == "drop_newest", when_full == "drop_oldest")
    assert len(received) > 20000
    assert {gap["reason"] for gap in audit.ledger.gaps(stream)} == {"outbox_full"}


class ShimDisk:
    def __init__(self, rig):
        self.folder = rig.new_folder("disk")
        self._size = rig.folder / "disk-size"
        self.env = {**preload("small_disk"), "SMALL_DISK": self.folder,
                    "SMALL_DISK_SIZE": self._size}

    def resize(self, size):
        draft = self._size.with_suffix(".new")
        draft.write_text(str(size))
        draft.replace(self._size)


class TmpfsDisk:
    env = None

    def __init__(self, rig):
        self.folder = rig.new_folder("disk")
        if not shutil.which("mount") or subprocess.run(
                ["mount", "-t", "tmpfs", "tmpfs", self.folder], capture_output=True).returncode:
            pytest.skip("mounting a tmpfs is not permitted")
        rig.own(self)

    def resize(self, size):
        subprocess.run(["mount", "-o", f"remount,size={size}", self.folder], check=True)

    def stop(self):
        subprocess.run(["umount", "--lazy", self.folder], check=True)


def start_on(disk, audit):
    return audit.start({"gateway": {"state_dir": str(disk.folder)}}, env=disk.env)


@pytest.mark.parametrize("kind", [TmpfsDisk, ShimDisk])
def test_a_small_file_system_fills(rig, kind):
    disk = kind(rig)
    disk.resize(int(2.25 * MIB))
    audit = Audit(rig, rate=40000, up=False)
    gateway = start_on(disk, audit)
    audit.read(70000)
    gateway.wait_log("the disk of .* is full")
    gateway.stop()  # so all that arrives has been on the full disk
    audit.proxy.up()
    gateway.start()
    stream = audit.ledger.streams(2)[0]
    received = audit.settle(stream=stream, gaps=True)
    assert 70000 in received and len(received) > 10000
    assert {gap["reason"] for gap in audit.ledger.gaps(stream)} == {"disk_full"}


def test_a_full_disk_shows_in_health_until_there_is_room(rig):
    disk = ShimDisk(rig)
    disk.resize(8 * MIB)
    audit = Audit(rig, rate=20000, up=False)
    gateway = start_on(disk, audit)
    audit.read(10)
    disk.resize(sum(file.stat().st_size for file in disk.folder.iterdir()))
    audit.read(3000)
    gateway.wait_log("the disk of .* is full")
    audit.proxy.up()
    audit.settle()
    audit.health(lambda health: health["outbox"]["disk"] == "full")
    disk.resize(8 * MIB)
    audit.health(lambda health: health["outbox"]["disk"] == "ok")


def test_a_disk_turns_read_only_and_comes_back(rig):
    disk = ShimDisk(rig)
    disk.resize(64 * MIB)
    audit = Audit(rig, up=False)
    gateway = start_on(disk, audit)
    audit.read(500)
    disk.resize("read-only")
    audit.read(500)
    gateway.wait_log("cannot write .*outbox.db")
    disk.resize(64 * MIB)
    gateway.wait_log("can be written again")
    gateway.kill()
    audit.proxy.up()
    gateway.start()
    audit.settle(stream=audit.ledger.streams(2)[0])


def test_a_start_on_a_read_only_disk_sends_live_reads_and_later_the_backlog(rig):
    disk = ShimDisk(rig)
    disk.resize(64 * MIB)
    audit = Audit(rig, up=False)
    gateway = start_on(disk, audit)
    audit.read(300)
    gateway.stop()
    disk.resize("read-only")
    audit.proxy.up()
    gateway.start()
    audit.read(200)
    reads = audit.sim.reads()
    audit.ledger.settle(reads[300:])
    audit.health(lambda health: health["outbox"]["disk"] == "failed")
    disk.resize(64 * MIB)
    audit.ledger.settle(reads[:300], audit.ledger.streams(2)[1])


def test_a_damaged_database_is_set_aside_and_reported(rig):
    audit = Audit(rig)
    gateway = audit.start()
    audit.subscriber.wait_event("started")
    gateway.stop()
    junk = random.Random(1).randbytes(20000)
    (gateway.state_dir / "outbox.db").write_bytes(junk)
    gateway.start()
    aside = gateway.state_dir / "outbox-damaged-1.db"
    stream = audit.subscriber.wait_event("started", damaged_outbox=str(aside))["stream"]
    assert aside.read_bytes() == junk
    audit.read(100)
    audit.settle(stream=stream)


def test_a_second_gateway_on_the_same_state_dir_is_refused(rig):
    audit = Audit(rig)
    gateway = audit.start()
    audit.subscriber.wait_state()
    assert "another gateway" in run("run", "-c", gateway.config_path, status=1).stderr
    audit.read(100)
    audit.settle()


def seconds_off(tag, read):
    return datetime.datetime.fromisoformat(tag["time"].replace("Z", "+00:00")).timestamp() - (
        read["time_us"] / 1e6)


def test_setting_the_clock_corrects_what_waits_and_fires_no_timer(rig):
    wrong_s = -20 * 365 * 86400
    clock = rig.folder / "clock"
    clock.write_bytes(struct.pack("q", wrong_s))
    audit = Audit(rig)
    gateway = audit.start({"presence": {"depart_ms": 600000}},
                          env={**preload("wrong_clock"), "WRONG_CLOCK": clock})
    audit.read(10)
    assert abs(seconds_off(audit.settle()[1], audit.sim.reads()[0]) - wrong_s) < 30
    assert audit.subscriber.payloads("rfid/gw/door/tags")[0]["clock_synced"] is False
    audit.health(lambda health: health["outbox"]["depth"] == 0)

    audit.proxy.down()
    audit.read(1000)
    gateway.restart()
    audit.read(1000)
    with open(clock, "r+b") as file:
        file.write(struct.pack("q", 0))
    audit.read(100)
    audit.proxy.up()
    reads = audit.sim.reads()
    for stream, sent, early in zip(audit.ledger.streams(2), (reads[:1010], reads[1010:]), (10, 0)):
        received = audit.ledger.settle(sent, stream)
        assert all(abs(seconds_off(received[seq], sent[seq - 1])) < 30
                   for seq in received if seq > early)
    assert "clock_synced" not in audit.subscriber.payloads("rfid/gw/door/tags")[-1]
    assert wait_for(lambda: audit.subscriber.events("arrived", leaf="presence"))
    assert audit.subscriber.events("departed", leaf="presence") == []
    assert audit.health(lambda health: True)["uptime_s"] < 600
