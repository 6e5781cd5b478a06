"""An MQTT client that keeps what it receives, and sends commands."""

import collections
import json
import threading
import time
import uuid

import paho.mqtt.client as mqtt
from paho.mqtt.packettypes import PacketTypes

from .gateway import GATEWAY_ID
from .waiting import TIMEOUT_S, wait_for

# `json` is None for a payload that is not JSON; `time` is time.time() at its arrival.
Message = collections.namedtuple("Message", "topic payload json retain qos properties time")


class Subscriber:
    """Subscribed when it is made, and again after a broker's restart.

    With `persistent` the broker keeps its session, so with a broker that has `persistence` it
    misses nothing. `prepare` is given the paho client before it connects, for a login or TLS.
    """

    def __init__(self, port, topics=("#",), prefix="rfid", persistent=False, prepare=None):
        self.prefix = prefix
        self._topics = [topics] if isinstance(topics, str) else list(topics)
        self._messages = []
        self._subscribed = threading.Event()
        self.client = mqtt.Client(f"test-{uuid.uuid4().hex[:12]}", protocol=mqtt.MQTTv5)
        self.client.on_connect = self._on_connect
        self.client.on_subscribe = lambda *_: self._subscribed.set()
        self.client.on_disconnect = lambda *_: self._subscribed.clear()
        self.client.on_message = self._on_message
        self.client.reconnect_delay_set(0.05, 0.2)
        if prepare:
            prepare(self.client)
        properties = mqtt.Properties(PacketTypes.CONNECT)
        properties.SessionExpiryInterval = 3600 if persistent else 0
        self.client.connect("127.0.0.1", port, clean_start=not persistent, properties=properties)
        self.client.loop_start()
        self.wait_subscribed()

    def _on_connect(self, client, *_):
        client.subscribe([(topic, mqtt.SubscribeOptions(qos=1)) for topic in self._topics])

    def _on_message(self, _client, _data, message):
        arrived = time.time()
        try:
            parsed = json.loads(message.payload)
        except (ValueError, RecursionError):
            parsed = None
        self._messages.append(Message(message.topic, message.payload, parsed, bool(message.retain),
                                      message.qos, message.properties, arrived))

    def wait_subscribed(self):
        assert self._subscribed.wait(TIMEOUT_S), "the subscriber could not subscribe"

    def stop(self):
        self.client.disconnect()
        self.client.loop_stop()

    def clear(self):
        """Forgets what has arrived so far."""
        self._messages = []

    def topic(self, leaf, reader=None, gateway=GATEWAY_ID):
        return "/".join(part for part in (self.prefix, gateway, reader, leaf) if part)

    def messages(self, pattern="#"):
        """Those that match a topic filter, in order of arrival."""
        messages = list(self._messages)
        topics = {topic for topic in {message.topic for message in messages}
                  if pattern == "#" or mqtt.topic_matches_sub(pattern, topic)}
        return [message for message in messages if message.topic in topics]

    def payloads(self, pattern):
        return [message.json for message in self.messages(pattern) if message.json is not None]

    def wait_payload(self, pattern, accepts=lambda payload: True, timeout=TIMEOUT_S):
        """The first JSON payload on those topics, past or coming, that is accepted."""
        return wait_for(lambda: [payload for payload in self.payloads(pattern) if accepts(payload)],
                        lambda: f"a message on {pattern}; the last: {self.payloads(pattern)[-3:]}",
                        timeout)[0]

    def _items(self, pattern, key):
        return [{**{name: batch[name] for name in ("gateway", "reader", "stream") if name in batch},
                 **item} for batch in self.payloads(pattern) for item in batch.get(key, ())]

    def tags(self, reader="+", gateway="+"):
        """Every tag report, repeats too, each with its batch's gateway, reader and stream."""
        return self._items(self.topic("tags", reader, gateway), "tags")

    def epcs(self, reader="+", gateway="+"):
        """The set of EPCs and 6B UIDs reported."""
        return {tag.get("epc", tag.get("uid")) for tag in self.tags(reader, gateway)}

    def wait_tags(self, count, reader="+", gateway="+", timeout=TIMEOUT_S):
        wait_for(lambda: len(self.tags(reader, gateway)) >= count,
                 lambda: f"{count} reports; got {len(self.tags(reader, gateway))}", timeout)
        return self.tags(reader, gateway)

    def wait_epcs(self, epcs, reader="+", gateway="+", timeout=TIMEOUT_S):
        """Waits until each of these has been reported."""
        wait_for(lambda: set(epcs) <= self.epcs(reader, gateway),
                 lambda: f"reports of {sorted(set(epcs) - self.epcs(reader, gateway))[:5]}",
                 timeout)

    def events(self, type=None, reader=None, gateway="+", leaf="events"):
        """The gateway's events, or a reader's. leaf="presence" gives presence events."""
        events = self._items(self.topic(leaf, reader, gateway), "events")
        return [event for event in events if type in (None, event["type"])]

    def wait_event(self, type, reader=None, gateway="+", leaf="events", timeout=TIMEOUT_S,
                   **fields):
        """The first event of that type that has those fields."""
        return wait_for(lambda: [event for event in self.events(type, reader, gateway, leaf)
                                 if fields.items() <= event.items()],
                        lambda: f"{type} {fields} among {self.events(None, reader, gateway, leaf)}",
                        timeout)[0]

    def status(self, reader=None, gateway=GATEWAY_ID):
        """The latest status of the gateway or of a reader; empty if none, or if it was cleared."""
        messages = self.messages(self.topic("status", reader, gateway))
        return (messages[-1].json or {}) if messages else {}

    def wait_state(self, state="online", reader=None, gateway=GATEWAY_ID, timeout=TIMEOUT_S):
        """Waits until the latest status has that state, and returns it."""
        def reached():
            status = self.status(reader, gateway)
            return status if status.get("state") == state else None

        return wait_for(reached, lambda: f"{reader or gateway} to be {state}, not "
                                         f"{self.status(reader, gateway)}", timeout)

    def publish(self, topic, payload, retain=False, properties=None):
        """At QoS 1, and returns once the broker has it. A dict or a list is sent as JSON."""
        if isinstance(payload, (dict, list)):
            payload = json.dumps(payload)
        sent = self.client.publish(topic, payload, qos=1, retain=retain, properties=properties)
        sent.wait_for_publish(TIMEOUT_S)
        assert sent.is_published(), f"the broker did not acknowledge a message on {topic}"

    def command(self, op, args=None, reader=None, gateway=GATEWAY_ID, timeout=TIMEOUT_S, **fields):
        """Sends a command to a gateway that is online, and returns the reply, ok or not.

        `fields` go into the request: id, timeout_ms, expires.
        """
        request = {"id": uuid.uuid4().hex, "op": op, **fields}
        if args is not None:
            request["args"] = args
        topic = self.topic("reply", reader, gateway)

        def replies():
            return [reply for reply in self.payloads(topic) if reply.get("id") == request["id"]]

        earlier = len(replies())
        self.publish(self.topic("cmd", reader, gateway), request)
        return wait_for(lambda: replies()[earlier:], f"the reply to {op}", timeout)[0]

    def result(self, op, args=None, reader=None, **more):
        """The result of a command that must succeed."""
        reply = self.command(op, args, reader, **more)
        assert reply["ok"], reply
        return reply.get("result", {})
