"""The dashboard with large fleets: its page with 1,000 real gateways, which have no readers, and
its memory with 10,000 that exist only as health messages."""

import collections
import contextlib
import json
import signal
import statistics
import time

from harness import Rig, wait_for
from harness.browser import Browser
from harness.dashboard import health, publish_all, start_dashboard, start_door, wait_subscribed
from harness.fleet import member

GATEWAYS = 1000
OFFLINE = 50
MANY = 10000
STALLED_CLIENTS = 10
TURNS = 5
SETUP_S = 300


def print_times(seconds):
    print("| Step | Median, s | Worst, s |\n|---|---:|---:|")
    for name, times in seconds.items():
        print(f"| {name} | {statistics.median(times):.2f} | {max(times):.2f} |")


def use_the_page(rig):
    rig.broker("max_queued_messages 1000")
    watcher = start_dashboard(rig)
    gateways = [member(rig, f"store-{number}") for number in range(GATEWAYS)]

    def wait_counts(dashboard, **counts):
        wait_for(lambda: collections.Counter(
            one["state"] for one in dashboard.gateways().values()) == counts, timeout=SETUP_S)

    wait_counts(watcher, online=GATEWAYS)
    for gateway in gateways[:OFFLINE]:
        gateway.kill()
    online = GATEWAYS - OFFLINE
    wait_counts(watcher, online=online, offline=OFFLINE)
    watcher.stop()

    page = rig.own(Browser(rig.new_folder("downloads")))
    seconds = collections.defaultdict(list)

    @contextlib.contextmanager
    def timed(name):
        began = time.perf_counter()
        yield
        seconds[name].append(time.perf_counter() - began)

    for turn in range(TURNS):
        with timed("From the dashboard's start until it knows every state"):
            dashboard = start_dashboard(rig)
            wait_counts(dashboard, online=online, offline=OFFLINE)
        with timed("Opening the fleet"):
            page.open(dashboard).wait_text(".figure", f"Gateways online {online}")
        with timed("Typing a name, until it is found"):
            page.type("input[type=search]", "store-512")
            wait_for(lambda: page.texts("tr.gateway a") == ["store-512"])
        with timed("Opening the group, until every outcome shows"):
            page.click("@warehouse")
            page.wait_text(".segments", f"Applied{online}" if turn else "No overlay1,000")
        page.click("Overlay")
        page.fill(overlay=json.dumps({"reports": {"batch_ms": 60 + turn}}))
        page.click("Review changes")
        page.wait_text("dialog", "reports.batch_ms")
        before = page.driver.execute_script("return document.querySelector('h2').textContent")
        with timed("A rollout, until every online member shows as applied"):
            page.click("Roll out")
            wait_for(lambda: page.texts("h2")[0] not in (before, "The overlay of @warehouse"))
            page.wait_text(".segments", f"Waiting{OFFLINE}", f"Applied{online}")
        page.driver.get("about:blank")
        dashboard.stop()
    assert not page.errors()
    for gateway in gateways[OFFLINE:]:
        gateway.signal(signal.SIGTERM)
    print_times(seconds)


def stall_clients(rig):
    dashboard = start_dashboard(rig)
    publisher = rig.subscriber(topics="rfid/gw/health")
    wait_subscribed(publisher, dashboard)
    start_door(rig, dashboard)[1].stop()
    real = publisher.payloads("rfid/gw/health")[-1]
    readers = dict.fromkeys(("door", "lane"), real["readers"]["door"])
    for first in range(1, MANY, 1000):
        publish_all(publisher, [
            (f"rfid/g{number}/health", {**real, **health(f"g{number}", readers)})
            for number in range(first, min(first + 1000, MANY))])
    wait_for(lambda: len(dashboard.gateways()) == MANY, timeout=SETUP_S)

    print(f"\n| Path | Size, MB | Read whole, s | Memory, MB | With {STALLED_CLIENTS} clients "
          "that do not read, as a ratio |\n|---|---:|---:|---:|---:|")
    for path in ("/metrics", "/api/fleet"):
        times, memories, ratios = [], [], []
        for _ in range(TURNS):
            memories.append(dashboard.memory_kb())
            with contextlib.ExitStack() as stalled:
                for _ in range(STALLED_CLIENTS):
                    stalled.enter_context(dashboard.open(path))
                # By the end of this one, the others' sockets are full.
                dashboard.open(path).read()
                ratios.append(dashboard.memory_kb() / memories[-1])
            began = time.perf_counter()
            size = len(dashboard.open(path).read())
            times.append(time.perf_counter() - began)
        print(f"| `{path}` | {size / 1e6:.0f} | {statistics.median(times):.2f} | "
              f"{statistics.median(memories) / 1000:.0f} | {statistics.median(ratios):.2f} "
              f"(worst {max(ratios):.2f}) |")


def main():
    for measure in (use_the_page, stall_clients):
        with Rig() as rig:
            measure(rig)


if __name__ == "__main__":
    main()
