"""From a listed tag's frame to its relay, with no broker and a list file of 1,000,000 entries.

Both times are from the simulator's log, under physics. A stranger's tag stands in the field. A
round's length is the median time from one request for inventory to the next that is like it. The
broker is started afterwards, and must then get an event for every pulse.

Arguments: the number of vehicles for each row, and a seed.
"""

import collections
import random
import statistics
import sys
import time

from harness import Rig, wait_for
from harness.barrier import STRANGER, pulses_of
from harness.drivers import having

ENTRIES = 1000000
ALLOWED_MS = 20
ONE_ANTENNA = ("m100", "swct")


def epc_of(number):
    return f"3034257BF7194E40{number:08X}"


def round_ms(driver, requests):
    times = collections.defaultdict(list)
    for request in requests:
        if (driver.name, request["code"]) != ("mercury", "29"):  # several fetches follow a round
            times[request["code"], request["data"]].append(request["time_us"])
    commonest = max(times.values(), key=len)
    return statistics.median(b - a for a, b in zip(commonest, commonest[1:])) / 1000


def measure(staff, driver, mode, antennas, vehicles, seed):
    """Returns the delays and the round's length in ms, and how many events told of a pulse."""
    chance = random.Random(seed)
    pin = driver.output_pins[-1]
    with Rig() as rig:
        broker = rig.broker(persistence=True)
        subscriber = rig.subscriber(topics="rfid/gw/events", persistent=True)
        broker.stop()
        sim = rig.simulator(driver.name, physics=True, tags=[STRANGER], seed=seed,
                            **({"antennas": len(antennas)} if len(antennas) > 1 else {}))
        settings = {} if driver.name in ONE_ANTENNA else {"antennas": antennas}
        gateway = rig.gateway({
            "readers": {"gate": sim.reader_config(inventory={"mode": mode}, settings=settings)},
            "reports": {"mode": "none"},
            "lists": {"staff": {"file": str(staff)}},
            "rules": {"open": {"when": "read", "in_list": "staff", "lockout_ms": 3600000,
                               "pulse": {"pin": pin, "duration_ms": 20}},
                      "refused": {"when": "read", "not_in_list": "staff"}}})
        gateway.wait_log("reader gate is online")

        def drive_through(epc):
            earlier = len(pulses_of(sim, pin))
            sim.add(epc=epc)
            on_s, _ = wait_for(lambda: [pulse for pulse in pulses_of(sim, pin)[earlier:]
                                        if pulse[1]], "a pulse")[0]
            sim.move(epc=epc, present=False)
            read_us = next(read["time_us"] for read in sim.reads() if read["epc"] == epc)
            return on_s * 1000 - read_us / 1000

        first, *epcs = [epc_of(number) for number in chance.sample(range(ENTRIES), vehicles + 1)]
        drive_through(first)  # it waits for the list to be read
        delays = []
        for epc in epcs:
            time.sleep(chance.uniform(0, 0.15))
            delays.append(drive_through(epc))
        earlier = len(sim.requests())
        time.sleep(2)
        length_ms = 0 if mode == "stream" else round_ms(driver, sim.requests()[earlier:])

        broker.start()
        subscriber.wait_event("rule", epc=epcs[-1], pulsed=True)
        told = {event["epc"] for event in subscriber.events("rule") if event.get("pulsed")}
        return delays, length_ms, len(told & set(epcs))


def main(vehicles=50, seed=1):
    with Rig() as rig:
        staff = rig.folder / "staff.csv"
        staff.write_text("epc\n" + "".join(epc_of(number) + "\n" for number in range(ENTRIES)))
        print("| Driver | Mode | Antennas | Round, ms | Frame to relay: median, ms | Worst, ms | "
              f"Within the round and {ALLOWED_MS} ms | Events that came later |")
        print("|---|---|---:|---:|---:|---:|---:|---:|")
        for driver in having("output_pins"):
            rows = [("poll", [1]), ("poll", [1, 2, 3, 4])]
            if driver.name in ("rf1y", "chafon_cf", *ONE_ANTENNA):
                rows = [("stream", [1]), ("poll", [1])]
            for mode, antennas in rows:
                delays, length_ms, told = measure(staff, driver, mode, antennas, vehicles, seed)
                within = sum(delay <= length_ms + ALLOWED_MS for delay in delays)
                print(f"| `{driver}` | {mode} | {len(antennas)} | {length_ms:.0f} | "
                      f"{statistics.median(delays):.1f} | {max(delays):.1f} | "
                      f"{within} of {vehicles} | {told} of {vehicles} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
