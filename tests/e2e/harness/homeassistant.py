"""What Home Assistant makes of a subscriber's messages, by the rules of its MQTT discovery."""

import json
import re

from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from .waiting import wait_for

TOP_KEYS = {"device", "origin", "components"}
DEVICE_KEYS = {"identifiers", "name", "manufacturer", "model", "sw_version", "serial_number",
               "via_device", "suggested_area"}
REQUIRED = {"tag": {"topic"}, "sensor": {"state_topic"}, "binary_sensor": {"state_topic"},
            "number": {"command_topic"}, "switch": {"command_topic"},
            "device_tracker": {"state_topic"}}
UNKNOWN, UNAVAILABLE = "unknown", "unavailable"

# Home Assistant only logs the use of something undefined. Here it fails.
_JINJA = ImmutableSandboxedEnvironment(undefined=StrictUndefined)


def render(template, payload):
    variables = {"value": payload.decode()}
    try:
        variables["value_json"] = json.loads(payload)
    except ValueError:
        pass
    return _JINJA.from_string(template).render(variables).strip() if template else payload.decode()


def _check(config):
    assert set(config) == TOP_KEYS and set(config["device"]) <= DEVICE_KEYS, config
    assert config["device"]["identifiers"] and set(config["origin"]) == {"name", "sw_version"}
    for component in config["components"].values():
        if set(component) != {"platform"}:
            assert REQUIRED[component["platform"]] <= set(component), component
            assert component["platform"] == "tag" or component["unique_id"]


class HomeAssistant:
    """Devices go by their name, and entities by their component's key."""

    def __init__(self, subscriber, prefix="homeassistant"):
        self.subscriber = subscriber
        self.prefix = prefix

    def configs(self):
        """By topic. A component goes only after both steps of its removal."""
        configs, stubs = {}, {}
        for message in self.subscriber.messages(f"{self.prefix}/device/#"):
            assert re.fullmatch(r"[\w-]+/[\w-]+/config", message.topic.split("/device/")[1], re.A)
            if not message.payload:
                configs.pop(message.topic, None)
                continue
            _check(message.json)
            given = message.json["components"]
            components = {key: component for key, component
                          in configs.get(message.topic, {}).get("components", {}).items()
                          if key in given or key not in stubs[message.topic]}
            stubs[message.topic] = {key for key in given if set(given[key]) == {"platform"}}
            components.update({key: given[key] for key in set(given) - stubs[message.topic]})
            configs[message.topic] = {**message.json, "components": components}
        return configs

    def devices(self):
        return {config["device"]["name"]: config for config in self.configs().values()}

    def wait_devices(self, *names):
        wait_for(lambda: set(self.devices()) == set(names),
                 lambda: f"{names}, not {list(self.devices())}")

    def components(self, device):
        return self.devices().get(device, {}).get("components", {})

    def wait_components(self, device, *keys):
        wait_for(lambda: set(self.components(device)) == set(keys),
                 lambda: f"{keys}, not {list(self.components(device))}")

    def _latest(self, topic, template):
        messages = self.subscriber.messages(topic)
        return render(template, messages[-1].payload) if messages else None

    def state(self, device, key):
        entity = self.components(device).get(key)
        if not entity:
            return None
        if entity.get("availability"):
            assert entity["availability_mode"] == "all"
        if any(self._latest(each["topic"], each["value_template"]) != "online"
               for each in entity.get("availability", ())):
            return UNAVAILABLE
        text = self._latest(entity["state_topic"], entity.get("value_template"))
        if text in (None, entity.get("payload_reset", "None")):
            return UNKNOWN
        if entity["platform"] in ("switch", "binary_sensor"):
            on, off = ((entity["state_on"], entity["state_off"])
                       if entity["platform"] == "switch" else ("ON", "OFF"))
            return {on: "on", off: "off"}[text]
        if entity["platform"] == "number":
            assert entity["min"] <= float(text) <= entity["max"]
        return text if entity["platform"] == "device_tracker" else float(text)

    def attributes(self, device, key):
        entity = self.components(device)[key]
        return json.loads(self._latest(entity["json_attributes_topic"],
                                       entity["json_attributes_template"]))

    def wait_state(self, device, key, wanted):
        accepts = wanted if callable(wanted) else lambda state: state == wanted
        wait_for(lambda: accepts(self.state(device, key)),
                 lambda: f"{device} {key} to be {wanted}, not {self.state(device, key)}")

    def command(self, device, key, value):
        """Turns a switch on or off, or sets a number."""
        entity = wait_for(lambda: self.components(device).get(key), f"{device} {key}")
        if entity["platform"] == "switch":
            payload = entity["payload_on" if value else "payload_off"]
        else:
            payload = _JINJA.from_string(entity["command_template"]).render(value=value)
        self.subscriber.publish(entity["command_topic"], payload)

    def scans(self, device):
        scanner = wait_for(lambda: self.components(device).get("scanner"), f"{device}'s scanner")
        return [render(scanner.get("value_template"), message.payload)
                for message in self.subscriber.messages(scanner["topic"])]

    def render_everything(self):
        """Every template that was ever announced, over every message of its topic and over the
        empty one that clears it. Returns how many templates that is."""
        pairs = set()
        for config in self.subscriber.payloads(f"{self.prefix}/device/#"):
            for entity in config["components"].values():
                pairs |= {(each["topic"], each["value_template"])
                          for each in entity.get("availability", ())}
                pairs |= {(entity[topic], entity[template]) for topic, template in (
                    ("state_topic", "value_template"),
                    ("json_attributes_topic", "json_attributes_template")) if template in entity}
        for topic, template in pairs:
            for payload in {b"", *(message.payload for message in self.subscriber.messages(topic))}:
                assert render(template, payload), (template, payload)
        return len(pairs)
