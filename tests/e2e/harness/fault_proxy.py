"""A TCP proxy on loopback, between a gateway and its broker, that fails on request."""

import collections
import contextlib
import socket
import struct
import threading
import time

from .waiting import free_port

PUBLISH = 3
PUBACK = 4

Publish = collections.namedtuple("Publish", "topic packet_id size retain time")


def _take_packets(pending):
    """Removes the whole MQTT packets from a bytearray, and gives each with its body."""
    while True:
        size = 0
        for at, byte in enumerate(pending[1:5], start=1):
            size |= (byte & 0x7F) << 7 * (at - 1)
            if byte < 0x80:
                break
        else:
            return
        if len(pending) < at + 1 + size:
            return
        packet = bytes(pending[:at + 1 + size])
        del pending[:len(packet)]
        yield packet, packet[at + 1:]


class _Connection:
    def __init__(self, proxy, client, server):
        self.proxy = proxy
        self.client = client
        self.server = server
        self.dead = False
        self.bytes_left = proxy.cut_after() if proxy.cut_after else None
        self.unanswered = {}
        self.held = []
        self._pending = {client: bytearray(), server: bytearray()}

    def serve(self):
        answers = threading.Thread(target=self._pump, args=(self.server, self._to_client))
        answers.start()
        self._pump(self.client, self._to_server)
        answers.join()
        self.client.close()
        self.server.close()

    def _pump(self, source, forward):
        with contextlib.suppress(OSError):
            while data := source.recv(500 if self.proxy.bytes_per_s else 65536):
                if self.proxy.bytes_per_s and source is self.client:
                    time.sleep(len(data) / self.proxy.bytes_per_s)
                if not self.dead:
                    forward(data)
        if not self.dead or source is self.client:
            self.reset()

    def reset(self):
        """Wakes both pumps. With no lingering, the close that follows sends a reset."""
        for end in (self.client, self.server):
            with contextlib.suppress(OSError):
                end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                end.shutdown(socket.SHUT_RD)

    def _packets(self, source, data):
        self._pending[source] += data
        return _take_packets(self._pending[source])

    def _to_server(self, data):
        if self.bytes_left is not None and self.bytes_left <= len(data):
            # Every other time the broker gets all of it, and only the answer is lost.
            self.dead = True
            self.server.sendall(data if self.proxy.cuts % 2 else data[:self.bytes_left])
            time.sleep(0.005)
            self.proxy.cuts += 1
            raise ConnectionResetError
        if self.bytes_left is not None:
            self.bytes_left -= len(data)
        for packet, body in self._packets(self.client, data) if self.proxy.reads_mqtt else ():
            if packet[0] >> 4 == PUBLISH:
                self._note_publish(packet, body)
        self.server.sendall(data)

    def _note_publish(self, packet, body):
        end = 2 + int.from_bytes(body[:2], "big")
        publish = Publish(body[2:end].decode(), body[end:end + 2], len(packet),
                          bool(packet[0] & 1), time.monotonic())
        self.proxy.publishes.append(publish)
        self.unanswered[publish.packet_id] = publish
        self.proxy.most_in_flight = max(self.proxy.most_in_flight, len(self.unanswered))

    def _to_client(self, data):
        if not self.proxy.reads_mqtt:
            self.client.sendall(data)
            return
        for packet, body in self._packets(self.server, data):
            passed = [packet]
            if packet[0] >> 4 == PUBACK:
                passed = self.proxy.on_puback(self.unanswered.pop(body[:2]), packet, self.held)
            self.client.sendall(b"".join(passed))


class FaultProxy:
    """Forwards `port` to `target_port`.

    `cut_after` may be set to a function that gives, for each new connection, the number of bytes
    from the gateway after which it is reset. With `reads_mqtt` (plain MQTT only) `publishes` and
    `most_in_flight` are kept, and `on_puback(publish, packet, held)` may be replaced: it returns
    the packets to pass on, and can keep some in the connection's list `held`. `bytes_per_s`
    slows what the gateway sends.
    """

    def __init__(self, target_port, reads_mqtt=False, up=True):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.reads_mqtt = reads_mqtt
        self.cut_after = None
        self.bytes_per_s = None
        self.on_puback = lambda publish, packet, held: [packet]
        self.connects = 0
        self.cuts = 0
        self.publishes = []
        self.most_in_flight = 0
        self.target_port = target_port
        self._up = up
        self._connections = []
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                self._admit(self._listener.accept()[0])

    def _admit(self, client):
        server = None
        with contextlib.suppress(OSError):
            server = socket.create_connection(("127.0.0.1", self.target_port)) if self._up else None
        if not server:
            client.close()
            return
        for end in (client, server):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connects += 1
        self._connections.append(_Connection(self, client, server))
        threading.Thread(target=self._connections[-1].serve, daemon=True).start()

    def down(self):
        """Resets every connection, and hangs up on new ones until up()."""
        self._up = False
        for connection in self._connections:
            connection.reset()

    def up(self):
        self._up = True

    def go_silent(self):
        """The present connections swallow everything, and never close. New ones work."""
        for connection in self._connections:
            connection.dead = True

    def stop(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._listener.close()
        self.down()
