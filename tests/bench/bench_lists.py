"""What a list of 1,000,000 entries costs beside one of 1,000: look-ups, memory and loading."""

import re
import statistics
import subprocess
import time
from pathlib import Path

from harness import BUILD, Rig, wait_for
from tap import print_table

FEW, MANY = 1000, 1000000
REPEATS = 3
FIELD_TAGS, FLOOD_RATE, SECONDS = 200000, 100000, 3
COLUMNS = {
    "epc": lambda number: f"3034257BF7194E40{number:08X}",
    "tid": lambda number: f"E2801160200074CF{number:08X}",
    "name": lambda number: f"Van {number:07}",
}
SHAPES = ("epc", "epc,tid", "epc,name", "epc,tid,name")
PATTERNS = {"1,000 prefixes": "3035{:010X}*", "1,000 suffixes": "*F{:09X}",
            "1,000 with * at both ends": "*FF{:08X}*"}


def write_list(path, shape, count, more=()):
    makers = [COLUMNS[column] for column in shape.split(",")]
    with open(path, "w") as file:
        print(shape, *more, sep="\n", file=file)
        file.writelines(",".join(make(number) for make in makers) + "\n" for number in range(count))
    return path


def lookups(label, has_tids, *files_and_counts):
    output = subprocess.check_output(
        [BUILD / "bench" / "list_lookup", str(int(has_tids)), *map(str, files_and_counts)],
        text=True)
    return [(label, *line.split("\t")) for line in output.splitlines()]


def memory_bytes(gateway, field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{gateway.pid}/status")
                                .read_text())[1])


def whole_gateway(path, count):
    """Resident bytes, the peaks of the start and of a reload, and CPU seconds to start."""
    with Rig() as rig:
        subscriber = rig.subscriber(topics="rfid/gw/health")
        gateway = rig.gateway({"lists": {"staff": {"file": str(path)}}})
        assert subscriber.wait_payload("rfid/gw/health")["lists"]["staff"] == {"entries": count}
        figures = [memory_bytes(gateway, "VmRSS"), memory_bytes(gateway, "VmHWM")]
        start_s = gateway.cpu_seconds()
        path.touch()
        wait_for(lambda: gateway.log().count("list staff: read") == 2, "the reload")
        return *figures, memory_bytes(gateway, "VmHWM"), start_s


def memory_row(shape, small, large):
    runs = [[many - few for few, many in zip(whole_gateway(small, FEW), whole_gateway(large, MANY))]
            for _ in range(REPEATS)]
    resident, start_peak, reload_peak, start_s = map(statistics.median, zip(*runs))
    return (shape, f"{large.stat().st_size / 1e6:.0f}", f"{resident / (MANY - FEW):.0f}",
            f"{start_peak / 1e6:.0f}", f"{reload_peak / 1e6:.0f}", f"{start_s:.2f}")


def filtering_gateway(rig, name, entries, tags):
    """So many tags are read at random. The list has them all, and the filter drops them."""
    sim = rig.simulator("r600", tcp=True, tags=tags, rate=FLOOD_RATE, gather_ms=5, shuffle=True,
                        log=False)
    sim.pause()
    path = write_list(rig.new_folder(name) / "list.csv", "epc", entries - tags, sim.epcs())
    subscriber = rig.subscriber(topics=f"rfid/{name}/#")
    gateway = rig.gateway({
        "gateway": {"id": name}, "lists": {"own": {"file": str(path)}},
        "reports": {"filter": {"not_in_list": "own"}},
        "readers": {"door": sim.reader_config(settings={"antennas": [1]})}})
    subscriber.wait_state("online", "door", name)

    def cost_ns():
        first_read, first_cpu = sim.control("totals")["reads"], gateway.cpu_seconds()
        sim.resume()
        time.sleep(SECONDS)
        sim.pause()
        assert not subscriber.tags()
        reads = sim.control("totals")["reads"] - first_read
        return 1e9 * (gateway.cpu_seconds() - first_cpu) / reads

    return cost_ns


def filtered_read_row():
    with Rig() as rig:
        few = filtering_gateway(rig, "few", FEW, FEW)
        many = filtering_gateway(rig, "many", MANY, FIELD_TAGS)
        turns = [(few(), many()) for _ in range(5)]
    return [*(f"{statistics.median(costs):.0f}" for costs in zip(*turns)),
            f"{statistics.median(many / few for few, many in turns):.2f}"]


def commands_row():
    """Seconds for a million entries to be sent in parts, and for one more change."""
    with Rig() as rig:
        subscriber = rig.subscriber(topics=("rfid/gw/reply", "rfid/gw/status"))
        rig.gateway({"lists": {"order": {}}})
        subscriber.wait_state()
        start, size = time.monotonic(), 2000
        for first in range(0, MANY, size):
            subscriber.publish("rfid/gw/cmd", {"id": first, "op": "list.replace", "args": {
                "list": "order", "part": first // size + 1, "more": first + size < MANY,
                "tags": list(map(COLUMNS["epc"], range(first, first + size)))}})
        last = subscriber.wait_payload("rfid/gw/reply", lambda reply: reply["id"] == first)
        assert last["result"] == {"entries": MANY, "in_force": True}, last
        row = [time.monotonic() - start]
        for op in ("list.remove", "list.add"):
            times = []
            for number in range(5):
                start = time.monotonic()
                subscriber.result(op, {"list": "order", "tags": [COLUMNS["epc"](number)]})
                times.append(time.monotonic() - start)
            row.append(statistics.median(times))
        return [f"{seconds:.2f}" for seconds in row]


def main(folder):
    speed, memory = [], []
    for shape in SHAPES:
        small = write_list(folder / "small.csv", shape, FEW)
        large = write_list(folder / "large.csv", shape, MANY)
        speed += lookups(shape, "tid" in shape, small, FEW, large, MANY)
        memory.append(memory_row(shape, small, large))
    print_table(["Columns", "Tags asked about", "ns, 1,000 entries", "1,000,000", "Ratio"], speed)
    print_table(["Columns", "File, MB", "Bytes an entry", "Peak of the start, MB", "Of a reload",
                 "CPU s to load"], memory)

    small = write_list(folder / "small.csv", "epc", FEW)
    print_table(["Added to 1,000 EPCs", "Tags asked about", "ns without", "With", "Ratio"], [
        row for label, pattern in PATTERNS.items()
        for row in lookups(label, False, small, FEW, write_list(
            folder / "large.csv", "epc", FEW, map(pattern.format, range(1000))), FEW)])
    print_table(["The gateway's ns for a read, 1,000 entries", "1,000,000", "Ratio"],
                [filtered_read_row()])
    print_table(["s for list.replace of 1,000,000", "Then list.remove of one", "list.add of one"],
                [commands_row()])


if __name__ == "__main__":
    with Rig() as scratch:
        main(scratch.new_folder("lists"))
