"""Pallets through seeded doors, and tags that stand in them: what presence says of their zones."""

import argparse
import collections
import random
import sys
import time

from harness import Rig
from harness.drivers import DRIVERS
from harness.site import simulate

NAMED = {driver.name: driver for driver in DRIVERS}
READERS = [("r600", "poll"), ("mu", "poll"), ("rf1y", "stream"), ("d840", "poll"),
           ("d840", "stream")]
OUT_OF_RANGE_M = 9
DEPART_MS = 5000
LEAST_RIGHT = 0.9  # in a dense, fast pallet some tags are never read on the far side


class Door:
    """A gateway and its reader at a door in the plane y = 0. The seed picks reader and layout."""

    def __init__(self, rig, seed):
        self.name = f"door{seed}"
        self.random = pick = random.Random(seed)
        self.driver, mode = READERS[seed % len(READERS)]
        half_width, offset = pick.uniform(1.2, 2), pick.uniform(0.15, 0.6)
        tilt, beam_deg = pick.uniform(0.3, 1), pick.randint(60, 90)
        posts = pick.choice([(-1, 1), (-1, 1), (-1,)])
        sides, lines = {"outside": [], "inside": []}, []
        for side, y in (("outside", -1), ("inside", 1)):
            for x in posts:
                sides[side].append(len(lines) + 1)
                lines.append(f"antenna number={len(lines) + 1} at={x * half_width},{y * offset},1.2"
                             f" facing={-x},{y * tilt},0 beam_deg={beam_deg}\n")
        scene = rig.new_folder("scene") / "door.txt"
        scene.write_text("".join(lines))
        self.sim = simulate(rig, NAMED[self.driver], scene=scene, seed=seed, log=False,
                            rate=pick.choice([200, 300, 500]))
        reader = self.sim.reader_config(
            inventory={"mode": mode},
            settings={"antennas": list(range(1, len(lines) + 1)),
                      "power_dbm": pick.randint(26, 30)})
        zones = {side: [f"door:{antenna}" for antenna in antennas]
                 for side, antennas in sides.items()}
        rig.gateway({"gateway": {"id": self.name}, "reports": {"mode": "none"},
                     "presence": {"depart_ms": DEPART_MS, "zones": zones},
                     "readers": {"door": reader}})
        self.ways = {}  # by EPC: the side that it starts on, and the side that it ends on
        self.standing = set()

    def add(self, **keys):
        return {tag["epc"] for tag in self.sim.control("add", **keys)["tags"]}

    def send_pallets(self, seconds):
        """One after another, for that long."""
        start_s = 0
        while True:
            speed = self.random.choice([0.5, 1, 1.5, 2, 3])
            travel_s = 2 * OUT_OF_RANGE_M / speed
            if start_s + travel_s > seconds:
                return
            way = self.random.choice([1, -1])
            epcs = self.add(count=self.random.choice([1, 5, 20, 20, 50, 100, 200]),
                            at=[0, -way * OUT_OF_RANGE_M, 0.9], within=[1, 1.2, 1.4],
                            velocity=[0, way * speed, 0], start_s=start_s, travel_s=travel_s,
                            loss_db=self.random.uniform(0, 4))
            self.ways.update(dict.fromkeys(epcs, ("outside", "inside")[::way]))
            start_s += 0.6 * travel_s

    def stand_tags(self):
        self.standing = self.add(count=self.random.choice([5, 20, 20, 50, 200]), at=[0, 0, 0.9],
                                 within=[1, self.random.uniform(0.5, 3), 1.4],
                                 loss_db=self.random.uniform(0, 6))


def score(ways, standing, events):
    """Counts what the events say of each tag, beside what it did."""
    stories = collections.defaultdict(list)
    for event in events:
        stories[event["epc"]].append((event["type"], event["zone"]))
    counts = collections.Counter()
    for epc in stories.keys() & ways.keys():
        zones = [zone for _, zone in stories[epc]]
        moves = [zone for type, zone in stories[epc] if type == "moved"]
        counts["tags"] += 1
        counts["right last zone"] += zones[-1] == ways[epc][1]
        counts["right first and last zone"] += (zones[0], zones[-1]) == ways[epc]
        counts["backward moves"] += moves.count(ways[epc][0])
    for epc in stories.keys() & standing:
        counts["standing tags"] += 1
        counts["their moves"] += sum(type == "moved" for type, _ in stories[epc])
    return counts


def run(rig, moving_seeds, standing_seeds, seconds):
    """Returns the doors, and the presence events once every tag has left."""
    subscriber = rig.subscriber(topics=("rfid/+/presence", "rfid/+/+/status", "rfid/+/reply"))
    moving = [Door(rig, seed) for seed in moving_seeds]
    standing = [Door(rig, seed) for seed in standing_seeds]
    doors = moving + standing
    for door in doors:
        subscriber.wait_state("online", "door", gateway=door.name)
    for door in moving:
        door.send_pallets(seconds)
    for door in standing:
        door.stand_tags()
    time.sleep(seconds)
    for door in doors:
        door.sim.move(present=False)
    time.sleep(3 * DEPART_MS / 1000 + 3)  # the longest that a departure may take
    for door in doors:  # the events before the last may still be on their way
        last = subscriber.result("presence.list", gateway=door.name)
        assert not last["tags"], f"{door.name} has tags that do not depart"
        if last["seq"]:
            subscriber.wait_payload(f"rfid/{door.name}/presence",
                                    lambda batch: batch["events"][-1]["seq"] == last["seq"])
    return doors, subscriber.events(leaf="presence")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--doors", type=int, default=20,
                        help="with pallets; half as many again have standing tags (default: 20)")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--seconds", type=int, default=120)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.doors * 3 // 2)
    with Rig() as rig:
        doors, events = run(rig, seeds[:args.doors], seeds[args.doors:], args.seconds)
    totals = collections.defaultdict(collections.Counter)
    for door in doors:
        own = [event for event in events if event["gateway"] == door.name]
        totals["without dBm" if door.driver == "d840" else "with dBm"] += score(
            door.ways, door.standing, own)
    for kind, counts in totals.items():
        print(f"{kind}: " + ", ".join(f"{count} {what}" for what, count in counts.items()))
    passed = all(counts["right last zone"] >= LEAST_RIGHT * counts["tags"]
                 for counts in totals.values())
    print("passed" if passed else "failed")
    return not passed


if __name__ == "__main__":
    sys.exit(main())
