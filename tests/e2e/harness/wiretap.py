"""A relay in front of a broker that reads MQTT: it shows what a client really sent, and plays the
parts of a broker that Mosquitto has no setting for."""

import asyncio
import collections
import contextlib
import threading
import time

from .waiting import TIMEOUT_S, free_port, wait_for

CONNECT, PUBLISH, PUBACK, SUBSCRIBE, DISCONNECT = 1, 3, 4, 8, 14

Login = collections.namedtuple("Login", "time version keepalive_s client_id will_topic "
                                        "will_retain username password alpn")
Publish = collections.namedtuple("Publish", "time topic retain payload packet_bytes in_flight "
                                            "packet_id")


class _Fields:
    def __init__(self, body):
        self.rest = body

    def take(self, size):
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def number(self, size):
        return int.from_bytes(self.take(size), "big")

    def text(self):
        return self.take(self.number(2)).decode()

    def skip_properties(self, version):
        size = self.number(1) if version == 5 else 0
        assert size < 128, "longer properties than the gateway sends"
        self.take(size)


async def _read_packet(reader):
    """The packet's type, its body, and the whole of it."""
    head = await reader.readexactly(2)
    while head[-1] & 0x80:
        head += await reader.readexactly(1)
    body = await reader.readexactly(sum((byte & 0x7F) << 7 * i for i, byte in enumerate(head[1:])))
    return head[0] >> 4, body, head + body


def _parse_login(body, alpn):
    fields = _Fields(body)
    fields.text()
    version, flags, keepalive_s = fields.number(1), fields.number(1), fields.number(2)
    fields.skip_properties(version)
    client_id, will_topic = fields.text(), None
    if flags & 0x04:
        fields.skip_properties(version)
        will_topic = fields.text()
        fields.text()
    return Login(time.monotonic(), version, keepalive_s, client_id, will_topic, bool(flags & 0x20),
                 fields.text() if flags & 0x80 else None, fields.text() if flags & 0x40 else None,
                 alpn)


class Wiretap:
    """Give it to rig.own(). These may be set at any time:

    answer(login)      None lets the client in; bytes are sent in place of CONNACK, then it hangs up
    hangs_up(publish)  whether to close the connection rather than pass the message on
    intercept(publish) None passes it on; else the packets that answer it, and whether to hang up
    renames(topic)     the topic under which a message is passed on
    refuses(filter)    whether to refuse a subscription
    ack_delay_s        holds back the broker's acknowledgements
    silent             passes nothing on, in either direction
    """

    def __init__(self, broker, tls=None):
        self.port = free_port()
        self.url = f"mqtts://localhost:{self.port}" if tls else f"mqtt://127.0.0.1:{self.port}"
        self.answer = lambda login: None
        self.hangs_up = lambda publish: False
        self.intercept = lambda publish: None
        self.renames = lambda topic: topic
        self.refuses = lambda topic_filter: False
        self.ack_delay_s = 0
        self.silent = False
        self.logins, self.publishes, self.disconnects = [], [], []
        self._broker_port = broker.port
        self._writers = set()
        self._loop = asyncio.new_event_loop()
        self._server = self._loop.run_until_complete(
            asyncio.start_server(self._serve, "127.0.0.1", self.port, ssl=tls))
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    async def _serve(self, reader, writer):
        self._writers.add(writer)
        with contextlib.suppress(OSError, EOFError), contextlib.closing(writer):
            _, body, packet = await _read_packet(reader)
            tls = writer.get_extra_info("ssl_object")
            login = _parse_login(body, tls and tls.selected_alpn_protocol())
            self.logins.append(login)
            refusal = self.answer(login)
            if refusal is None:
                await self._relay(reader, writer, login, packet)
            else:
                writer.write(refusal)
        self._writers.discard(writer)

    async def _relay(self, reader, writer, login, connect):
        broker_reader, broker = await asyncio.open_connection("127.0.0.1", self._broker_port)
        in_flight = set()
        downstream = asyncio.create_task(self._pass_down(broker_reader, writer, in_flight))
        try:
            packet = connect
            while packet is not None:
                broker.write(b"" if self.silent else packet)
                packet = self._inspect(*await _read_packet(reader), login, writer, in_flight)
        finally:
            downstream.cancel()
            broker.close()

    def _inspect(self, kind, body, packet, login, writer, in_flight):
        """What to pass on, or None to hang up."""
        fields = _Fields(body)
        if kind == DISCONNECT:
            self.disconnects.append(body)
        elif kind == SUBSCRIBE:
            packet_id = fields.take(2)
            fields.skip_properties(login.version)
            if self.refuses(fields.text()):
                answer = packet_id + (b"\x00\x87" if login.version == 5 else b"\x80")
                writer.write(bytes([0x90, len(answer)]) + answer)
                return b""
        elif kind == PUBLISH:
            assert packet[0] & 0x06 == 0x02, "not QoS 1"
            topic = fields.text()
            packet_id = fields.take(2)
            in_flight.add(packet_id)
            fields.skip_properties(login.version)
            self.publishes.append(Publish(time.monotonic(), topic, bool(packet[0] & 1), fields.rest,
                                          len(packet), len(in_flight), packet_id))
            if self.hangs_up(self.publishes[-1]):
                return None
            if answer := self.intercept(self.publishes[-1]):
                writer.write(answer[0])
                return None if answer[1] else b""
            assert len(self.renames(topic)) == len(topic)
            return packet.replace(topic.encode(), self.renames(topic).encode(), 1)
        return packet

    async def _pass_down(self, reader, writer, in_flight):
        with contextlib.suppress(OSError, EOFError), contextlib.closing(writer):
            while True:
                kind, body, packet = await _read_packet(reader)
                if kind == PUBACK:
                    await asyncio.sleep(self.ack_delay_s)
                    in_flight.discard(body[:2])
                writer.write(b"" if self.silent else packet)

    def cut(self):
        """Drops every connection."""
        self._loop.call_soon_threadsafe(
            lambda: [writer.transport.abort() for writer in list(self._writers)])

    def wait_logins(self, count):
        wait_for(lambda: len(self.logins) >= count, f"{count} logins")
        return list(self.logins)

    def check_rate(self, per_s):
        """Counts from the first login, so that a delay in this relay cannot fail it."""
        start = self.logins[0].time
        for count, publish in enumerate(list(self.publishes), 1):
            allowed = per_s * (publish.time - start) + max(1, per_s / 10)
            assert count <= allowed, f"{count} publishes in {publish.time - start:.2f} s"

    async def _close(self):
        self._server.close()
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def stop(self):
        asyncio.run_coroutine_threadsafe(self._close(), self._loop).result(TIMEOUT_S)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
