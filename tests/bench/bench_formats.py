"""What one message for each read costs, beside the native format's batches.

The formats take turns. Each turn has one reader at a steady rate, then a burst that is sent as
fast as it is read, and then a backlog over a link with a delay.
"""

import queue
import socket
import statistics
import threading
import time

from harness import Rig, wait_for
from tap import Tap, print_table

MARKS = {"native": b'{"seq":', "flat": b',"seq":', "zebra": b'"idHex"', "impinj": b'"epcHex"'}
TURNS = 5
STEADY_RATE = 2000
STEADY_S = 4
BURST = 60000
ROUND_TRIP_S = 0.05


class DelayedLink:
    """Forwards one connection, and holds back what the broker answers for a round trip."""

    def __init__(self, broker_port):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._serve, args=(broker_port,), daemon=True).start()

    def _serve(self, broker_port):
        client, _ = self._listener.accept()
        broker = socket.create_connection(("127.0.0.1", broker_port))
        for source, target, delay_s in ((client, broker, 0), (broker, client, ROUND_TRIP_S)):
            target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            held = queue.SimpleQueue()
            threading.Thread(target=self._take, args=(source, held, delay_s), daemon=True).start()
            threading.Thread(target=self._give, args=(held, target), daemon=True).start()

    @staticmethod
    def _take(source, held, delay_s):
        while piece := source.recv(1 << 16):
            held.put((time.monotonic() + delay_s, piece))

    @staticmethod
    def _give(held, target):
        while True:
            due, piece = held.get()
            time.sleep(max(0, due - time.monotonic()))
            target.sendall(piece)

    def stop(self):
        self._listener.close()


def start(rig, format, mqtt=None, **sim):
    tap = rig.own(Tap(rig.default_broker().port, MARKS[format]))
    sim = rig.simulator("r600", tags=50, log=False, **sim)
    gateway = rig.gateway({"reports": {"format": format}, "mqtt": mqtt or {},
                           "readers": {"door": sim.reader_config()}})
    wait_for(lambda: tap.count > 500, "reports")
    return tap, sim, gateway


def turn(format):
    """The CPU for a read in µs, its bytes at the subscriber, and the most reads/s near and far."""
    with Rig() as rig:
        tap, sim, gateway = start(rig, format, rate=STEADY_RATE)
        cpu_s, count = gateway.cpu_seconds(), tap.count
        time.sleep(STEADY_S)
        cpu_us = 1e6 * (gateway.cpu_seconds() - cpu_s) / (tap.count - count)
        size = tap.bytes / tap.count
        sim.pause()
        tap.wait(before := sim.control("totals")["reads"])
        sim.resume(reads=BURST, rate=1000000)
        tap.wait(before + BURST)
        most = tap.rate(since=before)
    with Rig() as rig:
        link = rig.own(DelayedLink(rig.default_broker().port))
        tap, _, _ = start(rig, format, {"url": link.url}, rate=20000)
        time.sleep(3)
        return cpu_us, size, most, tap.rate()


def main():
    turns = [{format: turn(format) for format in MARKS} for _ in range(TURNS)]
    rows = []
    for format in MARKS:
        cpu_us, size, most, far = map(statistics.median, zip(*(each[format] for each in turns)))
        ratios = [each[format][0] / each["native"][0] for each in turns]
        rows.append((f"`{format}`", f"{cpu_us:.1f}",
                     f"{statistics.median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})",
                     f"{size:.0f}", f"{most:,.0f}", f"{far:,.0f}"))
    print_table(("Format", "CPU a read, µs", "Times native's", "Bytes a read", "Most reads/s",
                 f"With a round trip of {ROUND_TRIP_S * 1000:.0f} ms"), rows)


if __name__ == "__main__":
    main()
