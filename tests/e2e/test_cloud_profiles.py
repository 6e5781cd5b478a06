"""Each profile's example against a Mosquitto with that service's topics, login and size limit."""

import base64
import hashlib
import hmac
import json
import re
import ssl
import time
import urllib.parse
from datetime import datetime

import pytest

from harness import ROOT, run, wait_for
from harness.certificates import Authority
from harness.gateway import merged
from harness.wiretap import Wiretap

EXAMPLES = ROOT / "config" / "examples"
DEVICE_KEY = b"sixteen byte key"
VARIABLES = {"AWS_IOT_ENDPOINT": "localhost", "AZURE_IOT_HUB": "hub",
             "AZURE_DEVICE_KEY": base64.b64encode(DEVICE_KEY).decode(),
             "EVENT_GRID_HOST": "localhost", "THINGSBOARD_HOST": "localhost",
             "THINGSBOARD_TOKEN": "token-of-dock-1"}
HUB_USER = "localhost/dock-1/?api-version=2021-04-12"
HUB_EVENTS = "devices/dock-1/messages/events/"
EVERY_READ = {"mode": "every", "batch_ms": 0}


class Service:
    """A broker behind TLS and a wiretap. The test's subscriber may do anything, and the gateway
    only what `rights` say."""

    def __init__(self, rig, profile, max_packet_bytes, rights, client_certificates=False):
        self.rig = rig
        self.authority = Authority(rig.new_folder("ca"))
        self.authority.issue("dock-1")
        acl = self.authority.folder / "acl"
        acl.write_text("\n".join(["user operator", "topic #", "topic $iothub/#", *rights, ""]))
        broker = rig.broker(f"max_packet_size {max_packet_bytes}\nacl_file {acl}")
        self.subscriber = rig.subscriber(topics=["#", "$iothub/#"],
                                         prepare=lambda client: client.username_pw_set("operator"))
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(*self.authority.server())
        if client_certificates:
            context.verify_mode = ssl.CERT_REQUIRED
            context.load_verify_locations(self.authority.cert_file)
        self.tap = rig.own(Wiretap(broker, context))
        self.example = self.authority.folder / "example.json"
        self.example.write_bytes((EXAMPLES / f"{profile}.json").read_bytes())

    def start(self, sim, patch):
        """Runs the example, changed only to reach this broker and by `patch`."""
        config = json.loads(run("check", "-c", self.example, env=VARIABLES, status=0).stdout)
        del config["gateway"]["state_dir"]
        config["readers"] = {"door": sim.reader_config()}
        config = merged(config, {"mqtt": {"url": self.tap.url,
                                          "tls": {"ca_file": self.authority.cert_file}}})
        return self.rig.gateway(merged(config, patch), env=VARIABLES)

    def ask(self, topic, payload, reply_pattern, accepts=lambda reply: True):
        """The reply's message."""
        self.subscriber.publish(topic, payload)
        return wait_for(lambda: [message for message in self.subscriber.messages()
                                 if re.fullmatch(reply_pattern, message.topic)
                                 and accepts(message.json)], f"a reply to {payload}")[0]


def seconds_of(text):
    return datetime.strptime(text, "%Y-%m-%dT%H:%M:%S.%f%z").timestamp()


def test_the_aws_policy_is_json():
    comment = re.search(r"^// \{$.*?^// \}$", (EXAMPLES / "aws.json").read_text(), re.M | re.S)
    assert len(json.loads(re.sub(r"(?m)^//", "", comment[0]))["Statement"]) == 3


@pytest.mark.parametrize("profile, max_payload_bytes, username",
                         [("aws", 131072, None), ("azure-event-grid", 16384, "dock-1")])
def test_services_with_free_topics(rig, profile, max_payload_bytes, username):
    service = Service(rig, profile, 131072 + 300, ["pattern rfid/dock-1/#"], True)
    sim = rig.simulator(tags=200, rate=2000, reads=2000)
    gateway = service.start(sim, {"reports": EVERY_READ, "mqtt": {
        "username": None, "max_payload_bytes": max_payload_bytes}})
    tags = service.subscriber.wait_tags(2000)
    assert [tag["seq"] for tag in tags] == list(range(1, 2001))
    assert service.subscriber.command("reader.info", reader="door", gateway="dock-1")["ok"]
    service.tap.check_rate(100)

    run("check", "-c", gateway.config_path, "--connect", status=0)
    assert [login.username for login in service.tap.logins] == [username, username]
    assert service.tap.logins[0].client_id == "dock-1"


def test_event_grid_has_at_most_64_kb_in_flight(rig):
    service = Service(rig, "azure-event-grid", 524288, ["pattern rfid/dock-1/#"], True)
    service.tap.ack_delay_s = 0.1
    service.start(rig.simulator(tags=200, rate=20000, reads=3000),
                  {"reports": {"mode": "every", "batch_ms": 500}})
    service.subscriber.wait_tags(3000)
    sent = service.tap.publishes
    in_flight = [sum(earlier.packet_bytes for earlier in sent[end - publish.in_flight:end])
                 for end, publish in enumerate(sent, 1)]
    assert 32768 < max(in_flight) <= 65536


def hub_accepts(login):
    fields = dict(urllib.parse.parse_qsl(login.password.removeprefix("SharedAccessSignature ")))
    claim = f"{urllib.parse.quote(fields['sr'], safe='')}\n{fields['se']}".encode()
    signature = base64.b64encode(hmac.digest(DEVICE_KEY, claim, hashlib.sha256)).decode()
    return ((login.version, login.client_id, login.username) == (4, "dock-1", HUB_USER)
            and (fields["sr"], fields["sig"]) == ("localhost/devices/dock-1", signature)
            and int(fields["se"]) > time.time())


def iot_hub(rig, sim, reports=None, **mqtt):
    service = Service(rig, "azure-iot-hub", 262144, [
        f"user {HUB_USER}", f"topic write {HUB_EVENTS}#", "topic read $iothub/methods/POST/#",
        "topic write $iothub/methods/res/#"])
    service.tap.answer = lambda login: None if hub_accepts(login) else b"\x20\x02\x00\x05"
    service.gateway = service.start(sim, {"reports": {**EVERY_READ, **(reports or {})}, "mqtt": {
        "shared_access_key": "${AZURE_DEVICE_KEY}", **mqtt}})
    return service


def hub_telemetry(service, kind):
    """Pairs of property bag and payload."""
    bags = [(dict(urllib.parse.parse_qsl(message.topic.removeprefix(HUB_EVENTS))), message.json)
            for message in service.subscriber.messages(HUB_EVENTS + "#")]
    return [(bag, payload) for bag, payload in bags if bag["kind"] == kind]


def hub_numbers(service):
    return [tag["seq"] for _, batch in hub_telemetry(service, "tags") for tag in batch["tags"]]


def test_iot_hub_telemetry_and_direct_methods(rig):
    service = iot_hub(rig, rig.simulator(tags=50, rate=500, reads=500))
    wait_for(lambda: hub_numbers(service) == list(range(1, 501)), "every report")
    assert hub_telemetry(service, "tags")[0][0] == {
        "$.ct": "application/json", "$.ce": "utf-8", "gateway": "dock-1", "kind": "tags",
        "reader": "door"}

    for rid, (method, payload, status, code) in enumerate([
        ("gateway.info", b"null", 200, None),
        ("gateway.info", b"", 200, None),
        ("settings.set", {"reader": "door", "args": {"power_dbm": 21}}, 200, None),
        ("raw", {"reader": "door", "id": "1", "args": {"code": 114}}, 403, "forbidden"),
        ("no.such", {}, 404, "unknown_op"),
        ("gateway.info", b"{", 400, "bad_request"),
        ("gateway.info", b"7", 400, "bad_request"),
    ], 10):
        reply = service.ask(f"$iothub/methods/POST/{method}/?$rid={rid:x}", payload,
                            rf"\$iothub/methods/res/\d+/\?\$rid={rid:x}")
        assert (reply.topic.split("/")[3], reply.json.get("error", {}).get("code")) == (
            str(status), code), reply.json

    service.tap.check_rate(10)
    assert not any(publish.retain for publish in service.tap.publishes)
    assert all(publish.topic.startswith((HUB_EVENTS, "$iothub/methods/res/"))
               for publish in service.tap.publishes)
    service.gateway.kill()
    wait_for(lambda: hub_telemetry(service, "status")[-1][1]["state"] == "offline", "the will")
    run("check", "-c", service.gateway.config_path, "--connect", env=VARIABLES, status=0)
    assert "passes no messages between clients" in run(
        "call", "-c", service.gateway.config_path, "gateway.info", env=VARIABLES, status=2).stderr


def test_iot_hub_has_the_numbers_of_a_vendors_events_in_the_property_bag(rig):
    service = iot_hub(rig, rig.simulator(reads=5), {"format": "impinj"})
    wait_for(lambda: len(hub_telemetry(service, "tags")) == 5, "every event")
    assert [(bag["seq"], len(bag["stream"]), event["eventType"])
            for bag, event in hub_telemetry(service, "tags")] == [
        (str(seq), 16, "tagInventory") for seq in range(1, 6)]


def test_iot_hub_tokens_are_renewed_without_a_repeat_or_a_will(rig):
    sim = rig.simulator(tags=50, rate=200)
    service = iot_hub(rig, sim, token_lifetime_s=3, reconnect_min_ms=50)
    service.tap.wait_logins(3)
    sim.pause()
    wait_for(lambda: len(hub_numbers(service)) >= len(sim.reads()), "every report")
    assert hub_numbers(service) == list(range(1, len(sim.reads()) + 1))
    assert len({login.password for login in service.tap.logins[:3]}) == 3
    assert {status["state"] for bag, status in hub_telemetry(service, "status")
            if "reader" not in bag} == {"online"}
    assert "SharedAccessSignature" not in service.gateway.log()
    assert "lost the broker" not in service.gateway.log()


def thingsboard(rig, sim, patch):
    service = Service(rig, "thingsboard", 65536, [
        f"user {VARIABLES['THINGSBOARD_TOKEN']}", "topic v1/gateway/#", "topic v1/devices/me/#"])
    service.gateway = service.start(sim, merged(
        {"mqtt": {"password": "${THINGSBOARD_TOKEN}", "max_publishes_per_s": None}}, patch))
    service.subscriber.wait_payload("v1/gateway/connect", {"device": "dock-1/door"}.__eq__)
    return service


def reader_entries(service, key):
    return [entry for payload in service.subscriber.payloads("v1/gateway/telemetry")
            for entry in payload["dock-1/door"] if key in entry["values"]]


def test_thingsboard_telemetry_gives_each_report_a_time_of_its_own(rig):
    sim = rig.simulator(tags=20, rate=5000, reads=1000)
    service = thingsboard(rig, sim, {"reports": EVERY_READ})
    wait_for(lambda: len(reader_entries(service, "epc")) == 1000, "every report")
    entries = reader_entries(service, "epc")
    assert [entry["values"]["epc"] for entry in entries] == [read["epc"] for read in sim.reads()]
    assert len({entry["ts"] for entry in entries}) == 1000
    first = entries[0]
    assert first["ts"] == round(1000 * seconds_of(first["values"]["time"]))

    def arrivals():
        return {entry["values"]["epc"]
                for payload in service.subscriber.payloads("v1/devices/me/telemetry")
                if isinstance(payload, list) for entry in payload
                if entry["values"].get("type") == "arrived"}

    sim.resume()
    wait_for(lambda: arrivals() == sim.epcs(), "presence as the gateway's telemetry")
    service.subscriber.wait_payload("v1/devices/me/attributes",
                                    lambda payload: "stream" in payload.get("status", {}))
    service.tap.check_rate(10)
    assert all(publish.topic.startswith("v1/") and not publish.retain
               for publish in service.tap.publishes)
    token = VARIABLES["THINGSBOARD_TOKEN"]
    assert (service.tap.logins[0].username, service.tap.logins[0].password) == (token, None)
    assert token not in service.gateway.log()


def test_thingsboard_rpc_and_epcis(rig):
    sim = rig.simulator(tags=2, rate=20)
    service = thingsboard(rig, sim, {"reports": {"mode": "unique", "format": "epcis"}})
    reply = service.ask("v1/devices/me/rpc/request/7", {"method": "gateway.info", "params": {}},
                        "v1/devices/me/rpc/response/7")
    assert reply.json["ok"]

    call = {"id": 8, "method": "settings.set", "params": {"args": {"power_dbm": 21}}}
    reply = service.ask("v1/gateway/rpc", {"device": "dock-1/door", "data": call},
                        "v1/gateway/rpc", lambda reply: "id" in reply).json
    assert (reply["device"], reply["id"], reply["data"]["ok"]) == ("dock-1/door", 8, True)
    assert service.subscriber.payloads("v1/gateway/rpc")[-1] == reply, "it answers its own answer"

    document = wait_for(lambda: reader_entries(service, "epcis"), "EPCIS")[0]["values"]["epcis"]
    assert document["type"] == "EPCISDocument"
    sim.stop()
    service.subscriber.wait_payload("v1/gateway/disconnect", {"device": "dock-1/door"}.__eq__)


def test_four_busy_readers_keep_up_under_ten_publishes_a_second(rig):
    reads = 4000
    broker = rig.broker("max_packet_size 65600")
    subscriber, tap = rig.subscriber(), rig.own(Wiretap(broker))
    sims = {f"door{index}": rig.simulator(tags=100, seed=index, rate=500, reads=reads)
            for index in range(1, 5)}
    rig.gateway({"mqtt": {"url": tap.url, "max_publishes_per_s": 10, "max_payload_bytes": 65536},
                 "readers": {name: sim.reader_config() for name, sim in sims.items()}})
    for name, sim in sims.items():
        sim.wait_reads(reads, timeout=90)
    for name, sim in sims.items():
        assert [(tag["seq"], tag["epc"]) for tag in subscriber.wait_tags(reads, name)] == [
            (seq, read["epc"]) for seq, read in enumerate(sim.reads(), 1)]
    tap.check_rate(10)
    # A gateway that fell behind would need more messages than the time of reading allowed for.
    times = [seconds_of(tag["time"]) for tag in subscriber.tags()]
    assert len(subscriber.messages("+/+/+/tags")) <= 10 * (max(times) - min(times) + 1)


@pytest.mark.parametrize("profile", ["azure-iot-hub", "thingsboard"])
def test_diagnosis_and_a_restart_as_direct_methods_and_rpc(rig, profile):
    sim, port = rig.simulator(tags=1, rate=1), rig.simulator().reader_config()["port"]
    service = iot_hub(rig, sim) if profile == "azure-iot-hub" else thingsboard(rig, sim, {})
    service.gateway.wait_log("connected to")
    service.gateway.reload({"commands": {"allow": ["restart"]}, "remote": {"ports": [port]}})
    service.gateway.wait_log(r"\(file\) applied")
    numbers = iter(range(1, 100))

    def ask(op, **args):
        number = next(numbers)
        params = {"id": number, "args": args}
        if profile == "thingsboard":
            reply = service.ask(f"v1/devices/me/rpc/request/{number}",
                                {"method": op, "params": params},
                                f"v1/devices/me/rpc/response/{number}").json
        else:
            reply = service.ask(f"$iothub/methods/POST/{op}/?$rid={number}", params,
                                rf"\$iothub/methods/res/\d+/\?\$rid={number}").json
        assert reply["ok"], reply
        return reply["result"]

    assert ask("log.level", level="debug")["until"]
    assert len(ask("log.get", lines=3)["lines"]) == 3
    assert ask("ports.detect", port=port)["readers"]["reader1"]["driver"] == "r600"
    page = ask("config.schema", limit=1)
    assert page.get("keys") or page["json_part"].startswith('{"keys":')
    assert ask("config.schema", cursor=page["next_cursor"]) != page
    for logins, op in enumerate(["gateway.reconnect", "gateway.restart"], 2):
        ask(op)
        service.tap.wait_logins(logins)
        wait_for(lambda: any(publish.time > service.tap.logins[-1].time
                             for publish in service.tap.publishes), "the new connection's status")
    assert service.gateway.log().count("its stream is") == 2


def test_a_thingsboard_token_is_rotated_by_rpc(rig):
    tokens = [VARIABLES["THINGSBOARD_TOKEN"], "the-next-token"]
    service = Service(rig, "thingsboard", 65536,
                      [line for token in tokens for line in (f"user {token}", "topic v1/#")])
    gateway = service.start(rig.simulator(tags=1, rate=1), {
        "mqtt": {"password": "${THINGSBOARD_TOKEN}", "max_publishes_per_s": None},
        "commands": {"allow": ["credentials"]}})
    service.subscriber.wait_payload("v1/gateway/connect")
    call = {"method": "credentials.set", "params": {"id": 1, "args": {"password": tokens[1]}}}
    assert service.ask("v1/devices/me/rpc/request/1", call,
                       "v1/devices/me/rpc/response/1").json["ok"]
    gateway.restart()
    service.tap.wait_logins(3)
    assert [login.username for login in service.tap.logins] == [*tokens, tokens[1]]
    assert tokens[1] not in gateway.log(all_runs=True)
