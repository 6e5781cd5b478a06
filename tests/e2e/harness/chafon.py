"""Frames of the d840 and uhfreader18 protocol, and scripts for a reader that speaks it."""

from . import reference
from .frames import crc_mcrf4xx
from .process import json_lines


def captures(driver, sender):
    """As reference.frames(), with the lines of more-frames.jsonl."""
    more = json_lines((reference.FOLDER / "more-frames.jsonl").read_text())
    return reference.frames(driver, sender) + [
        {**line, "bytes": bytes.fromhex(line["hex"])}
        for line in more if line["driver"] == driver and line["from"] == sender]


def frame(body, address=0):
    """`body` is hex: the code, in a reply the status, and the data."""
    framed = bytes([len(bytes.fromhex(body)) + 3, address]) + bytes.fromhex(body)
    return framed + crc_mcrf4xx(framed).to_bytes(2, "little")


def script(exchanges):
    """Frames a dict of request to reply. A reply lacks its code, "|" parts its frames, and a list
    answers in turn."""
    def replies(code, text):
        return b"".join(frame(code + part) for part in text.split("|") if part)

    return {frame(request): [replies(request[:2], turn)
                             for turn in (reply if isinstance(reply, list) else [reply])]
            for request, reply in exchanges.items()}


_HELLO = {
    "d840": {"21": "00 0016 0C 03 4E 00 1E 0A 01 0000 00", "4C": "00 17439015",
             "77": "00 00 00 00 00 04 00 01 0000 00" + "00" * 34},
    "uhfreader18": {"21": "00 0117 08 03 4E 00 0D 1E", "36": "00 001E0A0F 00 06 04 00 01 00 08 00"},
}


def hello(driver, info=None):
    """What a reader is asked before any command. `info` replaces its reply to command 21."""
    framed = script({**_HELLO[driver], **({"21": info} if info else {})})
    return {**framed, frame("21", 0xFF): framed[frame("21")]}
