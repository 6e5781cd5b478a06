"""The formats with one record in each message: flat, zebra and impinj."""

import base64
import json
import re

import pytest

from harness import run, wait_for
from harness.audit import Audit
from harness.drivers import NAMED
from harness.process import json_lines
from harness.remote import patched
from harness.site import READER, Site

FORMATS = ["flat", "zebra", "impinj"]
TAGS = "rfid/gw/door/tags"
EPC = "3074257BF7194E4000001A85"
# What no report has, and what differs with each read.
LACKING = {"CRC", "MAC", "XPC", "XPC1", "phase", "accessResults", "antennaName", "phaseAngle",
           "transmitPowerCdbm", "tagAuthenticationResponse", "tagAccessPasswordWriteResponse",
           "tagSecurityModesWriteResponse", "tagMemoryData"}
VARYING = {"eventNum", "reads", "timestamp", "lastSeenTime"}


def first_event(rig, format, driver="mercury", reader=None, reports=None, name=READER, **sim):
    sim = rig.simulator(driver, **{"tags": [EPC], "noise_db": 0, "rate": 50, **sim})
    subscriber = rig.subscriber()
    gateway = rig.gateway({"reports": {"format": format, **(reports or {})},
                           "readers": {name: sim.reader_config(**(reader or {}))}})
    event = subscriber.wait_payload(f"rfid/gw/{name}/tags")
    gateway.stop()
    return event


def dbm_near(hundredths):
    """Reports have whole dBm, and no simulated tag is stronger than -31."""
    return min(hundredths // 100, -31)


def event_like(rig, vendor, sample, **inventory):
    """The gateway's event for a read with the sample's values."""
    data = sample.get("data") or sample["tagInventoryEvent"]
    pc = data.get("PC") or base64.urlsafe_b64decode(data.get("pc", "MAA=")).hex()
    antenna = data.get("antenna") or data["antennaPort"]
    tag = {"epc": data.get("idHex") or data.get("epcHex")
           or base64.urlsafe_b64decode(data["epc"]).hex(),
           "pc_flags": int(pc, 16) & 0x7FF, "antennas": [antenna],
           "rssi_dbm": data.get("peakRssi") or dbm_near(data["peakRssiCdbm"])}
    tid = data.get("TID") or data.get("tidHex")
    tag.update({"tid": tid} if tid else {}, **({"user": data["USER"]} if "USER" in data else {}))
    khz = data.get("frequency") or round(data.get("channel", 915) * 1000)
    reader = {"settings": {"region": "custom", "frequency_min_khz": khz, "frequency_max_khz": khz,
                           "antennas": [antenna]},
              "inventory": inventory or {"tid": bool(tid)},
              "options": {"tid_words": len(tid or "") // 4 or 6}}
    return first_event(rig, vendor, reader=reader, tags=[tag], antennas=4,
                       reports={"mode": "unique" if sample.get("type") == "INVENTORY" else "every"},
                       name=sample.get("hostname") or data.get("hostName", READER))


def leaves(event):
    return {(*([key] if isinstance(value, dict) else []), name): leaf
            for key, value in event.items()
            for name, leaf in (value if isinstance(value, dict) else {key: value}).items()}


@pytest.mark.parametrize("index", range(7))
def test_a_read_with_a_samples_values_gives_its_keys_types_and_spellings(rig, shared_data, index):
    lines = json_lines((shared_data / "vendor-payloads.jsonl").read_text())
    assert len(lines) == 7
    vendor = lines[index]["vendor"]
    samples = [line["message"][0] if isinstance(line["message"], list) else line["message"]
               for line in lines]
    sample = samples[index]
    ours = leaves(event_like(rig, vendor, sample))
    if "USER" in sample.get("data", {}):  # a mercury reads one range along at a time
        read = {"bank": "user", "word": 0, "words": 6}
        ours |= leaves(event_like(rig, vendor, sample, read=read))

    theirs = [leaves(each) for each, line in zip(samples, lines) if line["vendor"] == vendor]
    for path, value in ours.items():
        assert type(value) in {type(each[path]) for each in theirs if path in each}, path
    for path, value in leaves(sample).items():
        if path[-1] in LACKING:
            assert path not in ours
        elif path[-1] == "peakRssiCdbm":
            assert ours[path] == dbm_near(value) * 100
        elif path[-1] == "PC":  # with an XPC, the PC counts one word more than the EPC has
            assert ours[path] == value or ("XPC1" in sample["data"] and ours[path] == "3717")
        elif path[-1] not in VARYING:
            assert ours[path] == value, path
        elif isinstance(value, str) and "schema" not in lines[index]["provenance"]:
            in_utc = re.sub(r"-\d{4}$", "+0000", value)
            assert re.sub(r"\d", "0", ours[path]) == re.sub(r"\d", "0", in_utc)


def test_what_a_reader_cannot_measure_is_absent(rig):
    zebra = first_event(rig, "zebra", "uhfreader18")
    assert zebra == {"type": "SIMPLE", "timestamp": zebra["timestamp"], "data": {
        "eventNum": 1, "format": "epc", "hostName": "door", "idHex": EPC.lower(), "reads": 1}}
    impinj = first_event(rig, "impinj", "uhfreader18")["tagInventoryEvent"]
    assert impinj == {"epc": "MHQle_cZTkAAABqF", "epcHex": EPC,
                      "lastSeenTime": impinj["lastSeenTime"]}


def test_memory_is_named_by_its_bank_and_a_whole_channel_stays_a_real_number(rig):
    reader = {"inventory": {"read": {"bank": "user", "word": 1, "words": 1}},
              "settings": {"region": "custom", "frequency_min_khz": 915000,
                           "frequency_max_khz": 915000}}
    tags = [{"epc": EPC, "user": "0000CAFE"}]
    zebra = first_event(rig, "zebra", reader=reader, tags=tags)["data"]
    assert zebra["accessResults"] == ["cafe"] and repr(zebra["channel"]) == "915.0"
    assert first_event(rig, "impinj", reader=reader, tags=tags)["tagInventoryEvent"][
        "tagMemoryData"] == [{"memoryBank": "user", "wordOffset": 1, "tagDataHex": "CAFE"}]


def test_flat_has_the_native_fields_beside_their_origin(rig):
    site = Site(rig, NAMED["r600"], {"inputs": [1]},
                {"reports": {"gs1": True}, "presence": {"settle_ms": 0}},
                tags=[EPC], rate=50).wait_online()
    native = site.subscriber.wait_tags(1)[0]
    patched(site.subscriber, {"reports": {"format": "flat"}})
    flat = site.subscriber.wait_payload(TAGS, lambda payload: "tags" not in payload)
    assert set(flat) - {"clock_synced"} == set(native)
    assert [flat[key] for key in ("gateway", "reader", "stream", "epc", "gs1")] == [
        "gw", READER, native["stream"], EPC, native["gs1"]]

    site.sim.set_input(1, True)
    event = site.subscriber.wait_payload("rfid/gw/door/events")
    assert event.items() >= {"gateway": "gw", "reader": READER, "seq": 1, "type": "gpi"}.items()
    epc = site.sim.add()["epc"]
    site.subscriber.wait_payload("rfid/gw/presence", lambda payload: payload.get("epc") == epc)
    pairs = json.loads(site.subscriber.messages("rfid/gw/presence")[-1].payload,
                       object_pairs_hook=list)
    assert [key for key, _ in pairs].count("reader") == 1
    site.subscriber.wait_event("config_applied")  # the gateway's own stay native


@pytest.mark.parametrize("format", ["zebra", "impinj"])
def test_events_and_presence_stay_native_beside_a_vendors_tags(rig, format):
    site = Site(rig, NAMED["r600"], {"inputs": [1], "reports": {"format": format}},
                {"reports": {"format": format}, "presence": {}}, tags=[EPC], rate=50).wait_online()
    site.subscriber.wait_event("arrived", leaf="presence", epc=EPC)
    site.sim.set_input(1, True)
    site.subscriber.wait_event("gpi", READER)


def numbered(message):
    """The stream, the seq and the EPC."""
    if "stream" in message.json:
        assert not hasattr(message.properties, "UserProperty")
        return message.json["stream"], message.json["seq"], message.json["epc"]
    (_, stream), (_, seq) = message.properties.UserProperty
    assert [name for name, _ in message.properties.UserProperty] == ["stream", "seq"]
    data = message.json.get("data") or message.json["tagInventoryEvent"]
    return stream, int(seq), (data.get("idHex") or data["epcHex"]).upper()


def settle(audit, stream, reads):
    """Waits until each read has arrived under its number, or is declared. Returns the declared."""
    received, declared = {}, set()

    def is_complete():
        declared.update(audit.ledger.declared(stream))
        received.update({seq: epc for of, seq, epc in map(numbered, audit.subscriber.messages(TAGS))
                         if of == stream})
        return len(received) + len(declared) >= len(reads)

    wait_for(is_complete, lambda: f"{len(reads)}, not {len(received)} and {len(declared)}", 90)
    assert sorted([*received, *declared]) == list(range(1, len(reads) + 1))
    assert all(epc == reads[seq - 1]["epc"] for seq, epc in received.items())
    return declared


@pytest.mark.parametrize("format", FORMATS)
def test_through_an_outage_an_overflow_and_a_kill_received_plus_declared_is_taken(rig, format):
    # Long EPCs fill the outbox with few enough reads for a subscriber in Python.
    audit = Audit(rig, rate=20000, epc_bytes=62)
    gateway = audit.start({"reports": {"format": format}, "outbox": {"max_mb": 1, "sync_ms": 20}})
    stream = gateway.stream()
    audit.read(200)
    settle(audit, stream, audit.sim.reads())
    audit.health(lambda health: health["outbox"]["depth"] == 0)
    audit.proxy.down()
    gateway.wait_log("lost the broker")
    audit.read(12000)
    reads = audit.sim.reads()
    audit.proxy.bytes_per_s = 50000
    audit.proxy.up()
    audit.health(lambda health: health["outbox"]["unsaved_bytes"] == 0 < health["outbox"]["depth"])
    gateway.kill()
    audit.proxy.bytes_per_s = None
    gateway.start()
    assert settle(audit, stream, reads)


@pytest.mark.parametrize("format", FORMATS)
def test_the_rate_limit_and_a_link_that_keeps_breaking_lose_nothing(rig, format):
    audit = Audit(rig, reads_mqtt=True)
    audit.proxy.cut_after = lambda: 40000
    stream = audit.start({"reports": {"format": format},
                          "mqtt": {"max_publishes_per_s": 100}}).stream()
    audit.read(300)
    assert not settle(audit, stream, audit.sim.reads())
    assert audit.proxy.cuts
    times = [message.time for message in audit.subscriber.messages(TAGS)]
    assert times[-1] - times[0] > 1.5


@pytest.mark.parametrize("format, limit", [("flat", 590), ("zebra", 640), ("impinj", 640)])
def test_a_report_past_the_brokers_packet_size_is_declared(rig, format, limit):
    rig.broker(f"max_packet_size {limit}")
    subscriber = rig.subscriber()
    sim = rig.simulator("mercury", rate=50, tags=[{"epc": EPC, "user_bytes": 0},
                                                  {"epc": "AB" * 62, "user": "CD" * 64}])
    name = "r" * 64
    reader = sim.reader_config(inventory={"read": {"bank": "user", "word": 0, "words": 32}})
    gateway = rig.gateway({"reports": {"format": format}, "readers": {name: reader}})
    subscriber.wait_event("gap", reason="too_large", kind="tags")
    subscriber.wait_payload(f"rfid/gw/{name}/tags")
    assert "lost the broker" not in gateway.log()


def test_under_mqtt_3_1_1_a_zebra_event_still_has_its_number(rig, subscriber):
    rig.gateway({"mqtt": {"version": "3.1.1"}, "reports": {"format": "zebra"},
                 "readers": {READER: rig.simulator(reads=50).reader_config()}})
    wait_for(lambda: [event["data"]["eventNum"] for event in subscriber.payloads(TAGS)]
             == list(range(1, 51)), "every event")


def test_a_limit_that_one_event_cannot_meet_is_refused(rig):
    reader = {"driver": "mercury", "port": "/dev/x",
              "inventory": {"read": {"bank": "user", "word": 0, "words": 32}}}
    gateway = rig.gateway({"mqtt": {"max_payload_bytes": 512}, "reports": {"format": "impinj"},
                           "readers": {"r" * 64: reader}}, start=False)
    assert "one tag report of reader" in run("check", "-c", gateway.config_path, status=2).stderr


@pytest.mark.parametrize("format", FORMATS)
def test_thingsboard_takes_no_format_with_one_record(rig, format):
    gateway = rig.gateway({"mqtt": {"profile": "thingsboard", "password": "x"}, "readers": {
        READER: {"port": "/dev/x", "reports": {"format": format}}}}, start=False)
    assert (f"readers.door.reports.format: thingsboard does not take {format}"
            in run("check", "-c", gateway.config_path, status=2).stderr)
