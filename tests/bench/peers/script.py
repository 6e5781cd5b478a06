"""An R-600 to MQTT, one message a read, as a careful user would write it in Python."""

import json
import signal
import socket
import sys
from datetime import datetime, timezone

import paho.mqtt.client as mqtt
import serial

INVENTORY = bytes.fromhex("A004FF8901D3")


def report(frame, seq, time):
    channel, rssi = frame[4] >> 2, frame[-2] & 0x7F
    return {"seq": seq, "time": time, "epc": frame[7:-2].hex().upper(),
            "pc": frame[5:7].hex().upper(), "antenna": (frame[4] & 3) + 1,
            "rssi_dbm": rssi - (129 if rssi >= 90 else 130), "rssi_raw": rssi,
            "frequency_khz": 865000 + 500 * channel if channel < 7 else 898500 + 500 * channel,
            "count": 1}


def take_frames(pending):
    while len(pending) > 1 and (pending[0] != 0xA0 or len(pending) >= pending[1] + 2):
        frame = pending[:pending[1] + 2]
        if frame[0] == 0xA0 and sum(frame) & 0xFF == 0:
            del pending[:len(frame)]
            yield frame
        else:
            del pending[0]


def main(port_name, broker_port):
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    client = mqtt.Client()
    client.connect("127.0.0.1", int(broker_port))
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.max_inflight_messages_set(0)
    client.loop_start()
    port = serial.Serial(port_name, 115200, timeout=1)
    pending, seq = bytearray(), 0
    while True:
        chunk = port.read(port.in_waiting or 1)
        if not chunk:
            port.write(INVENTORY)
        pending += chunk
        time = datetime.now(timezone.utc).isoformat(timespec="milliseconds")
        for frame in take_frames(pending):
            if frame[1] in (4, 10):
                port.write(INVENTORY)
                continue
            seq += 1
            payload = json.dumps(report(frame, seq, time), separators=(",", ":"))
            sent = client.publish("rfid/peer/door/tags", payload, qos=1)
            if seq % 1000 == 0:  # message ids would otherwise run out at full speed
                sent.wait_for_publish()


main(*sys.argv[1:])
