"""What the gateway adds to `tag.read` on an idle reader.

The time from publishing a command to its reply, less what the same client and broker take with a
responder that answers at once. The simulated reader's own time stays in, so this is an upper bound.
"""

import json
import queue
import socket
import statistics
import time

from harness import TIMEOUT_S, Rig

EPC = "3074257BF7194E4000001A85"
REQUEST = json.dumps({"op": "tag.read",
                      "args": {"epc": EPC, "bank": "user", "word": 0, "words": 2}})
COMMANDS = 300
PAUSE_S = 0.01


def client(rig, topic, on_message):
    paho = rig.subscriber(topics=topic).client
    paho.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    paho.on_message = lambda _client, _data, message: on_message(paho, message)
    return paho


def round_trips_ms(rig, base, pause_s, count):
    replies = queue.Queue()
    sender = client(rig, f"{base}/reply",
                    lambda _, message: replies.put((time.perf_counter(), message.payload)))
    times = []
    for _ in range(count):
        time.sleep(pause_s)
        began = time.perf_counter()
        sender.publish(f"{base}/cmd", REQUEST, qos=1)
        ended, payload = replies.get(timeout=TIMEOUT_S)
        assert json.loads(payload)["ok"], payload
        times.append((ended - began) * 1000)
    return times


def start(rig):
    status = rig.subscriber(topics="rfid/gw/+/status")
    sim = rig.simulator("r600", tags=[EPC], rate=1000000, log=False)
    rig.gateway({"readers": {"door": sim.reader_config(inventory={"mode": "off"},
                                                       settings={"antennas": [1]})}})
    status.wait_state("online", "door")


def main():
    with Rig() as rig:
        start(rig)
        client(rig, "echo/cmd", lambda paho, _: paho.publish("echo/reply", '{"ok":true}', qos=1))

        print("| Pause between commands | Bare responder, median ms | Gateway and reader, median ms"
              " | Added, ms | Gateway and reader, 99th percentile ms |")
        print("|---|---:|---:|---:|---:|")
        for pause_s, count in ((PAUSE_S, COMMANDS), (0.3, 20)):
            bare = statistics.median(round_trips_ms(rig, "echo", pause_s, count))
            times = round_trips_ms(rig, "rfid/gw/door", pause_s, count)
            median = statistics.median(times)
            print(f"| {pause_s * 1000:.0f} ms | {bare:.2f} | {median:.2f} | {median - bare:.2f} | "
                  f"{statistics.quantiles(times, n=100, method='inclusive')[98]:.2f} |")


if __name__ == "__main__":
    main()
