"""What tracking 200,000 tags costs beside 2,000: CPU for each read, and memory for each tag."""

import subprocess

from harness import BUILD, Rig, wait_for

FEW, MANY = 2000, 200000
RATE = 100000
MEASURED_READS = 1000000
REPEATS = 2
TABLES = ("unique", "presence", "both")


def whole_gateway(tags, tables):
    """Nanoseconds a read and resident bytes, once every tag is known."""
    with Rig() as rig:
        subscriber = rig.subscriber(topics="rfid/gw/health")
        sim = rig.simulator("r600", tcp=True, tags=tags, rate=RATE, gather_ms=5, shuffle=True,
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

        def reads():
            return sim.control("totals")["reads"]

        sim.wait_reads(3 * tags, timeout=120)
        wait_for(settled, "every tag to be announced", timeout=120)
        first_read, first_cpu = reads(), gateway.cpu_seconds()
        sim.wait_reads(first_read + MEASURED_READS, timeout=120)
        cost = (gateway.cpu_seconds() - first_cpu) / (reads() - first_read)
        return cost * 1e9, gateway.memory_kb() * 1024


def tables_alone(tags, tables, order):
    """Nanoseconds a read, and heap bytes a tag."""
    runs = [subprocess.check_output([BUILD / "bench" / "tracking", str(tags), tables, order])
            for _ in range(REPEATS)]
    return min(tuple(map(float, output.split())) for output in runs)


def print_row(what, few_ns, many_ns, bytes_a_tag):
    print(f"| {what} | {few_ns:.0f} | {many_ns:.0f} | {many_ns / few_ns:.2f} | "
          f"{bytes_a_tag:.0f} |", flush=True)


def main():
    print("| Measured | ns a read, 2,000 tags | ns a read, 200,000 tags | Ratio | Bytes a tag |")
    print("|---|---:|---:|---:|---:|")
    for tables in TABLES:
        few_ns, few_bytes = whole_gateway(FEW, tables)
        many_ns, many_bytes = whole_gateway(MANY, tables)
        print_row(f"Whole gateway, {tables} (resident memory)", few_ns, many_ns,
                  (many_bytes - few_bytes) / (MANY - FEW))
    for tables in TABLES:
        for order in ("in_turn", "at_random"):
            few_ns, _ = tables_alone(FEW, tables, order)
            print_row(f"Tables alone, {tables}, read {order.replace('_', ' ')} (heap)", few_ns,
                      *tables_alone(MANY, tables, order))


if __name__ == "__main__":
    main()
