"""R-600 frames, built by the manual's rule."""


def frame(body, address=1):
    """The frame around a command byte and its data, given in hex."""
    body = bytes.fromhex(body)
    head = bytes([0xA0, len(body) + 2, address]) + body
    return head + bytes([-sum(head) & 0xFF])
