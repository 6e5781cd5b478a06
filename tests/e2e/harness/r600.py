"""R-600 frames, built by the manual's rule."""


def frame(body, address=1):
    """The frame around a command byte and its data, given in hex."""
    body = bytes.fromhex(body)
    head = bytes([0xA0, len(body) + 2, address]) + body
    return head + bytes([-sum(head) & 0xFF])


def script(*exchanges):
    """A scripted reader's script from (request, reply...) tuples of such hex."""
    return [(frame(request), b"".join(map(frame, replies))) for request, *replies in exchanges]


# Identification at the public address and at the reader's own, and what follows it.
HELLO = [(frame("72", address=0xFF), frame("72 0801")),
         *script(("72", "72 0801"), ("85 01", "85 10"), ("79", "79 01 07 3B"))]
# A running gateway asks for these too: the temperature, and a round with no tags.
IDLE = script(("7B", "7B 01 25"), ("89 01", "89 00 0000 00000000"))
