"""Seeded runners over seeded timing lines: how far are mode peak's times from each crossing?"""

import argparse
import collections
import datetime
import random
import sys
import time

from harness import Rig
from harness.drivers import DRIVERS
from harness.site import simulate

NAMED = {driver.name: driver for driver in DRIVERS}
READERS = [("r600", "poll"), ("rf1y", "stream"), ("mu", "stream"), ("d840", "stream"),
           ("mu", "poll"), ("d840", "poll")]
# How many runners cross within two seconds.
GROUPS = {"single": 1, "pack of 10": 10, "pack of 30": 30, "stops 2 m on": 1}
OUT_OF_RANGE_M = 10
GROUP_EVERY_S = 5
REPORTS = {"mode": "peak", "quiet_ms": 1000, "lockout_ms": 60000, "batch_ms": 0}
ALLOWED_MS = 50
LEAST_ON_TIME = 0.95  # of single runners

Runner = collections.namedtuple("Runner", "epc group crossed_ms")


def time_ms(report, key="time"):
    return 1000 * datetime.datetime.fromisoformat(report[key].replace("Z", "+00:00")).timestamp()


class Line:
    """A reader whose antennas all lie in the plane y = 0 and look along it, so that the signal of a
    runner along y peaks there. The seed picks the reader and the geometry."""

    def __init__(self, rig, seed):
        self.name = f"line{seed}"
        self.random = pick = random.Random(seed)
        self.driver, self.mode = READERS[seed % len(READERS)]
        self.antennas = pick.choice([1, 2, 2, 4])
        self.layout = pick.choice(["mat", "mat", "sides"] if self.antennas == 2 else ["mat"])
        self.width = 2 if self.layout == "sides" else self.antennas * pick.uniform(0.8, 1.2)
        lines, beam_deg = [], pick.randint(60, 90)
        for index in range(self.antennas):
            if self.layout == "mat":
                place = f"at={self.width * ((index + 0.5) / self.antennas - 0.5)},0,0 facing=0,0,1"
            else:
                place = f"at={4 * index - 2},0,1.2 facing={1 - 2 * index},0,0"
            lines.append(f"antenna number={index + 1} {place} beam_deg={beam_deg}\n")
        scene = rig.new_folder("scene") / "line.txt"
        scene.write_text("".join(lines))
        self.sim = simulate(rig, NAMED[self.driver], scene=scene, seed=seed, gather_ms=1)
        self.config = self.sim.reader_config(
            inventory={"mode": self.mode},
            settings={"antennas": list(range(1, self.antennas + 1)), "power_dbm": 30})
        self.runners = []

    def send_runner(self, group, crosses_s):
        pick = self.random
        speed = pick.uniform(2.5, 6)
        run_up_s = OUT_OF_RANGE_M / speed
        run_out_s = (2 if group == "stops 2 m on" else OUT_OF_RANGE_M) / speed
        tag = self.sim.add(
            at=[self.width * pick.uniform(-0.5, 0.5), -OUT_OF_RANGE_M, pick.uniform(1, 1.4)],
            velocity=[0, speed, 0], start_s=crosses_s - run_up_s, travel_s=run_up_s + run_out_s,
            loss_db=pick.uniform(2, 8))
        self.runners.append(Runner(tag["epc"], group, tag["placed_ms"] + 1000 * crosses_s))

    def send_group(self):
        """It crosses in 4 to 6 seconds. Those who stopped a while ago walk off."""
        for runner in self.runners:
            if runner.group == "stops 2 m on" and 5 < time.time() - runner.crossed_ms / 1000 < 15:
                self.sim.move(epc=runner.epc, present=False)
        group = self.random.choices(list(GROUPS), weights=[10, 2, 1, 2])[0]
        for _ in range(GROUPS[group]):
            self.send_runner(group, self.random.uniform(4, 6))

    def strongest_reads_ms(self):
        """By EPC, when the simulator sent its strongest read, and any that were as strong."""
        reads = collections.defaultdict(lambda: collections.defaultdict(list))
        for read in self.sim.reads():
            reads[read["epc"]][read["rssi_dbm"]].append(read["time_us"] / 1000)
        return {epc: by_rssi[max(by_rssi)] for epc, by_rssi in reads.items()}


def run(rig, seeds, seconds, reports=REPORTS):
    """Returns the lines, and the reports by EPC once every runner that was read has one."""
    subscriber = rig.subscriber(topics=("rfid/gw/+/tags", "rfid/gw/+/status"))
    lines = [Line(rig, seed) for seed in seeds]
    gateway = rig.gateway({"reports": reports,
                           "readers": {line.name: line.config for line in lines}})
    for line in lines:
        subscriber.wait_state("online", line.name)
    for _ in range(seconds // GROUP_EVERY_S):
        for line in lines:
            line.send_group()
            time.sleep(GROUP_EVERY_S / len(lines))
    time.sleep(max(0, max(runner.crossed_ms for line in lines for runner in line.runners) / 1000
                   + 1 - time.time()))
    for line in lines:
        line.sim.pause()
    subscriber.wait_epcs({read["epc"] for line in lines for read in line.sim.reads()})
    gateway.stop()  # whatever it still holds would be a second report
    by_epc = collections.defaultdict(list)
    for report in subscriber.tags():
        by_epc[report["epc"]].append(report)
    return lines, by_epc


def describe(errors_ms):
    errors_ms = sorted(errors_ms)
    share = sum(error <= ALLOWED_MS for error in errors_ms) / len(errors_ms)
    return (f"{share:.1%}, {errors_ms[len(errors_ms) // 2]:.0f}, "
            f"{errors_ms[len(errors_ms) * 95 // 100]:.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=24)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--seconds", type=int, default=180)
    args = parser.parse_args()
    rows, counts = collections.defaultdict(list), collections.Counter()
    with Rig() as rig:
        seeds = range(args.first_seed, args.first_seed + args.lines)
        lines, reports = run(rig, seeds, args.seconds)
        for line in lines:
            strongest_ms = line.strongest_reads_ms()
            for runner in line.runners:
                counts[len(reports[runner.epc]) if runner.epc in strongest_ms else "unread"] += 1
                if not reports[runner.epc]:
                    continue
                report = reports[runner.epc][0]
                errors = (min(abs(time_ms(report) - at_ms) for at_ms in strongest_ms[runner.epc]),
                          abs(time_ms(report) - runner.crossed_ms),
                          abs(time_ms(report, "crossing_time") - runner.crossed_ms))
                # A polled d840 holds its reads back until the antenna's turn is over.
                is_late = (line.driver, line.mode) == ("d840", "poll")
                rows["any, d840 in poll" if is_late else runner.group].append(errors)
                if runner.group == "single" and not is_late:
                    rows[f"single, antennas: {line.antennas}"].append(errors)

    print(f"The share within {ALLOWED_MS} ms, and the median and 95th percentile in ms.\n")
    print("| Runners | | `time` from the strongest read | `time` from the line "
          "| `crossing_time` from the line |\n|---|---:|---|---|---|")
    for name, errors in sorted(rows.items()):
        print(f"| {name} | {len(errors)} |", " | ".join(map(describe, zip(*errors))), "|")
    print("\nRunners by their number of reports:", dict(counts))
    on_time = [max(from_read, from_line) <= ALLOWED_MS
               for from_read, _, from_line in rows["single"]]
    passed = counts.keys() <= {1, "unread"} and sum(on_time) >= LEAST_ON_TIME * len(on_time)
    print("passed" if passed else "failed")
    return not passed


if __name__ == "__main__":
    sys.exit(main())
