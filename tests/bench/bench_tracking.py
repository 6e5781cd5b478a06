"""What tracking 200,000 tags costs beside 2,000: CPU for each read, and memory for each tag."""

import subprocess
import time

from harness import BUILD, Rig, wait_for
from tap import print_table

FEW, MANY = 2000, 200000
USUAL_RATE, FLOOD_RATE = 2000, 100000
SECONDS = 8
REPEATS = 3
TABLES = ("unique", "presence", "both")


def cost_ns(sim, gateway, rate):
    sim.resume(rate=rate)
    time.sleep(0.5)
    first_read, first_cpu = sim.control("totals")["reads"], gateway.cpu_seconds()
    time.sleep(SECONDS)
    return 1e9 * (gateway.cpu_seconds() - first_cpu) / (sim.control("totals")["reads"] - first_read)


def whole_gateway(tags, tables):
    """Nanoseconds a read by rate, and resident bytes, once every tag is known."""
    with Rig() as rig:
        subscriber = rig.subscriber(topics="rfid/gw/health")
        sim = rig.simulator("r600", tcp=True, tags=tags, rate=FLOOD_RATE, gather_ms=5, shuffle=True,
                            log=False)
        gateway = rig.gateway({
            "gateway": {"health_s": 1},
            "reports": {"mode": "none" if tables == "presence" else "unique",
                        "window_ms": 3600000},
            "presence": {"enabled": tables != "unique", "depart_ms": 3600000},
            "readers": {"door": sim.reader_config(settings={"antennas": [1]})}})

        def settled():
            health = (subscriber.payloads("rfid/gw/health") or [{}])[-1]
            return (health.get("presence", health.get("unique", {})).get("tracked") == tags
                    and health["outbox"]["depth"] == 0)

        sim.wait_reads(3 * tags, timeout=120)
        wait_for(settled, "every tag to be announced", timeout=120)
        costs = {rate: cost_ns(sim, gateway, rate) for rate in (FLOOD_RATE, USUAL_RATE)}
        return costs, gateway.memory_kb() * 1024


def tables_alone(tags, tables):
    """Nanoseconds a read, and heap bytes a tag."""
    runs = [subprocess.check_output([BUILD / "bench" / "tracking", str(tags), tables])
            for _ in range(REPEATS)]
    return min(tuple(map(float, output.split())) for output in runs)


def row(what, few_ns, many_ns, bytes_a_tag):
    return (what, f"{few_ns:,.0f}", f"{many_ns:,.0f}", f"{many_ns / few_ns:.2f}",
            f"{bytes_a_tag:.0f}")


def rows(tables):
    few_ns, few_bytes = whole_gateway(FEW, tables)
    many_ns, many_bytes = whole_gateway(MANY, tables)
    for rate in (USUAL_RATE, FLOOD_RATE):
        yield row(f"{tables}: the gateway at {rate:,} reads/s", few_ns[rate], many_ns[rate],
                  (many_bytes - few_bytes) / (MANY - FEW))
    yield row(f"{tables}: the tables alone", tables_alone(FEW, tables)[0],
              *tables_alone(MANY, tables))


if __name__ == "__main__":
    print_table(["", "ns a read, 2,000 tags", "200,000 tags", "Ratio", "Bytes a tag"],
                (line for tables in TABLES for line in rows(tables)))
