"""A subscriber that only counts, and the tables that benchmarks print."""

import socket
import threading
import time

MARK = b'{"seq":'


class Tap:
    """Counts the reports on every tags topic. It is bare MQTT 3.1.1, so as not to be what is
    measured. `arrivals` has, for each piece received, the wall time and the count so far."""

    def __init__(self, port, mark=MARK):
        self.mark = mark
        self.count = 0
        self.bytes = 0
        self.arrivals = []
        self._socket = socket.create_connection(("127.0.0.1", port))
        topic = b"rfid/+/+/tags"
        self._socket.sendall(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01c"
                             + bytes([0x82, 5 + len(topic), 0, 1, 0, len(topic)]) + topic + b"\0")
        self._socket.recv(9, socket.MSG_WAITALL)  # CONNACK and SUBACK
        self._thread = threading.Thread(target=self._receive, daemon=True)
        self._thread.start()

    def _receive(self):
        mark, tail = self.mark, b""
        while piece := self._socket.recv(1 << 20):
            now = time.time()
            self.bytes += len(piece)
            self.count += piece.count(mark) + (tail + piece[:len(mark) - 1]).count(mark)
            self.arrivals.append((now, self.count))
            tail = (tail + piece[1 - len(mark):])[1 - len(mark):]

    def wait(self, count, timeout=120):
        """Until exactly that many have come; a loss or a repeat fails."""
        deadline = time.monotonic() + timeout
        while self.count < count and time.monotonic() < deadline:
            time.sleep(0.05)
        assert self.count == count, f"{self.count} reports arrived of {count}"

    def arrival_times(self):
        """The time of each report in turn."""
        times = []
        for at, count in self.arrivals:
            times += [at] * (count - len(times))
        return times

    def rate(self, since=0):
        """Reports a second, from the first piece after that many to the last."""
        (began, first), *_, (ended, last) = [item for item in self.arrivals if item[1] > since]
        return (last - first) / (ended - began)

    def stop(self):
        self._socket.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._socket.close()


def print_table(heading, rows):
    print("| " + " | ".join(heading) + " |\n|---|" + "---:|" * (len(heading) - 1))
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)
    print()
