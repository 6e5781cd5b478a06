"""Tags come and go at a barrier under seeded faults, and the simulator's log judges the relay.

- The pin goes on only within a second of a listed tag's read, and rests at the end.
- An event says `pulsed` only if the pin was on.
- Each time that the pin goes on has an event that says so, unless the gateway was killed.
"""

import argparse
import contextlib
import datetime
import random
import signal
import sys
import time

from harness import Rig
from harness.barrier import Barrier

LISTED, STRANGER = "AAAA", "BBBB"
# The simulator may be late in taking a request.
LIMIT_S = 1.1
SETUPS = [("r600", "poll"), ("r600", "buffer"), ("d840", "poll"), ("d840", "buffer"),
          ("rf1y", "stream"), ("rf1y", "poll"), ("mu", "poll"), ("mu", "stream"), ("mu", "buffer")]


def faults_of(site, chance, kills):
    """Pairs of how each begins and ends."""
    sim, gateway = site.sim, site.gateway

    def kill():
        gateway.kill()
        kills.append(time.time())

    def start():
        gateway.start().stream()

    def change_rule():
        if gateway.running():
            gateway.reload({"rules": {"open": {"pulse": {"duration_ms": chance.randint(20, 400)}}}})

    def send(number):
        return lambda: gateway.running() and gateway.signal(number)

    return [(send(signal.SIGSTOP), send(signal.SIGCONT)), (kill, start),
            (lambda: sim.control("unplug"), lambda: sim.control("replug")),
            (lambda: sim.fault(late_ms=chance.randint(300, 1400)), lambda: sim.fault(late_ms=0)),
            (lambda: sim.fault(silent=True), lambda: sim.fault(silent=False)),
            (lambda: sim.fault(corrupt_every=7), lambda: sim.fault(corrupt_every=0)),
            (lambda: sim.control("reboot"), lambda: None), (change_rule, lambda: None)]


def seconds_of(event):
    return datetime.datetime.fromisoformat(event["time"].replace("Z", "+00:00")).timestamp()


def violations(site, kills):
    reads = [read["time_us"] / 1e6 for read in site.sim.journal("read")
             if read["epc"].startswith(LISTED)]
    pulses, events = site.pulses(), site.events(rule="open")
    found = [f"an event for {event['epc']}" for event in events
             if event["epc"].startswith(STRANGER)]
    for on, _ in pulses:
        if not any(on - LIMIT_S <= read <= on for read in reads):
            found.append(f"on at {on:.3f} with no fresh read")
        # A retry that is not answered gives no second event.
        is_told = any(event["pulsed"] and on - LIMIT_S <= seconds_of(event) <= on
                      or not event["pulsed"] and on - 6 <= seconds_of(event) <= on
                      for event in events)
        if not is_told and not any(on <= kill <= on + 4 for kill in kills):
            found.append(f"on at {on:.3f} with no event")
    for event in events:
        at = seconds_of(event)
        if event["pulsed"] and not any(on <= at + LIMIT_S and at <= off for on, off in pulses):
            found.append(f"pulsed at {at:.3f}, and the pin was off")
    return found


def run(rig, driver, mode, steps, seed):
    """Returns the pulses, the events of dropped ones, and what went wrong."""
    chance = random.Random(f"{driver} {mode} {seed}")
    # So wired that a reboot leaves the pin off.
    reader = {"inventory": {"mode": mode}, "settings": {"antennas": [1]},
              "active_low": [2] if driver == "d840" else []}
    site = Barrier(rig, driver, reader=reader, seed=seed,
                   config={"lists": {"staff": {"tags": [LISTED + "*"]}}}).wait_online()
    kills = []
    faults = faults_of(site, chance, kills)

    def visit():
        epc = chance.choice([LISTED, LISTED, STRANGER]) + f"{chance.getrandbits(80):020X}"
        site.sim.add(epc=epc)
        time.sleep(chance.uniform(0.02, 0.3))
        site.sim.move(epc=epc, present=False)

    for step in range(steps):
        visit()
        with contextlib.ExitStack() as ends:
            for begin, end in chance.sample(faults, chance.choice([1, 1, 2])):
                begin()
                ends.callback(end)
            visit()
            time.sleep(chance.choice([0, 0.5, 1.3]))
        if chance.random() < 0.5:
            site.admit(f"{LISTED}{step:020X}")
    site.admit(f"{LISTED}{steps:020X}")
    site.wait_rest()
    return len(site.pulses()), len(site.events(pulsed=False)), violations(site, kills)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=25, help="for each reader (default: 25)")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    print("| Driver | Mode | Steps | Pulses | Dropped | Violations |")
    print("|---|---|---:|---:|---:|---:|")
    wrong = []
    for driver, mode in SETUPS:
        with Rig() as rig:
            pulses, dropped, found = run(rig, driver, mode, args.steps, args.seed)
        print(f"| `{driver}` | {mode} | {args.steps} | {pulses} | {dropped} | {len(found)} |",
              flush=True)
        wrong += [f"{driver} {mode}: {each}" for each in found]
    return "\n".join(wrong) or None


if __name__ == "__main__":
    sys.exit(main())
