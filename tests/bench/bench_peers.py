"""The same simulated R-600 traffic through the gateway and its alternatives, to one Mosquitto.

    bench_peers.py [CHART.svg]
"""

import statistics
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from chart import bar_chart
from contenders import BATCHING, CONTENDERS, OURS
from harness import Rig, wait_for
from tap import Tap, print_table

RATE = 2000
WARM_UP_READS = 5 * RATE
MEASURED_READS = 10 * RATE
LONE_READS = 30
QUIET_S = 0.25
FLAT_OUT_S = 4
FLAT_OUT_TAGS = 1000  # a round must fit the 32 KB of Node-RED's serial node, or that loses reads


@dataclass
class Result:
    cpu_us: float = 0
    memory_mb: float = 0
    lone_ms: float = 0
    loaded_p99_ms: float = 0
    most_per_s: float = 0


class Run:
    def __init__(self, rig, start, **simulator):
        self.tap = rig.own(Tap(rig.default_broker().port))
        self.sim = rig.simulator("r600", paused=True, **simulator)
        self.program = start(rig, self.sim)
        self.sent = 0
        wait_for(lambda: self.sim.control("totals")["requests"] > 10, "polling to begin", 60)

    def send(self, reads, **more):
        self.sent += reads
        self.sim.resume(reads=reads, **more)
        self.tap.wait(self.sent)

    def latencies_ms(self, last):
        """From the simulator's write of a frame to the subscriber's receipt of its report."""
        pairs = zip(self.sim.reads(), self.tap.arrival_times())
        return [arrived * 1000 - read["time_us"] / 1000 for read, arrived in pairs][-last:]


def measure_steady(start, result):
    with Rig() as rig:
        run = Run(rig, start, tags=200, rate=RATE)
        run.send(WARM_UP_READS)
        before = run.program.cpu_seconds()
        run.send(MEASURED_READS)
        result.cpu_us = (run.program.cpu_seconds() - before) / MEASURED_READS * 1e6
        result.memory_mb = run.program.memory_kb() / 1024
        result.loaded_p99_ms = statistics.quantiles(run.latencies_ms(MEASURED_READS), n=100)[98]
        for _ in range(LONE_READS):
            time.sleep(QUIET_S)
            run.send(1)
        result.lone_ms = statistics.median(run.latencies_ms(LONE_READS))


def measure_flat_out(start, result):
    """The reader sends as fast as it is read, so the rate is the one at which all arrives."""
    with Rig() as rig:
        run = Run(rig, start, tags=FLAT_OUT_TAGS, rate=5_000_000, log=False)
        run.send(40000)
        warm = run.sent
        run.send(int(run.tap.rate() * FLAT_OUT_S))
        result.most_per_s = run.tap.rate(since=warm)


def print_ratios(results):
    ours = results[OURS]
    plain = [result for name, result in results.items() if name not in (OURS, BATCHING)]
    peers = [*plain, results[BATCHING]]
    print_table(["Ratio", "Measured", "Target"], [
        ("CPU: best one-message-a-read peer to ours",
         f"{min(peer.cpu_us for peer in plain) / ours.cpu_us:.1f}", "15 or more"),
        ("CPU: batching peer to ours",
         f"{results[BATCHING].cpu_us / ours.cpu_us:.1f}", "4 or more"),
        ("Most reads/s: ours to best one-message-a-read peer",
         f"{ours.most_per_s / max(peer.most_per_s for peer in plain):.1f}", "15 or more"),
        ("Lone read: ours to best peer",
         f"{ours.lone_ms / min(peer.lone_ms for peer in peers):.2f}", "1.5 or less"),
    ])


def main():
    results = {name: Result() for name in CONTENDERS}
    for name, start in CONTENDERS.items():
        print(f"Measuring {name}", file=sys.stderr)
        measure_steady(start, results[name])
        measure_flat_out(start, results[name])
    print_table(
        ["", "CPU a read, µs", "Memory, MB", "Most reads/s", "Lone read, ms", "Loaded p99, ms"],
        [(name, f"{r.cpu_us:.1f}", f"{r.memory_mb:.0f}", f"{r.most_per_s:,.0f}", f"{r.lone_ms:.2f}",
          f"{r.loaded_p99_ms:.1f}") for name, r in results.items()])
    print_ratios(results)
    if len(sys.argv) > 1:
        Path(sys.argv[1]).write_text(bar_chart(
            "CPU for each read at 2,000 reads/s (less is better)", "µs",
            {name: result.cpu_us for name, result in results.items()}))


if __name__ == "__main__":
    main()
