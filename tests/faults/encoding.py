"""Encodes and locks blank tags while one exchange in five misses, with SIGKILL at seeded moments.

The simulator's own tag memory is the judge. As a program: python3 -m faults.encoding --help
"""

import argparse
import collections
import concurrent.futures
import csv
import random
import sys
import time

from harness import Rig
from harness.drivers import having
from harness.process import Process, program
from harness.site import READER, simulate
from harness.waiting import TIMEOUT_S, wait_for

GTIN = ["--gtin", "80614141123458", "--company-prefix-digits", 7, "--filter", 3]
SERIAL_0 = 0x3074257BF7194E4000000000  # the Tag Data Standard's example, without its serial
FACTORY = "E28011606000020000000"
ACCESS, KILL, USER = "1A2B3C4D", "5E6F7A8B", "CAFE0001"
AREAS = ["epc", "user", "kill_password", "access_password"]
JOB = ["--user", USER, "--lock", ",".join(AREAS)]
PASSWORDS = {"RFID2MQTT_ACCESS_PASSWORD": ACCESS, "RFID2MQTT_KILL_PASSWORD": KILL}
MOST_IN_FIELD = {"chafon_cf": 5, "uhfreader18": 5, "uhfreader188": 5}
# The second begins as the blank tags do, and the third has this GTIN and a serial out of range.
NEIGHBOURS = [{"epc": "3034257BF400B7800004CB2F"}, {"epc": "E28011606000020100000001"},
              {"epc": f"{SERIAL_0 + 100000:024X}", "access_password": ACCESS}]


def epc_of(serial):
    return f"{SERIAL_0 + serial:024X}"


def finished(blank, epc):
    return {**blank, "epc": epc, "user": USER + blank["user"][len(USER):],
            "access_password": ACCESS, "kill_password": KILL,
            "locks": {**blank["locks"], **dict.fromkeys(AREAS, "locked")}}


def log_rows(path):
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def without_place(tag):
    return {**tag, "present": None}


class Station:
    """A reader and `encode`, through a gateway or on the port.

    Where the reader selects by TID, all blank tags have one EPC. Elsewhere each has its own, whose
    last word is some other tag's serial. At most `in_field` of them lie at the antenna.
    """

    def __init__(self, rig, driver, seed, count, through_broker, in_field):
        self.in_field = in_field
        numbers = random.Random(seed).sample(range(1, count + 1), count)
        blanks = [{"epc": f"{FACTORY}{0 if driver.selects_by_tid else number:03X}",
                   "present": index < in_field} for index, number in enumerate(numbers)]
        self.sim = simulate(rig, driver, physics=True, misses=20, seed=seed, log=False,
                            tags=[*blanks, *NEIGHBOURS])
        self.before = self.sim.tags()
        self.waiting = list(range(in_field, count))
        self.lying = {tag["tid"]: index for index, tag in enumerate(self.before[:count])}
        self.log = rig.new_folder("encode") / "log.csv"
        self.gateway = None
        way = ["--port", self.sim.port, "--driver", driver.name]
        if through_broker:
            self.subscriber = rig.subscriber(topics=("rfid/+/events", "rfid/+/status",
                                                     "rfid/+/+/status"))
            self.gateway = rig.gateway({"readers": {READER: self.sim.reader_config()},
                                        "reports": {"mode": "unique"}})
            self.wait_online()
            way = ["-c", self.gateway.config_path, "--reader", READER]
        self.encode = rig.launch(Process(
            [program(), "encode", *way, "--match", FACTORY + "???", *GTIN, "--serials",
             f"1-{count}", *JOB, "--log", self.log], self.log.with_name("output"), PASSWORDS))

    def wait_online(self):
        stream = self.gateway.stream()
        for reader in (None, READER):
            wait_for(lambda: {"stream": stream, "state": "online"}.items()
                     <= self.subscriber.status(reader).items(), "the gateway's new run")

    def advance(self):
        """Replaces each finished tag by a waiting one, and returns how many have been reserved."""
        rows = log_rows(self.log)
        for row in rows:
            if row["state"] == "done" and self.waiting and row["tid"] in self.lying:
                self.sim.move(index=self.lying.pop(row["tid"]), present=False)
                self.sim.move(index=self.waiting.pop(0), present=True)
        return sum(row["state"] == "reserved" for row in rows)

    def wait_reserved(self, count):
        while (reserved := self.advance()) < count:
            wait_for(lambda: self.advance() > reserved, lambda: self.encode.log()[-2000:],
                     4 * TIMEOUT_S)

    def wait_first_write(self):
        """Most of a tag's time goes into searches, so a kill at random seldom hits its writes."""
        tid = log_rows(self.log)[-1]["tid"]
        deadline = time.monotonic() + TIMEOUT_S
        while self.sim.tags(tid=tid)[0]["epc"].startswith(FACTORY) and time.monotonic() < deadline:
            time.sleep(0.002)

    def half_done(self):
        return sum(without_place(now) not in (without_place(old),
                                              without_place(finished(old, now["epc"])))
                   for old, now in zip(self.before, self.sim.tags()))


def run_seed(rig, driver, seed, count, kills, through_broker, in_field=None):
    """Returns counts of what happened. Any serial twice, unfinished tag or changed neighbour ends
    it with an assertion."""
    rng = random.Random(seed)
    station = Station(rig, driver, seed, count, through_broker, in_field or count)
    counts = collections.Counter()
    for number, reserved in enumerate(sorted(rng.sample(range(1, count), kills))):
        # A run that has not reached its reader yet rightly ends when the gateway goes.
        station.wait_reserved(min(count, max(reserved, station.advance() + 1)))
        if station.advance() == count:
            break
        if rng.random() < 2 / 3:
            station.wait_first_write()
            time.sleep(rng.uniform(0, 0.02))
        else:
            time.sleep(rng.uniform(0, 1))
        victims = [["encode"], ["gateway"], ["encode", "gateway"]][number % 3 * through_broker]
        for victim in victims:
            getattr(station, victim).kill()
            counts[f"kills of {victim}"] += 1
        counts["kills that left a tag half done"] += station.half_done() > 0
        if "gateway" in victims:
            station.gateway.start()
            station.wait_online()
        if "encode" in victims:
            station.encode.start()
    station.wait_reserved(count)
    assert station.encode.wait(4 * TIMEOUT_S) == 0, station.encode.log()[-2000:]

    after = station.sim.tags()
    assert after[count:] == station.before[count:]
    assert sorted(tag["epc"] for tag in after[:count]) == [epc_of(n + 1) for n in range(count)]
    for old, now in zip(station.before[:count], after):
        assert without_place(now) == without_place(finished(old, now["epc"]))
    rows = log_rows(station.log)
    written = sorted((tag["tid"], tag["epc"]) for tag in after[:count])
    for state in ("reserved", "done"):
        assert sorted((row["tid"], row["epc"]) for row in rows if row["state"] == state) == written
    if through_broker:
        def unaudited():
            return set(written) - {(event["args"]["tid"], event["args"]["new_epc"])
                                   for event in station.subscriber.events("command")}
        wait_for(lambda: not unaudited(), lambda: f"events for {unaudited()}")
    counts["tags finished"] = count
    counts["failures that were made good"] = sum(row["state"] == "failed" for row in rows)
    return counts


def run_case(driver, through_broker, args):
    began = time.monotonic()
    with Rig() as rig:
        counts = run_seed(rig, driver, args.seed, args.tags, args.kills, through_broker,
                          args.in_field or MOST_IN_FIELD.get(driver.name))
    return (f"{driver.name}, {'broker' if through_broker else 'port'}: "
            + ", ".join(f"{count} {what}" for what, count in counts.items())
            + f", {time.monotonic() - began:.0f} s")


def main():
    drivers = having("write_code")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--driver", action="append", choices=[driver.name for driver in drivers],
                        help="may be repeated (default: all)")
    parser.add_argument("--way", choices=["broker", "port"], help="(default: both)")
    parser.add_argument("--tags", type=int, default=500)
    parser.add_argument("--in-field", type=int,
                        help="blank tags at a time (default: all, but 5 on "
                             f"{', '.join(MOST_IN_FIELD)})")
    parser.add_argument("--kills", type=int, default=30)
    parser.add_argument("--seed", type=int, default=100)
    args = parser.parse_args()
    with concurrent.futures.ProcessPoolExecutor(2 * len(drivers)) as pool:  # they mostly wait
        jobs = {pool.submit(run_case, driver, way == "broker", args): f"{driver.name}, {way}"
                for driver in drivers for way in ("broker", "port")
                if driver.name in (args.driver or [driver.name]) and args.way in (None, way)}
        for job in concurrent.futures.as_completed(jobs):
            print(f"{jobs[job]}: FAILED: {job.exception()!r}" if job.exception() else job.result(),
                  flush=True)
    return any(job.exception() for job in jobs)


if __name__ == "__main__":
    sys.exit(main())
