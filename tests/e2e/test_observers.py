"""inventory.recent and reader.trace, which watch a reader and send it nothing."""

import json
import uuid

import pytest

from harness import json_lines, r600, run, wait_for
from harness.drivers import DRIVERS, MODES, having
from harness.site import READER, Site
from test_cloud_profiles import iot_hub, thingsboard

BY_NAME = {driver.name: driver for driver in DRIVERS}
R600 = BY_NAME["r600"]
A, B = "3074257BF7194E4000001A85", "111122223333444455556666"
ACCESS, KILL, NEW = "C1C2C3C4", "D1D2D3D4", "E5E6E7E8"
LOCKED = {"epc": A, "access_password": ACCESS, "kill_password": KILL}


def begin(site, op, **args):
    """Sends a command, and returns a function that gives its reply, or None while there is none."""
    request = {"id": uuid.uuid4().hex, "op": op, "args": args}
    site.subscriber.publish(site.subscriber.topic("cmd", READER), request)
    return lambda: next((reply for reply in site.subscriber.payloads("rfid/gw/door/reply")
                         if reply["id"] == request["id"]), None)


def joined(subscriber, op, page, reader=READER):
    """The whole result, from its first page."""
    pages = [page]
    while "next_cursor" in pages[-1]:
        pages.append(subscriber.result(op, {"cursor": pages[-1]["next_cursor"]}, reader))
    if "json_part" in page:
        return json.loads("".join(each["json_part"] for each in pages))
    return {**page, "tags": [tag for each in pages for tag in each.get("tags", [])]}


def end_trace(site, reply):
    """Cuts a long trace short, by removing its reader."""
    site.gateway.reload({"readers": {READER: None}})
    result = joined(site.subscriber, "reader.trace", wait_for(reply, "the trace")["result"])
    assert result["truncated"]
    return result["trace"]


def wait_trace(subscriber, accepts, reader=READER):
    """The first of a series of short traces that is accepted."""
    def attempt():
        first = subscriber.result("reader.trace", {"duration_ms": 400}, reader)
        trace = joined(subscriber, "reader.trace", first, reader)["trace"]
        return accepts(trace) and trace

    return wait_for(attempt, "a trace with that in it")


def decoded(rig, driver, trace):
    path = rig.new_folder("trace") / "port.trace"
    path.write_text(trace)
    done = run("decode", "--driver", driver, path, status=0)
    assert "not taken" not in done.stderr
    return json.dumps(json_lines(done.stdout))


def shows_a_secret(trace):
    """By direction, since a frame may be split over lines."""
    streams = ["".join(line.partition(arrow)[2].replace(" ", "") for line in trace.splitlines())
               for arrow in (" < ", " > ")]
    spellings = [bytes.fromhex(secret)[::step].hex().upper()
                 for secret in (ACCESS, KILL, NEW) for step in (1, -1)]
    return any(spelling in stream for stream in streams for spelling in spellings)


@pytest.mark.parametrize("driver, mode", MODES, ids=str)
def test_recent_lists_what_no_report_shows(rig, driver, mode):
    reports = {"mode": "none", "filter": {"include": ["FFFF*"]}}
    site = Site(rig, driver, {"inventory": {"mode": mode}}, {"reports": reports}, tags=[A, B],
                rate=50).wait_online()
    wait_for(lambda: {tag["epc"] for tag in site.result("inventory.recent")["tags"]} == {A, B})
    assert not site.subscriber.tags()


def quiet_reply(site):
    """A reply of inventory.recent since whose `time` nothing has been read, or None."""
    result = site.result("inventory.recent")
    return None if site.result("inventory.recent", since=result["time"])["tags"] else result


def test_recent_is_by_antenna_and_since_a_time(rig):
    site = Site(rig, R600, {"settings": {"antennas": [1, 2, 3]}}, reads=30, rate=200,
                tags=[{"epc": A, "antennas": [1, 2]}, {"epc": B, "antennas": [2]}]).wait_online()
    site.subscriber.wait_tags(30)
    result = site.result("inventory.recent")
    assert [(tag["antenna"], tag["epc"]) for tag in result["tags"]] == [(1, A), (2, B), (2, A)]
    assert result["antennas"] == {"1": {"tags": 1}, "2": {"tags": 2}}
    for tag in result["tags"]:
        reports = [report for report in site.subscriber.tags()
                   if (report["antenna"], report["epc"]) == (tag["antenna"], tag["epc"])]
        assert (tag["count"], tag["first_seen"], tag["last_seen"], tag["rssi_dbm"]) == (
            len(reports), reports[0]["time"], reports[-1]["time"], reports[-1]["rssi_dbm"])

    # The last read may lie in the reply's own millisecond.
    result = wait_for(lambda: quiet_reply(site))
    site.sim.move(epc=A, present=False)
    site.sim.resume(reads=1)
    site.subscriber.wait_tags(31)
    later = site.result("inventory.recent", since=result["time"])
    assert [tag["epc"] for tag in later["tags"]] == [B]
    assert site.error("inventory.recent", since="yesterday") == "invalid_argument"
    site.sim.control("unplug")
    site.wait_state("offline")
    first = site.result("inventory.recent", limit=2)
    assert len(first["tags"]) == 2
    assert len(joined(site.subscriber, "inventory.recent", first)["tags"]) == 3


def test_recent_has_the_raw_rssi_where_there_is_no_dbm(rig):
    site = Site(rig, BY_NAME["d840"], tags=[A], noise_db=0).wait_online()
    report = site.subscriber.wait_tags(1)[0]
    entry = site.result("inventory.recent")["tags"][0]
    assert entry["rssi_raw"] == report["rssi_raw"] and "rssi_dbm" not in entry


def test_recent_says_when_it_has_forgotten(rig):
    site = Site(rig, BY_NAME["rf1y"], {"settings": {"antennas": [1]}},
                {"reports": {"mode": "none"}, "gateway": {"health_s": 1}}, tags=17000,
                reads=17000, rate=50000, log=False).wait_online()
    site.subscriber.wait_payload("rfid/gw/health",
                                 lambda health: health["readers"][READER]["reads"] == 17000)
    result = site.result("inventory.recent", limit=1)
    assert result["antennas"] == {"1": {"tags": 16384}} and result["forgotten_until"]
    assert "forgotten_until" not in site.result("inventory.recent", since="2999-01-01T00:00:00Z")


def test_neither_waits_for_a_long_job_nor_stops_a_stream(rig):
    site = Site(rig, BY_NAME["rf1y"], tags=[A], rate=50).wait_online()
    site.subscriber.wait_epcs([A])
    requests = len(site.sim.requests())
    assert site.result("inventory.recent")["tags"]
    assert " > " not in wait_trace(site.subscriber, lambda trace: " < " in trace)
    assert len(site.sim.requests()) == requests

    job = begin(site, "inventory.once", duration_ms=60000)
    wait_for(lambda: site.sim.requests("02"), "the job to begin")
    assert site.result("inventory.recent")["tags"]
    assert site.result("reader.trace", duration_ms=50)["driver"] == "rf1y"
    assert not job()


@pytest.mark.parametrize("driver", having("write_code"), ids=str)
def test_a_trace_is_decoded_and_shows_no_password(rig, driver):
    site = Site(rig, driver, tags=[LOCKED], rate=50, faults={"echo": driver is R600}).wait_online()
    site.subscriber.wait_epcs([A])
    wait_trace(site.subscriber, lambda trace: A in decoded(rig, driver.name, trace))

    reply = begin(site, "reader.trace", duration_ms=60000)
    assert site.error("reader.trace") == "busy"
    named = {"epc": A, "password": ACCESS}
    passwords = site.result("tag.read", bank="reserved", word=0, words=4, **named)
    assert passwords["data"] == KILL + ACCESS
    site.result("tag.write", bank="user", word=0, data="1234", **named)
    site.result("tag.set_password", which="kill", new_password=NEW, **named)
    site.wait_fresh_tag()
    trace = end_trace(site, reply)
    assert " > ** " in trace and " < ** " in trace and not shows_a_secret(trace)


def test_a_late_reply_and_a_trace_that_begins_in_its_exchange_show_no_password(rig):
    site = Site(rig, R600, {"inventory": {"mode": "off"}}, {"commands": {"allow": ["raw"]}},
                tags=[LOCKED]).wait_online()
    site.sim.fault(lose_reply="81")
    raw = begin(site, "raw", code="81", data="000004")
    wait_for(lambda: site.sim.requests("81"), "the request")
    reply = begin(site, "reader.trace", duration_ms=60000)
    assert not wait_for(raw)["ok"]
    site.result("gpio.get")  # by now it has been identified again
    site.sim.control("send", hex=r600.frame(f"81 0001 18 3000 {A} 0000 {KILL}{ACCESS} 08 00 01"))
    site.result("gpio.get")
    trace = end_trace(site, reply)
    assert " > A0 " in trace and " < ** " in trace and not shows_a_secret(trace)


def test_the_password_of_a_read_along_is_masked(rig):
    read = {"bank": "user", "words": 1, "password": ACCESS}
    site = Site(rig, BY_NAME["d840"], {"inventory": {"read": read}}, tags=[LOCKED], rate=50,
                faults={"echo": True}).wait_online()
    trace = wait_trace(site.subscriber, lambda trace: " > ** " in trace
                       and A in decoded(rig, "d840", trace))
    assert not shows_a_secret(trace)


def test_passwords_that_a_stored_action_reads_are_masked(rig):
    site = Site(rig, BY_NAME["rf1y"], {"inventory": {"mode": "off"}}, tags=[LOCKED]).wait_online()
    site.subscriber.result("rf1y.set_trigger_action", {"input": 1, "op": "rf1y.read", "args": {
        "bank": "reserved", "word": 0, "words": 4, "select_mask": A}}, READER)
    site.result("rf1y.set_trigger", input=1, edge="both")
    reply = begin(site, "reader.trace", duration_ms=60000)
    assert site.error("reader.trace") == "busy"
    site.sim.set_input(3, 3 not in site.sim.status()["inputs"])
    site.result("gpio.get")  # its reply follows that of the stored read
    trace = end_trace(site, reply)
    assert " < ** " in trace and not shows_a_secret(trace)


def test_a_trace_shows_why_a_reader_is_not_found(rig, subscriber):
    sim = rig.simulator(faults={"silent": True})
    rig.gateway({"readers": {"mute": {"port": sim.port}, "gone": {"port": f"{rig.folder}/none"}}})
    error = subscriber.wait_state("offline", "gone")["error"]
    trace = wait_trace(subscriber, lambda trace: " baud\n" in trace and " > A0 03 FF 72" in trace,
                       "mute")
    assert decoded(rig, "r600", trace) == "[]"
    assert error in wait_trace(subscriber, lambda trace: "\n# " in trace, "gone")


def test_a_trace_is_bounded_and_comes_in_pages(rig):
    site = Site(rig, BY_NAME["rf1y"], config={"reports": {"mode": "none"}}, rate=50000,
                log=False).wait_online()

    def full_trace():
        first = site.result("reader.trace", duration_ms=1000)
        result = joined(site.subscriber, "reader.trace", first)
        return result.get("truncated") and (first, result["trace"])

    first, trace = wait_for(full_trace)
    assert "json_part" in first and 490 << 10 < len(trace) <= 512 << 10 and trace.endswith("\n")


def test_both_are_described_and_can_be_denied(rig):
    ops = ["inventory.recent", "reader.trace"]
    site = Site(rig, R600, config={"commands": {"deny": ops}}).wait_online()
    assert set(ops) <= {op["name"] for op in site.result("describe")["ops"]}
    assert [site.error(op) for op in ops] == ["forbidden"] * 2


@pytest.mark.parametrize("op", ["inventory.recent", "reader.trace"])
def test_call_on_a_port_says_what_to_use_instead(rig, op):
    error = rig.simulator().call(op)["error"]
    assert error["code"] == "unsupported" and "running gateway" in error["message"]


def test_they_are_direct_methods(rig):
    service = iot_hub(rig, rig.simulator(tags=[A], rate=5))
    service.subscriber.wait_payload("devices/#", lambda payload: "tags" in payload)
    for rid, (op, args, key) in enumerate([("inventory.recent", {}, "tags"),
                                           ("reader.trace", {"duration_ms": 100}, "trace")]):
        reply = service.ask(f"$iothub/methods/POST/{op}/?$rid={rid}",
                            {"reader": "door", "args": args},
                            rf"\$iothub/methods/res/200/\?\$rid={rid}")
        assert reply.json["result"][key]


def test_they_are_thingsboard_rpc(rig):
    service = thingsboard(rig, rig.simulator(tags=[A], rate=5), {"reports": {"mode": "every"}})
    service.subscriber.wait_payload("v1/gateway/telemetry", lambda payload: A in str(payload))
    for number, (op, args, key) in enumerate([("inventory.recent", {}, "tags"),
                                              ("reader.trace", {"duration_ms": 100}, "trace")]):
        call = {"id": number, "method": op, "params": {"args": args}}
        reply = service.ask("v1/gateway/rpc", {"device": "dock-1/door", "data": call},
                            "v1/gateway/rpc", lambda reply: reply.get("id") == number)
        assert reply.json["data"]["result"][key]
