"""The gateway alone: its footprint, many readers, and how long a polled line stands idle."""

import signal
import statistics
import time

from harness import Rig, wait_for
from harness.audit import QUICK_RECONNECT
from harness.certificates import Authority, tls_broker
from tap import Tap, print_table

LINE_RATE = 548  # the 21-byte frames that 115,200 baud carries in a second
TAGS = 50
SECONDS = 10


def share_of_a_core(gateway):
    before, began = gateway.cpu_seconds(), time.monotonic()
    time.sleep(SECONDS)
    return 100 * (gateway.cpu_seconds() - before) / (time.monotonic() - began)


def footprint():
    with Rig() as rig:
        authority = Authority(rig.new_folder("authority"))
        broker = tls_broker(rig, authority)
        mqtt = {"url": broker.tls_url, "tls": {"ca_file": authority.cert_file}}
        tap = rig.own(Tap(broker.port))
        sim = rig.simulator("r600", tags=TAGS, rate=500, log=False)
        gateway = rig.gateway({"mqtt": mqtt, "readers": {"door": sim.reader_config()}})
        wait_for(lambda: tap.count > 1000, "reports")
        busy = share_of_a_core(gateway)
        sim.pause()
        tap.wait(sim.control("totals")["reads"])
        return [("One reader, TLS, 500 reads/s: CPU", f"{busy:.2f}% of a core", "under 2%"),
                ("The same: peak memory", f"{gateway.memory_kb('VmHWM') / 1024:.1f} MB",
                 "12 MB or less")]


def idle_share(mode, late_ms=0):
    with Rig() as rig:
        status = rig.subscriber(topics="rfid/gw/+/status")
        sim = rig.simulator("r600", paused=True, faults={"late_ms": late_ms}, log=False)
        gateway = rig.gateway({"readers": {"door": sim.reader_config(inventory={"mode": mode})}})
        status.wait_state("online", "door")
        return share_of_a_core(gateway)


def idle():
    """The simulator ends an empty round after 10 ms. The R-600's manual gives 30 to 50."""
    shares = {"Idle, inventory off: CPU": idle_share("off"),
              "Idle, polling an empty field in rounds of 40 ms": idle_share("poll", late_ms=40),
              "The same in rounds of 10 ms": idle_share("poll")}
    return [(what, f"{share:.2f}% of a core", "under 0.2%") for what, share in shares.items()]


def readers_of(sim):
    return {f"r{index}": sim.reader_config(port=port) for index, port in enumerate(sim.ports)}


def many_readers(count):
    """Each reader's rate at the subscriber, the share of a core, and the peak memory in MB."""
    with Rig() as rig:
        tap = rig.own(Tap(rig.default_broker().port))
        sim = rig.simulator("r600", ports=count, tags=TAGS, rate=LINE_RATE, gather_ms=4, log=False,
                            paused=True)
        status = rig.subscriber(topics="rfid/gw/+/status")
        gateway = rig.gateway({"readers": readers_of(sim)})
        for index in range(count):
            status.wait_state("online", f"r{index}")
        reads = LINE_RATE * (SECONDS + 4)
        sim.resume(reads=reads)
        time.sleep(2)
        share = share_of_a_core(gateway)
        tap.wait(count * reads)
        return tap.rate() / count, share, gateway.memory_kb("VmHWM") / 1024


def outage_mb():
    """The peak memory of 256 readers whose broker comes late, until all has arrived."""
    with Rig() as rig:
        broker = rig.broker(start=False)
        reads = 2 * SECONDS * LINE_RATE
        sim = rig.simulator("r600", ports=256, tags=TAGS, rate=LINE_RATE, gather_ms=4, log=False,
                            reads=reads)
        gateway = rig.gateway({"mqtt": QUICK_RECONNECT, "readers": readers_of(sim)})
        time.sleep(SECONDS)
        gateway.signal(signal.SIGSTOP)  # or it might publish before the tap has subscribed
        tap = rig.own(Tap(broker.start().port))
        gateway.signal(signal.SIGCONT)
        tap.wait(256 * reads)
        return gateway.memory_kb("VmHWM") / 1024


def scale():
    _, few_share, few_mb = many_readers(25)
    rate, share, memory_mb = many_readers(256)
    return [("256 readers: reads/s carried for each, none lost", f"{rate:.0f}", str(LINE_RATE)),
            ("256 readers: CPU", f"{share:.0f}% of a core", "under 100%"),
            ("256 readers: peak memory", f"{memory_mb:.1f} MB", "under 48 MB"),
            ("256 readers through an outage of 10 s: peak memory", f"{outage_mb():.1f} MB",
             "under 48 MB"),
            ("256 readers to 25: CPU; memory", f"{share / few_share:.1f}; {memory_mb / few_mb:.1f}",
             "10.2 or less")]


def line_idle(**reports):
    """From each round's last read to the next request: the median in ms, and the share of time."""
    with Rig() as rig:
        sim = rig.simulator("r600", tags=TAGS, rate=LINE_RATE)
        rig.gateway({"reports": reports, "readers": {"door": sim.reader_config()}})
        sim.wait_reads(LINE_RATE * SECONDS)
        log = sim.journal()
        gaps = [after["time_us"] - before["time_us"] for before, after in zip(log, log[1:])
                if (before["type"], after["type"]) == ("read", "request")]
        span = log[-1]["time_us"] - log[0]["time_us"]
        return statistics.median(gaps) / 1000, 100 * sum(gaps) / span


def polling():
    return [("Line idle after a round, `batch_ms` 0, median", f"{line_idle(batch_ms=0)[0]:.2f} ms",
             "under 2 ms"),
            ("Line idle by default", f"{line_idle()[1]:.1f}% of the time", "under 5%")]


if __name__ == "__main__":
    print_table(["Measure", "Measured", "Target"], [*footprint(), *idle(), *polling(), *scale()])
