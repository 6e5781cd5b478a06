"""LLRP 1.0.1 as bytes: messages and parameters by their numbers, and a client that speaks them."""

import socket
import struct
from dataclasses import dataclass

from .waiting import TIMEOUT_S

IMPINJ, ZEBRA, BLUEBIRD = 25882, 161, 24213
REPORT, KEEPALIVE, EVENT, ERROR, CUSTOM = 61, 62, 63, 100, 1023

_TV_BYTES = {1: 2, 2: 8, 3: 8, 4: 8, 5: 8, 6: 1, 7: 2, 8: 2, 9: 4, 10: 2, 11: 2, 12: 2, 13: 12,
             14: 2, 15: 2, 16: 4, 17: 2, 18: 4}


def _pack(layout, values):
    numbers = [value for value in values if not isinstance(value, bytes)]
    children = [value for value in values if isinstance(value, bytes)]
    return struct.pack(">" + layout, *numbers) + b"".join(children)


def parameter(type, layout="", *values):
    """`layout` is a struct format for the numbers among `values`; the bytes among them follow.
    A custom parameter's type is (vendor, subtype)."""
    body = _pack(layout, values)
    if isinstance(type, tuple):
        type, body = CUSTOM, struct.pack(">II", *type) + body
    return struct.pack(">HH", type, 4 + len(body)) + body


def message(type, layout="", *values, id=1):
    """As parameter()."""
    body = _pack(layout, values)
    if isinstance(type, tuple):
        type, body = CUSTOM, struct.pack(">IB", *type) + body
    return struct.pack(">HII", 0x0400 | type, 10 + len(body), id) + body


def bits(data):
    """A u1v of whole bytes."""
    return struct.pack(">H", 8 * len(data)) + data


def words(data):
    """A u16v."""
    return struct.pack(">H", len(data) // 2) + data


@dataclass
class Element:
    """A message or a parameter. `body` lacks the header, and a custom one's vendor and subtype."""

    type: object
    body: bytes
    id: int = None

    def numbers(self, layout):
        return struct.unpack_from(">" + layout, self.body)

    def children(self, type=None, skip=0):
        """The parameters after `skip` bytes of fields; all, or those of one type."""
        found, rest = [], self.body[skip:]
        while rest:
            if rest[0] & 0x80:
                size = 1 + _TV_BYTES[rest[0] & 0x7F]
                child = Element(rest[0] & 0x7F, rest[1:size])
            else:
                number, size = struct.unpack_from(">HH", rest)
                child = (Element(struct.unpack_from(">II", rest, 4), rest[12:size])
                         if number == CUSTOM else Element(number, rest[4:size]))
            assert 1 < size <= len(rest), f"a bad length in {self}"
            found.append(child)
            rest = rest[size:]
        return [child for child in found if type in (None, child.type)]

    def child(self, type, skip=0):
        """The first of that type, or None."""
        return next(iter(self.children(type, skip)), None)

    def status(self):
        """The code and text of a reply."""
        status = self.child(287)
        code, size = status.numbers("HH")
        return code, status.body[4:4 + size].decode()


def decode(frame):
    head, size, id = struct.unpack_from(">HII", frame)
    assert head >> 10 == 1 and size == len(frame), frame.hex()
    if head & 0x3FF == CUSTOM:
        return Element(struct.unpack_from(">IB", frame, 10), frame[15:], id)
    return Element(head & 0x3FF, frame[10:], id)


def tags_of(report):
    """For each TagReportData, its `epc` in hex and its other parameters by type: a TV as a number,
    and the rest as Elements."""
    tags = []
    for data in report.children(240):
        epc, *others = data.children()
        tags.append({"epc": (epc.body[2:] if epc.type == 241 else epc.body).hex().upper()})
        for child in others:
            tags[-1][child.type] = (int.from_bytes(child.body, "big", signed=child.type == 6)
                                    if child.type in _TV_BYTES else child)
    return tags


def event_of(notification):
    """What follows the timestamp."""
    return notification.child(246).children()[1]


def rospec(*aispecs, id=1, start=None, duration_ms=0, stop=None, report=None):
    """ADD_ROSPEC. By default it starts by command, and reports each read on all antennas."""
    boundary = parameter(178, "", start or parameter(179, "B", 0),
                         stop or parameter(182, "BI", duration_ms > 0, duration_ms))
    return message(20, "", parameter(177, "IBB", id, 0, 0, boundary, *(aispecs or [aispec()]),
                                     report or report_spec()))


def aispec(*configurations, antennas=(0,), duration_ms=0, stop=None):
    return parameter(183, f"H{len(antennas)}H", len(antennas), *antennas,
                     stop or parameter(184, "BI", duration_ms > 0, duration_ms),
                     parameter(186, "HB", 1, 1, *configurations))


def report_spec(*customs, trigger=2, n=1, content=0xFFC0):
    selector = parameter(238, "H", content, parameter(348, "B", 0xC0))
    return parameter(237, "BH", trigger, n, selector, *customs)


def inventory_command(*children, antenna=0, state_aware=False):
    """An AntennaConfiguration that holds only a C1G2InventoryCommand."""
    return parameter(222, "H", antenna, parameter(330, "B", state_aware << 7, *children))


def access_spec(*opspecs, id=1, epc="", targets=None, count=1, rospec=1, antenna=0, at_end=True):
    """ADD_ACCESSSPEC for the tags whose EPC starts with `epc`."""
    data = bytes.fromhex(epc)
    targets = targets or [parameter(339, "BH", 0x60, 32, bits(b"\xFF" * len(data)), bits(data))]
    command = parameter(209, "", parameter(338, "", *targets), *opspecs)
    return message(40, "", parameter(207, "IHBBI", id, antenna, 1, 0, rospec,
                                     parameter(208, "BH", count > 0, count), command,
                                     parameter(239, "B", at_end)))


class Client:
    """Connects to "tcp://HOST:PORT", or takes a socket. `unasked` holds the messages that came
    while it waited for another."""

    def __init__(self, port):
        if isinstance(port, str):
            host, _, number = port.removeprefix("tcp://").partition(":")
            port = socket.create_connection((host, int(number)))
        self.socket = port
        self.socket.settimeout(TIMEOUT_S)
        self._stream = self.socket.makefile("rb")
        self.unasked = []

    def stop(self):
        self._stream.close()
        self.socket.close()

    def send(self, data):
        self.socket.sendall(data)

    def receive(self):
        """The next message on the wire, or None once the reader has closed."""
        head = self._stream.read(10)
        if not head:
            return None
        return decode(head + self._stream.read(int.from_bytes(head[2:6], "big") - 10))

    def take(self, wanted):
        """The first message, earlier or to come, for which `wanted` is true."""
        for index, earlier in enumerate(self.unasked):
            if wanted(earlier):
                return self.unasked.pop(index)
        while True:
            received = self.receive()
            assert received, "the reader closed the connection"
            if wanted(received):
                return received
            self.unasked.append(received)

    def ask(self, request):
        self.send(request)
        return self.take(lambda received: received.type not in (REPORT, KEEPALIVE, EVENT))

    def do(self, *requests):
        """Each must succeed. Returns the last reply."""
        for request in requests:
            reply = self.ask(request)
            assert reply.status() == (0, ""), (request.hex(), reply.status())
        return reply

    def event(self, type):
        return event_of(self.take(lambda m: m.type == EVENT and event_of(m).type == type))

    def greeting(self):
        return self.event(256).numbers("H")[0]

    def tags(self, count=1):
        """The records of the next reports, until there are `count` or more."""
        tags = []
        while len(tags) < count:
            tags += tags_of(self.take(lambda received: received.type == REPORT))
        return tags
