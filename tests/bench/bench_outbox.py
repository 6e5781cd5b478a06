"""The outbox: disk writes with a healthy broker, capacity, and draining a long backlog."""

import re
import time
from collections import namedtuple
from pathlib import Path

from harness import Rig
from harness.audit import QUICK_RECONNECT
from tap import Tap, print_table

MIB = 1024 * 1024
READERS = 4
READS = 5_000_000

Backlog = namedtuple("Backlog", "bytes_a_read per_s cpu_s filling_mb draining_mb")


def files(gateway):
    return {path.name: (path.stat().st_size, path.stat().st_mtime_ns)
            for path in gateway.state_dir.iterdir()}


def disk_bytes_written(gateway):
    return int(re.search(r"^write_bytes: (\d+)", Path(f"/proc/{gateway.pid}/io").read_text(),
                         re.MULTILINE)[1])


def healthy(rig, seconds=10):
    """The bytes written, and the files changed, at 2,000 reads/s."""
    sim = rig.simulator("r600", rate=2000, log=False)
    gateway = rig.gateway({"readers": {"door": sim.reader_config()}})
    sim.wait_reads(6000)
    before, written = files(gateway), disk_bytes_written(gateway)
    time.sleep(seconds)
    changed = [name for name, state in files(gateway).items() if before.get(name) != state]
    written = disk_bytes_written(gateway) - written
    gateway.stop()
    sim.stop()
    return written, changed


def backlog(rig, reads):
    """Builds it while the gateway's port is closed, and drains it after a restart."""
    sim = rig.simulator("r600", ports=READERS, tags=500, rate=50000, reads=reads // READERS,
                        log=False)
    absent = rig.broker(start=False)
    gateway = rig.gateway({"mqtt": QUICK_RECONNECT, "readers": {
        f"door-{index}": sim.reader_config(port=port) for index, port in enumerate(sim.ports)}},
        broker=absent)
    sim.wait_reads(reads, timeout=600)
    time.sleep(1)
    filling_kb = gateway.memory_kb("VmHWM")
    gateway.stop()
    size = (gateway.state_dir / "outbox.db").stat().st_size

    tap = rig.own(Tap(absent.start().port))
    gateway.start()
    tap.wait(reads, timeout=600)
    time.sleep(2)  # deleting lags by a second, which is longer than a short backlog takes
    assert "dropping" not in gateway.log(all_runs=True)
    return Backlog(size / reads, tap.rate(), gateway.cpu_seconds(), filling_kb / 1024,
                   gateway.memory_kb("VmHWM") / 1024)


def main():
    with Rig() as rig:
        written, changed = healthy(rig)
    with Rig() as rig:
        short = backlog(rig, READS // 10)
    with Rig() as rig:
        long = backlog(rig, READS)
    usable = 0.8 * 256 * MIB  # by the outbox's own count, which is below the file's size
    print_table(["Measure", "Measured", "Target"], [
        ("Written in 10 s at 2,000 reads/s, broker healthy",
         f"{written} bytes, {len(changed)} files changed", "0"),
        ("On disk for each read", f"{long.bytes_a_read:.1f} bytes", ""),
        ("Reads that 256 MiB holds, from that", f"{usable / long.bytes_a_read:,.0f}", "5,000,000"),
        (f"Draining {READS:,} reads", f"{long.per_s:,.0f} reads/s", "100,000"),
        ("Peak memory: filling; draining", f"{long.filling_mb:.1f}; {long.draining_mb:.1f} MB",
         "under 20 MB"),
        ("Ten times the backlog: CPU to drain it", f"{long.cpu_s / short.cpu_s:.1f} times",
         "10 or less"),
    ])


if __name__ == "__main__":
    main()
