"""Seeded pallets through seeded dock doors, from the simulator's physics to the broker.

A seed fixes a door's shape, driver and parked tags, and its traffic. The door stands in the plane
y = 0, and outside is y < 0. The scene is the judge of each `pass` event, and the simulator's log
says which tags were read.
"""

import argparse
import collections
import concurrent.futures
import dataclasses
import datetime
import math
import random
import sys
import time

from harness import Rig
from harness.drivers import DRIVERS

NAMED = {driver.name: driver for driver in DRIVERS}
# The drivers with inputs and several antennas, and what each needs to give dBm.
READERS = {"r600": {}, "mu": {}, "d840": {"rssi_offset_db": -129}, "rf1y": {}}
# How far from the door's plane a beam is: one in the frame, or one on either side.
EYES_M = {"none": None, "frame": 0, "pair": 1}
PALLET_M = (1, 1.2, 1.4)
OUT_OF_RANGE_M = 7
REST_S = 3
LONG_REST_S = 10
KINDS = {"through": 14, "set down": 2, "staged": 2, "turns back": 3}

LEAST_RIGHT = 0.99
MOST_STRAYS_COUNTED = 0.01


@dataclasses.dataclass
class Trip:
    """One pallet's way. `direction` is None if it turns back."""
    kind: str
    direction: str
    epcs: set
    speed: float
    began: float
    ended: float = math.inf  # when the same tags begin their next trip


def spell(*numbers):
    return ",".join(f"{number:.3f}" for number in numbers)


class Door:
    def __init__(self, rig, seed, eye, driver=None, with_dbm=True):
        self.name, self.eye_m = f"door{seed}", EYES_M[eye]
        self.random = pick = random.Random(seed)
        self.driver = NAMED[driver or list(READERS)[seed % len(READERS)]]
        self.width = pick.uniform(2.4, 3.6)
        self.spacing = self.width + pick.uniform(1.2, 2.5)
        self.layout = pick.choice(["posts", "posts", "posts", "overhead"])
        offset, tilt = pick.uniform(0.2, 0.6), math.tan(math.radians(pick.uniform(25, 45)))
        beam, height = pick.uniform(60, 80), pick.uniform(0.9, 1.5)
        if self.layout == "posts":
            antennas = [((x * self.width / 2, y * offset, height), (-x, y * tilt, 0))
                        for y in (-1, 1) for x in (-1, 1)]
        else:
            antennas = [((0, y * offset, height + 1.4), (0, y * tilt, -1)) for y in (-1, 1)]
        scene = rig.new_folder("scene") / "door.txt"
        scene.write_text("".join(
            f"antenna number={number} at={spell(*at)} facing={spell(*facing)} beam_deg={beam:.0f}\n"
            for number, (at, facing) in enumerate(antennas, 1)))
        self.sim = rig.simulator(self.driver.name, scene=scene, seed=seed, gather_ms=10, antennas=4)

        numbers = list(range(1, len(antennas) + 1))
        own = READERS[self.driver.name] if with_dbm else {}
        self.config = self.sim.reader_config(**own)
        self.config["settings"] = {"antennas": numbers, "power_dbm": pick.choice([27, 30, 30])}
        self.config["pass"] = {"sides": {"outside": numbers[:len(numbers) // 2],
                                         "inside": numbers[len(numbers) // 2:]}}
        if self.eye_m is not None:
            self.config["inventory"] = {"trigger": {"pin": self.driver.input_pin, "level": "high"}}
            self.sim.set_input(self.driver.input_pin, False)

        self.tag_count, self.trips, self.parked, self.neighbours = 0, [], set(), set()
        for _ in range(pick.randint(2, 4)):
            place = (pick.choice([-1, 1]) * pick.uniform(1.2, 3),
                     pick.choice([-1, 1]) * pick.uniform(1.5, 5))
            self.parked |= self.load(pick.randint(2, 10), *place)[1]

    def load(self, count, x, y, **motion):
        """A pallet whose goods cost each tag 1 to 7 dB each way, and one in 20 tags 3 dB more."""
        which, epcs = {"index": self.tag_count, "count": count}, set()
        goods_db = self.random.uniform(1, 4)
        losses = collections.Counter(self.random.randint(0, 3) + 3 * (self.random.random() < 0.05)
                                     for _ in range(count))
        for loss_db, alike in losses.items():
            added = self.sim.control("add", count=alike, at=spell(x, y, 0.9),
                                     within=spell(*PALLET_M), loss_db=spell(goods_db + loss_db),
                                     **motion)
            epcs |= {tag["epc"] for tag in added["tags"]}
        self.tag_count += count
        return which, epcs

    def drive(self, which, start, end, speed):
        """Moves a pallet along y, works the photo-eye, and returns when the pallet is there."""
        began, sign = time.monotonic(), math.copysign(1, end - start)
        self.sim.move(**which, velocity=spell(0, sign * speed, 0),
                      travel_s=spell(abs(end - start) / speed))
        if self.eye_m is not None:
            reach = self.eye_m + PALLET_M[1] / 2
            for y, is_broken in ((-sign * reach, True), (sign * reach, False)):
                if min(start, end) < y < max(start, end):
                    time.sleep(max(0, began + abs(y - start) / speed - time.monotonic()))
                    self.sim.set_input(self.driver.input_pin, is_broken)
        time.sleep(max(0, began + abs(end - start) / speed - time.monotonic()))

    def send_neighbour(self, crossing_in_s):
        """A pallet through the next door, within 4 s of ours."""
        pick = self.random
        speed, sign = pick.uniform(0.5, 2), pick.choice([-1, 1])
        way_m = speed * max(crossing_in_s + pick.uniform(-4, 4), OUT_OF_RANGE_M / speed)
        self.neighbours |= self.load(pick.randint(5, 200), pick.choice([-1, 1]) * self.spacing,
                                     -sign * way_m, velocity=spell(0, sign * speed, 0),
                                     travel_s=spell((way_m + 50) / speed))[1]

    def send_pallet(self, kind, count=None, speed=None):
        pick = self.random
        count, speed = count or pick.randint(5, 200), speed or pick.uniform(0.5, 2)
        sign = pick.choice([-1, 1])
        directions = {1: "in", -1: "out"}
        far = sign * OUT_OF_RANGE_M
        start = -sign * pick.uniform(2, 3.5) if kind == "staged" else -far
        which, epcs = self.load(count, pick.uniform(-0.3, 0.3), start)
        if kind == "staged":
            time.sleep(LONG_REST_S)
        if pick.random() < 0.6:
            self.send_neighbour(abs(start) / speed)
        trip = Trip(kind, None if kind == "turns back" else directions[sign], epcs, speed,
                    time.time())
        self.trips.append(trip)

        if kind == "turns back":
            # One that clears the beam has made a pass, and makes another on its way back.
            deepest = sign * pick.uniform(-0.5, 0.55 if self.eye_m == 0 else 1)
            self.drive(which, start, deepest, speed)
            time.sleep(pick.uniform(0, 1.5))
            self.drive(which, deepest, start, speed)
        elif kind == "set down":
            place = sign * pick.uniform(1.8, 3)
            self.drive(which, start, place, speed)
            time.sleep(LONG_REST_S)
            trip.ended = time.time()
            self.trips.append(Trip("taken back", directions[-sign], epcs, speed, trip.ended))
            self.drive(which, place, start, speed)
        else:
            self.drive(which, start, far, speed)
        self.sim.move(**which, present=False)
        time.sleep(REST_S)

    def work(self, pallets, all_turn_back):
        """Until that many have gone through, or turned back."""
        kinds = {"turns back": 1} if all_turn_back else KINDS
        while sum(all_turn_back or trip.direction is not None for trip in self.trips) < pallets:
            self.send_pallet(*self.random.choices(list(kinds), kinds.values()))
        time.sleep(LONG_REST_S)


def seconds_of(event):
    return datetime.datetime.fromisoformat(event["time"]).timestamp()


def judge(trips, parked, neighbours, reads, passes):
    """Counts what one door's `pass` events got right. Also returns a line for each mistake."""
    counts, mistakes, explained = collections.Counter(), [], set()
    times = collections.defaultdict(list)
    for read in reads:
        times[read["epc"]].append(read["time_us"] / 1e6)
    for trip in trips:
        during = [event for event in passes if trip.began < seconds_of(event) <= trip.ended]
        own = [event for event in during if any(tag["epc"] in trip.epcs for tag in event["tags"])]
        explained |= {event["pass"] for event in own}
        said = [(event["direction"], event["count"]) for event in own]
        about = f"{trip.kind}, {trip.direction}, {len(trip.epcs)} tags, {trip.speed:.1f} m/s"
        if not trip.direction:
            crossed = [tag for event in own for tag in event["tags"]
                       if tag["epc"] in trip.epcs and tag["direction"] != "unknown"]
            explained |= {event["pass"] for event in during
                          if any(tag["epc"] in trip.epcs for tag in event["strays"])}
            counts.update({"turned back": 1, "turned back, with a direction": bool(crossed)})
            mistakes += [f"{about}: {said}"] * bool(crossed)
            continue
        read = {epc for epc in trip.epcs if any(trip.began < at <= trip.ended for at in times[epc])}
        right = read & {tag["epc"] for event in own for tag in event["tags"]
                        if tag["direction"] == trip.direction}
        others = set().union(*(other.epcs for other in trips)) - trip.epcs
        is_one_pass = (len(own) == 1 and own[0]["direction"] == trip.direction
                       and not any(tag["epc"] in others for tag in own[0]["tags"]))
        counts.update({"pallets": 1, "one pass": is_one_pass, "tags": len(trip.epcs),
                       "read": len(read), "right": len(right)})
        if not is_one_pass or len(right) < 0.97 * len(read):
            mistakes.append(f"{about}: {len(right)} of {len(read)} right in {said}")
    for event in passes:
        for kind, epcs in (("parked", parked), ("neighbours'", neighbours)):
            counted = sum(tag["epc"] in epcs for tag in event["tags"])
            counts[f"{kind} counted"] += counted
            counts[kind] += counted + sum(tag["epc"] in epcs for tag in event["strays"])
            mistakes += [f"pass {event['pass']} counts {counted} {kind} tags"] * (counted > 2)
        if event["pass"] not in explained:
            counts["passes of no pallet"] += 1
            mistakes.append(f"pass {event['pass']} of {event['count']} tags has no pallet")
    return counts, mistakes


def joined(events):
    """The passes, each with the tags and strays of all its parts."""
    passes = {}
    for event in events:
        whole = passes.setdefault(event["pass"], {**event, "tags": [], "strays": []})
        whole["tags"] += event["tags"]
        whole["strays"] += event["strays"]
    return list(passes.values())


def run_doors(rig, doors, work):
    """Calls work(door) for all at once, behind one gateway. Returns the subscriber."""
    subscriber = rig.subscriber(topics=("rfid/gw/+/events", "rfid/gw/+/status"))
    rig.gateway({"reports": {"mode": "none"},
                 "readers": {door.name: door.config for door in doors}})
    for door in doors:
        subscriber.wait_state("online", door.name)
    with concurrent.futures.ThreadPoolExecutor(len(doors)) as pool:
        list(pool.map(work, doors))
    return subscriber


def judge_door(door, subscriber):
    return judge(door.trips, door.parked, door.neighbours, door.sim.reads(),
                 joined(subscriber.events("pass", door.name)))


def summarize(counts):
    """Prints the figures, and returns whether they meet the targets."""
    strays = counts["parked"] + counts["neighbours'"]
    counted = counts["parked counted"] + counts["neighbours' counted"]
    print(", ".join(f"{count} {what}" for what, count in counts.items()))
    if counts["read"]:
        print(f"{counts['right'] / counts['read']:.2%} of the tags that were read have the right "
              "direction")
    print(f"{counted / max(strays, 1):.2%} of strays are counted")
    return (counts["right"] >= LEAST_RIGHT * counts["read"]
            and counted < MOST_STRAYS_COUNTED * strays and counts["one pass"] == counts["pallets"]
            and not counts["turned back, with a direction"])


def run(seeds, pallets, eye, driver=None, with_dbm=True, all_turn_back=False):
    total = collections.Counter()
    with Rig() as rig:
        doors = [Door(rig, seed, eye, driver, with_dbm) for seed in seeds]
        subscriber = run_doors(rig, doors, lambda door: door.work(pallets, all_turn_back))
        for door in doors:
            counts, mistakes = judge_door(door, subscriber)
            total.update(counts)
            for mistake in mistakes:
                print(f"{door.name} ({door.driver}, {door.layout}): {mistake}")
    return summarize(total)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--eye", choices=EYES_M, default="none",
                        help="no photo-eye, one in the frame, or one 1 m to either side")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=24, help="doors, all at once (default: 24)")
    parser.add_argument("--pallets", type=int, default=9, help="at each door (default: 9)")
    parser.add_argument("--no-dbm", action="store_true", help="d840 readers with no rssi_offset_db")
    parser.add_argument("--turn-back", action="store_true", help="every pallet turns back")
    args = parser.parse_args()
    passed = run(range(args.first_seed, args.first_seed + args.seeds), args.pallets, args.eye,
                 "d840" if args.no_dbm else None, not args.no_dbm, args.turn_back)
    print("passed" if passed else "failed")
    return not passed


if __name__ == "__main__":
    sys.exit(main())
