"""Filters, mode `unique`, GS1 and EPCIS, as a subscriber sees them."""

import json

import jsonschema
import pytest

from harness import json_lines, run, wait_for
from harness.door import R600, door, restart
from harness.site import READER, Site, reads_by_epc

SGTIN = "3074257BF7194E4000001A85"
SGTIN_URI = "urn:epc:id:sgtin:0614141.812345.6789"
SSCC = "3174257BF4499602D2000000"
OTHER = "E2004074850A0103163070E1"
DOCK = "urn:epc:id:sgln:0614141.00777.0"
TRIGGER = {"inventory": {"trigger": {"pin": 1, "level": "high", "debounce_ms": 10, "hold_ms": 50}}}


def test_filters_apply_before_numbering_and_change_live(rig):
    tags = [{"epc": SGTIN, "antennas": [1, 2], "rssi_dbm": [-50, -50]},
            {"epc": "3074257BF7194E4000000001", "rssi_dbm": -80},
            {"epc": "3074257BF7194E40000000FF", "rssi_dbm": -50},
            {"epc": OTHER, "rssi_dbm": -50}]
    narrow = {"min_rssi_dbm": -70, "include": ["3074*"], "exclude": ["*ff"]}
    site = door(rig, {"reports": {"filter": narrow}, "gateway": {"health_s": 1}},
                {"settings": {"antennas": [1, 2]}, "reports": {"filter": {"antennas": [2]}}},
                tags=tags)
    reports = site.subscriber.wait_tags(20)
    assert {(tag["epc"], tag["antenna"]) for tag in reports} == {(SGTIN, 2)}
    assert [tag["seq"] for tag in reports] == list(range(1, len(reports) + 1))
    site.subscriber.wait_payload("rfid/gw/health",
                                 lambda health: health["readers"][READER].get("filtered"))
    site.gateway.reload({"reports": {"filter": None}})
    site.subscriber.wait_epcs(site.sim.epcs())


def test_the_least_rssi_is_one_value_or_one_for_each_antenna_and_is_shown_as_given(rig):
    site = door(rig, {"reports": {"filter": {"min_rssi_dbm": -70}}},
                {"settings": {"antennas": [1, 2]},
                 "reports": {"filter": {"min_rssi_dbm": [-50, -65]}}},
                tags=[{"epc": SGTIN, "antennas": [1, 2], "rssi_dbm": [-58, -58]}])
    assert {tag["antenna"] for tag in site.subscriber.wait_tags(20)} == {2}
    for shown in (site.subscriber.result("config.get"),
                  site.subscriber.wait_payload("rfid/gw/config"),
                  json.loads(run("check", "-c", site.gateway.config_path, status=0).stdout)):
        text = json.dumps(shown)
        assert '"min_rssi_dbm": -70' in text and '"min_rssi_dbm": [-50, -65]' in text


def test_a_filter_follows_its_lists(rig):
    lists = {"order": {"tags": [SGTIN, OTHER]}, "banned": {}}
    site = door(rig, {"lists": lists, "reports": {"filter": {"in_list": "order"}}},
                {"reports": {"filter": {"not_in_list": "banned"}}},
                tags=[SGTIN, OTHER, SSCC], physics=True, paused=True)
    site.subscriber.result("list.add", {"list": "banned", "tags": [OTHER]})
    site.sim.resume()
    wait_for(lambda: min(reads_by_epc(site.sim.reads())[epc] for epc in site.sim.epcs()) > 5)
    site.subscriber.wait_tags(len(site.subscriber.tags()) + 10)
    assert site.subscriber.epcs() == {SGTIN}
    site.subscriber.result("list.remove", {"list": "banned", "tags": [OTHER]})
    site.subscriber.wait_epcs({OTHER})
    assert SSCC not in site.subscriber.epcs()
    refusal = site.subscriber.command("config.patch", {"patch": {"lists": {"order": None}}})
    assert "reports.filter.in_list" in refusal["error"]["message"]


def test_a_list_that_cannot_be_read_passes_every_read_but_switches_no_output(rig):
    path = rig.folder / "staff.csv"
    site = door(rig, {"lists": {"staff": {"file": str(path)}},
                      "reports": {"filter": {"in_list": "staff"}}},
                {"outputs": {"3": "tag"}}, tags=[SGTIN, OTHER], physics=True)
    site.subscriber.wait_epcs({SGTIN, OTHER})
    site.subscriber.wait_tags(40)
    assert not [change for change in site.sim.journal("output") if change["high"]]
    path.write_text(SGTIN + "\n")
    wait_for(lambda: [change for change in site.sim.journal("output") if change["high"]], "a pulse")
    wait_for(lambda: {tag["epc"] for tag in site.subscriber.tags()[-20:]} == {SGTIN}, "the filter")


def test_a_reader_without_rssi_passes_the_filter_with_one_warning(rig, subscriber):
    sim = rig.simulator("uhfreader18", tags=3, paused=True)
    gateway = rig.gateway({"reports": {"filter": {"min_rssi_dbm": -1}},
                           "readers": {READER: sim.reader_config()}})
    gateway.wait_log("gives no RSSI")
    sim.resume()
    subscriber.wait_epcs(sim.epcs())
    subscriber.wait_tags(10)
    assert gateway.log().count("gives no RSSI") == 1


def test_unique_counts_add_up_to_the_reads_taken(rig):
    site = door(rig, {"reports": {"mode": "unique", "window_ms": 400}}, tags=10, rate=2000)
    site.sim.wait_reads(3000)
    site.assert_every_read_arrived()
    reports = site.subscriber.tags()
    assert [tag["count"] for tag in reports[:10]] == [1] * 10
    assert len(reports) < len(site.sim.reads()) / 2
    for epc in site.sim.epcs():
        assert (max(tag["rssi_dbm"] for tag in reports if tag["epc"] == epc)
                == max(read["rssi_dbm"] for read in site.sim.reads() if read["epc"] == epc))


def test_unique_gives_the_time_of_the_strongest_read(rig):
    site = door(rig, {"reports": {"mode": "unique", "window_ms": 3600000}}, physics=True,
                fading_db=0, tags=[{"epc": SGTIN, "rssi_dbm": -70}], paused=True)
    for step, rssi_dbm in enumerate((-70, -45, -60), 1):
        site.sim.move(rssi_dbm=rssi_dbm)
        site.sim.resume(reads=5)
        site.sim.wait_reads(5 * step)
        site.result("reader.info")  # answered after the reads before it
    restart(site)
    first, summary = site.subscriber.wait_tags(2)
    assert first["peak_time"] == first["time"]
    assert summary["time"] < summary["peak_time"] < summary["last_seen"]
    assert summary["rssi_dbm"] == -45


def test_counts_that_unique_holds_leave_at_a_stop(rig):
    site = door(rig, {"reports": {"mode": "unique", "window_ms": 3600000}}, tags=5, reads=200)
    site.sim.wait_reads(200)
    site.result("reader.info")
    assert len(site.subscriber.wait_tags(5)) == 5
    restart(site)
    assert reads_by_epc(site.subscriber.wait_tags(10)) == reads_by_epc(site.sim.reads())


def test_gs1_is_added_only_where_an_epc_has_a_meaning(rig):
    iso = "3074257BF7194E4000001A86"
    site = door(rig, {"reports": {"gs1": True}, "presence": {}},
                tags=[SGTIN, SSCC, OTHER, {"epc": iso, "pc_flags": 0x1A2}])
    site.subscriber.wait_epcs(site.sim.epcs())
    wait_for(lambda: len(site.subscriber.events("arrived", leaf="presence")) == 4, "arrivals")
    for items in (site.subscriber.tags(), site.subscriber.events(leaf="presence"),
                  site.subscriber.result("presence.list")["tags"]):
        meaning = {item["epc"]: item.get("gs1") for item in items}
        assert meaning[SGTIN] == {"scheme": "sgtin-96", "uri": SGTIN_URI, "filter": 3,
                                  "company_prefix": "0614141", "gtin": "80614141123458",
                                  "serial": "6789"}
        assert meaning[SSCC]["sscc"] == "106141412345678908"
        assert meaning[OTHER] is None and meaning[iso] is None


@pytest.fixture
def object_events(shared_data):
    """Gives the ObjectEvents on a topic, once their documents have passed GS1's schema."""
    checker = jsonschema.FormatChecker()
    assert not checker.conforms(OTHER, "uri"), "checking URIs needs the module rfc3987"
    validator = jsonschema.Draft7Validator(
        json.loads((shared_data / "epcis-2.0-schema.json").read_text()), format_checker=checker)
    passed = set()

    def events_on(subscriber, topic):
        messages = [message for message in subscriber.messages(topic)
                    if message.json.get("type") == "EPCISDocument"]
        for message in messages:
            if message.payload not in passed:
                validator.validate(message.json)
                passed.add(message.payload)
        return [event for message in messages for event in message.json["epcisBody"]["eventList"]]

    return events_on


def test_reads_of_every_scheme_pass_the_epcis_schema(rig, shared_data, object_events):
    examples = json_lines((shared_data / "epc.jsonl").read_text())
    uris = {example["hex"]: example["uri"] for example in examples}
    uris[OTHER] = f"urn:epc:raw:96.x{OTHER}"
    epcis = {"read_point": DOCK, "biz_step": "shipping", "disposition": "in_transit"}
    site = door(rig, {"reports": {"format": "epcis", "epcis": epcis},
                      "mqtt": {"max_payload_bytes": 4096}},
                {"reports": {"epcis": {"biz_step": "receiving"}}}, tags=list(uris), reads=len(uris))
    topic = site.subscriber.topic("tags", READER)
    wait_for(lambda: len(object_events(site.subscriber, topic)) == len(uris), "every read")
    events = object_events(site.subscriber, topic)
    assert {event["rfid2mqtt:epc"]: event["epcList"] for event in events} == {
        epc: [uri] for epc, uri in uris.items()}
    assert {(event["readPoint"]["id"], event["bizStep"], event["disposition"])
            for event in events} == {(DOCK, "receiving", "in_transit")}
    assert [event["rfid2mqtt:seq"] for event in events] == list(range(1, len(uris) + 1))
    assert len({event["eventID"] for event in events}) == len(events)
    assert max(len(message.payload) for message in site.subscriber.messages(topic)) <= 4096


def test_presence_and_passes_pass_the_epcis_schema(rig, object_events):
    zone = 'Bay "7"'
    presence = {"zones": {zone: ["door"]}, "epcis": {zone: {"biz_step": "receiving"}}}
    twins = [{"epc": SGTIN}, {"epc": "3054257BF7194E4000001A85"}, {"count": 118}]
    site = door(rig, {"reports": {"format": "epcis", "mode": "none"}, "presence": presence},
                {**TRIGGER, "reports": {"epcis": {"read_point": DOCK}}}, tags=twins, rate=2000)
    site.sim.set_input(1, True)
    site.sim.wait_reads(240)
    site.sim.set_input(1, False)
    assert site.subscriber.wait_event("pass_ended", READER)["tags"] == 120
    assert site.subscriber.events("gpi", READER)

    parts = object_events(site.subscriber, site.subscriber.topic("events", READER))
    assert {(part["rfid2mqtt:pass"], part["readPoint"]["id"]) for part in parts} == {(1, DOCK)}
    assert len({uri for part in parts for uri in part["epcList"]}) == 119

    topic = site.subscriber.topic("presence")
    wait_for(lambda: len(object_events(site.subscriber, topic)) == 240, "arrivals and departures")
    assert [(event["rfid2mqtt:type"], event["bizStep"], event["readPoint"]["id"],
             event["rfid2mqtt:zone"], event["epcList"])
            for event in object_events(site.subscriber, topic) if event["rfid2mqtt:epc"] == SGTIN
            ] == [("arrived", "receiving", DOCK, zone, [SGTIN_URI]),
                  ("departed", "departing", DOCK, zone, [SGTIN_URI])]
    assert not site.subscriber.messages(site.subscriber.topic("tags", READER))


def test_check_names_the_line_of_a_bad_zone(tmp_path):
    path = tmp_path / "gateway.json"
    path.write_text('{"mqtt": {"url": "mqtt://127.0.0.1"},\n'
                    ' "readers": {"door": {"port": "/dev/ttyUSB0"}},\n'
                    ' "presence": {"zones": {"inside": ["dor:1"]}}}')
    assert 'gateway.json:3: presence.zones.inside: there is no reader "dor"' in run(
        "check", "-c", path, status=2).stderr


@pytest.mark.parametrize("zone, offset", [("UTC0", "+00:00"), ("NST3:30", "-03:30"),
                                          ("NPT-5:45", "+05:45")])
def test_epcis_has_an_iso_tags_afi_and_the_local_offset(rig, object_events, zone, offset):
    site = Site(rig, R600, config={"reports": {"format": "epcis"}}, gateway={"env": {"TZ": zone}},
                tags=[{"epc": SGTIN, "pc_flags": 0x1A2}], reads=1)
    event = wait_for(lambda: object_events(site.subscriber, "rfid/gw/door/tags"), "the read")[0]
    assert event["epcList"] == [f"urn:epc:raw:96.xA2.x{SGTIN}"]
    assert event["eventTimeZoneOffset"] == offset and event["eventTime"].endswith("Z")


def test_a_pass_in_epcis_is_cut_to_fit_small_messages(rig, object_events):
    site = door(rig, {"reports": {"format": "epcis", "mode": "none"},
                      "mqtt": {"max_payload_bytes": 1024}}, TRIGGER, tags=120, rate=2000)
    site.sim.set_input(1, True)
    site.sim.wait_reads(240)
    site.sim.set_input(1, False)
    site.subscriber.wait_event("pass_ended", READER)
    parts = object_events(site.subscriber, site.subscriber.topic("events", READER))
    assert len({uri for part in parts for uri in part["epcList"]}) == 120
