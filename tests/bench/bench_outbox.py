"""The outbox: disk writes with a healthy broker, capacity, and draining a long backlog.

    RFID2MQTT_BUILD=build/release /usr/bin/python3 tests/bench/bench_outbox.py [READS]
"""

import re
import socket
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))

from harness import Rig  # noqa: E402
from harness.audit import QUICK_RECONNECT  # noqa: E402

MIB = 1024 * 1024
READERS = 4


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


class Counter:
    """Counts reports in tag messages. It is bare MQTT 3.1.1, so as not to be what is measured."""

    def __init__(self, port):
        self._socket = socket.create_connection(("127.0.0.1", port), timeout=60)
        topic = b"rfid/+/+/tags"
        self._socket.sendall(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01c"
                             + bytes([0x82, 5 + len(topic), 0, 1, 0, len(topic)]) + topic + b"\0")
        self._socket.makefile("rb").read(9)  # CONNACK and SUBACK

    def seconds_for(self, count):
        """From the first report to the last."""
        mark, tail, began = b'{"seq":', b"", None
        while count > 0:
            data = tail + self._socket.recv(MIB)
            began = began or time.monotonic()
            count -= data.count(mark)
            tail = data[1 - len(mark):]
        return time.monotonic() - began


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

    counter = Counter(absent.start().port)
    gateway.start()
    seconds = counter.seconds_for(reads)
    assert "dropping" not in gateway.log(all_runs=True)
    return size, seconds, filling_kb, gateway.memory_kb("VmHWM")


def main():
    reads = int(sys.argv[1]) if len(sys.argv) > 1 else 5_000_000
    with Rig() as rig:
        written, changed = healthy(rig)
        size, seconds, filling_kb, draining_kb = backlog(rig, reads)
    usable = 0.8 * 256 * MIB  # by the outbox's own count, which is below the file's size
    print("| Measure | Result | Target |\n|---|---|---|")
    print(f"| Written in 10 s at 2,000 reads/s, broker healthy | {written} bytes, "
          f"{len(changed)} files changed {' '.join(changed)}| 0 |")
    print(f"| On disk for each read | {size / reads:.1f} bytes | |")
    print(f"| Reads that 256 MiB holds, at least | {usable / (size / reads):,.0f} | 5,000,000 |")
    print(f"| Draining {reads:,} reads | {reads / seconds:,.0f} reads/s | 100,000 |")
    print(f"| Peak memory, filling | {filling_kb / 1024:.1f} MB | 20 |")
    print(f"| Peak memory, draining | {draining_kb / 1024:.1f} MB | 20 |")


if __name__ == "__main__":
    main()
