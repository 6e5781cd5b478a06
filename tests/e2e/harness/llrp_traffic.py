"""Collects the LLRP messages that simulators sent and received, from all of pytest's processes."""

import os
import shutil
import tempfile
from pathlib import Path

from . import tshark

_FOLDER = "RFID2MQTT_TEST_LLRP_TRAFFIC"
_REPORT = "043D"


def begin():
    os.environ[_FOLDER] = tempfile.mkdtemp(prefix="llrp-traffic-")


def keep(simulators):
    """Messages that differ only in their ids count as one, and so do a simulator's reports of one
    length."""
    for sim in simulators:
        if sim.driver != "llrp" or not sim.logs_both_ways or not sim.journal_path.exists():
            continue
        kinds = {}
        for entry in sim.requests() + sim.sent():
            text = entry["hex"]
            kinds[text[:12] + ("" if text.startswith(_REPORT) else text[20:])] = text
        with open(Path(os.environ[_FOLDER]) / str(os.getpid()), "a") as kept:
            kept.writelines(text + "\n" for text in kinds.values())


def judge():
    """Prints what tshark finds, and returns whether that is nothing."""
    folder = Path(os.environ[_FOLDER])
    messages = [bytes.fromhex(text) for text in
                {line for path in folder.iterdir() for line in path.read_text().split()}]
    shutil.rmtree(folder)
    if not messages or not tshark.is_installed():
        return True
    # text2pcap makes one packet of each, and a packet holds 64 KB.
    malformed = tshark.malformed([message for message in messages if len(message) < 65000])
    print(f"\ntshark finds {len(malformed)} of {len(messages)} LLRP messages malformed")
    for message in malformed[:10]:
        print(message.hex())
    return not malformed
