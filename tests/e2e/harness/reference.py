"""The reference data that RFID2MQTT_TEST_DATA names. A test that uses it takes the fixture
`shared_data`, which skips the test where there is none."""

import json
import os
from pathlib import Path

from .process import json_lines

_NAMED = os.environ.get("RFID2MQTT_TEST_DATA")
FOLDER = Path(_NAMED) if _NAMED else None


def frames(driver, sender):
    """A driver's lines from "reader" or "host", each with its `bytes` added."""
    is_later = driver in ("llrp", "m100", "mercury", "chafon_cf", "swct")
    name = "more-frames.jsonl" if is_later else "frames.jsonl"
    return [{**frame, "bytes": bytes.fromhex(frame["hex"])}
            for frame in json_lines((FOLDER / name).read_text())
            if frame["driver"] == driver and frame["from"] == sender]


def command_codes(driver):
    """Every command code of the driver's manual."""
    return set(json.loads((FOLDER / "commands.json").read_text())[driver])
