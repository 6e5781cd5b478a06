"""Tool cabinets under physics: seeded tools are taken and returned between closings, and the
gateway is stopped and killed among them. Each `pass` event must name exactly what changed.
"""

import argparse
import collections
import random
import sys
import time

from harness import ROOT, Rig, wait_for
from harness.drivers import having
from harness.site import simulate

SCENE = ROOT / "simulator/scenes/tool-cabinet.txt"
DOOR_OPEN_S = 0.4
# With an input for the door, and an antenna for each shelf.
DRIVERS = [driver for driver in having("input_pin") if driver.antenna_events]


def epcs_of(event, key):
    return {tag["epc"] for tag in event.get(key, ())}


class Cabinet:
    def __init__(self, rig, driver, seed, duration_ms, session=None, scene=SCENE):
        self.name = driver.name + (f"-s{session}" if session else "")
        self.pin, self.random = driver.input_pin, random.Random(seed)
        self.sim = simulate(rig, driver, scene=scene, seed=seed, log=False, gather_ms=20)
        self.tools = self.sim.epcs()
        self.inside = set(self.tools)
        self.reported = None  # what a consumer of the events believes
        self.counts, self.mistakes = collections.Counter(), []
        self.sim.set_input(self.pin, True)
        settings = {"antennas": [1, 2], **({"session": session} if session else {})}
        self.config = self.sim.reader_config(
            settings=settings, inventory={"trigger": {"pin": self.pin, "duration_ms": duration_ms}},
            **{"pass": {"compare": True}})

    def open_and_use(self):
        self.sim.set_input(self.pin, True)
        away = sorted(self.tools - self.inside)
        taken = self.random.sample(sorted(self.inside), self.random.choice([0, 0, 1, 2, 3]))
        returned = self.random.sample(away, min(len(away), self.random.choice([0, 1, 2, 4])))
        for epc in taken + returned:
            self.sim.move(epc=epc, present=epc in returned)
        self.inside = self.inside - set(taken) | set(returned)

    def shut(self):
        self.sim.set_input(self.pin, False)

    def judge(self, event):
        self.counts.update(closings=1, incomplete=event.get("incomplete", False))
        if self.reported is None:
            assert "added" not in event and "removed" not in event, event
            self.reported = None if event.get("incomplete") else set(self.inside)
            return
        self.counts["unread and there"] += len(epcs_of(event, "unread") & self.inside)
        true = {"added": self.inside - self.reported,
                "removed": set() if event.get("incomplete") else self.reported - self.inside}
        for key, state in (("added", self.inside), ("removed", self.tools - self.inside)):
            said = epcs_of(event, key)
            repeated = (said & state) - true[key] if event.get("may_repeat") else set()
            late = true[key] & epcs_of(event, "unread")
            wrong = {"false": said - true[key] - repeated, "not reported": true[key] - said - late}
            self.counts.update({key: len(said & true[key]), "repeated": len(repeated),
                                "unread before their removal": len(late),
                                **{what: len(epcs) for what, epcs in wrong.items()}})
            self.mistakes += [f"closing {self.counts['closings']}: {key}, {what}: {sorted(epcs)}"
                              for what, epcs in wrong.items() if epcs]
        self.reported = self.reported - epcs_of(event, "removed") | epcs_of(event, "added")


def run_closings(rig, cabinets, closings, stop_after=(), kill_after=()):
    """Tools are also moved while the gateway is down."""
    subscriber = rig.subscriber(topics=("rfid/gw/+/events", "rfid/gw/+/status"))
    gateway = rig.gateway({"reports": {"mode": "none"},
                           "readers": {cabinet.name: cabinet.config for cabinet in cabinets}})

    def is_waiting(cabinet, stream):
        status = subscriber.status(cabinet.name)
        return status.get("stream") == stream and status.get("inventory") == "waiting"

    def has_seen_open(cabinet):
        return any(event["pin"] == cabinet.pin and event["level"] == "high"
                   for event in subscriber.events("gpi", cabinet.name))

    is_fresh = True
    for closing in range(1, closings + 1):
        stream = gateway.stream()
        if is_fresh:
            wait_for(lambda: all(is_waiting(cabinet, stream) for cabinet in cabinets), "readers")
            time.sleep(DOOR_OPEN_S)
        else:
            wait_for(lambda: all(map(has_seen_open, cabinets)), "the doors to be seen open")
        subscriber.clear()
        for cabinet in cabinets:
            cabinet.shut()
        for cabinet in cabinets:
            cabinet.judge(subscriber.wait_event("pass", cabinet.name, stream=stream))

        is_fresh = closing in stop_after or closing in kill_after
        if closing in stop_after:
            gateway.stop()
        elif closing in kill_after:
            gateway.kill()
        for cabinet in cabinets:
            cabinet.open_and_use()
        if is_fresh:
            gateway.start()


def run(closings=100, seed=1000, duration_ms=9000):
    with Rig() as rig:
        cabinets = [Cabinet(rig, driver, seed + 10 * index + session, duration_ms, session)
                    for index, driver in enumerate(DRIVERS) for session in (0, 2)]
        run_closings(rig, cabinets, closings, stop_after=[closings // 3],
                     kill_after=[closings // 2, 2 * closings // 3])
    for cabinet in cabinets:
        print(f"{cabinet.name}: " + ", ".join(f"{n} {what}" for what, n in cabinet.counts.items()))
        for mistake in cabinet.mistakes:
            print(f"  {mistake}")
    return not any(cabinet.mistakes for cabinet in cabinets)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--closings", type=int, default=100, help="of each cabinet (default: 100)")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--duration-ms", type=int, default=9000, help="of a pass (default: 9000)")
    args = parser.parse_args()
    passed = run(args.closings, args.first_seed, args.duration_ms)
    print("passed" if passed else "failed")
    return not passed


if __name__ == "__main__":
    sys.exit(main())
