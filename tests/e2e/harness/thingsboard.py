"""What ThingsBoard's server does with telemetry, for a Wiretap's `intercept`."""

import json
import time

QUOTA_EXCEEDED = 0x97
IMPLEMENTATION_SPECIFIC = 0x83


class ThingsBoard:
    """It counts the keys of a message against a bucket of `per_s`, and keeps text of digits as a
    number. Over the limit it hangs up after a PUBACK, or with `disconnects` after a DISCONNECT."""

    def __init__(self, per_s=200, disconnects=False, is_gateway=True):
        self.per_s = self._tokens = per_s
        self.disconnects = disconnects
        self.is_gateway = is_gateway
        self.stored = []
        self.refusals = 0
        self._filled_at = time.monotonic()

    def __call__(self, publish):
        if publish.topic.startswith("v1/gateway/") and not self.is_gateway:
            return b"", False
        if not publish.topic.endswith("/telemetry"):
            return None
        payload = json.loads(publish.payload)
        if publish.topic == "v1/gateway/telemetry":
            payload = [entry for entries in payload.values() for entry in entries]
        rows = [entry["values"] for entry in payload] if isinstance(payload, list) else [payload]

        self._tokens = min(self.per_s, self._tokens + (publish.time - self._filled_at) * self.per_s)
        self._filled_at = publish.time
        if sum(map(len, rows)) > self._tokens:
            self.refusals += 1
            return (bytes([0xE0, 1, IMPLEMENTATION_SPECIFIC]) if self.disconnects
                    else b"\x40\x03" + publish.packet_id + bytes([QUOTA_EXCEEDED])), True
        self._tokens -= sum(map(len, rows))
        self.stored += [{key: int(value) if isinstance(value, str) and value.isdigit() else value
                         for key, value in row.items()} for row in rows]
        return None

    def epcs(self):
        return {row["text"]["epc"] for row in list(self.stored) if "epc" in row}
