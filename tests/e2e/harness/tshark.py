"""Wireshark's LLRP dissector as an independent judge of messages."""

import shutil
import struct
import subprocess

import pytest

from . import llrp

_GET_READER_CONFIG_RESPONSE = 12


def _encoded(child):
    if isinstance(child.type, int) and child.type < 128:
        return bytes([0x80 | child.type]) + child.body
    return llrp.parameter(child.type, "", child.body)


def _is_counted_right(vector, item_bytes):
    return len(vector) == 2 + item_bytes * int.from_bytes(vector[:2], "big")


def _without_known_faults(frame):
    """tshark 4.0 misreads every Identification and every Impinj TID. This leaves out those whose
    counts agree with their lengths, so that tshark still judges the rest of the message."""
    try:
        message = llrp.decode(frame)
        if message.type == _GET_READER_CONFIG_RESPONSE:
            children = [child for child in message.children()
                        if child.type != 218 or not _is_counted_right(child.body[1:], 1)]
        elif message.type == llrp.REPORT:
            children = message.children()
            for data in (child for child in children if child.type == 240):
                data.body = b"".join(
                    _encoded(child) for child in data.children()
                    if child.type != (llrp.IMPINJ, 55) or not _is_counted_right(child.body, 2))
        else:
            return frame
    except (AssertionError, KeyError, struct.error):
        return frame
    return llrp.message(message.type, "", *map(_encoded, children), id=message.id)


def is_installed():
    return shutil.which("tshark") and shutil.which("text2pcap")


def malformed(messages):
    """Those of the messages, each as bytes, that tshark finds malformed or cannot take for one
    whole LLRP message. The test is skipped if tshark is missing."""
    if not is_installed():
        pytest.skip("tshark is missing")
    # tshark takes the messages for one stream, so a wrong length would spoil all that follow it.
    whole = [frame for frame in messages if int.from_bytes(frame[2:6], "big") == len(frame) >= 10]
    judged = [_without_known_faults(frame) for frame in whole]
    dump = "".join(f"000000 {frame.hex(' ')}\n" for frame in judged)
    capture = subprocess.run(["text2pcap", "-q", "-T", "5084,40000", "-", "-"],
                             input=dump.encode(), capture_output=True, check=True).stdout
    lines = subprocess.run(["tshark", "-n", "-r", "-", "-T", "fields", "-e", "llrp.length",
                            "-e", "_ws.malformed"],
                           input=capture, capture_output=True, check=True).stdout.splitlines()
    good = {frame for frame, given, line in zip(whole, judged, lines, strict=True)
            if line.split() == [b"%d" % len(given)]}
    return [frame for frame in messages if frame not in good]
