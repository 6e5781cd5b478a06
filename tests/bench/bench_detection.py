"""How long `rfid2mqtt detect` takes to find each serial reader at its factory rate."""

import json
import statistics
import time

from harness import Rig, run
from harness.drivers import having
from harness.site import simulate

TURNS = 5
# What the reader is doing, and how many tags it sees.
STATES = [("idle", 20), ("streaming", 20), ("streaming", 0)]
VARIANTS = {"m100": [{"framing": "bb"}, {"framing": "aa"}],
            "mercury": [{"module": module} for module in ("m6e", "hecto", "silion")]}


def seconds_to_detect(driver, options, tags):
    with Rig() as rig:
        sim = simulate(rig, driver, options=options, tags=tags, physics=True, log=False)
        began = time.perf_counter()
        found, = json.loads(run("detect", sim.port, status=0).stdout)["readers"].values()
        assert found["driver"] == driver.name, found
        return time.perf_counter() - began


def main():
    print("| Driver | Idle, s | Streaming, s | Streaming with no tag, s | Worst, s |")
    print("|---|---:|---:|---:|---:|")
    for driver in having("is_serial"):
        times = {state: [] for state in STATES if state[0] == "idle" or driver.streaming}
        for _ in range(TURNS):
            for (doing, tags), seconds in times.items():
                streaming = {"streaming": True} if doing == "streaming" else {}
                seconds += [seconds_to_detect(driver, {**variant, **streaming}, tags)
                            for variant in VARIANTS.get(driver.name, [{}])]
        medians = [f"{statistics.median(times[state]):.2f}" if state in times else ""
                   for state in STATES]
        print(f"| `{driver}` | {' | '.join(medians)} | {max(map(max, times.values())):.2f} |",
              flush=True)


if __name__ == "__main__":
    main()
